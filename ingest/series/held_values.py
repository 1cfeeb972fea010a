"""Logs that are written when a value changes. Each value holds until the next."""

from datetime import timedelta
from typing import Literal

import polars as pl

from ...analysis.notes import Note, note

# These are ours. With so many of its steps under half the usual one, a log's readings would overlap.
SHORT_SHARE = 0.1
# Uneven steps matter if the mean over time and the mean of the readings lie this far apart.
MEANS_APART = 0.05
FEWEST_STEPS = 8


def unevenness(
    frame: pl.DataFrame, channels: list[str], step_s: float, max_gap_min: float
) -> Literal["on change", "uneven"] | None:
    """`frame` has `station`, `time` and the channels."""
    head = frame.head(5000)
    gaps = head["time"].diff().drop_nulls()
    if len(gaps) < FEWEST_STEPS or gaps.min() == gaps.max():
        return None
    head = head.drop_nulls("time").unique(["station", "time"]).sort("station", "time")
    gap_s = (pl.col("time").shift(-1) - pl.col("time")).over("station").dt.total_microseconds() / 1e6
    steps = head.with_columns(gap_s=gap_s).filter(pl.col("gap_s") <= 60 * max_gap_min)
    if steps.height < FEWEST_STEPS:
        return None
    if step_s > 60 and (steps["gap_s"] < step_s / 2).sum() >= max(3, SHORT_SHARE * steps.height):
        return "on change"
    if ((steps["gap_s"] / step_s - 1).abs() > 0.25).sum() < 3:
        return None
    for name in channels:
        weight = pl.col("gap_s") * pl.col(name).is_not_null()
        over_time = (pl.col(name) * weight).sum() / weight.sum()
        if steps.select((over_time - pl.mean(name)).abs() > MEANS_APART * pl.col(name).abs().mean()).item():
            return "uneven"
    return None


def unevenness_note(kind: str, label: str) -> Note:
    if kind == "on change":
        text = (
            "{file} is written at uneven steps, as if on each change, so each value is held until the next. "
            "`held = true` confirms that, and `held = false` forbids it."
        )
    else:
        text = (
            "{file} is written at uneven steps, and its mean over time differs from the mean of its readings. If each "
            "value holds until the next, give `held = true`; if the pauses are gaps, `held = false`."
        )
    return note("warning", "data", text, file=label)


def held_s(changes: pl.DataFrame, step_s: float, max_gap_min: float, label: str) -> tuple[pl.DataFrame, list[Note]]:
    """`station`, `utc` and `held_s` for each time of change. The last value lasts the usual step."""
    changes = changes.select("station", "utc").drop_nulls().unique().sort("station", "utc")
    gap = (pl.col("utc").shift(-1) - pl.col("utc")).over("station")
    longest = max(timedelta(minutes=max_gap_min), timedelta(seconds=step_s))
    notes = []
    if silences := changes.select((gap > longest).sum()).item():
        text = "{file}: {count} values are held for {minutes} minutes only, and then a gap begins. See `max_gap_min`."
        notes.append(note("warning", "data", text, file=label, count=silences, minutes=longest / timedelta(minutes=1)))
    lasts_s = pl.when(gap > longest).then(longest).otherwise(gap).dt.total_microseconds() / 1e6
    return changes.with_columns(held_s=lasts_s.fill_null(step_s)), notes
