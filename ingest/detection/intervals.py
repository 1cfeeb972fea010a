"""What a stamp means: the start or the end of an interval, a sample's start, a change of value, or a running total."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Literal

import numpy as np
import polars as pl

from ...analysis.common.arrays import known_values, repeated, ticks_us
from ...analysis.common.errors import InputError
from ...analysis.common.messages import Joined, Message
from ...analysis.common.notes import Note, note
from ..campaign.column_names import channel_of, own_words, role_of, says
from ..campaign.file_settings import Log, Traffic
from ..layout.header import CellKind, Column, kind_of
from ..layout.hour_columns import TIME_HEADING
from ..layout.table import Piece
from ..plan import FILE_DOES_NOT_SAY, FILE_SAYS_SO, Choice, ReadPlan, guessed, proved
from ..series.counters import names_vehicles
from ..series.selection import located
from ..series.values import read_values
from ..time.bulk_parsing import cell, stamp_texts, texts_of
from ..time.clock import Clock, TimeForm
from ..time.durations import SHORTEST_RUN_S, ends_of, logging_rate, usual_step_s
from ..time.preamble import text_of
from ..units import known_unit
from .columns import number_columns
from .time_evidence import READING_WORDS, TIME_WORDS, Heading, heading_of, heads_an_end
from .time_source import find_time_source

_ENDS_ABOVE = re.compile(
    r"(hour|time|period|interval)[ -]ending|(stamps?|times?).{0,30}end of (the |each )?\w* ?(interval|period|hour)"
    "|时间为.{0,6}结束|конец интервала"
)
# An end whose heading has only these words can be that of nothing but the row.
_OF_THE_ROW = (
    f"{TIME_WORDS}|{READING_WORDS}|end|ending|ended|ende|stop|to|bis|run|test|filter|pump|collection|exposure|count"
    "|结束|結束|截止|终止|конец|конца|окончание|окончания|по|до|отбора|пробы"
)
_TOTAL_WORDS = r"cumul|accum|running|totali[sz]er|odometer|累[计計积積加]|нарастающ|накопл"
# A wide table that is only inspected is checked on its first few columns.
_CHECKED_COLUMNS = 12
# With so many of its steps under half the usual one, a log's readings would overlap.
_SHORT_SHARE = 0.1
# Uneven steps matter if the mean over time and the mean of the readings lie this far apart.
_MEANS_APART = 0.05
# Fewer steps than this do not show whether a log is even.
_FEWEST_STEPS = 8
# Traffic does not rise in so many intervals on end, unless into a morning's peak that two lanes can carry.
_FEWEST_RISES = 12
_MORNING_ENDS_H = 12
_TWO_LANES_VEH_H = 3600


def with_intervals(plan: ReadPlan, sample: Piece) -> ReadPlan:
    """The plan with `end_column`, or else with `stamp`, `held` and `running_totals`.

    Args:
        plan: From the first pass, with its zone.
        sample: The first rows, read by that plan.
    """
    settings = plan.settings
    if isinstance(settings, Traffic) and settings.per_vehicle:
        return plan
    if not any(plan[key] for key in ("end_column", "stamp", "interval_s", "running_totals")):
        plan = _with_end_column(plan, sample)
    if plan["end_column"]:
        return with_end_clock(plan)
    plan = _with_stamp(plan, sample)
    channels = {}
    counts = []
    if isinstance(settings, Log):
        channels = {channel.column[0]: channel.where for channel in settings.channels.values()}
    elif isinstance(settings, Traffic):
        counts = settings.count_columns
    else:
        names, counts = _likely_series(sample)
        channels = {name: {} for name in names}
    if channels and not plan.is_given("held"):
        plan = _with_held(plan, sample, channels)
    if counts and not plan.is_given("running_totals"):
        plan = _with_running_totals(plan, sample, counts)
    return plan


# --- Samples, each with its own end


def with_end_clock(plan: ReadPlan) -> ReadPlan:
    """The plan with the `end_clock` for its `end_column`, if one is given or chosen."""
    columns = [plan.header.require(name, plan.label) for name in plan["end_column"] or ()]
    return replace(plan, end_clock=_end_clock(plan, columns)) if columns else plan


def _end_clock(plan: ReadPlan, columns: list[Column]) -> Clock:
    """Ends are written as the starts are. One with no date is a time of day after its start."""
    header = plan.header
    start = plan.clock
    kinds = [kind_of(header.body[0].cell(column.index)) for column in columns]
    if kinds == [CellKind.CLOCK] and not start.formats:
        return Clock(TimeForm.TIME_OF_DAY, {"clock": columns[0]}, carries_date=True)
    layout = plan.settings.model_copy(update={"time_column": [header.setting_for(column) for column in columns]})
    source = find_time_source(header, layout, plan.label)
    clock = source.clock if source else Clock(TimeForm.DATE_AND_TIME, {"stamp": columns[0]})
    return replace(clock, order=start.order, year=start.year, swapped=start.swapped)


def _have_own_lengths(rows: pl.DataFrame, step_s: float) -> bool:
    """Whether `end` moves with `time`, a minute or more after it, and over a tenth of the rows do not last the step."""
    lengths_s = (rows["end"] - rows["time"]).dt.total_seconds().to_numpy()
    moves_with_the_rows = rows["end"].n_unique() >= 0.8 * rows["time"].n_unique()
    if not (len(lengths_s) and moves_with_the_rows and lengths_s.min() >= 60):
        return False
    differs_from_step = abs(lengths_s - step_s) > max(60, 0.05 * step_s)
    return bool(differs_from_step.mean() > 0.1)


def _with_end_column(plan: ReadPlan, sample: Piece) -> ReadPlan:
    """An unused column of ends counts if it is shown to be the rows' own, and they do not each last the usual step."""
    head = sample.frame.head(500)
    for column in filter(heads_an_end, plan.untimed_columns):
        if kind_of(plan.header.body[0].cell(column.index)) not in (CellKind.STAMP, CellKind.CLOCK):
            continue
        try:
            rows = head.select("time", end=ends_of(head, _end_clock(plan, [column]))).drop_nulls()
        except InputError:
            continue
        step_s = usual_step_s(rows["time"]) or 0
        if not _have_own_lengths(rows, step_s):
            continue
        words_of_start = set[str]().union(*(own_words(c.name, _OF_THE_ROW) for c in plan.clock.columns.values()))
        names_nothing_else = own_words(column.name, _OF_THE_ROW) <= words_of_start
        is_of_other_event = heading_of(column) is Heading.OTHER_EVENT
        if names_nothing_else or (step_s >= 4 * SHORTEST_RUN_S and not is_of_other_event):
            warning = note(
                "warning",
                "data",
                "rows_taken_for_samples",
                "{file}: each row is taken for a sample that ends at {column}. `end_column` confirms that.",
                file=plan.label,
                column=column.name,
            )
            evidence = Message("rows_do_not_last_usual_step", "the rows do not last the usual step")
            return plan.choosing(guessed("end_column", [plan.header.setting_for(column)], evidence, warning))
        if not is_of_other_event:
            warning = note(
                "warning",
                "data",
                "column_of_ends_unused",
                "{file}: {column} is not used. If each row is a sample that ends then, name it as `end_column`; if "
                'not, give `stamp = "start"`.',
                file=plan.label,
                column=column.name,
            )
            return plan.remarking(warning)
    return plan


