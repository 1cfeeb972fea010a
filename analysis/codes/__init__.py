"""The design codes. Each is one module, named after it, that defines `CODE`; its tables are in `tables/`."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .code import Code

CODE_NAMES = ("jtj-1999", "jtg-2014", "sp298-2017", "shanghai-2017", "piarc-2019")
DEFAULT_CODES = CODE_NAMES[:2]


def code_named(name: str) -> "Code":
    return import_module(f".{name.replace('-', '_')}", __name__).CODE
