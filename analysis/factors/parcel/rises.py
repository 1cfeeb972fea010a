"""From a campaign's minutes and counts to each pollutant's rises, by tracing the air between its stations.

The thresholds are ours.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise, product
from typing import NamedTuple

import numpy as np

from ...common.messages import Phrase
from ...common.resources import in_threads, release_freed_memory, releases_memory
from ...domain.site import Site
from ..balance.model import BASE_BLOCK_MIN, DAY_MIN, Rises, coalesced, concatenated
from ..balance.spells import AirSpeeds, UnexplainedSpell, touching
from ..minute_grid import MinuteGrid, interpolated, shifted
from ..stretches import BACKGROUND, MIN_SEPARATION_M, Stretch
from ..traffic import Congestion
from .timing import LogTiming, pair_timing
from .tracing import LoggedSeries, Parcels, SensorSeries, TunnelFlow, Untraceable, sensor_on_grid, trace

MAX_PAIRS = 6
TIMING_SAMPLE_MIN = 5 * DAY_MIN
MAX_SENSOR_GAP_MIN = 2
# Rounding below this share of the readings' standard deviation is not carried into the errors.
NEGLIGIBLE_ROUNDING = 1e-3
# Whole hours, so that no block lies in two windows.
WINDOW_MIN = 30 * DAY_MIN
# Far longer than a parcel's way from the portal, or a vehicle's from the counter.
MARGIN_MIN = DAY_MIN

# The mean square difference of two roundings of one value, for noise of _NOISE_STEPS; from the sawtooth's series.
_NOISE_STEPS = np.linspace(0, 1, 101)
_HARMONICS = np.arange(1, 200)[:, None]
_BY_HARMONIC = (1 - np.exp(-((2 * np.pi * _HARMONICS * _NOISE_STEPS) ** 2))) / (np.pi * _HARMONICS) ** 2
_MEAN_SQUARE_DIFFERENCE = 2 * _NOISE_STEPS**2 + _BY_HARMONIC.sum(0)

# By station and pollutant.
_SeriesByLog = dict[tuple[str, str], SensorSeries]
_TimingByLog = dict[tuple[str, str], LogTiming]
# A pollutant, and the stations A and B.
_PairKey = tuple[str, str, str]


@dataclass(frozen=True)
class TracedPollutant:
    """What the tracing found for one pollutant, besides its rises.

    Attributes:
        neighbours: The rises between each two neighbouring stations, where there are more than two.
        step_mg_m3: The resolution of its coarsest sensor.
        smoothing_min: The longest smoothing of its logs, stated or found.
        multiple_of: The pollutant that this one is a fixed multiple of, as NO2 derived from NO is; and that multiple.
    """

    neighbours: dict[tuple[str, str], Rises]
    step_mg_m3: float
    smoothing_min: int
    multiple_of: tuple[str, float] | None = None

    def times(self, factor: float, source: str) -> "TracedPollutant":
        """The pollutant that is `factor` times this one, whose name is `source`."""
        neighbours = {pair: rises.times(factor) for pair, rises in self.neighbours.items()}
        return TracedPollutant(neighbours, factor * self.step_mg_m3, self.smoothing_min, (source, factor))


@dataclass(frozen=True)
class TracedCampaign:
    """What the tracing found.

    Attributes:
        pollutants: Those whose air was traced.
        failures: For each of the others, the status that says why not.
        timings: By station and pollutant: the lag and smoothing that were found, and allowed for.
        counter_shift_min: What was added to the times of the counts.
        air: The speeds that the air was traced by; None if none was.
    """

    pollutants: dict[str, TracedPollutant]
    failures: dict[str, Phrase]
    timings: _TimingByLog = field(default_factory=dict)
    counter_shift_min: int = 0
    air: AirSpeeds | None = None

    @property
    def is_retimed(self) -> bool:
        """Whether any lag or smoothing was found."""
        return bool(self.counter_shift_min) or any(timing != LogTiming() for timing in self.timings.values())


@dataclass(frozen=True)
class _PlacedSensor:
    """With its short gaps interpolated. Its rounding and its standard deviation are those of the whole record."""

    position_m: float
    levels_mg_m3: np.ndarray
    step_mg_m3: float
    rounding_mg_m3: float
    std_mg_m3: float

    @classmethod
    def at(cls, position_m: float, sensor: SensorSeries) -> "_PlacedSensor":
        levels = interpolated(sensor.levels_mg_m3, MAX_SENSOR_GAP_MIN)
        std = float(np.nanstd(levels)) if np.isfinite(levels).any() else 0.0
        return cls(position_m, levels, sensor.step_mg_m3, _rounding_amplitude(levels, sensor.step_mg_m3), std)

    def during(self, minutes: slice) -> "_PlacedSensor":
        return replace(self, levels_mg_m3=self.levels_mg_m3[minutes])

    def rounding_errors(self) -> list[np.ndarray]:
        """Two series, a quarter period apart, of the size that the rounding error can have at these levels."""
        values = self.levels_mg_m3
        if not self.rounding_mg_m3:
            return [np.zeros(len(values))] * 2
        kernel = np.hanning(23)
        weight = np.maximum(np.convolve(np.isfinite(values), kernel, "same"), 1e-9)
        level = np.convolve(np.nan_to_num(values), kernel, "same") / weight
        return [self.rounding_mg_m3 * np.sin(2 * np.pi * level / self.step_mg_m3 + phase) for phase in (0, np.pi / 2)]


def _rounding_amplitude(values: np.ndarray, step: float) -> float:
    """The amplitude of the rounding error that averaging leaves: step / pi * exp(-2 pi^2 (noise / step)^2).

    Rounding adds a sawtooth in the true value, which the sensor's noise damps. It repeats whenever the level does, so
    neither averaging nor the scatter between days reveals it. The noise is estimated from successive differences.
    """
    known = values[np.isfinite(values)]
    if not step or len(known) < 30:
        return 0.0
    noise_steps = np.interp(np.mean(np.diff(known) ** 2) / step**2, _MEAN_SQUARE_DIFFERENCE, _NOISE_STEPS)
    return float(step / np.pi * np.exp(-2 * (np.pi * noise_steps) ** 2))


class _SensorPair(NamedTuple):
    a: _PlacedSensor
    b: _PlacedSensor
    # Its place among the pollutant's pairs.
    number: int
    # The one way in which the air must go; zero if either will do.
    direction: int

    def during(self, minutes: slice) -> "_SensorPair":
        return self._replace(a=self.a.during(minutes), b=self.b.during(minutes))


@dataclass(frozen=True)
class _AlignedLogs:
    """The logs on one clock.

    Attributes:
        campaign: What is known before any rise: its pollutants lack their `neighbours`, and the multiples are absent.
        pairs: The sensors between which the air is to be traced.
        multiples: For each pollutant that needs no tracing of its own: its source, and the multiple.
    """

    campaign: TracedCampaign
    flow: TunnelFlow
    pairs: dict[_PairKey, _SensorPair]
    multiples: dict[str, tuple[str, float]]


def trace_campaign(
    logs: LoggedSeries,
    grid: MinuteGrid,
    flow: TunnelFlow,
    site: Site,
    stretches: dict[str, Stretch],
    classes: tuple[str, ...],
    background_mg_m3: dict[str, float],
    count_span_min: int,
    congestion: Congestion | None,
    spells: Sequence[UnexplainedSpell] = (),
) -> tuple[TracedCampaign, dict[str, Rises]]:
    """Put the logs on one clock, and trace the air between each pollutant's stations.

    Args:
        logs: The minute means.
        grid: The minutes that `flow` covers.
        flow: The air speed and the traffic.
        site: The tunnel, its stations and the settings.
        stretches: The pollutants to trace, with their stations.
        classes: The names of the classes in `flow`.
        background_mg_m3: The stated level of the air that enters, by pollutant.
        count_span_min: The step of the counts.
        congestion: Its times are not used to set the clocks.
        spells: Nor are theirs.

    Returns:
        What was found, and the rises of each traced pollutant that is no multiple of another.
    """
    aligned = _aligned(logs, grid, flow, site, stretches, background_mg_m3, count_span_min, congestion, spells)
    if not aligned.campaign.pollutants:
        return aligned.campaign, {}
    by_pair = _pair_rises_in_windows(aligned.pairs, grid, aligned.flow, classes, site)

    pollutants = {}
    rises = {}
    for pollutant, traced in aligned.campaign.pollutants.items():
        pairs, neighbours = _station_pairs(stretches[pollutant])
        rises[pollutant] = coalesced([by_pair[pollutant, a, b] for a, b in pairs])
        pollutants[pollutant] = replace(traced, neighbours={(a, b): by_pair[pollutant, a, b] for a, b in neighbours})
    for pollutant, (source, factor) in aligned.multiples.items():
        pollutants[pollutant] = pollutants[source].times(factor, source)
    return replace(aligned.campaign, pollutants=pollutants, air=AirSpeeds(grid.first_minute, flow.air_m_min)), rises


# --- The logs on one clock


@releases_memory
def _aligned(
    logs: LoggedSeries,
    grid: MinuteGrid,
    flow: TunnelFlow,
    site: Site,
    stretches: dict[str, Stretch],
    background_mg_m3: dict[str, float],
    count_span_min: int,
    congestion: Congestion | None,
    spells: Sequence[UnexplainedSpell],
) -> _AlignedLogs:
    sensors, failures = _sensors(logs, grid, site, stretches, background_mg_m3)
    traceable = [stretch for pollutant, stretch in stretches.items() if pollutant not in failures]
    if not traceable:
        return _AlignedLogs(TracedCampaign({}, failures), flow, {}, {})

    free_flow = _free_flow_mask(grid, congestion, spells)
    timings, counter_shift_min = _find_timings(flow, sensors, free_flow, traceable, site, count_span_min)
    sensors = {key: _shifted(sensor, timings.get(key, LogTiming()).shift_min) for key, sensor in sensors.items()}
    if counter_shift_min:
        flow = replace(flow, streams=[replace(s, counts=shifted(s.counts, counter_shift_min)) for s in flow.streams])

    smoothing_min = {stretch.pollutant: _longest_smoothing_min(stretch, timings, site) for stretch in traceable}
    multiples = _multiples(traceable, sensors, smoothing_min)
    pollutants = {}
    pairs = {}
    for stretch in traceable:
        pollutant = stretch.pollutant
        if pollutant not in multiples:
            step_mg_m3 = max(sensors[station, pollutant].step_mg_m3 for station in stretch.positions_m)
            pollutants[pollutant] = TracedPollutant({}, step_mg_m3, smoothing_min[pollutant])
            pairs |= _sensor_pairs(stretch, sensors)
    return _AlignedLogs(TracedCampaign(pollutants, failures, timings, counter_shift_min), flow, pairs, multiples)


def _sensors(
    logs: LoggedSeries, grid: MinuteGrid, site: Site, stretches: dict[str, Stretch], background_mg_m3: dict[str, float]
) -> tuple[_SeriesByLog, dict[str, Phrase]]:
    """Those of the pollutants that can be traced, and why the others cannot."""

    def sensor_at(station: str, pollutant: str) -> SensorSeries:
        if station == BACKGROUND:
            return SensorSeries(np.full(grid.length, background_mg_m3[pollutant]))
        # A mean of the last n minutes belongs to their middle.
        lag_min = site.stated_smoothing_min(station, pollutant) // 2
        return _shifted(sensor_on_grid(grid, logs, station, pollutant), -lag_min)

    def sensors_of(pollutant: str) -> _SeriesByLog | Phrase:
        try:
            return {(station, pollutant): sensor_at(station, pollutant) for station in stretches[pollutant].positions_m}
        except Untraceable as failure:
            return failure.status

    sensors = {}
    failures = {}
    for pollutant, outcome in zip(stretches, in_threads(sensors_of, stretches), strict=True):
        if isinstance(outcome, Phrase):
            failures[pollutant] = outcome
        else:
            sensors |= outcome
    return sensors, failures


def _shifted(sensor: SensorSeries, minutes: int) -> SensorSeries:
    return replace(sensor, levels_mg_m3=shifted(sensor.levels_mg_m3, minutes)) if minutes else sensor


def _free_flow_mask(grid: MinuteGrid, congestion: Congestion | None, spells: Sequence[UnexplainedSpell]) -> np.ndarray:
    """1, or NaN in a spell and until an hour after a jam. Emission that the counts do not explain gives a false lag."""
    if congestion is None and not spells:
        return np.ones(grid.length)
    minutes = grid.first_minute + np.arange(grid.length)
    is_touched = touching(spells, minutes, minutes + 1)
    if congestion:
        is_touched |= congestion.touches(minutes - 60, minutes)
    return np.where(is_touched, np.nan, 1.0)


def _find_timings(
    flow: TunnelFlow,
    sensors: _SeriesByLog,
    free_flow: np.ndarray,
    stretches: list[Stretch],
    site: Site,
    count_span_min: int,
) -> tuple[_TimingByLog, int]:
    """Test the outermost stations and the counter against one another, on the first days that have readings."""
    first = stretches[0]
    a, b = first.outermost
    flow = replace(flow, air_m_min=flow.air_m_min * free_flow)
    total = sensors[a, first.pollutant].levels_mg_m3 + sensors[b, first.pollutant].levels_mg_m3 + flow.air_m_min
    start = int(np.isfinite(total).argmax())
    sample = slice(start, start + TIMING_SAMPLE_MIN)

    def sampled(station: str, pollutant: str) -> np.ndarray:
        return sensors[station, pollutant].levels_mg_m3[sample] * free_flow[sample]

    at_both = [stretch.pollutant for stretch in stretches if a in stretch.positions_m and b in stretch.positions_m]
    parcels = _parcels(flow.during(sample), first.positions_m[a], first.positions_m[b], site)
    timing = pair_timing(parcels, {name: (sampled(a, name), sampled(b, name)) for name in at_both}, count_span_min)

    timings = {}
    for station, by_pollutant in ((a, timing.at_a), (b, timing.at_b)):
        for stretch in stretches:
            if station == BACKGROUND or station not in stretch.positions_m:
                continue
            # A sensor with no partner at the other station takes the timing of its own station's first.
            of_log = by_pollutant.get(stretch.pollutant, by_pollutant[first.pollutant])
            if not site.analysis.correct_clocks:
                of_log = LogTiming(of_log.shift_min - of_log.clock_shift_min, of_log.smoothing_min)
            timings[station, stretch.pollutant] = of_log
    counter_shift_min = timing.counter_shift_min if site.analysis.correct_clocks else 0
    return timings, counter_shift_min


def _longest_smoothing_min(stretch: Stretch, timings: _TimingByLog, site: Site) -> int:
    stated_min = [site.stated_smoothing_min(station, stretch.pollutant) for station in stretch.positions_m]
    found = [timings.get((station, stretch.pollutant), LogTiming()) for station in stretch.positions_m]
    return max(*stated_min, *(timing.smoothing_min for timing in found))


def _multiples(
    stretches: list[Stretch], sensors: _SeriesByLog, smoothing_min: dict[str, int]
) -> dict[str, tuple[str, float]]:
    """The derived pollutants that are a measured one times a number. A floor or a background can prevent that."""

    def sensors_of(stretch: Stretch) -> list[SensorSeries]:
        return [sensors[station, stretch.pollutant] for station in stretch.positions_m]

    multiples = {}
    for derived, source in product(stretches, stretches):
        if not derived.derived or source.derived or derived.pollutant in multiples:
            continue
        is_smoothed_alike = smoothing_min[source.pollutant] == smoothing_min[derived.pollutant]
        if not is_smoothed_alike or source.positions_m != derived.positions_m:
            continue
        if factor := _multiple(sensors_of(derived), sensors_of(source)):
            multiples[derived.pollutant] = source.pollutant, factor
    return multiples


def _multiple(sensors: list[SensorSeries], sources: list[SensorSeries]) -> float | None:
    """The one positive number that turns every reading of the sources into the sensors'; None if there is none."""

    def total(group: list[SensorSeries]) -> float:
        return sum(float(np.nansum(np.abs(sensor.levels_mg_m3))) for sensor in group)

    of_sensors, of_sources = total(sensors), total(sources)
    if not of_sensors or not of_sources:
        return None
    factor = of_sensors / of_sources
    is_multiple = all(
        np.allclose(sensor.levels_mg_m3, factor * source.levels_mg_m3, rtol=1e-9, atol=0, equal_nan=True)
        for sensor, source in zip(sensors, sources, strict=True)
    )
    return factor if is_multiple else None


