"""Frames of timed rows as arrays over one grid of minutes."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl

from ...measurements.averaging import MINUTE_US


def minute_number(moment: datetime) -> int:
    """Minutes since 1970 (UTC)."""
    return int(moment.timestamp() // 60)


def minute_numbers(times: pl.Series) -> np.ndarray:
    return times.dt.epoch("us").to_numpy() // MINUTE_US


def times_of(minutes: np.ndarray) -> pl.Series:
    return pl.Series("time", minutes * MINUTE_US, pl.Int64).cast(pl.Datetime("us", "UTC"))


@dataclass(frozen=True)
class Grid:
    first_minute: int
    length: int

    @classmethod
    def over(cls, frames: Iterable[pl.LazyFrame]) -> "Grid":
        """From the whole hour in which the first row starts, until the last one ends."""
        start = pl.col("time").dt.epoch("us") // MINUTE_US
        extent = {"first": start.min(), "end": (start + pl.col("span_s") // 60).max()}
        extents = pl.concat(rows.select(**extent).collect() for rows in frames)
        first, end = extents.select(pl.min("first") // 60 * 60, pl.max("end")).row(0)
        return cls(first, int(end) - first)

    def shared_with(self, other: "Grid") -> "Grid":
        first = max(self.first_minute, other.first_minute)
        end = min(grid.first_minute + grid.length for grid in (self, other))
        return Grid(first, max(0, end - first))

    def within(self, whole: "Grid") -> slice:
        """Its minutes in a series over a longer grid.

        >>> Grid(120, 30).within(Grid(60, 600))
        slice(60, 90, None)
        """
        start = self.first_minute - whole.first_minute
        return slice(start, start + self.length)

    def holds(self, minutes: np.ndarray) -> np.ndarray:
        return (minutes >= self.first_minute) & (minutes < self.first_minute + self.length)

    def filled(self, rows: pl.DataFrame, value: pl.Expr) -> np.ndarray:
        """Each row's value in every minute of its span; NaN where there is no row."""
        minutes = minute_numbers(rows["time"])
        span, values = rows["span_s"].to_numpy().astype(int) // 60, rows.select(value).to_series().to_numpy()
        if span.max(initial=1) > 1:
            within_span = np.arange(span.sum()) - np.repeat(np.cumsum(span) - span, span)
            minutes, values = np.repeat(minutes, span) + within_span, np.repeat(values, span)
        series, inside = np.full(self.length, np.nan), self.holds(minutes)
        series[minutes[inside] - self.first_minute] = values[inside]
        return series
