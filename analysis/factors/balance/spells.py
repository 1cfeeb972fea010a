"""Spells in which the air took up far more, or far less, than the counted traffic explains.

A queue that backs up from beyond the exit is one: the counter at the entrance still reads free flow, but each vehicle
emits more, and the air, which is no longer pushed, slows. Others are outliers, whose cause the data does not show.
Both are found from the residuals of a robust regression. The method and its thresholds are ours.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...common.resources import in_threads
from ..minute_grid import moving_mean
from ..regression import robust_coefficients, robust_scale, why_inseparable
from .model import ANALYSERS, BASE_BLOCK_MIN, DAY_MIN, MAX_HOUR_WEIGHT, Rises

MIN_BLOCK_MIN = 15
MIN_BLOCKS = 24
# A long record is fitted in parts of about this length, since factors change with the seasons.
PART_MIN = 14 * DAY_MIN
# A spell lasts while the residuals stay beyond this many robust standard deviations, on one side.
EDGE_SCORE = 1.5
# Air that stalls gives no rows, so a spell reaches over a gap of this length.
MAX_GAP_MIN = 60
# A longer departure is a change of the sensor or the fleet, which the offset's models and the test of days deal with.
MAX_OUTLYING_MIN = 360
# A spell's air is compared with that of this time before it, and after it.
SURROUNDINGS_MIN = 90
SLOWED_BELOW_SHARE = 0.85
STALLED_BELOW_SHARE = 0.25
# Of the median flow. Thin traffic does not queue.
MIN_QUEUE_FLOW_SHARE = 0.75
# A fault of the counter or the anemometer multiplies all pollutants alike, and slow driving does not.
UNLIKE_RATIO = 1.3


@dataclass(frozen=True)
class _Threshold:
    """What a run of residuals must reach.

    Attributes:
        score: In one block, in robust standard deviations.
        ratio: In that block, the emission over the expected one; or the inverse.
        vehicles: Over the run, what so many vehicles of the dirtiest class emit. A single high emitter belongs to the
            fleet's mean, and must stay in it.
    """

    score: float
    ratio: float
    vehicles: float


# A queue has other evidence too, so less is asked of its residuals.
_OF_A_QUEUE = _Threshold(score=4.0, ratio=1.3, vehicles=30.0)
# Where the air stalls, as it does in a two-way tunnel, the rows end while the queue is still short. Two analysers
# must reach this.
_BEFORE_A_STALL = _Threshold(score=3.0, ratio=1.15, vehicles=10.0)
_OF_AN_OUTLIER = _Threshold(score=6.0, ratio=1.5, vehicles=100.0)


@dataclass(frozen=True)
class UnexplainedSpell:
    """From when its first air set out until its last arrived, in minutes since 1970.

    Attributes:
        is_queue: False for an outlier.
        air_share: Its slowest air over that of its surroundings: negative if it turned, and None if it has none.
        emission_ratios: By pollutant: what the air took up, over what the robust fit expects.
    """

    start_min: int
    end_min: int
    is_queue: bool
    air_share: float | None
    emission_ratios: dict[str, float]


def touching(spells: Sequence[UnexplainedSpell], start_min: np.ndarray, end_min: np.ndarray) -> np.ndarray:
    """Whether each period overlaps a spell.

    Args:
        spells: In order of time, and apart.
        start_min: Each period's start, in minutes since 1970.
        end_min: Its end.

    >>> touching([UnexplainedSpell(10, 20, True, None, {})], np.array([0, 5, 20]), np.array([10, 30, 25])).tolist()
    [False, True, False]
    """
    begun = np.searchsorted([spell.start_min for spell in spells], end_min, "left")
    ended = np.searchsorted([spell.end_min for spell in spells], start_min, "right")
    return begun > ended


def total_hours(spells: Sequence[UnexplainedSpell]) -> float:
    """How long the `spells` lasted together."""
    return sum(spell.end_min - spell.start_min for spell in spells) / 60


def spell_block_min(span_min: int) -> int:
    """The rows' length: twice the step `span_min` of the coarsest input, up to an hour.

    >>> [spell_block_min(span_min) for span_min in (1, 10, 15, 60, 120)]
    [15, 21, 30, 60, 120]
    """
    least_min = max(MIN_BLOCK_MIN, min(2 * span_min, 60), span_min)
    return BASE_BLOCK_MIN * int(np.ceil(least_min / BASE_BLOCK_MIN))


@dataclass(frozen=True)
class _Stall:
    """When the air regained its speed, and its least speed as a share of that before: negative if it turned."""

    end_min: int
    air_share: float


@dataclass(frozen=True)
class AirSpeeds:
    """The air's speed in each minute from `first_minute` on, positive towards the exit, and NaN where unknown."""

    first_minute: int
    speed_m_min: np.ndarray

    def stall(self, start_min: int, end_min: int) -> _Stall | None:
        """A stall that begins between `start_min` and `end_min`. Air that does not recover has met a change of wind.

        >>> AirSpeeds(0, np.repeat([100.0, -50, 100], [100, 60, 100])).stall(90, 120)
        _Stall(end_min=166, air_share=-0.5)
        """
        start = start_min - self.first_minute
        before = self.speed_m_min[max(0, start - SURROUNDINGS_MIN) : max(0, start)]
        usual_m_min = float(np.nanmedian(before)) if np.isfinite(before).any() else 0.0
        if not usual_m_min:
            return None
        share = moving_mean(self.speed_m_min[start : start + MAX_OUTLYING_MIN], MIN_BLOCK_MIN) / usual_m_min
        stalled = np.flatnonzero(share[: end_min - start_min] < STALLED_BELOW_SHARE)
        if not len(stalled):
            return None
        recovered = stalled[0] + np.flatnonzero(share[stalled[0] :] >= SLOWED_BELOW_SHARE)
        if not len(recovered):
            return None
        return _Stall(start_min + int(recovered[0]), float(np.nanmin(share[: recovered[0]])))