# --- The rises between two stations


def _station_pairs(stretch: Stretch) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
    """The pairs of stations to fit, widest first; and the neighbours, where there are more than two stations."""
    places_m = stretch.positions_m
    apart_m = {(a, b): places_m[b] - places_m[a] for a, b in combinations(places_m, 2)}
    pairs = [pair for pair in apart_m if apart_m[pair] >= MIN_SEPARATION_M]
    pairs.sort(key=lambda pair: -apart_m[pair])
    neighbours = []
    if len(places_m) > 2:
        neighbours = [pair for pair in pairwise(places_m) if pair in pairs]
    return list(dict.fromkeys(pairs[:MAX_PAIRS] + neighbours)), neighbours


def _sensor_pairs(stretch: Stretch, sensors: _SeriesByLog) -> dict[_PairKey, _SensorPair]:
    placed = {
        station: _PlacedSensor.at(position_m, sensors[station, stretch.pollutant])
        for station, position_m in stretch.positions_m.items()
    }
    pairs, _ = _station_pairs(stretch)
    return {
        (stretch.pollutant, a, b): _SensorPair(placed[a], placed[b], number, stretch.direction)
        for number, (a, b) in enumerate(pairs)
    }


def _parcels(flow: TunnelFlow, a_m: float, b_m: float, site: Site) -> Parcels:
    return trace(flow, a_m, b_m, site.analysis.dispersion_m2_s, site.analysis.min_air_speed_m_s)


