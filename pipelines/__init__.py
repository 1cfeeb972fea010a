"""The public Python interface. Each command is a call of one of these functions; see docs/python.md."""

from ..analysis.errors import InputError
from .api import demo, init, inspect, run, run_all, sql, ui
from .design_api import air, co_limit, compare, sweep, tables, ventilation
from .results import Results

__all__ = [
    "InputError",
    "Results",
    "air",
    "co_limit",
    "compare",
    "demo",
    "init",
    "inspect",
    "run",
    "run_all",
    "sql",
    "sweep",
    "tables",
    "ui",
    "ventilation",
]
