"""Logs that are written when a value changes. Each value holds until the next."""

from datetime import timedelta

import polars as pl

from ...analysis.notes import Note, note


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
