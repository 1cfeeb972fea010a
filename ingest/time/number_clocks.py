"""What a column of bare numbers may mean as a time."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from statistics import median

from ...analysis.errors import InputError
from ...analysis.notes import note
from ..campaign.column_names import role_of, says
from ..campaign.file_settings import Layout
from ..layout.header import Column, Header
from .clock import DAY_S, SPREADSHEET_EPOCH, UNIX_EPOCH, Clock
from .preamble import start_in
from .stamp_formats import is_day, split_stamp

UNITS_S = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
SLOT_WORDS = r"slot|interval|period|序号|序號|时段|時段|интервал|период"
SLOTS_A_DAY = (48, 72, 96, 144, 240, 288, 480, 720, 1440)
_EPOCH_UNITS_S = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}


def numbers_of(cells: list[str]) -> list[float]:
    return [float(c.replace(",", ".")) for c in cells if re.fullmatch(r"\d+([.,]\d*)?", c)]


def usual_rise(numbers: list[float]) -> float:
    rises = [b - a for a, b in pairwise(sorted(set(numbers)))]
    return median(rises) if rises else 0.0


def _decimals(cells: list[str]) -> int:
    return max(len(re.split(r"[.,]", f"{c}.")[1]) for c in cells)


def runs_together(cells: list[str]) -> bool:
    """Whether the cells are dates or stamps such as 20230618 and 202306181200."""
    return bool(cells) and all(
        len(c) in (8, 10, 12, 14) and c.isdigit() and (s := split_stamp(c)) and is_day(s.day) for c in cells[:20]
    )


def stated_unit_s(column: Column) -> float | None:
    if column.unit in UNITS_S:
        return UNITS_S[column.unit]
    words = {1.0: "sec|秒|сек", 60.0: "minute|分钟|минут", 3600.0: "hours|decimal hour"}
    return next((unit_s for unit_s, word in words.items() if says(word, column.heading)), None)


def calendar_clock(column: Column, cells: list[str], label: str) -> Clock | None:
    """Digits run together, a Unix epoch, or a spreadsheet's serial."""
    numbers = numbers_of(cells)
    middle = median(numbers) if numbers else 0.0
    if runs_together(cells):
        return Clock("digits run together", {"date" if len(cells[0]) == 8 else "stamp": column})
    for name, unit_s in _EPOCH_UNITS_S.items():
        if 6e8 < middle * unit_s < 4e9:
            return Clock(f"Unix {name}", {"number": column}, UNIX_EPOCH, unit_s, utc_offset_s=0)
    if not 32_000 < middle < 73_000 or stated_unit_s(column):
        return None
    doubts = ()
    # An instrument's number, and the seconds of a day, lie in the same range. They give no step under two hours.
    if not 0 < usual_rise(numbers) < 0.08 and not says("date|datum|day|日期|дата", column.heading):
        text = (
            "{file}: the numbers in {column} are taken for a spreadsheet's dates. If they are not, give `time_column`, "
            "or `date` and `time_unit_s`."
        )
        doubts = (note("warning", "data", text, file=label, column=column.name),)
    round_s = 60 if _decimals(cells) < 5 else 1
    return Clock("spreadsheet serial", {"number": column}, SPREADSHEET_EPOCH, DAY_S, round_s, doubts=doubts)


def elapsed_from(origin: datetime, column: Column, unit_s: float) -> Clock:
    offset = origin.utcoffset()
    return Clock(
        f"elapsed from {origin}",
        {"number": column},
        origin.replace(tzinfo=None),
        unit_s,
        round_s=1 if unit_s > 60 else 0,
        utc_offset_s=None if offset is None else int(offset.total_seconds()),
        settings={"time_unit_s": unit_s},
    )


def elapsed_clock(column: Column, header: Header, layout: Layout, label: str) -> Clock:
    origin = layout.started or start_in(header.preamble, layout.date_order, label)
    if origin is None:
        cause = f"{column.heading!r} is elapsed time, and no start stands above the table"
        remedy = "Give it as `started = 2023-06-18 08:00:00`, and the unit as `time_unit_s`"
        raise InputError(header.place(label), cause, remedy)
    unit_s = layout.time_unit_s or stated_unit_s(column)
    clock = elapsed_from(origin, column, unit_s or 1.0)
    if unit_s or layout.started or not numbers_of(header.sample(column)):
        return clock
    text = "{file}: {column} is taken for seconds since {start}. For another unit, give `time_unit_s`."
    doubt = note("warning", "data", text, file=label, column=column.name, start=origin)
    return replace(clock, doubts=(doubt,))


def _counting(column: Column, unit_s: float, first_slot: int = 0, round_s: int = 0) -> Clock:
    settings = {"time_unit_s": unit_s} | ({"first_slot": first_slot} if first_slot else {})
    return Clock("counted", {"count": column}, unit_s=unit_s, first_slot=first_slot, round_s=round_s, settings=settings)


def _slots(column: Column, header: Header, hour: Column | None) -> Iterator[Clock]:
    """The day's intervals, numbered. Their length shows in the last number of a day, or in a column of hours."""
    rows = [row for row in header.body if row.cell(column.index).isdigit()]
    slots = [int(row.cell(column.index)) for row in rows]
    for first_slot in (1, 0):
        for per_day in SLOTS_A_DAY if slots else ():
            whole_day = (min(slots), max(slots)) == (first_slot, first_slot + per_day - 1)
            hours = [str((slot - first_slot) * 24 // per_day) for slot in slots]
            if whole_day or (hour and hours == [row.cell(hour.index).lstrip("0") or "0" for row in rows]):
                yield _counting(column, DAY_S / per_day, first_slot)


def times_of_day(column: Column, header: Header, layout: Layout, hour: Column | None) -> Iterator[Clock]:
    """Rival readings of numbers as the time of day, the likeliest first."""
    cells = [cell for row in header.body if (cell := row.cell(column.index))]
    numbers = numbers_of(cells)
    round_s = 60 if numbers and 0 < _decimals(cells) < 4 and max(numbers) <= 24 else 1
    if layout.time_unit_s:
        yield _counting(column, layout.time_unit_s, layout.first_slot, round_s if layout.time_unit_s > 60 else 0)
        return
    if not numbers:
        return
    highest, rise, is_whole = max(numbers), usual_rise(numbers), all(n.is_integer() for n in numbers)
    if (unit_s := stated_unit_s(column)) and highest * unit_s <= DAY_S and role_of(column.name) != "hour":
        yield _counting(column, unit_s, round_s=round_s if unit_s > 60 else 0)
    # Under 1, a number is a spreadsheet's fraction of a day, unless its steps then fit no hour.
    steps_an_hour = 1 / (24 * rise) if rise else 1.0
    if (
        0 < highest < 1
        and steps_an_hour < 20
        and abs(steps_an_hour - round(steps_an_hour)) > 0.1 * min(1, steps_an_hour)
        and rise < 1 / 24
    ):
        yield _counting(column, 3600.0, round_s=round_s)
    if not (says(SLOT_WORDS, column.heading) and rise == 1 and highest > 24):
        yield Clock("clock", {"clock": column})
    if _decimals(cells) and highest <= 24:
        yield _counting(column, 3600.0, round_s=round_s)
    if rise == 1:
        yield from _slots(column, header, hour)
    elif is_whole and 24 < highest <= 1440 and rise and 60 % rise == 0:
        yield _counting(column, 60.0)
    if 2400 < highest <= DAY_S:
        yield _counting(column, 1.0)
