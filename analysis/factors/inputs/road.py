"""The traffic counts as arrays over one grid of minutes."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ...measurements.count_streams import Counts, by_lane
from .grid import Grid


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

    def during(self, minutes: slice) -> "CountedLane":
        counts = {vehicle_type: count[minutes] for vehicle_type, count in self.counts.items()}
        return replace(self, counts=counts, timed=self.timed[minutes], speed_sum_kmh=self.speed_sum_kmh[minutes])


@dataclass(frozen=True)
class Road:
    """Each direction and lane that had any traffic."""

    grid: Grid
    lanes: list[CountedLane]
    # False if the speed is unknown, or is one stated value.
    speed_varies: bool


def _lane(direction: str, streams: dict[str, pl.LazyFrame], grid: Grid) -> CountedLane | None:
    per_minute = 60 * pl.col("count") / pl.col("covered_s")
    by_type, positions_m, timed, speed_sum_kmh = {}, [], np.zeros(grid.length), np.zeros(grid.length)
    for vehicle_type, stream in streams.items():
        counted = stream.filter(pl.col("covered_s") >= pl.col("span_s") / 2)
        rows = counted.select("time", "span_s", "speed_kmh", "position_m", per_minute=per_minute).collect()
        if rows.is_empty():
            continue
        by_type[vehicle_type] = grid.filled(rows, pl.col("per_minute"))
        positions_m.append(rows["position_m"][0])
        with_speed = rows.drop_nulls("speed_kmh")
        timed += np.nan_to_num(grid.filled(with_speed, pl.col("per_minute")))
        speed_sum_kmh += np.nan_to_num(grid.filled(with_speed, pl.col("per_minute") * pl.col("speed_kmh")))
    if not any(np.nansum(count) for count in by_type.values()):
        return None
    return CountedLane(1 if direction == "forward" else -1, positions_m[0], by_type, timed, speed_sum_kmh)


def road_of(counts: Counts) -> Road:
    if not counts:
        return Road(Grid(0, 0), [], False)
    grid, speed_kmh = Grid.over(counts.values()), pl.col("speed_kmh")
    lanes = [_lane(direction, streams, grid) for (direction, _), streams in by_lane(counts).items()]
    extremes = (rows.select(speed_kmh.min(), top=speed_kmh.max()).collect().row(0) for rows in counts.values())
    speeds_kmh = {speed for pair in extremes for speed in pair} - {None}
    return Road(grid, [lane for lane in lanes if lane], len(speeds_kmh) > 1)