# --- Stamps that start or end their intervals


def _with_stamp(plan: ReadPlan, sample: Piece) -> ReadPlan:
    head = sample.frame.head(5000)
    step_s = plan.settings.interval_s or usual_step_s(head["time"]) or 0.0
    stamp = _stamp_choice(plan, head, step_s)
    if plan.settings.clock_offset_s:
        # An offset may be the user's own way of moving the stamps, and is not added to.
        return plan.choosing(_ends_read_as_starts(plan.label) if stamp.value == "end" else stamp)
    plan = plan.choosing(stamp)
    are_proved_ends = stamp.value == "end" and stamp.basis == "proved"
    if not are_proved_ends or plan["stamp"] != "end":
        return plan
    if shortfall_s := _shortfall_s(head["time"], step_s):
        evidence = Message("ends_just_before_next_start", "each end is written just before the next start")
        return plan.choosing(proved("clock_offset_s", shortfall_s, evidence))
    return plan


def _stamp_choice(plan: ReadPlan, head: pl.DataFrame, step_s: float) -> Choice:
    """A heading or a preamble may say that stamps end their intervals, and hours numbered from 1 to 24 do."""
    clock = plan.clock
    of_day = [column for role, column in clock.columns.items() if role not in ("date", "year", "month", "day")]
    if any(map(heads_an_end, of_day)) or _ENDS_ABOVE.search(text_of(plan.header.preamble)):
        return proved("stamp", "end", FILE_SAYS_SO)
    is_written_as_24 = _midnights_written_as_24(head, clock)
    if _has_numbered_hours(plan) and step_s == 3600 and is_written_as_24.all():
        warning = note(
            "warning",
            "data",
            "hours_1_to_24_read_as_ends",
            '{file} numbers its hours from 1 to 24, so each is read as the end of its hour. Give `stamp = "end"`, so '
            "that this also holds for files that stop before 24.",
            file=plan.label,
        )
        return guessed("stamp", "end", Message("hours_run_from_1_to_24", "its hours run from 1 to 24"), warning)
    if is_written_as_24.any() or clock.midnight_ends_day:
        return _ends_read_as_starts(plan.label)
    return guessed("stamp", "start", FILE_DOES_NOT_SAY)


