"""From a campaign's minutes and counts to each pollutant's rises, by following the air between its stations."""

from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise

import numpy as np
import polars as pl

from ...measurements.averaging import Minutes
from ...site import Site
from ..balance.rises import BASE_BLOCK_MIN, Rises, widest_first
from ..inputs.background import BACKGROUND
from ..inputs.congestion import Congestion
from ..inputs.grid import Grid
from ..inputs.series import bridged, shifted
from ..inputs.stretches import MIN_SEPARATION_M, Stretch
from .logs_on_grid import Sensor, Untraceable, air_logs, flow_on_grid, sensor_on
from .rounding import rounding_errors
from .timing import Timing, pair_timing
from .tracing import Flow, Parcels, trace

TIMING_SAMPLE_MIN = 5 * 1440
MAX_PAIRS = 6
BRIDGED_SENSOR_MIN = 2


@dataclass(frozen=True)
class TracedPollutant:
    rises: Rises
    # Between each two neighbouring stations, where there are more than two.
    neighbours: dict[tuple[str, str], Rises]
    step_mg_m3: float
    # The longest smoothing of its logs, stated or found.
    smoothing_min: int
    # The pollutant that this one is a fixed multiple of, as NO2 derived from NO is; and that multiple.
    multiple_of: tuple[str, float] | None = None

    def times(self, factor: float, source: str) -> "TracedPollutant":
        neighbours = {pair: rises.times(factor) for pair, rises in self.neighbours.items()}
        scaled = self.rises.times(factor), neighbours, factor * self.step_mg_m3
        return TracedPollutant(*scaled, self.smoothing_min, (source, factor))


@dataclass(frozen=True)
class TracedCampaign:
    pollutants: dict[str, TracedPollutant]
    # Why the other pollutants' air could not be followed.
    failures: dict[str, str]
    # What was found in each station's log of each pollutant, and applied.
    timings: dict[tuple[str, str], Timing] = field(default_factory=dict)
    counter_shift_min: int = 0


def _trace(flow: Flow, a_m: float, b_m: float, site: Site) -> Parcels:
    return trace(flow, a_m, b_m, site.analysis.dispersion_m2_s, site.analysis.min_air_speed_m_s)


def _moved(sensor: Sensor, minutes: int) -> Sensor:
    return replace(sensor, levels_mg_m3=shifted(sensor.levels_mg_m3, minutes)) if minutes else sensor


def _in_free_flow(grid: Grid, congestion: Congestion | None) -> np.ndarray:
    """1, or NaN until an hour after a jam, whose emission is out of proportion to its counts and tells a false time."""
    minutes = grid.first_minute + np.arange(grid.length)
    return np.where(congestion.touches(minutes - 60, minutes), np.nan, 1.0) if congestion else np.ones(grid.length)


def _find_timings(
    flow: Flow, levels: dict[tuple[str, str], np.ndarray], stretches: list[Stretch], site: Site, count_span_min: int
) -> tuple[dict[tuple[str, str], Timing], int]:
    """Test the outermost stations and the counter against one another, on the first days that have readings."""
    a, b = stretches[0].outermost
    places_m = stretches[0].positions_m
    logs = {
        s.pollutant: (levels[a, s.pollutant], levels[b, s.pollutant])
        for s in stretches
        if a in s.positions_m and b in s.positions_m
    }
    start = int(np.isfinite(np.add(*logs[stretches[0].pollutant]) + flow.air_m_min).argmax())
    sample = slice(start, start + TIMING_SAMPLE_MIN)
    parcels = _trace(flow.during(sample), places_m[a], places_m[b], site)
    timing = pair_timing(parcels, {p: (at_a[sample], at_b[sample]) for p, (at_a, at_b) in logs.items()}, count_span_min)

    timings = {}
    for station, by_pollutant in ((a, timing.at_a), (b, timing.at_b)):
        for pollutant in (s.pollutant for s in stretches if station in s.positions_m and station != BACKGROUND):
            # A sensor with no partner at the other station takes the timing of its own station's first.
            of_log = by_pollutant.get(pollutant, by_pollutant[stretches[0].pollutant])
            if not site.analysis.correct_clocks:
                of_log = Timing(of_log.shift_min - of_log.clock_shift_min, of_log.smoothing_min)
            timings[station, pollutant] = of_log
    return timings, timing.counter_shift_min if site.analysis.correct_clocks else 0