def _pair_rises(
    pairs: Mapping[_PairKey, _SensorPair], grid: MinuteGrid, flow: TunnelFlow, classes: tuple[str, ...], site: Site
) -> dict[_PairKey, Rises]:
    """Pairs that stand at the same two places share their parcels."""
    parcels = {}
    rises = {}
    for key, pair in pairs.items():
        ends_m = (pair.a.position_m, pair.b.position_m)
        if ends_m not in parcels:
            parcels[ends_m] = _parcels(flow, *ends_m, site)
        rises[key] = _rises(parcels[ends_m], pair, grid, classes, site.tunnel.area_m2 or 1.0)
    return rises


def _rises(parcels: Parcels, pair: _SensorPair, grid: MinuteGrid, classes: tuple[str, ...], area_m2: float) -> Rises:
    """Each parcel's rise and exposure, where both are known, as means over `BASE_BLOCK_MIN`."""
    a, b = pair.a, pair.b
    count = len(parcels.direction)
    rounding_mg_m3 = np.zeros((count, 2))
    if max(a.rounding_mg_m3, b.rounding_mg_m3) > NEGLIGIBLE_ROUNDING * b.std_mg_m3:
        by_phase = zip(a.rounding_errors(), b.rounding_errors(), strict=True)
        rounding_mg_m3 = np.column_stack([parcels.rise(*errors) for errors in by_phase])
    zeros = np.zeros(grid.length)
    rises = Rises(
        classes=classes,
        block_min=1,
        minute=grid.first_minute + parcels.arrival_min,
        pair=np.full(count, pair.number),
        direction=parcels.direction.astype(float),
        travel_min=parcels.travel_min,
        due_to_a_mg_m3=parcels.rise(a.levels_mg_m3, zeros),
        due_to_b_mg_m3=parcels.rise(zeros, b.levels_mg_m3),
        rounding_mg_m3=rounding_mg_m3,
        class_exposure_per_m2=parcels.vehicles_met[:, :-1] / area_m2,
        fleet_exposure_per_m2=parcels.vehicles_met[:, -1] / area_m2,
        upstream_class_exposure_per_m2=parcels.vehicles_met_before[:, :-1] / area_m2,
        upstream_fleet_exposure_per_m2=parcels.vehicles_met_before[:, -1] / area_m2,
    )
    is_known = np.isfinite(rises.rise_mg_m3 + rises.fleet_exposure_per_m2 + rises.rounding_mg_m3.sum(axis=1))
    goes_the_right_way = rises.direction * pair.direction >= 0
    return rises.where(is_known & goes_the_right_way).in_blocks(BASE_BLOCK_MIN)


# --- Memory and threads. No part of the method is here.


def _pair_rises_in_windows(
    pairs: Mapping[_PairKey, _SensorPair], grid: MinuteGrid, flow: TunnelFlow, classes: tuple[str, ...], site: Site
) -> dict[_PairKey, Rises]:
    """`_pair_rises`, a month at a time and in threads, so that years of parcels are never held at once."""

    def of_window(first_minute: int) -> dict[_PairKey, Rises]:
        window = MinuteGrid(first_minute, WINDOW_MIN)
        with_margins = MinuteGrid(first_minute - MARGIN_MIN, WINDOW_MIN + 2 * MARGIN_MIN).shared_with(grid)
        minutes = with_margins.within(grid)
        in_window = {key: pair.during(minutes) for key, pair in pairs.items()}
        by_pair = _pair_rises(in_window, with_margins, flow.during(minutes), classes, site)
        return {key: rises.where(window.holds(rises.minute)) for key, rises in by_pair.items()}

    by_window = in_threads(of_window, range(grid.first_minute, grid.first_minute + grid.length, WINDOW_MIN))
    joined = {}
    for key in pairs:
        joined[key] = concatenated([by_pair.pop(key) for by_pair in by_window])
        release_freed_memory()
    return joined
