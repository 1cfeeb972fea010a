"""Series as arrays over one grid of minutes, with NaN where nothing is known.

Element i is the mean from minute i to i + 1.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ..common.arrays import utc_times
from ..measurements.averaging import MINUTE_US


def minute_number(moment: datetime) -> int:
    """Minutes since 1970 (UTC)."""
    return int(moment.timestamp() // 60)


def minute_numbers(times: pl.Series) -> np.ndarray:
    """The `minute_number` of each of the `times`."""
    return times.dt.epoch("us").to_numpy() // MINUTE_US


def times_of(minutes: np.ndarray) -> pl.Series:
    """The inverse of `minute_numbers`, as the column `time`."""
    return utc_times(minutes * MINUTE_US)


def local_days(minutes: np.ndarray, timezone: str) -> np.ndarray:
    """The calendar day of each of the `minutes` in `timezone`, as days since 1970.

    >>> local_days(np.array([959, 960]), "Asia/Shanghai").tolist()
    [0, 1]
    """
    return times_of(minutes).dt.convert_time_zone(timezone).dt.date().to_physical().to_numpy()


def local_period(start_min: int, end_min: int, timezone: str) -> str:
    """The time between two `minute_number`s, on the clock of `timezone`.

    >>> local_period(0, 90, "Asia/Shanghai")
    '1970-01-01 08:00 – 09:30'
    """
    start = datetime.fromtimestamp(60 * start_min, ZoneInfo(timezone))
    end = datetime.fromtimestamp(60 * end_min, ZoneInfo(timezone))
    end_format = "%H:%M" if end.date() == start.date() else "%Y-%m-%d %H:%M"
    return f"{start:%Y-%m-%d %H:%M} – {end:{end_format}}"


@dataclass(frozen=True)
class MinuteGrid:
    """`length` minutes from `first_minute`, which is a `minute_number`."""

    first_minute: int
    length: int

    @classmethod
    def over(cls, frames: Iterable[pl.LazyFrame]) -> "MinuteGrid":
        """From the whole hour in which the first row starts, until the last one ends, by `time` and `span_s`."""
        start = pl.col("time").dt.epoch("us") // MINUTE_US
        extent = {"first": start.min(), "end": (start + pl.col("span_s") // 60).max()}
        extents = pl.concat(rows.select(**extent).collect() for rows in frames)
        first, end = extents.select(pl.min("first") // 60 * 60, pl.max("end")).row(0)
        return cls(first, int(end) - first)

    def shared_with(self, other: "MinuteGrid") -> "MinuteGrid":
        """The minutes that are in both grids."""
        first = max(self.first_minute, other.first_minute)
        end = min(grid.first_minute + grid.length for grid in (self, other))
        return MinuteGrid(first, max(0, end - first))

    def within(self, whole: "MinuteGrid") -> slice:
        """Its minutes in a series over a longer grid.

        >>> MinuteGrid(120, 30).within(MinuteGrid(60, 600))
        slice(60, 90, None)
        """
        start = self.first_minute - whole.first_minute
        return slice(start, start + self.length)

    def holds(self, minutes: np.ndarray) -> np.ndarray:
        """Whether each of these minute numbers is in the grid."""
        return (minutes >= self.first_minute) & (minutes < self.first_minute + self.length)

    def filled(self, rows: pl.DataFrame, value: pl.Expr) -> np.ndarray:
        """The `value` of each of the `rows` in every minute of its `span_s`; NaN where there is no row."""
        minutes = minute_numbers(rows["time"])
        span = rows["span_s"].to_numpy().astype(int) // 60
        values = rows.select(value).to_series().to_numpy()
        if span.max(initial=1) > 1:
            within_span = np.arange(span.sum()) - np.repeat(np.cumsum(span) - span, span)
            minutes = np.repeat(minutes, span) + within_span
            values = np.repeat(values, span)
        series = np.full(self.length, np.nan)
        inside = self.holds(minutes)
        series[minutes[inside] - self.first_minute] = values[inside]
        return series


# --- Operations on such series


def running_total(values: np.ndarray) -> np.ndarray:
    """The sum up to the start of each minute, and up to the end of the last.

    >>> running_total(np.array([1.0, 2.0])).tolist()
    [0.0, 1.0, 3.0]
    """
    return np.concatenate([[0.0], np.cumsum(values)])


def total_at(running: np.ndarray, times_min: np.ndarray) -> np.ndarray:
    """A `running_total` at any time, in minutes from the start of the grid; NaN outside the grid.

    >>> total_at(np.array([0.0, 1.0, 3.0]), np.array([1.5, 2.5])).tolist()
    [2.0, nan]
    """
    return np.interp(times_min, np.arange(len(running)), running, np.nan, np.nan)


def shifted(values: np.ndarray, minutes: int) -> np.ndarray:
    """The series as it would be had its clock shown `minutes` more.

    >>> shifted(np.array([1.0, 2, 3]), 1).tolist()
    [nan, 1.0, 2.0]
    """
    moved = np.roll(values, minutes, axis=0)
    wrapped = slice(0, minutes) if minutes >= 0 else slice(minutes, None)
    moved[wrapped] = np.nan
    return moved


def interpolated(values: np.ndarray, longest_min: int) -> np.ndarray:
    """The series with its gaps of up to `longest_min` filled in along a straight line.

    >>> interpolated(np.array([1, np.nan, 3, np.nan, np.nan, 6]), 1).tolist()
    [1.0, 2.0, 3.0, nan, nan, 6.0]
    """
    known = np.flatnonzero(np.isfinite(values))
    if len(known) in (0, len(values)):
        return values
    minutes = np.arange(len(values))
    next_known = np.searchsorted(known, minutes).clip(0, len(known) - 1)
    gap_min = known[next_known] - known[(next_known - 1).clip(0)] - 1
    in_short_gap = (gap_min <= longest_min) & (minutes > known[0]) & (minutes < known[-1])
    return np.where(in_short_gap, np.interp(minutes, known, values[known]), values)


def moving_sum(values: np.ndarray, width_min: int) -> np.ndarray:
    """The sum of the known values in `width_min` about each minute. An even width reaches one minute further back.

    >>> moving_sum(np.array([1, 2, np.nan, 4]), 3).tolist()
    [3.0, 3.0, 6.0, 4.0]
    """
    running = running_total(np.nan_to_num(values))
    before_min = width_min // 2
    running = np.concatenate([np.zeros(before_min), running, np.full(width_min - before_min, running[-1])])
    return running[width_min : width_min + len(values)] - running[: len(values)]


def moving_mean(values: np.ndarray, width_min: int) -> np.ndarray:
    """The mean of the known values in the window of `moving_sum`; NaN where there is none."""
    known = moving_sum(np.isfinite(values).astype(float), width_min)
    return moving_sum(values, width_min) / np.where(known > 0, known, np.nan)


def diffused(values: np.ndarray, sigma_min: float) -> np.ndarray:
    """The series spread over its neighbours with the standard deviation `sigma_min`.

    Three-point passes keep that variance exactly, which a sampled Gaussian does not below a minute.

    >>> diffused(np.array([0.0, 0, 4, 0, 0]), 0.5).tolist()
    [0.0, 0.5, 3.0, 0.5, 0.0]
    """
    passes = int(np.ceil(2 * sigma_min**2))
    side = sigma_min**2 / (2 * passes) if passes else 0.0
    for _ in range(min(passes, 200)):
        values = np.convolve(np.pad(values, 1, "edge"), [side, 1 - 2 * side, side], "valid")
    return values