def _pair_rises(parcels: Parcels, a: Sensor, b: Sensor, grid: Grid, classes: tuple[str, ...], site: Site) -> Rises:
    at_a, at_b = (bridged(sensor.levels_mg_m3, BRIDGED_SENSOR_MIN) for sensor in (a, b))
    nothing = np.zeros(grid.length)
    rounding = [
        parcels.rise(*errors) if np.abs(errors).max() > 1e-3 * np.nanstd(at_b) else np.zeros(len(parcels.direction))
        for errors in zip(rounding_errors(at_a, a.step_mg_m3), rounding_errors(at_b, b.step_mg_m3), strict=True)
    ]
    area_m2 = site.tunnel.area_m2 or 1.0
    rises = Rises(
        classes=classes,
        block_min=1,
        minute=grid.first_minute + parcels.arrival_min,
        pair=np.zeros(len(parcels.direction), int),
        direction=parcels.direction.astype(float),
        travel_min=parcels.travel_min,
        due_to_a_mg_m3=parcels.rise(at_a, nothing),
        due_to_b_mg_m3=parcels.rise(nothing, at_b),
        rounding_mg_m3=np.column_stack(rounding),
        class_exposure_per_m2=parcels.vehicles_met[:, :-1] / area_m2,
        fleet_exposure_per_m2=parcels.vehicles_met[:, -1] / area_m2,
        upstream_class_exposure_per_m2=parcels.vehicles_met_before[:, :-1] / area_m2,
        upstream_fleet_exposure_per_m2=parcels.vehicles_met_before[:, -1] / area_m2,
    )
    is_known = np.isfinite(rises.rise_mg_m3 + rises.fleet_exposure_per_m2 + rises.rounding_mg_m3.sum(axis=1))
    return rises.where(is_known)


def _pairs(stretch: Stretch) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
    """The pairs of stations to fit, widest first; and the neighbours, where there are more than two stations."""
    places_m = stretch.positions_m
    apart_m = {(a, b): places_m[b] - places_m[a] for a, b in combinations(places_m, 2)}
    pairs = sorted((pair for pair in apart_m if apart_m[pair] >= MIN_SEPARATION_M), key=lambda pair: -apart_m[pair])
    neighbours = [pair for pair in pairwise(places_m) if pair in pairs] if len(places_m) > 2 else []
    return list(dict.fromkeys(pairs[:MAX_PAIRS] + neighbours)), neighbours


def _multiple(sensors: list[Sensor], sources: list[Sensor]) -> float | None:
    """The one positive number that turns every reading of the sources into the sensors'; none if there is none."""
    totals = [sum(float(np.nansum(np.abs(s.levels_mg_m3))) for s in group) for group in (sensors, sources)]
    if not all(totals):
        return None
    factor = totals[0] / totals[1]
    is_multiple = all(
        np.allclose(sensor.levels_mg_m3, factor * source.levels_mg_m3, rtol=1e-9, atol=0, equal_nan=True)
        for sensor, source in zip(sensors, sources, strict=True)
    )
    return factor if is_multiple else None