def _midnights_written_as_24(head: pl.DataFrame, clock: Clock) -> pl.Series:
    """A flag for each row at midnight; a single false if there is none, or its text is not at hand."""
    has_texts = all(f"c{column.index}" in head.columns for column in clock.columns.values())
    if has_texts and "number" not in clock.columns and not clock.formats:
        midnights = head.filter(pl.col("time").dt.time().to_physical() == 0)
        if midnights.height:
            return stamp_texts(midnights, clock).str.contains(r"[ T]24:0")
    return pl.Series([False])


def _has_numbered_hours(plan: ReadPlan) -> bool:
    hours = plan.clock.columns.get("hour") or plan.clock.columns.get("clock")
    if hours is None:
        return False
    return hours.heading == TIME_HEADING or all(text.isdigit() and len(text) < 3 for text in plan.header.sample(hours))


def _ends_read_as_starts(label: str) -> Choice:
    warning = note(
        "warning",
        "data",
        "end_stamps_read_as_starts",
        "{file}: its stamps seem to mark the end of each interval, but were read as starts. Settle that with `stamp`, "
        '`"end"` or `"start"`.',
        file=label,
    )
    return guessed("stamp", "start", FILE_DOES_NOT_SAY, warning)


def _shortfall_s(times: pl.Series, step_s: float) -> int:
    """How long before the next start the ends are written: 1 for 08:59:59, 60 for 08:59, and else zero."""
    seconds = times.drop_nulls().head(2000).dt.epoch("s").to_numpy()
    for shortfall_s in (1, 60):
        if step_s >= 5 * shortfall_s and step_s.is_integer():
            is_round = (seconds + shortfall_s) % int(min(step_s, 3600)) == 0
            if is_round.mean() > 0.9:
                return shortfall_s
    return 0


# --- The sample's series of values


def _likely_series(sample: Piece) -> tuple[list[str], list[str]]:
    """Where no campaign file names them: the columns or tags that seem to be channels, and those of counts."""
    plan = sample.plan
    if plan.tags:
        tags = sample.frame.select(cell(sample.frame, plan.tags.tag.index).str.strip_chars()).to_series()
        names = tags.drop_nulls().unique(maintain_order=True).head(200).to_list()
    else:
        names = [plan.header.setting_for(column) for column in number_columns(plan)]
    channels = [name for name in names if channel_of(name)]
    if channels:
        return channels[:_CHECKED_COLUMNS], []
    return [], [name for name in names if names_vehicles(name)][:_CHECKED_COLUMNS]


