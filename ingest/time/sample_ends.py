"""Rows that have their own end: samples."""

from datetime import timedelta

import polars as pl

from ...analysis.errors import InputError
from .bulk_parsing import cell, labelled_times
from .clock import Clock
from .zones import to_utc

DAY = timedelta(days=1)
LONGEST_SAMPLE = timedelta(days=31)
# Readings of a stated length that lie apart are samples if they last this long.
SHORTEST_RUN_S = 1800


def ends_of(frame: pl.DataFrame, end_clock: Clock) -> pl.Series:
    """As labelled. A time of day alone is the first such after the start."""
    cells = frame.drop("time", "offset_s", strict=False)
    if end_clock.form != "time of day":
        return labelled_times(cells, end_clock)["time"]
    end = labelled_times(cells.with_columns(day=frame["time"].dt.date().cast(pl.String)), end_clock)["time"]
    return (end + DAY).zip_with((end <= frame["time"]).fill_null(False), end)


def with_ends(frame: pl.DataFrame, end_clock: Clock, label: str, header_place: str) -> pl.DataFrame:
    """The frame with `end`. A sample of no possible length is refused."""
    frame = frame.with_columns(end=ends_of(frame, end_clock))
    length = pl.col("end") - pl.col("time")
    wrong = frame.filter((length < timedelta(minutes=1)) | (length > LONGEST_SAMPLE))
    for row, start, end in wrong.select("row", "time", "end").head(1).iter_rows():
        cause = f"the sample runs from {start} to {end}, but must last from a minute to {LONGEST_SAMPLE.days} days"
        raise InputError(f"{label}, line {row}", cause, "Correct it, or check `time_column` and `end_column`")
    if frame["time"].count() and not frame["end"].count():
        example = frame.select(cell(frame, end_clock.all_columns[-1].index).first()).item()
        raise InputError(header_place, f"{example!r} cannot be read as an end", "Check `end_column`")
    return frame


def lengths_s(frame: pl.DataFrame, zone: str, label: str) -> pl.Series:
    """From `utc` to `end`, through a change of the clock."""
    ends = to_utc(frame.select("row", pl.col(r"^offset_s$"), time="end"), zone, label, True)["utc"]
    return (ends - frame["utc"]).fill_null(frame["end"] - frame["time"]).dt.total_seconds().cast(pl.Float64)
