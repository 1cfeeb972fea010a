"""The public Python interface. Each command is a call of one of these functions; see docs/python.md."""

from ..analysis.errors import InputError
from .api import Results, air, demo, init, inspect, run, sql, ui

__all__ = ["InputError", "Results", "air", "demo", "init", "inspect", "run", "sql", "ui"]
