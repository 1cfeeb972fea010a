"""Frames of timed rows as arrays over one grid of minutes."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl

from ...measurements.averaging import MINUTE_US, split_by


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
    def shared_by(cls, *frames: pl.DataFrame) -> "Grid":
        """From the whole hour in which all of the frames have begun, until the first of them ends."""
        starts = [minute_numbers(frame["time"]) for frame in frames]
        ends = [start + frame["span_s"].to_numpy() // 60 for start, frame in zip(starts, frames, strict=True)]
        first = int(max(start.min() for start in starts)) // 60 * 60
        return cls(first, max(0, int(min(end.max() for end in ends)) - first))

    def filled(self, rows: pl.DataFrame, value: pl.Expr) -> np.ndarray:
        """Each row's value in every minute of its span; NaN where there is no row."""
        first = minute_numbers(rows["time"]) - self.first_minute
        span, values = rows["span_s"].to_numpy().astype(int) // 60, rows.select(value).to_series().to_numpy()
        if span.max(initial=1) > 1:
            within_span = np.arange(span.sum()) - np.repeat(np.cumsum(span) - span, span)
            first, values = np.repeat(first, span) + within_span, np.repeat(values, span)
        series, inside = np.full(self.length, np.nan), (first >= 0) & (first < self.length)
        series[first[inside]] = values[inside]
        return series


@dataclass(frozen=True)
class CountedLane:
    """One direction and lane. A count coarser than a minute is spread evenly over its span."""

    direction: int
    position_m: float | None
    # Vehicles a minute, by type.
    counts: dict[str, np.ndarray]
    # The vehicles whose speed is known, and the sum of their speeds.
    timed: np.ndarray
    speed_sum_kmh: np.ndarray


def counted_lanes(counts: pl.DataFrame, grid: Grid) -> list[CountedLane]:
    """Each direction and lane that had any traffic."""
    lanes, per_minute = [], 60 * pl.col("count") / pl.col("covered_s")
    for (direction, _), rows in split_by(counts, "direction", "lane").items():
        rows = rows.filter(pl.col("covered_s") >= pl.col("span_s") / 2)
        if not rows["count"].sum():
            continue
        by_type, timed, speed_sum_kmh = {}, np.zeros(grid.length), np.zeros(grid.length)
        for (vehicle_type,), of_type in split_by(rows, "vehicle_type").items():
            by_type[vehicle_type] = grid.filled(of_type, per_minute)
            with_speed = of_type.drop_nulls("speed_kmh")
            timed += np.nan_to_num(grid.filled(with_speed, per_minute))
            speed_sum_kmh += np.nan_to_num(grid.filled(with_speed, per_minute * pl.col("speed_kmh")))
        sign = 1 if direction == "forward" else -1
        lanes.append(CountedLane(sign, rows["position_m"][0], by_type, timed, speed_sum_kmh))
    return lanes
