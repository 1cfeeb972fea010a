"""What a cell looks like, before anything is known about its column."""

import re
from enum import Enum
from functools import lru_cache

from ..time.stamp_formats import is_day, split_stamp
from ..units import CONVERSIONS, known_unit

_NUMBER = re.compile(r"[<>]?\s?[-+−]?(\d+([.,]\d*)?|[.,]\d+|\d{1,3}([ ,.'\xa0\u202f]\d{3})+([.,]\d+)?)([eE][-+]?\d+)?")
# The commonest stamp, in the days that every month has. It is told without parsing it.
_PLAIN_STAMP = re.compile(r"20\d\d-(0[1-9]|1[0-2])-(0[1-9]|1\d|2[0-8])[ T]([01]\d|2[0-3])(:[0-5]\d){1,2}", re.ASCII)
_GLUED_UNITS = {unit for units in CONVERSIONS.values() for unit in units} - {"C", "K", "F", "%"}
LEAP_YEAR = 2000


class Kind(Enum):
    EMPTY = "empty"
    NUMBER = "number"
    STAMP = "date and time"
    DATE = "date"
    CLOCK = "time of day"
    TEXT = "text"


TEMPORAL = (Kind.STAMP, Kind.DATE, Kind.CLOCK)


@lru_cache(maxsize=50_000)
def kind_of(cell: str) -> Kind:
    """Classify a stripped cell.

    >>> [kind_of(c).name for c in ("2,6", "04-16", "18.00.00", "6/7/2023 4:00", "ERR")]
    ['NUMBER', 'DATE', 'CLOCK', 'STAMP', 'TEXT']
    """
    if not cell:
        return Kind.EMPTY
    if _PLAIN_STAMP.fullmatch(cell):
        return Kind.STAMP
    if len(cell) > 80 or not any(c.isdigit() for c in cell):
        return Kind.TEXT
    number = _NUMBER.match(cell)
    if _NUMBER.fullmatch(cell) or (number and known_unit(cell[number.end() :]) in _GLUED_UNITS):
        return Kind.NUMBER
    stamp = split_stamp(cell)
    if stamp is not None and stamp.clock_s is not None and not stamp.day:
        return Kind.CLOCK
    # No one writes a date with bare spaces or commas between its numbers: those are separate cells.
    if (
        stamp is not None
        and not re.fullmatch(r"[\d./-]*\d([ ,\t]+[\d./-]+)+", stamp.day)
        and is_day(stamp.day, LEAP_YEAR)
    ):
        return Kind.DATE if stamp.clock_s is None else Kind.STAMP
    return Kind.CLOCK if re.fullmatch(r"\d\d?[.-][0-5]\d[.-][0-5]\d|\d+:[0-5]\d:[0-5]\d", cell) else Kind.TEXT
