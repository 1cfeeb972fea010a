"""How long each reading stands for: an interval, a sample with its own end, or a value that is held."""

from dataclasses import dataclass
from datetime import timedelta
from statistics import median_low

import numpy as np
import polars as pl

from ...analysis.common.arrays import ticks_us
from ...analysis.common.errors import InputError, at_line
from ...analysis.common.messages import Message
from ...analysis.common.notes import Note, note
from .bulk_parsing import cell, labelled_times
from .clock import Clock, TimeForm
from .zones import to_utc

_DAY = timedelta(days=1)
_LONGEST_SAMPLE = timedelta(days=31)
# Readings of a stated length that lie apart are samples if they last this long.
SHORTEST_RUN_S = 1800


# --- The logging interval


def usual_step_s(times: pl.Series) -> float | None:
    """The lower median of the gaps between distinct stamps, among the first 20,000; none if there is only one."""
    gaps_us = np.diff(np.sort(ticks_us(times.head(20_000 + times.null_count()))))
    gaps_us = np.sort(gaps_us[gaps_us > 0])
    return float(gaps_us[(len(gaps_us) - 1) // 2]) / 1e6 if len(gaps_us) else None


@dataclass(frozen=True)
class LoggingRate:
    """How often a series is written.

    Attributes:
        step_s: The usual time from one stamp to the next.
        newest_first: Whether the file runs back in time.
        repeats: How many different readings usually stand under one stamp.
    """

    step_s: float
    newest_first: bool
    repeats: float


def logging_rate(frame: pl.DataFrame, channels: list[str]) -> LoggingRate:
    """The logging rate, from the first rows of a file. Its step is zero if no station has two stamps.

    Args:
        frame: `station`, `time` and the channels.
        channels: The columns of values, which tell a second reading from a row that is written twice.
    """
    head = frame.head(2000)
    if head.height > 10 and not head["time"].has_nulls() and head["station"].n_unique() == 1:
        gaps_us = np.sort(np.diff(ticks_us(head["time"])))
        if gaps_us[0] > 0:
            return LoggingRate(float(gaps_us[(len(gaps_us) - 1) // 2]) / 1e6, False, 1)
    timed = frame.select("station", "time", *channels).filter(pl.col("time").is_not_null())
    if timed.is_empty():
        return LoggingRate(0.0, False, 1)
    head = timed.head(2000)
    moves = head.select(pl.col("time").diff().over("station").dt.total_microseconds().sign().sum()).item()
    # Rows in no order are sampled by time, not by place in the file.
    sample = head if abs(moves) > 0.9 * head.height else timed.sort("time", maintain_order=True).head(20_000)
    of_stations = (usual_step_s(part["time"]) for part in sample.partition_by("station"))
    steps_s = [step_s for step_s in of_stations if step_s]
    stamps = sample.group_by("station", "time").agg(pl.len(), distinct=pl.struct(channels).n_unique())
    repeats = stamps.select(pl.col("len").median().floor()).item()
    # Rows written twice are one reading, not two.
    differing = (stamps["distinct"] > 1).sum() > 0.05 * stamps.height or repeats > 3
    # A table that lists only the classes that passed has gaps in each class, but not in all together.
    if "count" in channels:
        step_s = usual_step_s(sample["time"])
    elif steps_s:
        step_s = median_low(steps_s)
    else:
        step_s = None
    return LoggingRate(step_s or 0.0, moves < 0, repeats if differing else 1)


# --- Samples, which have their own end


def ends_of(frame: pl.DataFrame, end_clock: Clock) -> pl.Series:
    """Each row's end, as labelled. A time of day alone is the first such after the start.

    Args:
        frame: The cells, and each row's start as `time`.
        end_clock: How the ends are written.
    """
    cells = frame.drop("time", "offset_s", strict=False)
    if end_clock.form != TimeForm.TIME_OF_DAY:
        return labelled_times(cells, end_clock)["time"]
    end = labelled_times(cells.with_columns(day=frame["time"].dt.date().cast(pl.String)), end_clock)["time"]
    return (end + _DAY).zip_with((end <= frame["time"]).fill_null(False), end)


def with_ends(frame: pl.DataFrame, end_clock: Clock, label: str, header_place: str) -> pl.DataFrame:
    """The frame with `end`. A sample of no possible length is refused.

    Args:
        frame, end_clock: As for `ends_of`.
        label: The file, as messages name it.
        header_place: Its line of names, as the `where` of an error.
    """
    frame = frame.with_columns(end=ends_of(frame, end_clock))
    length = pl.col("end") - pl.col("time")
    wrong = frame.filter((length < timedelta(minutes=1)) | (length > _LONGEST_SAMPLE))
    if wrong.height:
        row, start, end = wrong.select("row", "time", "end").row(0)
        cause = Message(
            "sample_length_impossible",
            "the sample runs from {start} to {end}, but must last from a minute to {days} days",
            start=start,
            end=end,
            days=_LONGEST_SAMPLE.days,
        )
        remedy = Message("correct_sample_end", "Correct it, or check `time_column` and `end_column`")
        raise InputError(at_line(label, row), cause, remedy)
    if frame["time"].count() and not frame["end"].count():
        example = frame.select(cell(frame, end_clock.all_columns[-1].index).first()).item()
        cause = Message("sample_end_unreadable", "{cell} cannot be read as an end", cell=repr(example))
        raise InputError(header_place, cause, Message("check_end_column", "Check `end_column`"))
    return frame


def lengths_s(frame: pl.DataFrame, zone: str, label: str) -> pl.Series:
    """The true length of each sample, also through a change of the clock.

    Args:
        frame: `row`, the start as `time` and `utc`, and `end` as labelled.
        zone: That of the stamps which state no offset.
        label: The file, as messages name it.
    """
    ends = to_utc(frame.select("row", pl.col(r"^offset_s$"), time="end"), zone, label, True)["utc"]
    return (ends - frame["utc"]).fill_null(frame["end"] - frame["time"]).dt.total_seconds().cast(pl.Float64)


# --- Values that are written on change, and held until the next


def held_s(changes: pl.DataFrame, step_s: float, max_gap_min: float, label: str) -> tuple[pl.DataFrame, list[Note]]:
    """`station`, `utc` and `held_s` for each time of change; and a warning if any value is cut short.

    Args:
        changes: `station` and `utc` of each value.
        step_s: The usual step, which is how long the last value lasts.
        max_gap_min: The longest that a value is held, unless the usual step is longer.
        label: The file, as messages name it.
    """
    changes = changes.select("station", "utc").drop_nulls().unique().sort("station", "utc")
    gap = (pl.col("utc").shift(-1) - pl.col("utc")).over("station")
    longest = max(timedelta(minutes=max_gap_min), timedelta(seconds=step_s))
    notes = []
    if long_gaps := changes.select((gap > longest).sum()).item():
        warning = note(
            "warning",
            "data",
            "held_values_expire",
            (
                "{file}: {count} value is held for {minutes} minutes only, and then a gap begins. See `max_gap_min`.",
                "{file}: {count} values are held for {minutes} minutes only, and then a gap begins. See `max_gap_min`.",
            ),
            file=label,
            count=long_gaps,
            minutes=longest / timedelta(minutes=1),
        )
        notes.append(warning)
    lasts_s = pl.when(gap > longest).then(longest).otherwise(gap).dt.total_microseconds() / 1e6
    return changes.with_columns(held_s=lasts_s.fill_null(step_s)), notes
