"""The rival ways to read a table's times. `clock_choice` tries them."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import date

from ...analysis.errors import InputError
from ...analysis.notes import note
from ..campaign.column_names import channel_of, folded, role_of, says
from ..campaign.file_settings import Layout
from ..layout.header import Column, Header
from ..layout.kinds import Kind, kind_of
from .carried_dates import DITTO
from .clock import PARTS, Clock
from .number_clocks import (
    SLOT_WORDS,
    calendar_clock,
    elapsed_clock,
    numbers_of,
    runs_together,
    stated_unit_s,
    times_of_day,
    usual_rise,
)
from .preamble import OTHER_OCCASION, date_above, dates_in, start_in
from .stamp_formats import split_stamp
from .statements import heads_an_end

_HALF_DAYS = {"am", "pm", "a.m.", "p.m.", "上午", "下午"}
_PAST_NOON = r"(^|[ T])(1[3-9]|2\d)(:|$)"
_LETTERS = {"y": "year", "m": "month", "mm": "month", "d": "day", "h": "hour"}


def _kind(cells: list[str]) -> Kind:
    counts = Counter(kind_of(cell) for cell in cells if not re.fullmatch(DITTO, cell))
    kind = counts.most_common(1)[0][0] if counts else Kind.EMPTY
    # Midnight is often written as the bare date, and 10.05.20 is a date or a time.
    if kind is Kind.DATE and counts[Kind.STAMP]:
        return Kind.STAMP
    return Kind.CLOCK if kind is Kind.DATE and counts[Kind.CLOCK] > 1 else kind


def has_date(time_format: str) -> bool:
    return bool(re.search("%[dj]", time_format))


def _joined(day: Clock, of_day: Clock) -> Clock:
    return replace(
        of_day,
        form="several columns",
        columns=day.columns | of_day.columns,
        carries_date=day.carries_date,
        date_above=day.date_above,
        doubts=day.doubts + of_day.doubts,
        settings=day.settings | of_day.settings,
    )


class TimeColumns:
    """What each of the given columns could tell of the time."""

    def __init__(self, header: Header, columns: list[Column], layout: Layout, label: str, file_name: str) -> None:
        self.header, self.layout, self.label, self.file_name = header, layout, label, file_name
        self.cells = {c: header.sample(c) for c in columns}
        self.kinds = {c: _kind(self.cells[c]) for c in columns}
        self.roles = {c: role_of(c.name) or role_of(c.heading) for c in columns}
        self.columns = columns
        timely = [c for c in columns if self.roles[c] in ("time", "elapsed") or layout.time_column]
        # Of a start and an end, the start is the stamp.
        self.timely = timely if layout.time_column else sorted(timely, key=heads_an_end)
        self.parts = self._named_parts()

    def _of_kind(self, kind: Kind) -> list[Column]:
        ranked = dict.fromkeys([*self.timely, *self.columns])
        return [
            c
            for c in (ranked if self.layout.time_column else sorted(ranked, key=heads_an_end))
            if self.kinds[c] is kind
        ]

    def _named_parts(self) -> dict[str, Column]:
        """MM is the month, but after the hour the minute. Single letters count only if they spell a whole date."""
        parts: dict[str, Column] = {}
        letters = {folded(c.heading).lstrip("#") for c in self.columns}
        spelt = bool(letters & {"m", "mm", "month", "mo"} and letters & {"d", "dd", "day"})
        for column in (c for c in self.columns if self.kinds[c] is Kind.NUMBER):
            name, part = folded(column.heading), self.roles[column]
            if (name in ("m", "mm") and "hour" in parts and "month" in parts) or (name == "mm" and "hour" in parts):
                part = "minute"
            elif spelt and name in _LETTERS:
                part = _LETTERS[name]
            elif name == "s" and list(parts)[-1:] == ["minute"] and parts["minute"].index == column.index - 1:
                part = "second"
            if part in (*PARTS, "day_of_year"):
                parts.setdefault(part, column)
        return parts

    def _whole_numbers(self, column: Column) -> set[int]:
        cells = [cell for row in self.header.body if (cell := row.cell(column.index))]
        is_whole = all(re.fullmatch(r"[0-9]{1,4}", cell) for cell in self.cells[column])
        return {int(cell) for cell in cells if re.fullmatch(r"[0-9]{1,4}", cell)} if is_whole else set()

    def _unnamed_parts(self) -> Iterator[Clock]:
        """Year, month and day side by side, and as many finer parts after them as their ranges allow."""
        ranges = [(1990, 2100), (1, 12), (1, 31), (0, 24), (0, 59), (0, 59)]
        for at in range(len(self.columns) - 2):
            parts = {}
            for part, (low, high), column in zip(PARTS, ranges, self.columns[at:], strict=False):
                values = self._whole_numbers(column)
                if not values or min(values) < low or max(values) > high or channel_of(column.name):
                    break
                parts[part] = column
                if len(parts) > 2:
                    yield Clock("several columns", dict(parts))

    def _stamps(self) -> list[Column]:
        """A spreadsheet's date cells all read midnight; the time of day is then in another column."""
        stamps = self._of_kind(Kind.STAMP)
        return [c for c in stamps if any((s := split_stamp(cell)) and s.clock_s for cell in self.cells[c])]

    def _numbers(self) -> list[Column]:
        """The first column may count time without saying so, but only if it has no other meaning."""
        numbers = [c for c in self.timely if self.kinds[c] is Kind.NUMBER and c not in self.parts.values()]
        first = [c for c in self.columns[:1] if not c.heading or c.name == "t"]
        others = [c for c in self.columns if (c in self.columns[:1] or not c.heading) and runs_together(self.cells[c])]
        return list(dict.fromkeys(c for c in [*numbers, *first, *others] if self.kinds[c] is Kind.NUMBER))

    def _is_elapsed(self, column: Column, has_days: bool) -> bool:
        """By its name, or because it starts near zero under a start that does not."""
        if self.roles[column] == "elapsed":
            return True
        if self.kinds[column] is Kind.NUMBER and self.layout.started:
            return True
        numbers = numbers_of(self.cells[column]) or [
            s.clock_s for cell in self.cells[column] if (s := split_stamp(cell)) and s.clock_s is not None
        ]
        from_zero = bool(numbers) and numbers[0] <= 2 * usual_rise(numbers)
        if has_days or self.layout.date or not (from_zero or stated_unit_s(column)):
            return False
        start = self.layout.started or start_in(self.header.preamble, self.layout.date_order, self.label)
        if self.kinds[column] is Kind.NUMBER:
            return start is not None or not date_above(self.header.above_body)
        return start is not None and start.hour * 3600 + start.minute * 60 > numbers[0] + 1800

    def _counted(self, has_days: bool) -> Iterator[Clock]:
        """One column that counts from some origin. Whole days need a time of day beside them."""
        for column in self._numbers():
            is_calendar = self.roles[column] != "elapsed" and not (self.layout.started or self.layout.time_unit_s)
            if clock := calendar_clock(column, self.cells[column], self.label) if is_calendar else None:
                if not self._is_day(clock):
                    yield clock
            elif self.layout.started or (column.heading and self._is_elapsed(column, has_days)):
                yield elapsed_clock(column, self.header, self.layout, self.label)
        for column in self._of_kind(Kind.CLOCK)[:1]:
            if self._is_elapsed(column, has_days):
                yield elapsed_clock(column, self.header, self.layout, self.label)

    def _is_day(self, clock: Clock) -> bool:
        (column,) = clock.columns.values()
        whole_serial = clock.form == "spreadsheet serial" and all(cell.isdigit() for cell in self.cells[column])
        return "date" in clock.columns or whole_serial

    def _in_column(self, column: Column) -> Clock:
        """Its date may stand only on some rows."""
        cells = [row.cell(column.index) for row in self.header.body[:120]]
        is_sparse = sum(bool(re.fullmatch(DITTO, cell)) for cell in cells) > 0.3 * len(cells)
        is_named = any(self.header.require(name, self.label) == column for name in self.layout.fill_down)
        settings = {"fill_down": [self.header.setting_for(column)]} if is_sparse else {}
        return Clock("date", {"date": column}, carries_date=is_sparse or is_named, settings=settings)

    def _days(self) -> Iterator[Clock]:
        """Columns that give the day."""
        midnights = [c for c in self._of_kind(Kind.STAMP) if c not in self._stamps()]
        for column in [*midnights, *self._of_kind(Kind.DATE)][:1]:
            yield self._in_column(column)
            return
        for column in [] if self.layout.started else self._numbers():
            if (clock := calendar_clock(column, self.cells[column], self.label)) and self._is_day(clock):
                yield replace(self._in_column(column), doubts=clock.doubts)
            elif says("date|datum|日期|дата|mm.?dd", column.heading) and all(
                len(c) in (6, 7) and c.isdigit() for c in self.cells[column]
            ):
                yield self._in_column(column)
        if {"month", "day"} <= set(self.parts):
            yield Clock("several columns", {p: self.parts[p] for p in PARTS[:3] if p in self.parts})
        elif by_year := self.parts.get("day_of_year") or ("year" in self.parts and self.parts.get("day")):
            year = {"year": self.parts["year"]} if "year" in self.parts else {}
            if "day_of_year" in self.parts or max(numbers_of(self.cells[by_year]), default=0) > 31:
                yield Clock("several columns", year | {"day_of_year": by_year})

    def _day_outside(self, of_day: Column) -> Clock | None:
        """A day that stands in no column of its own: in the settings, above the table or in the file's name."""
        given, settings = self.layout.date or (self.layout.started and self.layout.started.date()), {"date": "above"}
        if isinstance(given, date):
            return Clock("date", {}, carries_date=True, date_above=given.isoformat())
        first = self.header.body[0]
        opening = [first] if first.kinds[of_day.index : of_day.index + 1] != [self.kinds[of_day]] else []
        above = date_above(opening) or date_above(self.header.above_body)
        if above and given != "name":
            row, day = above
            is_plain = (len(row.cells) == 1 and kind_of(row.cells[0]) is Kind.DATE) or row in opening
            is_sure = given or is_plain or says("date|day|datum|start|日期|开始|дата|начал", " ".join(row.cells))
            text = "{file}: the readings are dated {day}, from line {line}. If that is wrong, give `date`."
            doubts = (note("info" if is_sure else "warning", "data", text, file=self.label, day=day, line=row.number),)
            return Clock("date", {}, carries_date=True, date_above=day, doubts=doubts, settings=settings)
        named = next((days for name in self.file_name.split("/") if len(days := dates_in(name)) == 1), None)
        if named and given != "above":
            text = "{file}: the readings are dated {day}, from its name. If that is wrong, give `date`."
            doubts = () if given else (note("warning", "data", text, file=self.label, day=named[0]),)
            return Clock("date", {}, carries_date=True, date_above=named[0], doubts=doubts, settings={"date": "name"})
        return None

    def _finer(self, hour: Column) -> Iterator[Clock]:
        """The hour with its named minutes, or with the next column if that steps evenly through an hour."""
        yield Clock("parts", {"hour": hour} | {p: self.parts[p] for p in PARTS[4:] if p in self.parts})
        for column in (c for c in self.columns if c.index == hour.index + 1 and "minute" not in self.parts):
            minutes = sorted(self._whole_numbers(column))
            if len(minutes) > 1 and minutes == list(range(0, 60, minutes[1])):
                yield Clock("parts", {"hour": hour, "minute": column})

    def _times_of_day(self, taken: list[Column], guessing: bool) -> Iterator[Clock]:
        hour, free = self.parts.get("hour"), [c for c in self.columns if c not in taken]
        named = [c for c in free if c in self.timely or says(SLOT_WORDS, c.heading) or self.roles[c] == "hour"]
        if self.layout.time_format:
            formats = tuple(self.layout.time_format)
            yield from (Clock("as stated", {"formatted 1": c}, formats=formats) for c in named or free[:1])
            return
        if self.layout.time_unit_s:
            for column in [c for c in named if self.kinds[c] is Kind.NUMBER][-1:]:
                yield from times_of_day(column, self.header, self.layout, hour)
            return
        yield from (Clock("clock", {"clock": c}) for c in self._of_kind(Kind.CLOCK) if c in free)
        for column in (c for c in named if c not in self.parts.values()):
            if self.kinds[column] is Kind.NUMBER:
                yield from times_of_day(column, self.header, self.layout, hour)
            elif self.kinds[column] in (Kind.DATE, Kind.TEXT):
                yield Clock("clock", {"clock": column})
        if hour:
            yield from self._finer(hour)
            yield from times_of_day(hour, self.header, self.layout, None)
        for column in (c for c in free if guessing and not self.roles[c] and not channel_of(c.name)):
            hours = sorted(self._whole_numbers(column))
            if len(hours) >= 12 and hours[-1] <= 24 and hours == list(range(hours[0], hours[-1] + 1)):
                text = "{file}: {column} is taken for the hour of the day. If it is not, give `time_column`."
                doubt = note("warning", "data", text, file=self.label, column=column.name)
                yield from (replace(clock, doubts=(doubt,)) for clock in self._finer(column))

    def _formatted(self) -> Iterator[Clock]:
        """The named columns together; unnamed, each that could be meant, and all of those."""
        timely = [c for c in self.columns if c in self.timely or c in self.parts.values()]
        singly = [[c] for c in self.columns if c in timely or self.kinds[c] is not Kind.NUMBER or c.index == 0]
        for columns in [self.columns] if self.layout.time_column else [timely, *singly[:12], self.columns[:2]]:
            if columns:
                roles = {f"formatted {i}": column for i, column in enumerate(columns, 1)}
                yield Clock("as stated", roles, formats=tuple(self.layout.time_format))

    def _with_half_day(self, clock: Clock) -> Clock:
        """A column of AM and PM belongs to a clock that shows no hour past 12."""
        shown = clock.columns.get("stamp") or clock.columns.get("clock") or clock.columns.get("hour")
        for column in self.header.columns if shown else ():
            marks = {cell.casefold() for cell in self.header.sample(column)}
            if (
                shown
                and marks
                and marks <= _HALF_DAYS
                and not any(re.search(_PAST_NOON, cell) for cell in self.cells[shown])
            ):
                return replace(clock, columns=clock.columns | {"half_day": column})
        return clock

    def _rivals(self) -> Iterator[Clock]:
        if any(map(has_date, self.layout.time_format)):
            yield from self._formatted()
            return
        stamps, days = [] if self.layout.time_unit_s or self.layout.time_format else self._stamps(), list(self._days())
        for stamp in stamps:
            yield Clock("date and time", {"stamp": stamp})
            if "minute" in self.parts and all(
                (s := split_stamp(c)) and not (s.clock_s or 0) % 3600 for c in self.cells[stamp]
            ):
                yield Clock("several columns", {"stamp": stamp, "count": self.parts["minute"]}, unit_s=60.0)
        in_column = [
            day for day in days if "date" in day.columns and self.kinds[day.columns["date"]] is not Kind.NUMBER
        ]
        counted = (
            []
            if in_column or stamps or self.layout.time_format
            else list(self._counted(any(not day.doubts for day in days)))
        )
        yield from (clock for clock in counted if not clock.doubts or clock.is_elapsed)
        for day in sorted(days, key=lambda day: bool(day.doubts)):
            if not day.doubts:
                yield from self._on(day)
        if not days and not stamps:
            yield from self._unnamed_parts()
        if not stamps and all(day.doubts for day in days):
            yield from self._unnamed_parts() if days else ()
            for of_day in self._times_of_day([], guessing=False):
                if day := self._day_outside(next(iter(of_day.columns.values()))):
                    yield _joined(day, of_day)
        yield from (clock for clock in counted if clock.doubts and not clock.is_elapsed)
        for day in (day for day in days if day.doubts):
            yield from self._on(day)

    def _on(self, day: Clock) -> Iterator[Clock]:
        """The day with each time of day. The day alone comes before those that are only guessed at."""
        alone = day
        if "date" in day.columns and self.kinds[day.columns["date"]] is not Kind.NUMBER and not day.carries_date:
            alone = Clock("date", {"stamp": day.columns["date"]})
        joined = [_joined(day, of_day) for of_day in self._times_of_day(list(day.columns.values()), guessing=True)]
        yield from (clock for clock in joined if clock.doubts == day.doubts)
        yield alone
        yield from (clock for clock in joined if clock.doubts != day.doubts)

    def rivals(self) -> list[Clock]:
        """The likeliest first."""
        return [self._with_half_day(clock) for clock in self._rivals()]

    def refusal(self) -> InputError | None:
        """Why there is no clock, where that can be told."""
        if times := self._of_kind(Kind.CLOCK):
            cause = f"{times[0].heading or times[0].name!r} holds times of day with no date"
            return InputError(self.header.place(self.label), cause, "Give it as `date = 2023-06-18`")
        for column in (c for c in self.timely if self.cells[c]):
            cause = f"{self.cells[column][0]!r} in {column.name!r} cannot be read as a time"
            if self.kinds[column] is Kind.NUMBER:
                remedy = "If it counts time, give `started` and `time_unit_s`; else give `time_column` or `time_format`"
            else:
                remedy = 'Describe it with `time_format`, such as "%d.%m.%Y %H:%M", or name another `time_column`'
            return InputError(f"{self.label}, line {self.header.body[0].number}", cause, remedy)
        return None


def rival_clocks(header: Header, layout: Layout, label: str, file_name: str) -> tuple[list[Clock], InputError | None]:
    """A column headed as the time of the export comes last."""
    ends = [] if layout.time_column else [c for name in getattr(layout, "end_column", ()) for c in header.named(name)]
    columns = [header.require(name, label) for name in layout.time_column] or [
        c for c in header.columns if c not in ends[-1:]
    ]
    of_readings = [c for c in columns if layout.time_column or not OTHER_OCCASION.search(c.heading.casefold())]
    everything = TimeColumns(header, columns, layout, label, file_name)
    rivals = TimeColumns(header, of_readings, layout, label, file_name).rivals() if of_readings != columns else []
    rivals += everything.rivals()
    return rivals, None if rivals else everything.refusal()