def _label_columns(sample: Piece, wanted: Collection[str]) -> list[Column]:
    """Those that tell apart the rows of one time: station, class, lane and direction."""
    plan = sample.plan
    roles = ("station", "class", "lane", "direction")
    if not isinstance(plan.settings, Log | Traffic) and sample.frame["time"].is_duplicated().any():
        return [c for c in plan.untimed_columns if role_of(c.name) in roles and c.name not in wanted]
    labels = []
    for key in ("station_column", "class_column", "lane_column", "direction_column"):
        if name := getattr(plan.settings, key, None):
            labels += plan.header.named(name)
    return labels


def _series_frame(rows: Piece, labels: list[Column], columns: list[Column]) -> pl.DataFrame:
    """`time`, the labels together as `station`, and `value_0`, `value_1`, ..."""
    rows = replace(rows, frame=rows.frame.head(5000))
    if labels:
        station = reduce(add, (texts_of(rows.frame, column.index) for column in labels))
    else:
        station = repeated("", rows.frame.height)
    values = [read_values(rows, column).numbers.alias(f"value_{i}") for i, column in enumerate(columns)]
    return pl.DataFrame([rows.frame["time"], station.alias("station"), *values])


def _series(sample: Piece, wanted: dict[str, dict[str, list[str]]]) -> Iterator[tuple[list[str], pl.DataFrame]]:
    """The columns or tags that share their rows: their names, and their `_series_frame`.

    Args:
        sample: The first rows.
        wanted: Each name, with the `where` of its rows.
    """
    labels = _label_columns(sample, wanted)
    in_every_row: dict[str, Column] = {}
    for name, where in wanted.items():
        found = located(sample, name, known_unit(_stated_unit(sample.plan, name)), where)
        if found.column and found.rows is sample:
            in_every_row[name] = found.column
        elif found.column and found.rows.frame.height:
            yield [name], _series_frame(found.rows, labels, [found.column])
    if in_every_row:
        yield list(in_every_row), _series_frame(sample, labels, list(in_every_row.values()))


def _stated_unit(plan: ReadPlan, name: str) -> str:
    channels = plan.settings.channels.values() if isinstance(plan.settings, Log) else ()
    return next((channel.unit or "" for channel in channels if channel.column[0] == name), "")


def _in_order(frame: pl.DataFrame) -> pl.DataFrame:
    """By station, then by time."""
    is_in_order = not frame["time"].has_nulls() and frame["time"].is_sorted() and frame["station"].is_sorted()
    return frame if is_in_order else frame.drop_nulls("time").sort("station", "time")


# --- Logs that are written on each change


def _with_held(plan: ReadPlan, sample: Piece, wanted: dict[str, dict[str, list[str]]]) -> ReadPlan:
    """A log that is written on each change has steps far shorter than its usual one."""
    steps_us = np.diff(ticks_us(sample.frame["time"]))
    is_one_series = not (plan.tags or plan.clock.own or any(wanted.values()))
    if is_one_series and (not len(steps_us) or steps_us.min() == steps_us.max()):
        return plan
    kinds: dict[str, str | None] = {}
    for names, frame in _series(sample, wanted):
        rate = logging_rate(frame, frame.columns[2:])
        step_s = plan.settings.interval_s or rate.step_s
        kind = _unevenness(frame, step_s, plan.settings.max_gap_min) if step_s and rate.repeats == 1 else None
        kinds |= dict.fromkeys(names, kind)
    on_change = [name for name, kind in kinds.items() if kind == "on_change"]
    if on_change and not plan.settings.interval_s and plan["stamp"] != "end":
        warning = note(
            "warning",
            "data",
            "values_held_until_next",
            "{file} is written at uneven steps, as if on each change, so each value is held until the next. "
            "`held = true` confirms that, and `held = false` forbids it.",
            file=plan.label,
        )
        value = on_change if len(on_change) < len(kinds) else True
        evidence = Message("steps_very_uneven", "its steps are very uneven")
        return plan.choosing(guessed("held", value, evidence, warning))
    if any(kinds.values()):
        warning = note(
            "warning",
            "data",
            "uneven_steps_change_mean",
            "{file} is written at uneven steps, and its mean over time differs from the mean of its readings. If each "
            "value holds until the next, give `held = true`; if the pauses are gaps, `held = false`.",
            file=plan.label,
        )
        return plan.choosing(guessed("held", False, FILE_DOES_NOT_SAY, warning))
    return plan


