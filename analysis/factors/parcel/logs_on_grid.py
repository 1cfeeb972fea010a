"""A campaign's logs and counts as the arrays that the tracing works on."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ...measurements.averaging import Minutes
from ...measurements.flags import step_of
from ...site import Site
from ..inputs.congestion import SPEED_WINDOW_MIN
from ..inputs.grid import Grid, minute_number
from ..inputs.road import CountedLane, Road
from ..inputs.series import bridged, moving_sum
from .tracing import Flow, Stream

MAX_LOG_SPAN_MIN = 10
BRIDGED_AIR_MIN = 5

SLOW_LOGS = "the logs are slower than one reading in 10 minutes"
NO_SPEED = "the traffic's speed is not given"
NO_ENTRY = "reverse traffic needs the tunnel's length or its counter's position"
NO_OVERLAP = "the counts and the logs do not overlap in time"
TOO_FEW_PARCELS = "too little air could be followed from one station to the next"


class Untraceable(Exception):
    """The campaign's air cannot be followed; the message is the `status` that says why."""


@dataclass(frozen=True)
class Sensor:
    levels_mg_m3: np.ndarray
    step_mg_m3: float = 0.0


class Logs:
    """The campaign's series. Years of one are slow to fetch, so the length of its readings is remembered."""

    def __init__(self, minutes: Minutes) -> None:
        self._minutes, self._spans_min = minutes, dict[tuple[str, str], int]()
        self.air_stations = [station for station, channel in minutes if channel == "air_speed"]

    def rows(self, station: str, channel: str) -> pl.DataFrame:
        rows = self._minutes[station, channel].select("time", "span_s", "value", "mass_mg_m3", "flag")
        self._spans_min[station, channel] = round(rows.select(pl.median("span_s")).item() / 60)
        return rows

    def span_min(self, station: str, channel: str) -> int:
        """How long one reading of a series lasts."""
        if (station, channel) not in self._spans_min:
            self.rows(station, channel)
        return self._spans_min[station, channel]

    @property
    def air_span_min(self) -> int:
        return min(self.span_min(station, "air_speed") for station in self.air_stations)


def _unflagged(rows: pl.DataFrame, column: str, grid: Grid) -> np.ndarray:
    is_usable = rows["flag"].is_null() & (rows["span_s"] <= 60 * MAX_LOG_SPAN_MIN)
    return grid.filled(rows.select("time", "span_s", column).filter(is_usable), pl.col(column))


def sensor_on(grid: Grid, logs: Logs, station: str, pollutant: str) -> Sensor:
    rows = logs.rows(station, pollutant)
    if logs.span_min(station, pollutant) > MAX_LOG_SPAN_MIN:
        raise Untraceable(SLOW_LOGS)
    mg_m3_per_unit = rows.head(20_000).select(pl.col("mass_mg_m3").abs().sum() / pl.col("value").abs().sum()).item()
    return Sensor(_unflagged(rows, "mass_mg_m3", grid), step_of(rows) * float(np.nan_to_num(mg_m3_per_unit)))


def _air_m_min(grid: Grid, anemometers: list[pl.DataFrame], site: Site) -> np.ndarray:
    """The mean of the anemometers, and NaN in the excluded periods."""
    each_m_s = np.array([bridged(_unflagged(rows, "value", grid), BRIDGED_AIR_MIN) for rows in anemometers])
    working = np.isfinite(each_m_s).sum(axis=0)
    air_m_s = np.where(working, np.nansum(each_m_s, axis=0), np.nan) / np.maximum(working, 1)
    for start, end in site.excluded():
        first, last = minute_number(start), int(np.ceil(end.timestamp() / 60))
        air_m_s[max(0, first - grid.first_minute) : max(0, last - grid.first_minute)] = np.nan
    return 60 * air_m_s * site.analysis.air_speed_factor


def _stream(lane: CountedLane, classes: dict[str, list[str]], site: Site) -> Stream:
    if not lane.timed.any():
        raise Untraceable(NO_SPEED)
    timed, speed_sum_kmh = (moving_sum(series, SPEED_WINDOW_MIN) for series in (lane.timed, lane.speed_sum_kmh))
    usual_kmh = lane.speed_sum_kmh.sum() / lane.timed.sum()
    speed_kmh = np.where(timed > 1e-6, speed_sum_kmh / timed.clip(1e-6), usual_kmh)

    position_m = lane.position_m
    if position_m is None:
        position_m = 0.0 if lane.direction > 0 else site.tunnel.total_length_m
    if position_m is None:
        raise Untraceable(NO_ENTRY)

    def count_of(types: list[str]) -> np.ndarray:
        return sum((lane.counts[t] for t in types if t in lane.counts), np.zeros(len(timed)))

    counts = np.column_stack([count_of(types) for types in [*classes.values(), list(lane.counts)]])
    return Stream(position_m, lane.direction, speed_kmh * 1000 / 60, counts)


def flow_on_grid(logs: Logs, road: Road, classes: dict[str, list[str]], site: Site) -> tuple[Grid, Flow]:
    """The air and the traffic, over the time in which both are known."""
    anemometers = [logs.rows(station, "air_speed") for station in logs.air_stations]
    grid = Grid.over(rows.lazy() for rows in anemometers).shared_with(road.grid)
    if grid.length < 60 or not road.lanes:
        raise Untraceable(NO_OVERLAP)
    streams = [_stream(lane.during(grid.within(road.grid)), classes, site) for lane in road.lanes]
    if logs.air_span_min > MAX_LOG_SPAN_MIN:
        raise Untraceable(SLOW_LOGS)
    return grid, Flow(_air_m_min(grid, anemometers, site), streams, site.tunnel.total_length_m)
