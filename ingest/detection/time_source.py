"""Which columns give the time of the readings. `_best` is the order of evidence that docs/reading.md lists."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np
import polars as pl

from ...analysis.common.arrays import ticks_us
from ...analysis.common.errors import InputError, at_line
from ...analysis.common.messages import Joined, Message
from ...analysis.common.notes import Note, note
from ..campaign.column_names import channel_of, folded, own_words, role_of, says, words_of
from ..campaign.file_settings import Layout, Log
from ..layout.header import LEAP_YEAR, CellKind, Column, Header, kind_of
from ..layout.splitting import frame_of
from ..plan import Choice, guessed, proved
from ..time.bulk_parsing import cell, labelled_times, stamp_texts
from ..time.clock import Clock, TimeForm
from ..time.row_order import with_days
from ..time.stamp_formats import ORDERS, offset_s
from .dates import date_runs, infer_date_order
from .time_candidates import TimeCandidates, has_date
from .time_evidence import READING_WORDS, TIME_WORDS, Candidate, Completeness, Heading

# A candidate must read this share of the sample's rows.
_MIN_READABLE_SHARE = 0.8
# It steps evenly if this share of its steps is of the usual length.
_MIN_EVEN_SHARE = 0.6
# With so many times as many different stamps, a candidate is finer than another.
_FINER_RATIO = 1.5
# What tells `Time A` from `Time B`.
_LABEL = (
    r"[ .#-]*(\d+|(?<![a-zа-я])([a-zа-я]|in|out|up|down|(in|out)let|north|south|east|west)$"
    "|[上下]游|[进入出]口)"
)
# A number that would be a later date than this is no spreadsheet's serial.
_LATEST_SERIAL = datetime(2060, 1, 1)


@dataclass(frozen=True)
class TimeSource:
    """The columns that give a table's times, and how they are read.

    Attributes:
        choices: That of `time_column`, then those that it brings with it.
        follows_from_headings: Whether the headings alone decide it, so that it holds for any file with this header.
    """

    clock: Clock
    choices: tuple[Choice, ...]
    remarks: tuple[Note, ...]
    follows_from_headings: bool


@dataclass
class _ParsedCandidate:
    """What one candidate makes of the sample's rows. Nothing is parsed until it is asked for."""

    candidate: Candidate
    header: Header
    layout: Layout
    cells: pl.DataFrame

    @property
    def clock(self) -> Clock:
        return self.candidate.clock

    @property
    def columns(self) -> set[Column]:
        return set(self.clock.columns.values())

    @property
    def last_column(self) -> Column:
        columns = (column for role, column in self.clock.columns.items() if role != "half_day")
        return max(columns, key=lambda column: column.index)

    @cached_property
    def heading(self) -> Heading:
        """A column that the user names counts as plainly headed."""
        return Heading.PLAIN if self.layout.time_column else self.candidate.heading

    @cached_property
    def rank(self) -> tuple[int, ...]:
        """The lowest is the likeliest. Headings count as plain, as those of another event, or as in between."""
        named_but_unused = len(self.layout.time_column) - len(self.clock.columns) if self.layout.time_column else 0
        by_heading = {Heading.PLAIN: 0, Heading.OTHER_EVENT: 2}.get(self.heading, 1)
        return named_but_unused, self.candidate.completeness, by_heading

    def _date_orders(self, texts: pl.Series) -> Sequence[str]:
        if self.layout.date_order in ORDERS:
            return [self.layout.date_order]
        if texts.str.contains(r"^\s*\d{4}\D").all():
            return ["ymd"]
        inferred = infer_date_order(date_runs(texts), LEAP_YEAR, (), whole_file=True)
        return [inferred.value] if inferred else ORDERS

    @cached_property
    def timed(self) -> pl.DataFrame:
        """The cells with their `time`. The order of day and month is still open, so it takes one that reads most."""
        clock = replace(self.clock, year=LEAP_YEAR)
        frame = with_days(self.cells, clock, clock.date_above)
        if "number" in clock.columns or any(map(has_date, clock.formats)):
            return labelled_times(frame, clock)
        orders = self._date_orders(stamp_texts(frame, clock))
        in_each_order = (labelled_times(frame, replace(clock, order=order)) for order in orders)
        return max(in_each_order, key=lambda timed: timed["time"].count())

    @cached_property
    def times(self) -> pl.Series:
        """Each once, in order."""
        return self.timed["time"].drop_nulls().unique().sort()

    @cached_property
    def readable_share(self) -> float:
        """The share of the rows that get a time."""
        return self.timed["time"].count() / max(1, self.timed.height)

    @cached_property
    def _steps_s(self) -> np.ndarray:
        return np.diff(ticks_us(self.times)) / 1e6

    @cached_property
    def step_s(self) -> float:
        """The lower median of the steps, or zero if there is none."""
        if not len(self._steps_s):
            return 0.0
        return float(np.sort(self._steps_s)[(len(self._steps_s) - 1) // 2])

    @cached_property
    def even_share(self) -> float:
        """The share of the steps that are within a tenth of the usual one."""
        if not self.step_s:
            return 0.0
        return float(np.mean(np.abs(self._steps_s - self.step_s) <= 0.1 * self.step_s))

    @cached_property
    def is_from_numbers(self) -> bool:
        """Whether its time of day is read into bare numbers."""
        column = self.clock.columns.get("clock") or self.clock.columns.get("count")
        return column is not None and all(kind_of(text) is CellKind.NUMBER for text in self.header.sample(column)[:5])

    def _agrees_with_hours(self) -> bool:
        """An unused column of hours, from 0 or from 1, must match a time of day that is read into numbers."""
        unused = [c for c in self.header.columns if role_of(c.name) == "hour" and c not in self.columns]
        if not unused or not self.is_from_numbers:
            return True
        hours = cell(self.timed, unused[0].index).str.strip_chars().cast(pl.Float64, strict=False)
        apart = self.timed.select((hours - pl.col("time").dt.hour()).drop_nulls().alias("apart"))["apart"]
        return apart.is_empty() or bool(apart.is_in([0.0, 1.0, 24.0]).all())

    @cached_property
    def is_plausible(self) -> bool:
        """Whether the times could be those of a log, however few rows are readable."""
        columns = self.clock.columns
        times = self.times
        is_serial = self.clock.form == TimeForm.SERIAL or (self.candidate.warning and "date" in columns)
        if is_serial and not (len(times) and times[-1] < _LATEST_SERIAL):
            return False
        is_unheaded_number = "number" in columns and not columns["number"].heading
        if is_unheaded_number and len(times) < 2 and self.timed.height > 2:
            return False
        started = self.layout.started
        if self.candidate.opens_at_start and not (len(times) and started and times[0] == started.replace(tzinfo=None)):
            return False
        return self._agrees_with_hours()

    @property
    def is_acceptable(self) -> bool:
        return self.readable_share >= _MIN_READABLE_SHARE and self.is_plausible

    @property
    def is_partly_readable(self) -> bool:
        """Whether it reads as a changing time in at least half the rows, even if too many fail."""
        return self.readable_share >= 0.5 and self.is_plausible and len(self.times) > 1

    def is_coarser_than(self, other: "_ParsedCandidate") -> bool:
        """Whether it puts rows under one time that the other shows to be of different times."""
        is_constant = len(self.times) < 2
        if other.heading is Heading.OTHER_EVENT and not is_constant and self.heading is not Heading.OTHER_EVENT:
            return False
        if not other.is_partly_readable or len(other.times) < _FINER_RATIO * len(self.times):
            return False
        if is_constant:
            return True
        other_is_complete = other.candidate.completeness is Completeness.IN_THE_ROW
        if self.candidate.is_coarse:
            return other.even_share >= _MIN_EVEN_SHARE or (other_is_complete and not other.is_from_numbers)
        # Several readings under each minute or second are a spreadsheet's doing, and no sign of a wrong column.
        if self.step_s in (1, 60):
            return False
        other_is_better_headed = other.heading < Heading.STORING <= self.heading
        if not (other_is_complete or other_is_better_headed):
            return False
        fills_the_steps = other.step_s * len(other.times) >= 0.5 * self.step_s * (len(self.times) - 2)
        return other.even_share >= _MIN_EVEN_SHARE and fills_the_steps


def find_time_source(header: Header, layout: Layout, label: str, file_name: str = "") -> TimeSource | None:
    """The likeliest source of a table's times, or none if no column looks like a time.

    Args:
        header: With the sample's rows.
        layout: The user's keys.
        label: The file, as messages name it.
        file_name: With that of the sheet or member; it may hold the date.

    Raises:
        InputError: A column looks like a time, but cannot be read as one.
    """
    candidates = TimeCandidates(header, layout, label, file_name)
    every = candidates.every()
    if not every:
        if error := candidates.no_candidate_error():
            raise error
        return None
    rows = [row for row in header.body if len(row.cells) > 1 and row.has_number] or header.body
    cells = frame_of((row.number, list(row.cells)) for row in rows)
    ranked = [_ParsedCandidate(candidate, header, layout, cells) for candidate in every]
    ranked.sort(key=lambda parsed: (parsed.rank, parsed.heading, parsed.is_from_numbers))
    chosen = _select(ranked, candidates)
    others = [] if layout.time_column else _other_clocks(chosen, ranked)
    own = _own_clocks(header, chosen, others) if others else {}
    choice = _time_column_choice(chosen, ranked, label, is_general=not own)
    remarks = list(chosen.candidate.remarks)
    if not own:
        remarks += _unused_time_warnings(chosen, others, label)
    wins_by_heading = chosen is ranked[0] and not chosen.is_from_numbers and not chosen.candidate.is_coarse
    clock = replace(_with_heading_offset(chosen.clock), own=own)
    return TimeSource(clock, (choice, *chosen.candidate.choices), tuple(remarks), len(ranked) == 1 or wins_by_heading)


def _with_heading_offset(clock: Clock) -> Clock:
    """With the UTC offset that a heading such as `Time (UTC+8)` states."""
    headings = " ".join(column.heading for column in clock.columns.values()).casefold()
    zone = re.search(r"(?<![a-z])(?:utc|gmt)(?![a-z])\s?(?:[+-]\d\d?(?::?\d\d)?)?", headings)
    if zone and "number" not in clock.columns:
        return replace(clock, utc_offset_s=offset_s(zone[0]))
    return clock


# --- Choosing among the candidates


def _select(ranked: list[_ParsedCandidate], candidates: TimeCandidates) -> _ParsedCandidate:
    """The best, unless it must be refused. The only candidate is taken unparsed, if nothing about it is in doubt."""
    first = ranked[0]
    is_alone = len(ranked) == 1 and first.heading < Heading.OTHER_EVENT and not candidates.missing_start_error
    if is_alone and not (first.candidate.warning or first.clock.formats or first.is_from_numbers):
        return first
    best = _best(ranked)
    # An export's stamp or a calibration's date is no stand-in for a time that lacks its date.
    is_stand_in = best.heading is not Heading.PLAIN and not best.is_partly_readable and best.cells.height > 2
    if is_stand_in and (error := candidates.missing_date_error()):
        raise error
    if not best.is_acceptable:
        _refuse_misread(best, candidates.label)
    return best


def _best(ranked: list[_ParsedCandidate]) -> _ParsedCandidate:
    """The order of evidence. The candidates are sorted by `rank`: the complete first, then by their headings.

    One is passed over if it reads too few rows, or is too coarse. If none is left, the first is given all the same.
    """
    damaged: _ParsedCandidate | None = None
    for parsed in ranked:
        if _is_too_coarse(parsed, ranked):
            continue
        # A time with many bad rows gives way only to one that steps evenly.
        if parsed.is_acceptable and (damaged is None or parsed.even_share >= _MIN_EVEN_SHARE):
            return _most_regular([parsed, *_tied_with(parsed, ranked)])
        if damaged is None and parsed.is_partly_readable:
            damaged = parsed
    return damaged or ranked[0]


def _is_too_coarse(parsed: _ParsedCandidate, ranked: list[_ParsedCandidate]) -> bool:
    has_repeats = _FINER_RATIO * len(parsed.times) <= parsed.cells.height
    return has_repeats and any(parsed.is_coarser_than(other) for other in ranked if other is not parsed)


def _tied_with(parsed: _ParsedCandidate, ranked: list[_ParsedCandidate]) -> list[_ParsedCandidate]:
    """The usable others of its rank. A plainly headed one that reads every row ties only on its own columns."""
    tied = [other for other in ranked if other.rank == parsed.rank and other is not parsed]
    if parsed.heading is Heading.PLAIN and parsed.readable_share == 1:
        tied = [other for other in tied if other.columns == parsed.columns]
    return [other for other in tied if other.is_acceptable and not _is_too_coarse(other, ranked)]


def _most_regular(tied: list[_ParsedCandidate]) -> _ParsedCandidate:
    """Of those that rank alike, the first, unless another reads more rows or clearly steps more like a log."""
    most_readable = max(parsed.readable_share for parsed in tied)
    best, *others = (parsed for parsed in tied if parsed.readable_share >= most_readable - 0.05)
    for other in others:
        if _is_more_regular(other, best):
            best = other
    return best


def _is_more_regular(other: _ParsedCandidate, best: _ParsedCandidate) -> bool:
    if other.columns == best.columns:
        return other.even_share > max(best.even_share + 0.1, _MIN_EVEN_SHARE)
    if best.heading is Heading.PLAIN:
        return False
    is_as_fine = len(other.times) >= 0.95 * len(best.times)
    return is_as_fine and best.even_share < _MIN_EVEN_SHARE and other.even_share >= 0.8


def _refuse_misread(parsed: _ParsedCandidate, label: str) -> None:
    """Stamps that are merely damaged in many rows are left to the reader, which accounts for each."""
    first = parsed.header.body[0]
    clock = parsed.clock
    if clock.formats and parsed.readable_share < 0.2:
        cause = Message(
            "stamps_do_not_follow_time_format",
            "{text!r} does not follow {formats}",
            text=" ".join(first.cell(column.index) for column in clock.formatted),
            formats=Joined(map(repr, clock.formats), " or "),
        )
        remedy = Message(
            "correct_time_format_or_column",
            "Correct `time_format` or `time_column`; several columns are joined by spaces",
        )
        raise InputError(at_line(label, first.number), cause, remedy)
    if parsed.is_from_numbers or not parsed.is_plausible:
        column = list(clock.columns.values())[-1]
        cause = Message(
            "numbers_make_no_plausible_times",
            "the numbers in {column!r}, such as {cell}, make no plausible times",
            column=column.name,
            cell=first.cell(column.index),
        )
        remedy = Message(
            "name_time_column_or_slots",
            "Name the right `time_column`. If they count intervals, give `time_unit_s` and `first_slot`",
        )
        raise InputError(at_line(label, first.number), cause, remedy)


def _time_column_choice(
    chosen: _ParsedCandidate, ranked: list[_ParsedCandidate], label: str, is_general: bool
) -> Choice:
    names = [chosen.header.setting_for(column) for column in chosen.clock.columns.values()]
    if warning := _time_column_warning(chosen, ranked, label):
        evidence = Message("no_better_time_column", "no other column tells the rows' times better")
        return guessed("time_column", names, evidence, warning)
    if chosen.candidate.completeness is Completeness.IN_THE_ROW:
        evidence = Message("column_gives_date_and_time", "it gives each row's date and time")
        return proved("time_column", names, evidence, is_general)
    evidence = Message("column_gives_rest_of_time", "no column gives a whole time, and this one gives the rest")
    return proved("time_column", names, evidence)


def _time_column_warning(chosen: _ParsedCandidate, ranked: list[_ParsedCandidate], label: str) -> Note | None:
    """What the user must be told of the choice, unless they made it."""
    if chosen.candidate.warning:
        return chosen.candidate.warning
    names = Joined((column.name for column in chosen.clock.columns.values()), " and ")
    if chosen.candidate.completeness is Completeness.IN_THE_ROW and (chosen.layout.started or chosen.layout.date):
        return note(
            "warning",
            "data",
            "started_and_date_unused",
            "{file}: {column} gives whole times, so `started` and `date` are not used. To use them, name another "
            "column as `time_column`; else name that one.",
            file=label,
            column=names,
        )
    is_of_other_event = chosen.heading is Heading.OTHER_EVENT and not chosen.clock.is_elapsed
    if is_of_other_event or _displaces_a_plain_time(chosen, ranked):
        return note(
            "warning",
            "data",
            "time_column_not_headed_as_such",
            "{file}: {column} is taken for the time of the readings, though its heading does not say so. Name the "
            "right one as `time_column`, with `date` if it has none.",
            file=label,
            column=names,
        )
    return None


def _displaces_a_plain_time(chosen: _ParsedCandidate, ranked: list[_ParsedCandidate]) -> bool:
    """Whether a time of day that is plainly the readings' has lost to a stamp that is not, and steps less evenly."""
    if chosen.heading <= Heading.QUALIFIED:
        return False
    for other in ranked:
        is_plain_clock = other.heading is Heading.PLAIN and "clock" in other.clock.columns
        if not is_plain_clock or other.is_from_numbers or other.clock.is_elapsed:
            continue
        if other.is_acceptable and other.even_share > chosen.even_share + 0.1:
            return True
    return False


# --- Tables side by side, each with its own time


def _other_clocks(chosen: _ParsedCandidate, ranked: list[_ParsedCandidate]) -> list[_ParsedCandidate]:
    """Those that could be the time of a second table at its side: one for each column that ends a time."""
    by_column: dict[Column, _ParsedCandidate] = {}
    for other in ranked:
        is_alike = other.candidate.completeness == chosen.candidate.completeness and not other.candidate.is_coarse
        if not is_alike or other.heading > Heading.SILENT or other.is_from_numbers or other.clock.is_elapsed:
            continue
        places = [column.index for column in other.clock.columns.values()]
        are_adjacent = max(places) - min(places) < len(places)
        if other.last_column not in chosen.columns and (other.last_column not in by_column or are_adjacent):
            by_column[other.last_column] = other
    return list(by_column.values())


def _zone_words(parsed: _ParsedCandidate) -> set[str]:
    headings = " ".join(column.heading for column in parsed.clock.columns.values())
    return {word for word in ("utc|gmt", "local|lst|本地|当地|местн") if says(word, headings)}


def _in_same_zone(one: _ParsedCandidate, other: _ParsedCandidate) -> bool:
    """If not, they may well be one time that is written twice."""
    return _zone_words(one) == _zone_words(other) and one.clock.is_unix == other.clock.is_unix


def _own_clocks(header: Header, chosen: _ParsedCandidate, others: list[_ParsedCandidate]) -> dict[int, Clock]:
    """The clocks of tables that are shown to stand side by side, by the index of each column of values."""
    alike = [chosen, *(other for other in others if _in_same_zone(other, chosen))]
    alike.sort(key=lambda parsed: parsed.last_column.index)
    # Each time is known by its last column.
    clocks = {parsed.last_column: parsed.clock for parsed in alike}
    timed = {column for clock in clocks.values() for column in clock.columns.values()}
    values = [column for column in header.columns if column not in timed and header.sample(column)]
    time_before = {
        column: next((time for time in reversed(clocks) if time.index < column.index), None) for column in values
    }
    if _each_time_opens_a_table(header, clocks, time_before):
        time_of = {column: time for column, time in time_before.items() if time}
    else:
        time_of = _times_by_name(list(clocks), time_before)
    if len(set(time_of.values())) < 2:
        return {}
    return {column.index: clocks[time] for column, time in time_of.items()}


def _each_time_opens_a_table(
    header: Header, clocks: dict[Column, Clock], time_before: dict[Column, Column | None]
) -> bool:
    """That is shown by an empty column before each, or by the same heading twice, but for a letter or a number."""
    blanks = {column.index for column in header.columns if not column.heading and not header.sample(column)}
    later_clocks = list(clocks.values())[1:]
    is_parted = all(any(column.index - 1 in blanks for column in clock.columns.values()) for clock in later_clocks)
    with_channels = {time for column, time in time_before.items() if channel_of(column.name)}
    unlettered = {re.sub(_LABEL, "", folded(words_of(time.name))).strip() for time in clocks}
    is_lettered = len(with_channels) > 1 and len(unlettered) == 1
    is_repeated = len({time.heading for time in clocks}) < len(clocks)
    return is_parted or is_lettered or is_repeated


def _times_by_name(times: list[Column], time_before: dict[Column, Column | None]) -> dict[Column, Column]:
    """Each column of values with the time that bears its name, as `CO time` bears that of `CO`."""
    words = {time: own_words(time.name, f"{TIME_WORDS}|{READING_WORDS}") for time in times}
    common = set.intersection(*words.values())
    time_of = {}
    for column, before in time_before.items():
        named = [time for time in times if (words[time] - common) & own_words(column.name, TIME_WORDS)]
        if before in named:
            time_of[column] = before
        elif len(named) == 1:
            time_of[column] = named[0]
    return time_of


def _wanted_after(header: Header, layout: Layout, column: Column) -> bool:
    """Whether a count, or a channel that has no `time_column` of its own, stands to the right of a column."""
    if isinstance(layout, Log):
        names = [name for channel in layout.channels.values() if not channel.time_column for name in channel.column]
        return any(c.index > column.index for name in names for c in header.named(name))
    counted = [c for name in getattr(layout, "count_columns", ()) for c in header.named(name)]
    wanted = counted or [c for c in header.columns if channel_of(c.name)]
    return any(c.index > column.index for c in wanted)


def _unused_time_warnings(chosen: _ParsedCandidate, others: list[_ParsedCandidate], label: str) -> list[Note]:
    """An unused time that stands before a channel, and is not that of its rows, may be the channel's true time."""
    warnings = []
    for other in others:
        if not _in_same_zone(other, chosen) or not _wanted_after(chosen.header, chosen.layout, other.last_column):
            continue
        if other.timed.height != chosen.timed.height or 2 * len(other.times) < max(len(chosen.times), 6):
            continue
        apart_s = (other.timed["time"] - chosen.timed["time"]).dt.total_seconds().abs().drop_nulls().to_numpy()
        only_one_has_offsets = ("offset_s" in other.timed.columns) != ("offset_s" in chosen.timed.columns)
        if len(apart_s) and np.median(apart_s) > max(chosen.step_s, 60) and not only_one_has_offsets:
            warning = note(
                "warning",
                "data",
                "unused_column_holds_other_times",
                "{file}: {column} holds other times than those that are used. If they are those of a channel, name "
                "it as that channel's `time_column`; if not, name the table's.",
                file=label,
                column=other.last_column.name,
            )
            warnings.append(warning)
    return warnings