def _unevenness(frame: pl.DataFrame, step_s: float, max_gap_min: float) -> Literal["on_change", "uneven"] | None:
    """Of a `_series_frame`. It is "uneven" only if the time-weighted mean of a column differs from its plain mean."""
    frame = _in_order(frame)
    is_same_station = (frame["station"] == frame["station"].shift(-1)).fill_null(False).to_numpy()[:-1]
    gaps_s = np.diff(ticks_us(frame["time"])) / 1e6
    is_step = is_same_station & (gaps_s > 0) & (gaps_s <= 60 * max_gap_min)
    steps_s = gaps_s[is_step]
    if len(steps_s) < _FEWEST_STEPS:
        return None
    if step_s > 60 and (steps_s < step_s / 2).sum() >= max(3, _SHORT_SHARE * len(steps_s)):
        return "on_change"
    if (np.abs(steps_s / step_s - 1) > 0.25).sum() < 3:
        return None
    for column in frame.get_columns()[2:]:
        values = column.to_numpy()[:-1][is_step]
        is_finite = np.isfinite(values)
        if not is_finite.any():
            continue
        values = values[is_finite]
        time_weighted_mean = np.average(values, weights=steps_s[is_finite])
        if abs(time_weighted_mean - values.mean()) > _MEANS_APART * np.abs(values).mean():
            return "uneven"
    return None


# --- Running totals


def _with_running_totals(plan: ReadPlan, sample: Piece, wanted: list[str]) -> ReadPlan:
    """Counts are made into differences only if both their heading and their numbers say so."""
    totals = []
    suspected = []
    for names, frame in _series(sample, {name: {} for name in wanted}):
        ordered = _in_order(frame)
        first_station = ordered.head(int((ordered["station"] == ordered["station"].first()).sum()))
        for name, column in zip(names, first_station.get_columns()[2:], strict=True):
            counts = known_values(column)
            rises = _rises(counts)
            is_headed = says(_TOTAL_WORDS, name)
            if is_headed and rises > 1:
                totals.append(name)
            elif is_headed or (rises >= _FEWEST_RISES and not _is_rising_morning(first_station["time"], counts)):
                suspected.append(name)
    if totals:
        warning = note(
            "warning",
            "data",
            "counts_read_as_running_totals",
            "{file}: {column} holds running totals, so each row counts what was added since the row before. If a "
            'total is read at its stamp, give `stamp = "end"`. `running_totals = true` confirms this.',
            file=plan.label,
            column=Joined(totals),
        )
        value = totals if len(totals) < len(wanted) else True
        evidence = Message("headed_as_total_and_only_rises", "its heading says so, and it only rises")
        plan = plan.choosing(guessed("running_totals", value, evidence, warning))
    if not suspected:
        return plan
    warning = _suspected_totals_warning(plan.label, suspected)
    if totals:
        return plan.remarking(warning)
    return plan.choosing(guessed("running_totals", False, FILE_DOES_NOT_SAY, warning))


def _suspected_totals_warning(label: str, names: list[str]) -> Note:
    return note(
        "warning",
        "data",
        "counts_may_be_running_totals",
        "{file}: {column} looks like a running total, but is read as the count of each interval. Settle that "
        "with `running_totals`, `true` or `false`.",
        file=label,
        column=Joined(names),
    )


def _rises(counts: np.ndarray) -> int:
    """How often counts rise, if they fall hardly ever and then far, as when a counter is reset; else zero."""
    changes = np.diff(counts)
    rises = int((changes > 0).sum())
    is_fall = changes < 0
    are_resets = (counts[1:][is_fall] < counts[:-1][is_fall] / 4).all()
    return rises if are_resets and 8 * is_fall.sum() <= rises else 0


def _is_rising_morning(times: pl.Series, counts: np.ndarray) -> bool:
    is_morning = times.dt.date().n_unique() == 1 and times[-1].hour <= _MORNING_ENDS_H
    return is_morning and counts.max() * 3600 / (usual_step_s(times) or 3600) <= _TWO_LANES_VEH_H
