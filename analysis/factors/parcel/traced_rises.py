"""From a campaign's minutes and counts to each pollutant's rises, by following the air between its stations."""

from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise, product

import numpy as np

from ...memory import release_freed_memory
from ...site import Site
from ..balance.rises import Rises, widest_first
from ..inputs.background import BACKGROUND
from ..inputs.congestion import Congestion
from ..inputs.grid import Grid
from ..inputs.series import shifted
from ..inputs.stretches import MIN_SEPARATION_M, Stretch
from .logs_on_grid import Logs, Sensor, Untraceable, sensor_on
from .pair_rises import PlacedSensor, SensorPair, pair_rises, parcels_between
from .timing import Timing, pair_timing
from .tracing import Flow

TIMING_SAMPLE_MIN = 5 * 1440
MAX_PAIRS = 6
# By station and pollutant.
Sensors = dict[tuple[str, str], Sensor]


@dataclass(frozen=True)
class TracedPollutant:
    # The rises between each two neighbouring stations, where there are more than two.
    neighbours: dict[tuple[str, str], Rises]
    step_mg_m3: float
    # The longest smoothing of its logs, stated or found.
    smoothing_min: int
    # The pollutant that this one is a fixed multiple of, as NO2 derived from NO is; and that multiple.
    multiple_of: tuple[str, float] | None = None

    def times(self, factor: float, source: str) -> "TracedPollutant":
        neighbours = {pair: rises.times(factor) for pair, rises in self.neighbours.items()}
        return TracedPollutant(neighbours, factor * self.step_mg_m3, self.smoothing_min, (source, factor))


@dataclass(frozen=True)
class TracedCampaign:
    pollutants: dict[str, TracedPollutant]
    # Why the other pollutants' air could not be followed.
    failures: dict[str, str]
    # What was found in each station's log of each pollutant, and applied.
    timings: dict[tuple[str, str], Timing] = field(default_factory=dict)
    counter_shift_min: int = 0


def _moved(sensor: Sensor, minutes: int) -> Sensor:
    return replace(sensor, levels_mg_m3=shifted(sensor.levels_mg_m3, minutes)) if minutes else sensor


def _in_free_flow(grid: Grid, congestion: Congestion | None) -> np.ndarray:
    """1, or NaN until an hour after a jam, whose emission is out of proportion to its counts and tells a false time."""
    minutes = grid.first_minute + np.arange(grid.length)
    return np.where(congestion.touches(minutes - 60, minutes), np.nan, 1.0) if congestion else np.ones(grid.length)


def _find_timings(
    flow: Flow, sensors: Sensors, is_free: np.ndarray, stretches: list[Stretch], site: Site, count_span_min: int
) -> tuple[dict[tuple[str, str], Timing], int]:
    """Test the outermost stations and the counter against one another, on the first days that have readings."""
    (a, b), places_m, first = stretches[0].outermost, stretches[0].positions_m, stretches[0].pollutant
    flow = replace(flow, air_m_min=flow.air_m_min * is_free)
    start = int(np.isfinite(sensors[a, first].levels_mg_m3 + sensors[b, first].levels_mg_m3 + flow.air_m_min).argmax())
    sample = slice(start, start + TIMING_SAMPLE_MIN)

    def sampled(station: str, pollutant: str) -> np.ndarray:
        return sensors[station, pollutant].levels_mg_m3[sample] * is_free[sample]

    at_both = [s.pollutant for s in stretches if a in s.positions_m and b in s.positions_m]
    parcels = parcels_between(flow.during(sample), places_m[a], places_m[b], site)
    timing = pair_timing(parcels, {p: (sampled(a, p), sampled(b, p)) for p in at_both}, count_span_min)

    timings = {}
    for station, by_pollutant in ((a, timing.at_a), (b, timing.at_b)):
        for pollutant in (s.pollutant for s in stretches if station in s.positions_m and station != BACKGROUND):
            # A sensor with no partner at the other station takes the timing of its own station's first.
            of_log = by_pollutant.get(pollutant, by_pollutant[stretches[0].pollutant])
            if not site.analysis.correct_clocks:
                of_log = Timing(of_log.shift_min - of_log.clock_shift_min, of_log.smoothing_min)
            timings[station, pollutant] = of_log
    return timings, timing.counter_shift_min if site.analysis.correct_clocks else 0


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