def find_spells(rises: Mapping[str, Rises], area_m2: float, air: AirSpeeds | None) -> list[UnexplainedSpell]:
    """The queues and the outliers, in order of time. One that any pollutant shows holds for all.

    Args:
        rises: Of each measured pollutant, without the congestion that the counter saw. They are in
            blocks of `spell_block_min`.
        area_m2: The tunnel's cross-section.
        air: None if it is not known by the minute.
    """
    names = [name for name, rows in rises.items() if len(rows) >= MIN_BLOCKS]
    residuals = dict(zip(names, in_threads(lambda name: _Residuals.of(rises[name], area_m2), names), strict=True))
    runs = [run for name, of_pollutant in residuals.items() for run in of_pollutant.runs(name, air)]
    spells = [_spell(overlapping, residuals) for overlapping in _overlapping(runs)]
    return [spell for spell in spells if spell]


# --- One pollutant's residuals


@dataclass(frozen=True)
class _Run:
    """Consecutive residuals on one side, which reach a threshold. A run lasts through a `stall` that follows it."""

    pollutant: str
    first_arrival_min: int
    start_min: int
    end_min: int
    is_excess: bool
    is_outlying: bool
    needs_second_analyser: bool
    stall: _Stall | None


@dataclass(frozen=True)
class _Residuals:
    """By block, in order of time. An emission is the rise over the travel time, in mg/m3 a minute.

    Attributes:
        expected: The traffic's emission by the robust fit, and at least a fifth of its mean.
        excess: The emission that the fit leaves unexplained.
        score: The same in robust standard deviations.
        vehicles: The same over the block, as a number of vehicles of the dirtiest class.
    """

    block_min: int
    minute: np.ndarray
    travel_min: np.ndarray
    flow_share: np.ndarray
    expected: np.ndarray
    excess: np.ndarray
    score: np.ndarray
    vehicles: np.ndarray

    @classmethod
    def of(cls, rises: Rises, area_m2: float) -> "_Residuals":
        part_count = max(1, min(rises.covered_min // PART_MIN, len(rises) // MIN_BLOCKS))
        order = np.argsort(rises.minute, kind="stable")
        parts = [_robust_residuals(rises, rows, area_m2) for rows in np.array_split(order, part_count)]
        flow = (rises.fleet_exposure_per_m2 * rises.air_weight)[order]
        flow_share = flow / max(float(np.median(flow)), 1e-300)
        return cls(rises.block_min, rises.minute[order], rises.travel_min[order], flow_share, *np.hstack(parts))

    def runs(self, pollutant: str, air: AirSpeeds | None) -> Iterator[_Run]:
        side = np.sign(self.score) * (np.abs(self.score) > EDGE_SCORE)
        is_break = (np.diff(side) != 0) | (np.diff(self.minute) > self.block_min + MAX_GAP_MIN)
        firsts = np.flatnonzero(np.append(True, is_break))
        lasts = np.append(firsts[1:], len(side)) - 1
        ratio = 1 + self.excess / self.expected
        vehicles = np.abs(np.add.reduceat(self.vehicles, firsts))

        def reach(threshold: _Threshold) -> np.ndarray:
            is_far = (ratio > threshold.ratio) | (ratio < 1 / threshold.ratio)
            has_peak = np.logical_or.reduceat(is_far & (np.abs(self.score) > threshold.score), firsts)
            return has_peak & (vehicles > threshold.vehicles)

        is_excess = side[firsts] > 0
        is_brief = self.minute[lasts] + self.block_min - self.minute[firsts] <= MAX_OUTLYING_MIN
        is_outlying = reach(_OF_AN_OUTLIER) & is_brief
        is_enough = is_outlying | (is_excess & reach(_OF_A_QUEUE))
        for run in np.flatnonzero(is_enough | (is_excess & reach(_BEFORE_A_STALL))):
            arrival_min = int(self.minute[firsts[run]])
            travel_min = round(float(self.travel_min[firsts[run]]))
            end_min = int(self.minute[lasts[run]]) + self.block_min
            stall = air.stall(arrival_min, end_min + 2 * MIN_BLOCK_MIN) if air and is_excess[run] else None
            if stall or is_enough[run]:
                yield _Run(
                    pollutant=pollutant,
                    first_arrival_min=arrival_min,
                    start_min=arrival_min - travel_min,
                    end_min=max(end_min, stall.end_min + travel_min) if stall else end_min,
                    is_excess=bool(is_excess[run]),
                    is_outlying=bool(is_outlying[run]),
                    needs_second_analyser=not is_enough[run],
                    stall=stall,
                )

    def arriving(self, start_min: int, end_min: int) -> slice:
        return slice(*np.searchsorted(self.minute, [start_min, end_min]))

    def air_share(self, start_min: int, end_min: int) -> float | None:
        """Against the slower of the two sides, so that switching the fans shows nothing."""
        sides = [
            self.travel_min[self.arriving(start_min - SURROUNDINGS_MIN, start_min)],
            self.travel_min[self.arriving(end_min, end_min + SURROUNDINGS_MIN)],
        ]
        usual_min = [float(np.median(side)) for side in sides if len(side)]
        if not usual_min:
            return None
        return max(usual_min) / float(self.travel_min[self.arriving(start_min, end_min)].max())


def _robust_residuals(rises: Rises, rows: np.ndarray, area_m2: float) -> np.ndarray:
    """The last four attributes of `_Residuals` for these rows, from rise / tau = sum of EF_k traffic_k + b / tau."""
    air = rises.air_weight[rows]
    flow = rises.fleet_exposure_per_m2[rows] * air
    traffic = rises.class_exposure_per_m2[rows] * air[:, None]
    if not rises.classes or why_inseparable(traffic):
        traffic = flow[:, None]
    emission = rises.rise_mg_m3[rows] * air
    offsets = [air * rises.direction[rows] * (rises.pair[rows] == pair) for pair in np.unique(rises.pair[rows])]
    terms = np.column_stack([traffic, *offsets])

    def floored(values: np.ndarray) -> np.ndarray:
        return values.clip(max(values.mean() / MAX_HOUR_WEIGHT, 1e-300))

    # Single vehicles scatter, so the variance grows with the traffic.
    weights = 1 / np.sqrt(floored(flow))
    coefficients = robust_coefficients(emission * weights, terms * weights[:, None])
    factors_g_per_km = coefficients[: traffic.shape[1]].clip(0)
    if not (traffic @ factors_g_per_km).any():
        return np.vstack([np.ones(len(rows)), np.zeros((3, len(rows)))])
    expected = floored(traffic @ factors_g_per_km)
    excess = emission - terms @ coefficients
    standardised = excess / np.sqrt(expected)
    score = standardised / max(robust_scale(standardised), 1e-9 * np.sqrt(expected.mean()))
    return np.vstack([expected, excess, score, excess * rises.block_min * area_m2 / factors_g_per_km.max()])


# --- All pollutants together


def _overlapping(runs: list[_Run]) -> list[list[_Run]]:
    groups: list[list[_Run]] = []
    for run in sorted(runs, key=lambda run: run.start_min):
        if groups and run.start_min <= max(earlier.end_min for earlier in groups[-1]):
            groups[-1].append(run)
        else:
            groups.append([run])
    return groups


def _analyser(pollutant: str) -> tuple[str, ...]:
    return next((channels for channels in ANALYSERS if pollutant in channels), (pollutant,))


def _spell(runs: list[_Run], residuals: dict[str, _Residuals]) -> UnexplainedSpell | None:
    """A queue is an excess in busy traffic. Its air slows; or, where fans hold it, pollutants leap by unlike ratios."""
    leaping = {_analyser(run.pollutant) for run in runs if run.is_excess}
    if len(leaping) < 2 and all(run.needs_second_analyser for run in runs):
        return None
    arrival_min = min(run.first_arrival_min for run in runs)
    end_min = max(run.end_min for run in runs)
    ratios = {}
    for pollutant, of_pollutant in residuals.items():
        rows = of_pollutant.arriving(arrival_min, end_min)
        if rows.stop > rows.start:
            ratios[pollutant] = 1 + float(of_pollutant.excess[rows].sum() / of_pollutant.expected[rows].sum())

    longest = residuals[max(runs, key=lambda run: run.end_min - run.start_min).pollutant]
    stalled_shares = [run.stall.air_share for run in runs if run.stall]
    air_share = min(stalled_shares) if stalled_shares else longest.air_share(arrival_min, end_min)
    is_busy = longest.flow_share[longest.arriving(arrival_min, end_min)].mean() >= MIN_QUEUE_FLOW_SHARE
    has_slowed = air_share is not None and air_share < SLOWED_BELOW_SHARE
    leap_unlike = len(leaping) > 1 and max(ratios.values()) > UNLIKE_RATIO * min(ratios.values())
    is_queue = bool(is_busy and leaping and (has_slowed or leap_unlike))
    if not is_queue and not any(run.is_outlying for run in runs):
        return None
    return UnexplainedSpell(runs[0].start_min, end_min, is_queue, air_share, ratios)
