"""Which columns hold the time, and in what form."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from statistics import median

from ...analysis.errors import InputError
from ..campaign.column_names import role_of
from ..campaign.file_settings import Layout
from ..layout.header import Column, Header
from ..layout.kinds import LEAP_YEAR, TEMPORAL, Kind, kind_of
from .preamble import start_in, year_in
from .stamp_formats import is_day, offset_s, split_stamp

PARTS = ("year", "month", "day", "hour", "minute", "second")
_ELAPSED_UNIT_S = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
UNIX_EPOCH = datetime(1970, 1, 1)
SPREADSHEET_EPOCH = datetime(1899, 12, 30)


@dataclass(frozen=True)
class Clock:
    """`columns` maps a role (`stamp`, `date`, `clock`, `number`, or one of PARTS) to a column.

    A `number` counts `unit_s` from `origin`. The others are joined into a text and read in `order`.
    """

    form: str
    columns: dict[str, Column]
    origin: datetime | None = None
    unit_s: float = 1.0
    round_s: int = 0
    order: str = "ymd"
    year: int | None = None
    utc_offset_s: int | None = None


def _cells(header: Header, column: Column) -> list[str]:
    body = [row for row in header.body[:120] if row.anchor == header.body[0].anchor] or header.body
    return [cell for row in body if (cell := row.cell(column.index))]


def _kind(cells: list[str]) -> Kind:
    counts = Counter(map(kind_of, cells))
    kind = counts.most_common(1)[0][0] if cells else Kind.EMPTY
    # Midnight is often written as the bare date, and 10.05.20 is a date or a time.
    if kind is Kind.DATE and counts[Kind.STAMP]:
        return Kind.STAMP
    return Kind.CLOCK if kind is Kind.DATE and counts[Kind.CLOCK] > 1 else kind


def _is_unnamed(column: Column) -> bool:
    return not column.heading or column.name == "t"


def _runs_together(cells: list[str]) -> bool:
    """Whether the cells are dates or stamps such as 20230618 and 202306181200."""
    return all(
        len(c) in (8, 10, 12, 14) and c.isdigit() and (s := split_stamp(c)) and is_day(s.day) for c in cells[:20]
    )


def _numbered(column: Column, cells: list[str], header: Header, layout: Layout, label: str) -> Clock | None:
    """A time written as one number: digits run together, a spreadsheet's serial, an epoch, or elapsed time."""
    numbers = [float(c.replace(",", ".")) for c in cells if re.fullmatch(r"\d+([.,]\d*)?", c)]
    middle = median(numbers) if numbers else 0.0
    elapsed = role_of(column.name) == "elapsed" or layout.started is not None
    if not elapsed and numbers:
        if _runs_together(cells):
            return Clock("digits run together", {"date" if len(cells[0]) == 8 else "stamp": column})
        for name, unit_s in (("seconds", 1.0), ("milliseconds", 1e-3), ("microseconds", 1e-6), ("nanoseconds", 1e-9)):
            if 6e8 < middle * unit_s < 4e9:
                return Clock(f"Unix {name}", {"number": column}, UNIX_EPOCH, unit_s, utc_offset_s=0)
        if 32_000 < middle < 73_000 and column.unit not in _ELAPSED_UNIT_S:
            decimals = max(len(re.split(r"[.,]", f"{c}.")[1]) for c in cells)
            round_s = 60 if decimals < 5 else 1
            return Clock("spreadsheet serial", {"number": column}, SPREADSHEET_EPOCH, 86400.0, round_s)
    if not elapsed and column.unit not in _ELAPSED_UNIT_S:
        return None
    origin = layout.started or start_in(header.preamble, layout.date_order, label)
    if origin is None:
        cause = f"{column.heading!r} is elapsed time, and no start stands above the table"
        raise InputError(header.place(label), cause, "Give it as `started = 2023-06-18 08:00:00`")
    if (
        numbers and column.unit not in _ELAPSED_UNIT_S and not re.search("sec|秒|сек", column.heading.casefold())
    ) and layout.started is None:
        cause = f"the elapsed time {column.heading!r} has no unit"
        raise InputError(header.place(label), cause, "If it is in seconds, confirm that by giving `started`")
    offset = origin.utcoffset()
    return Clock(
        f"elapsed from {origin}",
        {"number": column},
        origin.replace(tzinfo=None),
        _ELAPSED_UNIT_S.get(column.unit or "s", 1.0),
        utc_offset_s=None if offset is None else int(offset.total_seconds()),
    )