def _sensors(
    logs: Logs, grid: Grid, site: Site, stretches: dict[str, Stretch], background_mg_m3: dict[str, float]
) -> tuple[Sensors, dict[str, str]]:
    """Those of the pollutants that can be traced, and why the others cannot."""

    def sensor_at(station: str, pollutant: str) -> Sensor:
        if station == BACKGROUND:
            return Sensor(np.full(grid.length, background_mg_m3[pollutant]))
        # A mean of the last n minutes belongs to their middle.
        lag_min = site.stated_smoothing_min(station, pollutant) // 2
        return _moved(sensor_on(grid, logs, station, pollutant), -lag_min)

    sensors, failures = {}, {}
    for pollutant, stretch in stretches.items():
        try:
            sensors |= {(station, pollutant): sensor_at(station, pollutant) for station in stretch.positions_m}
        except Untraceable as reason:
            failures[pollutant] = str(reason)
    return sensors, failures


def _multiples(
    stretches: list[Stretch], sensors: Sensors, smoothing_min: dict[str, int]
) -> dict[str, tuple[str, float]]:
    """The derived pollutants that are a measured one times a number. A floor or a background can prevent that."""

    def sensors_of(stretch: Stretch) -> list[Sensor]:
        return [sensors[station, stretch.pollutant] for station in stretch.positions_m]

    multiples = {}
    for derived, source in product(stretches, stretches):
        if not derived.derived or source.derived or derived.pollutant in multiples:
            continue
        is_smoothed_alike = smoothing_min[source.pollutant] == smoothing_min[derived.pollutant]
        is_alike = is_smoothed_alike and source.positions_m == derived.positions_m
        if is_alike and (factor := _multiple(sensors_of(derived), sensors_of(source))):
            multiples[derived.pollutant] = source.pollutant, factor
    return multiples


def _sensor_pairs(stretch: Stretch, sensors: Sensors) -> dict[tuple[str, str, str], SensorPair]:
    """By pollutant and stations."""
    placed = {name: PlacedSensor.at(x_m, sensors[name, stretch.pollutant]) for name, x_m in stretch.positions_m.items()}
    return {
        (stretch.pollutant, a, b): SensorPair(placed[a], placed[b], number, stretch.direction)
        for number, (a, b) in enumerate(_pairs(stretch)[0])
    }


def follow_the_air(
    logs: Logs,
    grid: Grid,
    flow: Flow,
    site: Site,
    stretches: dict[str, Stretch],
    classes: tuple[str, ...],
    background_mg_m3: dict[str, float],
    count_span_min: int,
    congestion: Congestion | None,
) -> tuple[TracedCampaign, dict[str, Rises]]:
    """What was found, and the rises of each traced pollutant that is no multiple of another."""
    sensors, failures = _sensors(logs, grid, site, stretches, background_mg_m3)
    traceable = [stretch for pollutant, stretch in stretches.items() if pollutant not in failures]
    if not traceable:
        return TracedCampaign({}, failures), {}

    is_free = _in_free_flow(grid, congestion)
    timings, counter_shift_min = _find_timings(flow, sensors, is_free, traceable, site, count_span_min)
    sensors = {key: _moved(sensor, timings.get(key, Timing()).shift_min) for key, sensor in sensors.items()}
    if counter_shift_min:
        flow = replace(flow, streams=[replace(s, counts=shifted(s.counts, counter_shift_min)) for s in flow.streams])

    def longest_smoothing_min(stretch: Stretch) -> int:
        keys = [(station, stretch.pollutant) for station in stretch.positions_m]
        return max(max(site.stated_smoothing_min(*key), timings.get(key, Timing()).smoothing_min) for key in keys)

    smoothing_min = {stretch.pollutant: longest_smoothing_min(stretch) for stretch in traceable}
    steps_mg_m3 = {key: sensor.step_mg_m3 for key, sensor in sensors.items()}
    multiples = _multiples(traceable, sensors, smoothing_min)
    to_trace = [stretch for stretch in traceable if stretch.pollutant not in multiples]
    sensor_pairs = {key: pair for stretch in to_trace for key, pair in _sensor_pairs(stretch, sensors).items()}
    del sensors, is_free
    release_freed_memory()
    by_pair = pair_rises(sensor_pairs, grid, flow, classes, site)

    pollutants, rises = {}, {}
    for stretch in to_trace:
        pollutant, (pairs, neighbours) = stretch.pollutant, _pairs(stretch)
        rises[pollutant] = widest_first([by_pair[pollutant, a, b] for a, b in pairs])
        pollutants[pollutant] = TracedPollutant(
            neighbours={(a, b): by_pair[pollutant, a, b] for a, b in neighbours},
            step_mg_m3=max(steps_mg_m3[station, pollutant] for station in stretch.positions_m),
            smoothing_min=smoothing_min[pollutant],
        )
    pollutants |= {name: pollutants[source].times(factor, source) for name, (source, factor) in multiples.items()}
    return TracedCampaign(pollutants, failures, timings, counter_shift_min), rises