def follow_the_air(
    minutes: Minutes,
    counts: pl.DataFrame,
    site: Site,
    stretches: dict[str, Stretch],
    classes: dict[str, list[str]],
    background_mg_m3: dict[str, float],
    count_span_min: int,
    congestion: Congestion | None,
) -> TracedCampaign:
    try:
        grid, flow = flow_on_grid(air_logs(minutes), counts, classes, site)
    except Untraceable as reason:
        return TracedCampaign({}, dict.fromkeys(stretches, str(reason)))

    def sensor_at(station: str, pollutant: str) -> Sensor:
        if station == BACKGROUND:
            return Sensor(np.full(grid.length, background_mg_m3[pollutant]))
        # A mean of the last n minutes belongs to their middle.
        return _moved(
            sensor_on(grid, minutes[station, pollutant]), -(site.stated_smoothing_min(station, pollutant) // 2)
        )

    sensors, failures = {}, {}
    for pollutant, stretch in stretches.items():
        try:
            sensors |= {(station, pollutant): sensor_at(station, pollutant) for station in stretch.positions_m}
        except Untraceable as reason:
            failures[pollutant] = str(reason)
    traceable = [stretch for pollutant, stretch in stretches.items() if pollutant not in failures]
    if not traceable:
        return TracedCampaign({}, failures)

    is_free = _in_free_flow(grid, congestion)
    free_flow = replace(flow, air_m_min=flow.air_m_min * is_free)
    timings, counter_shift_min = _find_timings(
        free_flow, {key: s.levels_mg_m3 * is_free for key, s in sensors.items()}, traceable, site, count_span_min
    )
    sensors = {key: _moved(sensor, timings.get(key, Timing()).shift_min) for key, sensor in sensors.items()}
    flow = replace(flow, streams=[replace(s, counts=shifted(s.counts, counter_shift_min)) for s in flow.streams])

    def smoothing_min(stretch: Stretch) -> int:
        logs = [(station, stretch.pollutant) for station in stretch.positions_m]
        return max(max(site.stated_smoothing_min(*log), timings.get(log, Timing()).smoothing_min) for log in logs)

    def sensors_of(stretch: Stretch) -> list[Sensor]:
        return [sensors[station, stretch.pollutant] for station in stretch.positions_m]

    ends_m = {(s.positions_m[a], s.positions_m[b]) for s in traceable for a, b in _pairs(s)[0]}
    parcels_between = {ends: _trace(flow, *ends, site) for ends in ends_m}

    def traced(stretch: Stretch) -> TracedPollutant:
        pollutant, (pairs, neighbours), by_pair = stretch.pollutant, _pairs(stretch), {}
        for number, (a, b) in enumerate(pairs):
            parcels = parcels_between[stretch.positions_m[a], stretch.positions_m[b]]
            rises = _pair_rises(parcels, sensors[a, pollutant], sensors[b, pollutant], grid, tuple(classes), site)
            rises = replace(rises, pair=rises.pair + number).where(rises.direction * stretch.direction >= 0)
            by_pair[a, b] = rises.in_blocks(BASE_BLOCK_MIN)
        return TracedPollutant(
            rises=widest_first(list(by_pair.values())),
            neighbours={pair: by_pair[pair] for pair in neighbours},
            step_mg_m3=max(sensor.step_mg_m3 for sensor in sensors_of(stretch)),
            smoothing_min=smoothing_min(stretch),
        )

    measured = [stretch for stretch in traceable if not stretch.derived]
    pollutants = {stretch.pollutant: traced(stretch) for stretch in measured}

    def scaled(stretch: Stretch) -> TracedPollutant | None:
        """A floor, or a background of its own, can keep a derived pollutant from being a multiple of its source."""
        for source in measured:
            is_alike = source.positions_m == stretch.positions_m and smoothing_min(source) == smoothing_min(stretch)
            if is_alike and (factor := _multiple(sensors_of(stretch), sensors_of(source))):
                return pollutants[source.pollutant].times(factor, source.pollutant)
        return None

    pollutants |= {stretch.pollutant: scaled(stretch) or traced(stretch) for stretch in traceable if stretch.derived}
    return TracedCampaign(pollutants, failures, timings, counter_shift_min)