def _find(header: Header, layout: Layout, label: str) -> Clock | None:
    columns = [header.require(name, label) for name in layout.time_column] or header.columns
    cells = {c: _cells(header, c) for c in columns}
    kinds = {c: _kind(cells[c]) for c in columns}
    roles = {c: role_of(c.name) or role_of(c.heading) for c in columns}
    timely = [c for c in columns if roles[c] in ("time", "elapsed") or layout.time_column]

    def first(*wanted: Kind, but: Column | None = None) -> Column | None:
        return next((c for c in [*timely, *columns] if kinds[c] in wanted and c != but), None)

    stamp = first(Kind.STAMP)
    # A spreadsheet's date cells all read midnight; the time of day is then in another column.
    if stamp and any((s := split_stamp(cell)) and s.clock_s for cell in cells[stamp]):
        return Clock("date and time", {"stamp": stamp})
    day = stamp or first(Kind.DATE)
    numeric = [c for c in timely if kinds[c] is Kind.NUMBER or (roles[c] == "elapsed" and kinds[c] is Kind.CLOCK)]
    # The first column may count time without saying so, but only if it has no other meaning.
    numeric += [c for c in columns[:1] if kinds[c] is Kind.NUMBER and (_is_unnamed(c) or _runs_together(cells[c]))]
    for column in [] if day else [c for c in numeric if roles[c] not in PARTS]:
        if clock := _numbered(column, cells[column], header, layout, label):
            whole_days = clock.unit_s == 86400 and all(c.isdigit() for c in cells[column])
            if "date" not in clock.columns and not whole_days:
                return clock
            day = column
            break
    parts = {r: c for c in reversed(columns) if (r := roles[c]) in PARTS and kinds[c] is Kind.NUMBER}
    time_parts = {"date": day} if day else {p: parts[p] for p in PARTS[:3] if p in parts}
    if not day and not {"month", "day"} <= set(time_parts):
        if (only := first(Kind.CLOCK)) and not any(k in (Kind.STAMP, Kind.DATE) for k in kinds.values()):
            cause = f"{only.heading or only.name!r} holds times of day with no date"
            raise InputError(header.place(label), cause, "Export the file with its dates")
        return None
    of_day = first(Kind.CLOCK, but=day) or next(
        (c for c in timely if c != day and kinds[c] in (Kind.DATE, Kind.NUMBER) and roles[c] not in PARTS), None
    )
    if of_day:
        time_parts["clock"] = of_day
    elif "hour" in parts:
        time_parts |= {p: parts[p] for p in PARTS[3:] if p in parts}
    elif day:
        return Clock("date", {"date" if kinds[day] is Kind.NUMBER else "stamp": day})
    return Clock("several columns", time_parts)


def find_clock(header: Header, layout: Layout, label: str) -> Clock | None:
    """The time columns, with the year and UTC offset where the header or preamble gives them."""
    clock = _find(header, layout, label)
    if clock is None or "number" in clock.columns:
        return clock
    headings = " ".join(c.heading for c in clock.columns.values()).casefold()
    if zone := re.search(r"(?<![a-z])(?:utc|gmt)(?![a-z])\s?(?:[+-]\d\d?(?::?\d\d)?)?", headings):
        clock = replace(clock, utc_offset_s=offset_s(zone[0]))
    dated = clock.columns.get("stamp") or clock.columns.get("date")
    days = [s.day for c in (_cells(header, dated) if dated else []) if kind_of(c) in TEMPORAL and (s := split_stamp(c))]
    lacks_year = "year" not in clock.columns if dated is None else days and not any(map(is_day, days))
    if lacks_year and (dated is None or any(is_day(day, LEAP_YEAR) for day in days)):
        year = layout.year or year_in(header.preamble)
        if year is None:
            raise InputError(header.place(label), "the dates have no year", "Give it as `year`")
        clock = replace(clock, year=year)
    return clock
