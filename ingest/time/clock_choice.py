"""Among the rival readings of a table's times, checks on its first rows choose."""

import re
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import polars as pl

from ...analysis.errors import InputError
from ..campaign.column_names import role_of, words_of
from ..campaign.file_settings import Layout
from ..layout.delimited import frame_of
from ..layout.header import Column, Header
from ..layout.kinds import LEAP_YEAR, TEMPORAL, Kind, kind_of
from .bulk_parsing import cell, labelled_times, stamp_texts
from .carried_dates import with_days
from .clock import Clock
from .date_order import runs_of, settle
from .preamble import dates_in, year_in
from .stamp_formats import ORDERS, is_day, offset_s, split_stamp
from .time_columns import has_date, rival_clocks

# These are ours. A sound reading makes times of most rows, and a rival must also step evenly.
MIN_READABLE, MIN_EVEN = 0.8, 0.6
LATEST_SERIAL = datetime(2060, 1, 1)


@dataclass(frozen=True)
class Trial:
    """What one clock makes of the first rows. `even` is the share of the steps that are of the usual length."""

    clock: Clock
    readable: float
    distinct: int
    step_s: float
    even: float
    plausible: bool

    @property
    def is_sound(self) -> bool:
        return self.readable >= MIN_READABLE and self.plausible

    def beats(self, held: "Trial") -> bool:
        """The likelier clock is held until a rival does clearly better."""
        if not self.is_sound or (self.even < MIN_EVEN and held.distinct > 1):
            return False
        if not held.is_sound or self.readable > held.readable + 0.05:
            return self.distinct >= min(held.distinct, 2)
        if set(self.clock.columns.values()) == set(held.clock.columns.values()):
            return self.even > held.even + 0.1
        # Several readings under each minute or second are a spreadsheet's doing, and no sign of a wrong column.
        return self.distinct >= 2 * held.distinct and held.step_s not in (1, 60)


def _agrees_with_hours(timed: pl.DataFrame, header: Header, clock: Clock) -> bool:
    """A time of day guessed from numbers must not contradict a column of hours that it leaves unused."""
    unused = [c for c in header.columns if role_of(c.name) == "hour" and c not in clock.columns.values()]
    if not unused or not _is_from_numbers(header, clock):
        return True
    hours = cell(timed, unused[0].index).str.strip_chars().cast(pl.Float64, strict=False)
    apart = timed.select((hours - pl.col("time").dt.hour()).drop_nulls().alias("apart"))["apart"]
    return apart.is_empty() or bool(apart.is_in([0.0, 1.0, 24.0]).all())


def _is_from_numbers(header: Header, clock: Clock) -> bool:
    column = clock.columns.get("clock") or clock.columns.get("count")
    return column is not None and all(kind_of(text) is Kind.NUMBER for text in header.sample(column)[:5])


