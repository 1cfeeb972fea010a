"""What the lines above a table say about its times."""

import re
from datetime import date, datetime

from ...analysis.errors import InputError
from ..layout.header import Row
from ..layout.kinds import TEMPORAL, kind_of
from .stamp_formats import ORDERS, parse_day, parse_stamp

_START = re.compile("start|begin|开始|開始|起始|начал|старт")
_PLAIN_DATE = re.compile(r"\d{4}[-/.年]\d\d?[-/.月]\d\d?|[a-zа-я]{3,9}\.? \d\d?,? \d{4}|\d\d? [a-zа-я]{3,9}\.? \d{4}")


def text_of(preamble: list[Row]) -> str:
    return "\n".join(" ".join(row.cells) for row in preamble).casefold()


def year_in(preamble: list[Row]) -> int | None:
    """The year, if the preamble names exactly one."""
    years = set(re.findall(r"(?<![\w.])(?:199|20[0-6])\d(?![\w.])", text_of(preamble)))
    return int(years.pop()) if len(years) == 1 else None


def plain_dates_in(preamble: list[Row]) -> set[date]:
    """The dates that can be read only one way."""
    return {day for text in _PLAIN_DATE.findall(text_of(preamble)) if (day := parse_day(text, "ymd"))}


def start_in(preamble: list[Row], order: str | None, label: str) -> datetime | None:
    """The start of an elapsed-time log, from one or two lines that are labelled as the start."""
    rows = [row for row in preamble if _START.search(" ".join(row.cells).casefold())]
    pieces = [c for row in rows for cell in row.cells for c in (cell, re.sub(r"^\D*[:：=]\s*", "", cell))]
    text = " ".join(dict.fromkeys(piece for piece in pieces if kind_of(piece) in TEMPORAL))
    readings = {parsed[0] for o in ([order] if order else ORDERS) if (parsed := parse_stamp(text, o))}
    if len(readings) > 1:
        remedy = "State `date_order` as dmy, mdy or ymd (`--date-order` on the command line)"
        raise InputError(f"{label}, line {rows[0].number}", f"the start {text!r} can be read in several ways", remedy)
    return readings.pop() if readings and ":" in text else None