def _tried(clock: Clock, header: Header, layout: Layout) -> Trial:
    rows = [row for row in header.body if len(row.cells) > 1 and Kind.NUMBER in row.kinds] or header.body
    frame = with_days(frame_of((row.number, list(row.cells)) for row in rows), clock, clock.date_above)
    trying = replace(clock, year=clock.year or LEAP_YEAR)
    if "number" not in clock.columns and not any(map(has_date, clock.formats)):
        settled = settle(runs_of(stamp_texts(frame, trying)), trying.year, (), whole_file=True)
        orders = [layout.date_order] if layout.date_order in ORDERS else [settled[0]] if settled else ORDERS
        trying = max((replace(trying, order=o) for o in orders), key=lambda c: labelled_times(frame, c)["time"].count())
    timed = labelled_times(frame, trying)
    times = timed["time"].drop_nulls().unique().sort()
    steps_s = np.diff(times.to_physical().to_numpy()) / 1e6
    step_s = float(np.sort(steps_s)[(len(steps_s) - 1) // 2]) if len(steps_s) else 0.0
    plausible = _agrees_with_hours(timed, header, clock)
    if "serial" in clock.form or (clock.doubts and "date" in clock.columns and not clock.columns["date"].heading):
        plausible &= bool(len(times)) and times[-1] < LATEST_SERIAL
    if "number" in clock.columns and not clock.columns["number"].heading:
        plausible &= len(times) > 1 or frame.height < 3
    even = float(np.mean(np.abs(steps_s - step_s) <= 0.1 * step_s)) if len(steps_s) else 0.0
    return Trial(clock, timed["time"].count() / max(1, frame.height), len(times), step_s, even, plausible)


def _chosen(rivals: list[Clock], header: Header, layout: Layout, label: str) -> Clock | None:
    # A date alone never does better than the same with a time of day that is plainly one.
    first = rivals[0]
    is_plain = "clock" in first.columns and kind_of(header.body[0].cell(first.columns["clock"].index)) is Kind.CLOCK
    rivals = [first, *(clock for clock in rivals[1:] if not (is_plain and clock.form == "date"))]
    if len(rivals) == 1 and not (first.doubts or first.formats or _is_from_numbers(header, first)):
        return first
    best = _tried(first, header, layout)
    for clock in rivals[1:]:
        if (trial := _tried(clock, header, layout)).beats(best):
            best = trial
    if best.is_sound:
        return best.clock
    column = list(best.clock.columns.values())[-1]
    place, example = f"{label}, line {header.body[0].number}", header.body[0].cell(column.index)
    if best.clock.formats and best.readable < 0.2:
        example = " ".join(header.body[0].cell(c.index) for c in best.clock.formatted)
        cause = f"{example!r} does not follow {' or '.join(map(repr, best.clock.formats))}"
        raise InputError(place, cause, "Correct `time_format` or `time_column`; several columns are joined by spaces")
    if _is_from_numbers(header, best.clock) or not best.plausible:
        cause = f"the numbers in {column.name!r}, such as {example}, make no plausible times"
        remedy = "Name the right `time_column`. If they count intervals, give `time_unit_s` and `first_slot`"
        raise InputError(place, cause, remedy)
    return best.clock


def _with_year(clock: Clock, header: Header, layout: Layout, label: str, file_name: str) -> Clock:
    dated = clock.columns.get("stamp") or clock.columns.get("date")
    if any(map(has_date, clock.formats)):
        lacks_year = not all(re.search("%[Yy]", time_format) for time_format in clock.formats)
    elif dated or clock.date_above:
        cells = header.sample(dated) if dated else [clock.date_above or ""]
        days = [s.day for text in cells if kind_of(text) in TEMPORAL and (s := split_stamp(text))]
        lacks_year = not any(map(is_day, days)) and any(is_day(day, LEAP_YEAR) for day in days)
    else:
        lacks_year = "year" not in clock.columns
    if not lacks_year:
        return clock
    in_name = {day[:4] for day in dates_in(file_name) if re.match(r"(19|20)\d\d", day)}
    year = layout.year or year_in(header.preamble) or (int(min(in_name)) if len(in_name) == 1 and not dated else None)
    if year is None:
        raise InputError(header.place(label), "the dates have no year", "Give it as `year`")
    return replace(clock, year=year)


def _completed(clock: Clock, header: Header, layout: Layout, label: str, file_name: str) -> Clock:
    """With the year and the UTC offset, where the header or the preamble gives them."""
    if "number" in clock.columns:
        return clock
    headings = " ".join(c.heading for c in clock.columns.values()).casefold()
    if zone := re.search(r"(?<![a-z])(?:utc|gmt)(?![a-z])\s?(?:[+-]\d\d?(?::?\d\d)?)?", headings):
        clock = replace(clock, utc_offset_s=offset_s(zone[0]))
    return _with_year(clock, header, layout, label, file_name)


def _stem(column: Column) -> set[str]:
    words = re.findall(r"[^\W_]+", re.sub("[时時][间間]|日期", " ", words_of(column.heading)).casefold())
    return {word for word in words if role_of(word) != "time"}


def _own_stamps(header: Header) -> dict[int, Column]:
    """A trend export sets pairs side by side: a stamp, then its value, under like names."""
    first = header.body[0]
    stamps = [c for c in header.columns if first.kinds[c.index : c.index + 1] == [Kind.STAMP]]
    owners = {}
    for column in (c for c in header.columns if c not in stamps):
        before = [stamp for stamp in stamps if stamp.index < column.index]
        is_repeated = before and sum(stamp.heading == before[-1].heading for stamp in stamps) > 1
        if before and (
            is_repeated or (_stem(before[-1]) & _stem(column)) - _stem(stamps[stamps.index(before[-1]) - 1])
        ):
            owners[column.index] = before[-1]
    return owners if len(set(owners.values())) > 1 else {}


def find_clock(header: Header, layout: Layout, label: str, file_name: str = "") -> Clock | None:
    rivals, refusal = rival_clocks(header, layout, label, file_name)
    if refusal:
        raise refusal
    clock = _chosen(rivals, header, layout, label) if rivals else None
    if clock is None:
        return None
    clock = _completed(clock, header, layout, label, file_name)
    if "stamp" in clock.columns and not layout.time_column:
        own = {index: replace(clock, columns={"stamp": stamp}) for index, stamp in _own_stamps(header).items()}
        clock = replace(clock, own=own)
    return clock
