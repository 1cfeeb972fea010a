"""The mass balance as a regression: its rows, its design matrix, and one fit.

    rise = sum over classes of EF_k * exposure_k  +  direction * offset(t)  +  timing terms  +  error

A model is a `TimeScale` with a `SensorOffset`. A finer time scale separates an offset from an emission better; a
coarser one is biased less by smoothed logs and poor counts. The model and its thresholds are ours.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from ...domain.pollutants import NITROGEN_OXIDES, PARTICLES
from ...domain.vehicles import FLEET
from ..class_factors import ClassFactor, status_of
from ..regression import (
    MAX_CONDITION_NUMBER,
    Estimate,
    InstrumentedFit,
    NuisanceTerms,
    condition_number,
    jackknife_errors,
    whitening_matrix,
    why_inseparable,
    with_collinearity,
)


class TimeScale(StrEnum):
    """The variation that identifies the factors, finest first. The values are stored in `candidate_fits`."""

    # Means over a few minutes; generalised least squares with autoregressive errors.
    MINUTES = "swings"
    # Means over an hour or more; weighted least squares.
    HOURS = "hours"
    # The same means, with the traffic of other hours as the instrument for each hour's.
    DAILY_CYCLE = "daily_cycle"


class SensorOffset(StrEnum):
    """The model of the offset between the two sensors, simplest first. The values are stored in `candidate_fits`."""

    NONE = "no_offset"
    # An intercept for each pair of stations.
    CONSTANT = "constant_offset"
    # A linear spline with a knot a day, and a sinusoid of 24 hours.
    DAILY_DRIFT = "daily_drift"
    # A linear spline with a knot every four hours.
    FREE_DRIFT = "free_drift"


# Channels that may come from one analyser, and so share its faults. The first that is measured stands for it.
ANALYSERS = (("co",), ("co2",), NITROGEN_OXIDES, (*PARTICLES, "extinction"))

DAY_MIN = 1440
BASE_BLOCK_MIN = 3
# A mean over a block needs this share of the block.
MIN_BLOCK_SHARE = 0.5
MIN_ROWS_OF_A_PAIR = 20

KNOT_SPACING_MIN = {SensorOffset.DAILY_DRIFT: DAY_MIN, SensorOffset.FREE_DRIFT: 240}
# The errors of an anemometer, or of a sampled count, are taken as uncorrelated beyond this lag.
ERROR_CORRELATION_MIN = 120
MIN_ROWS_FOR_A_LAG = 24
# An hour weighs as one over its expected emission, but no more than this many hours of mean emission.
MAX_HOUR_WEIGHT = 5

MIN_ROWS = {TimeScale.MINUTES: 40, TimeScale.HOURS: 6, TimeScale.DAILY_CYCLE: 24}
MIN_GROUPS = 6
MIN_ROWS_PER_TERM = 3
# A daily sinusoid needs rows no longer than this, over a day and a half.
DAILY_DRIFT_MAX_BLOCK_MIN = 180
DAILY_DRIFT_MIN_SPAN_MIN = 1.5 * DAY_MIN

# Sets the slots of two pairs of stations further apart than any lag.
_PAIR_STRIDE = 10**9
_NOT_AVERAGED = ("classes", "block_min", "minute", "pair")
# Labels for the sensors' rounding among an estimate's sources of error. No jackknife group has them.
_ROUNDING_LABELS = [-(2**40), -(2**40) - 1]


# --- The rows


@dataclass(frozen=True)
class Rises:
    """The regression's data: a row for each block of time and pair of stations.

    An exposure is X_k / A, in vehicles per m2. Times EF_k in g/km, which is mg/m, it gives mg/m3.

    Attributes:
        classes: The vehicle classes, which name the columns of the class exposures.
        block_min: The length of time that a row is the mean of.
        minute: The block's start, in minutes since 1970 (UTC).
        pair: The number of the pair of stations; 0 is the widest.
        direction: 1 where the air goes from A to B, and -1 where from B to A. A block has the mean.
        travel_min: tau, the air's time between the stations.
        due_to_a_mg_m3: What A's reading adds to the rise. That of the upstream station is negative.
        due_to_b_mg_m3: The same for B.
        rounding_mg_m3: Two columns, a quarter period apart: what the sensors' rounding might add to the rise.
        class_exposure_per_m2: Between the stations, a column for each class.
        fleet_exposure_per_m2: The same for all vehicles, in a class or not.
        upstream_class_exposure_per_m2: From the portal to the upstream station; NaN where unknown.
        upstream_fleet_exposure_per_m2: The same for all vehicles.
    """

    classes: tuple[str, ...]
    block_min: int
    minute: np.ndarray
    pair: np.ndarray
    direction: np.ndarray
    travel_min: np.ndarray
    due_to_a_mg_m3: np.ndarray
    due_to_b_mg_m3: np.ndarray
    rounding_mg_m3: np.ndarray
    class_exposure_per_m2: np.ndarray
    fleet_exposure_per_m2: np.ndarray
    upstream_class_exposure_per_m2: np.ndarray
    upstream_fleet_exposure_per_m2: np.ndarray

    def __len__(self) -> int:
        return len(self.minute)

    @property
    def rise_mg_m3(self) -> np.ndarray:
        return self.due_to_a_mg_m3 + self.due_to_b_mg_m3

    @property
    def slot(self) -> np.ndarray:
        """Numbers the rows in time. It skips where rows are missing, and between pairs."""
        return self.minute // self.block_min + self.pair * _PAIR_STRIDE

    @property
    def pairs(self) -> np.ndarray:
        """The numbers of those that have rows."""
        return np.flatnonzero(np.bincount(self.pair))

    @property
    def covered_min(self) -> int:
        return len(self) * self.block_min

    @property
    def air_weight(self) -> np.ndarray:
        """1 / tau, which is proportional to the air flow. A mean with these weights conserves mass."""
        return 1 / self.travel_min

    def exposure_per_m2(self, by_class: bool) -> np.ndarray:
        """A column for each class, or one for the fleet."""
        return self.class_exposure_per_m2 if by_class else self.fleet_exposure_per_m2[:, None]

    def upstream_exposure_per_m2(self, by_class: bool) -> np.ndarray:
        return self.upstream_class_exposure_per_m2 if by_class else self.upstream_fleet_exposure_per_m2[:, None]

    def where(self, mask: np.ndarray) -> Self:
        return self if mask.all() else self._at(np.flatnonzero(mask))

    def times(self, factor: float) -> Self:
        """The rises of a pollutant whose concentration is always this multiple."""
        scaled = {name: factor * getattr(self, name) for name in ("due_to_a_mg_m3", "due_to_b_mg_m3", "rounding_mg_m3")}
        return replace(self, **scaled)

    def in_blocks(self, block_min: int) -> Self:
        """Means over longer blocks, weighted by the air flow. A block under `MIN_BLOCK_SHARE` full is dropped.

        So a block's mean is a balance of mass, and its exposure over its travel time is its mean traffic.
        """
        if block_min <= self.block_min:
            return self
        if not len(self):
            return replace(self, block_min=block_min)
        is_in_order = (np.diff(self.slot) >= 0).all()
        rows = self if is_in_order else self._at(np.lexsort((self.minute, self.pair)))
        block = rows.minute // block_min
        starts = np.flatnonzero(np.diff(block + rows.pair * _PAIR_STRIDE, prepend=-1))
        air = rows.air_weight
        block_air = np.add.reduceat(air, starts)

        def mean(values: np.ndarray) -> np.ndarray:
            return (np.add.reduceat(values.T * air, starts, axis=-1) / block_air).T

        means = {name: mean(values) for name, values in rows._arrays().items() if name not in _NOT_AVERAGED}
        blocks = replace(rows, block_min=block_min, minute=block[starts] * block_min, pair=rows.pair[starts], **means)
        covered_min = np.diff(starts, append=len(rows)) * self.block_min
        return blocks.where(covered_min >= MIN_BLOCK_SHARE * block_min)

    def _arrays(self) -> dict[str, np.ndarray]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in ("classes", "block_min")}

    def _at(self, rows: np.ndarray) -> Self:
        return replace(self, **{name: values.take(rows, axis=0) for name, values in self._arrays().items()})


def concatenated(parts: Sequence[Rises]) -> Rises:
    """The rows of all the parts, which have the same classes and block length."""
    if len(parts) == 1:
        return parts[0]
    arrays = [rows._arrays() for rows in parts]
    joined = {}
    for name in arrays[0]:
        joined[name] = np.concatenate([part[name] for part in arrays])
    return replace(parts[0], **joined)


def coalesced(pairs: Sequence[Rises]) -> Rises:
    """One row for each time, from the first pair of stations that has one.

    Args:
        pairs: Each pair's rises, in order of preference. One that would add under `MIN_ROWS_OF_A_PAIR` adds none.
    """
    taken = [pairs[0]]
    for rows in pairs[1:]:
        taken_minutes = np.concatenate([earlier.minute for earlier in taken])
        in_gaps = rows.where(~np.isin(rows.minute, taken_minutes))
        if len(in_gaps) >= MIN_ROWS_OF_A_PAIR:
            taken.append(in_gaps)
    return concatenated(taken)


# --- The design matrix


@dataclass(frozen=True)
class DesignMatrix:
    """The terms of one model.

    Attributes:
        regressors: X: the exposures, then any timing terms, then any intercepts.
        instruments: Z, a column for each regressor.
        drift: The spline and sinusoid of a drifting offset.
        row_weights: What each row is multiplied by. None where the errors are taken as autoregressive.
    """

    regressors: np.ndarray
    instruments: np.ndarray
    drift: NuisanceTerms | None = None
    row_weights: np.ndarray | None = None


def _design_matrix(rises: Rises, by_class: bool, scale: TimeScale, offset_model: SensorOffset) -> DesignMatrix:
    exposure = rises.exposure_per_m2(by_class)
    if scale is TimeScale.MINUTES:
        return _minute_terms(rises, exposure, rises.upstream_exposure_per_m2(by_class), offset_model)
    return _hour_terms(rises, exposure, scale, offset_model)


def _minute_terms(
    rises: Rises, exposure: np.ndarray, upstream_exposure: np.ndarray, offset_model: SensorOffset
) -> DesignMatrix:
    """The terms for means over a few minutes.

    The exposure is proportional to the travel time, so it holds the anemometer's error. Its instrument is the same
    exposure at the mean travel time of two hours.

    Three timing terms absorb a small lag or smoothing, as from a slow sensor or a clock that is a minute out. They are
    the first and second differences of the expected rise, and the first difference of what the air took up before
    the upstream station.
    """
    first_guess = _first_guess_g_per_km(rises, exposure)
    upstream_slope, _ = _central_differences(upstream_exposure @ first_guess, rises.slot)

    def with_timing_terms(columns: np.ndarray) -> list[np.ndarray]:
        slope, curvature = _central_differences(columns @ first_guess, rises.slot)
        return [*columns.T, slope, curvature, upstream_slope]

    regressors = with_timing_terms(exposure)
    instruments = with_timing_terms(exposure * (_smoothed_travel_min(rises) / rises.travel_min)[:, None])
    # A timing term that is all but zero is dropped.
    least = 1e-6 * np.abs(exposure @ first_guess).max()
    kept = [i for i, term in enumerate(regressors) if i < exposure.shape[1] or np.abs(term).max() > least]
    terms = DesignMatrix(np.array([regressors[i] for i in kept]).T, np.array([instruments[i] for i in kept]).T)
    return _with_offset(terms, rises, offset_model)


def _hour_terms(rises: Rises, exposure: np.ndarray, scale: TimeScale, offset_model: SensorOffset) -> DesignMatrix:
    """The terms for means over an hour or more: rise / tau = sum of EF_k * traffic_k + offset / tau.

    In this form the anemometer's error is in no regressor but the offset's, 1 / tau. Its instrument is the 1 / tau
    that the traffic and other hours predict. For the daily cycle, the traffic too is predicted from other hours, so
    that the error of a sampled count does not attenuate the factors.

    The terms are returned times tau, with the division in the rows' weights.
    """
    travel_min = rises.travel_min[:, None]
    air = 1 / travel_min
    traffic = exposure / travel_min
    first_guess = np.abs(np.linalg.lstsq(traffic, rises.rise_mg_m3 / rises.travel_min, rcond=None)[0])
    expected_emission = traffic @ first_guess
    uncorrelated_lags_min = (ERROR_CORRELATION_MIN,)
    nearby_lags_min = (60, ERROR_CORRELATION_MIN)

    regressors = traffic
    if scale is TimeScale.DAILY_CYCLE:
        predictors = [
            _mean_at_lags(traffic, rises, uncorrelated_lags_min),
            _mean_at_lags(traffic, rises, (DAY_MIN, 2 * DAY_MIN)),
            _mean_at_lags(air, rises, nearby_lags_min),
        ]
        instruments = _first_stage(traffic, predictors)
    else:
        slope, _ = _central_differences(expected_emission, rises.slot)
        if len(rises) >= MIN_ROWS_FOR_A_LAG and np.abs(slope).max() > 1e-6 * expected_emission.max():
            regressors = np.column_stack([traffic, slope])
        predictors = [traffic, _mean_at_lags(air, rises, uncorrelated_lags_min)]
        instruments = regressors
    predicted_air = _first_stage(air, predictors).clip(air.min())

    # Single vehicles scatter, so an hour's variance grows with its emission. Its own count would bias the weight.
    nearby_emission = _mean_at_lags(expected_emission[:, None], rises, nearby_lags_min)[:, 0]
    variance = nearby_emission.clip(max(nearby_emission.mean() / MAX_HOUR_WEIGHT, 1e-300))
    weights = 1 / np.sqrt(variance) / rises.travel_min
    terms = DesignMatrix(regressors * travel_min, instruments * travel_min, row_weights=weights / weights.mean())
    return _with_offset(terms, rises, offset_model, instrument=(predicted_air * travel_min)[:, 0])


def _with_offset(
    terms: DesignMatrix, rises: Rises, offset_model: SensorOffset, instrument: np.ndarray | None = None
) -> DesignMatrix:
    """With no `instrument`, the offset's terms are their own instruments."""
    intercepts = _intercepts(rises) if offset_model is SensorOffset.CONSTANT else np.zeros((len(rises), 0))
    of_intercepts = intercepts if instrument is None else intercepts * instrument[:, None]
    # Stacked from single columns, they are stored row by row. That spares scipy a copy at each weighting.
    regressors = np.column_stack([*terms.regressors.T, *intercepts.T])
    instruments = np.column_stack([*terms.instruments.T, *of_intercepts.T])
    terms = replace(terms, regressors=regressors, instruments=instruments)
    if offset_model not in KNOT_SPACING_MIN:
        return terms
    # A block in which the air went both ways alike says nothing of the offset; 1e-6 keeps its column solvable.
    direction = np.where(rises.direction == 0, 1e-6, rises.direction)
    basis = sparse.diags_array(direction) @ _drift_basis(rises, offset_model)
    of_basis = basis if instrument is None else sparse.diags_array(instrument) @ basis
    return replace(terms, drift=NuisanceTerms(basis, of_basis))


def _intercepts(rises: Rises) -> np.ndarray:
    """A column for each pair of stations. B's offset adds to the rise if the air goes from A to B."""
    return np.column_stack([rises.direction * (rises.pair == pair) for pair in rises.pairs])


def _drift_basis(rises: Rises, offset_model: SensorOffset) -> sparse.csr_array:
    """For each pair of stations, a linear spline's basis. A daily drift adds a sine and a cosine of 24 hours."""
    in_spacings = (rises.minute - rises.minute.min()) / KNOT_SPACING_MIN[offset_model]
    knots_per_pair = int(in_spacings.max()) + 2
    knot_before = (in_spacings.astype(int) + rises.pair * knots_per_pair).astype(np.int32)
    # Each row is shared between the knot before it and the knot after it.
    rows = np.tile(np.arange(len(rises), dtype=np.int32), 2)
    shares = np.append(1 - in_spacings % 1, in_spacings % 1)
    parts = [sparse.csc_array((shares, (rows, np.append(knot_before, knot_before + 1))))]
    if offset_model is SensorOffset.DAILY_DRIFT:
        angle = time_of_day_rad(rises.minute)
        sinusoids = []
        for pair in rises.pairs:
            sinusoids += [np.sin(angle) * (rises.pair == pair), np.cos(angle) * (rises.pair == pair)]
        parts.append(sparse.csc_array(np.column_stack(sinusoids)))
    basis = sparse.csc_array(sparse.hstack(parts))
    has_rows = abs(basis).sum(axis=0) > 1e-9
    return sparse.csr_array(basis[:, np.flatnonzero(has_rows)])


def time_of_day_rad(minute: np.ndarray) -> np.ndarray:
    """The phase of the 24-hour cycle at each `minute` since 1970, from 0 at midnight UTC to 2 pi."""
    return 2 * np.pi * (minute % DAY_MIN) / DAY_MIN


def _first_guess_g_per_km(rises: Rises, exposure: np.ndarray) -> np.ndarray:
    """Ordinary least squares, made positive: good enough to give the timing terms their shape."""
    regressors = np.column_stack([exposure, _intercepts(rises)])
    coefficients = np.linalg.lstsq(regressors, rises.rise_mg_m3, rcond=None)[0]
    return np.abs(coefficients[: exposure.shape[1]])


def _central_differences(signal: np.ndarray, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the second, which do not reach across a gap.

    >>> [x.tolist() for x in _central_differences(np.array([1.0, 2, 4, 9]), np.array([0, 1, 2, 7]))]
    [[1.0, 3.0, 2.0, 0.0], [1.0, 1.0, -2.0, 0.0]]
    """
    change = np.diff(signal)
    change[np.isnan(change) | (np.diff(slots) != 1)] = 0.0
    before = np.append(0, change)
    after = np.append(change, 0)
    return after + before, after - before


def _mean_at_lags(values: np.ndarray, rises: Rises, lags_min: tuple[int, ...]) -> np.ndarray:
    """The mean of the rows these times before and after each row; the mean of all where there is none."""
    slots, slot_of_row, rows = np.unique(rises.slot, return_inverse=True, return_counts=True)
    by_slot = np.column_stack([np.bincount(slot_of_row, column) / rows for column in values.T])

    def at(wanted: np.ndarray) -> np.ndarray:
        nearest = np.searchsorted(slots, wanted).clip(max=len(slots) - 1)
        return np.where((slots[nearest] == wanted)[:, None], by_slot[nearest], np.nan)

    lags = {max(1, round(lag_min / rises.block_min)) for lag_min in lags_min}
    both_ways = sorted(lags | {-lag for lag in lags})
    neighbours = np.stack([at(rises.slot + lag) for lag in both_ways])
    known = np.isfinite(neighbours).sum(axis=0)
    return np.where(known, np.nansum(neighbours, axis=0) / known.clip(1), values.mean(axis=0))


def _smoothed_travel_min(rises: Rises) -> np.ndarray:
    """The mean travel time of the rows within an hour either way."""
    order = np.argsort(rises.slot, kind="stable")
    slots = rises.slot[order]
    running = np.append(0, np.cumsum(rises.travel_min[order]))
    reach = ERROR_CORRELATION_MIN // 2 // rises.block_min
    first = np.searchsorted(slots, rises.slot - reach)
    last = np.searchsorted(slots, rises.slot + reach, "right")
    return (running[last] - running[first]) / (last - first)


def _first_stage(columns: np.ndarray, predictors: list[np.ndarray]) -> np.ndarray:
    """Of two-stage least squares: each column's fitted values, from the predictors and a constant."""
    known = np.column_stack([*predictors, np.ones(len(columns))])
    return known @ np.linalg.lstsq(known, columns, rcond=None)[0]


# --- One fit


@dataclass(frozen=True, eq=False)
class BalanceFit:
    """One model, fitted to one pollutant's rises.

    Attributes:
        estimates: In g/km: the fleet's factor, then each class's if the classes could be separated.
        factors: The same as rows of `emission_factors`, with a status for a class that has no estimate.
        offset_mg_m3: The mean of what B reads more than A, for the first pair of stations.
        unexplained_share: The mean of the rise less the traffic's part, over the mean rise. With one direction of
            the air and a constant offset, it is about the intercept over the mean response.
        fitted_mg_m3: Each row's fitted rise.
        drift_share: The root mean square of a drifting offset, over the mean rise; 0 in the other models.
        multiple_of: The fit that this one was scaled from, and by how much.
    """

    scale: TimeScale
    offset_model: SensorOffset
    rises: Rises
    estimates: dict[str, Estimate]
    factors: list[ClassFactor]
    offset_mg_m3: Estimate
    unexplained_share: Estimate
    fitted_mg_m3: np.ndarray
    drift_share: float
    multiple_of: "tuple[BalanceFit, float] | None" = None

    @property
    def fitted_offset_mg_m3(self) -> float:
        """The offset that the model allows for: zero if it has none."""
        return 0.0 if self.offset_model is SensorOffset.NONE else self.offset_mg_m3.value

    def times(self, factor: float, rises: Rises) -> "BalanceFit":
        """The fit to `rises` that are this positive multiple of its own. Every step of a fit is in proportion."""
        return replace(
            self,
            rises=rises,
            estimates={name: estimate.times(factor) for name, estimate in self.estimates.items()},
            factors=[of_class.times(factor) for of_class in self.factors],
            offset_mg_m3=self.offset_mg_m3.times(factor),
            fitted_mg_m3=factor * self.fitted_mg_m3,
            multiple_of=(self, factor),
        )


def fit_balance(rises: Rises, scale: TimeScale, offset_model: SensorOffset, group_min: int) -> BalanceFit | None:
    """Fit one model, with standard errors from a block jackknife and from the sensors' rounding.

    Args:
        rises: The rows, already in blocks that suit the scale.
        scale: Which regressors, instruments and weights are used.
        offset_model: The terms for the sensors' offset.
        group_min: The length of the jackknife's groups.

    Returns:
        None if the rows are too few, or cannot identify the model.
    """
    if not _can_fit(rises, scale, offset_model, group_min):
        return None
    model = BalanceModel(rises, scale, offset_model)
    return model.fit(group_min) if model.has_enough_rows else None


def _can_fit(rises: Rises, scale: TimeScale, offset_model: SensorOffset, group_min: int) -> bool:
    if len(rises) < MIN_ROWS[scale] or len(pd.unique(rises.minute // group_min)) < MIN_GROUPS:
        return False
    if not rises.fleet_exposure_per_m2.any():
        return False
    if offset_model is SensorOffset.NONE:
        return True
    # With steady traffic and wind, the intercept is collinear with the exposure.
    exposure_and_intercepts = np.column_stack([rises.fleet_exposure_per_m2, _intercepts(rises)])
    if condition_number(exposure_and_intercepts) > MAX_CONDITION_NUMBER / 2:
        return False
    if offset_model is SensorOffset.DAILY_DRIFT:
        return rises.block_min <= DAILY_DRIFT_MAX_BLOCK_MIN and np.ptp(rises.minute) >= DAILY_DRIFT_MIN_SPAN_MIN
    return offset_model is SensorOffset.CONSTANT or scale is TimeScale.MINUTES


def count_weighted_shares(class_traffic: np.ndarray, fleet_traffic: np.ndarray) -> np.ndarray:
    """Each class's share of all vehicles. The fleet's factor is these times the classes' (Chai et al. 2026, formula 3).

    Args:
        class_traffic: A row for each time and a column for each class, in any unit of traffic flow.
        fleet_traffic: All vehicles, in the same unit.

    >>> count_weighted_shares(np.array([[70.0, 10], [5, 15]]), np.array([80.0, 20])).tolist()
    [0.75, 0.25]
    """
    return np.array([column.sum() for column in class_traffic.T]) / fleet_traffic.sum()


class BalanceModel:
    """One model with its data. It has a factor for each class if they can be separated, and else the fleet's alone.

    Args:
        rises, scale, offset_model: As for `fit_balance`, which first checks that they can be fitted.
    """

    def __init__(self, rises: Rises, scale: TimeScale, offset_model: SensorOffset) -> None:
        self._rises = rises
        self._scale = scale
        self._offset_model = offset_model
        self._why_inseparable = why_inseparable(rises.class_exposure_per_m2) if rises.classes else None
        by_class = bool(rises.classes) and self._why_inseparable is None
        self._terms = _design_matrix(rises, by_class, scale, offset_model)
        self._exposure = rises.exposure_per_m2(by_class)
        # The first so many coefficients are emission factors.
        self._factor_count = self._exposure.shape[1]

        # Each reported factor is a linear combination of those coefficients: a row of `_combinations`.
        traffic = self._exposure / rises.travel_min[:, None]
        shares = count_weighted_shares(traffic, rises.fleet_exposure_per_m2 / rises.travel_min)
        self._names = [FLEET, *rises.classes] if by_class else [FLEET]
        self._combinations = np.vstack([shares, np.eye(self._factor_count)])[: len(self._names)]

    @property
    def has_enough_rows(self) -> bool:
        drift_terms = self._terms.drift.count if self._terms.drift else 0
        return len(self._rises) >= MIN_ROWS_PER_TERM * (self._terms.regressors.shape[1] + drift_terms)

    def fit(self, group_min: int) -> BalanceFit:
        """The fit, with a jackknife over groups of `group_min` minutes."""
        rises = self._rises
        rise_mg_m3 = rises.rise_mg_m3
        regression = self._regression()
        coefficients = regression.coefficients(rise_mg_m3)
        jackknife = _Jackknife(regression, coefficients, rises, self._exposure, group_min)
        estimates = {name: jackknife.factor(row) for name, row in zip(self._names, self._combinations, strict=True)}

        air = rises.air_weight
        mean_rise_mg_m3 = max(abs(float(np.average(rise_mg_m3, weights=air))), 1e-12)
        explained_mg_m3 = self._terms.regressors @ coefficients
        drift_mg_m3 = regression.nuisance_part(rise_mg_m3 - explained_mg_m3)
        fitted_mg_m3 = explained_mg_m3 + drift_mg_m3
        return BalanceFit(
            scale=self._scale,
            offset_model=self._offset_model,
            rises=rises,
            estimates=estimates,
            factors=self._factors(estimates, regression, coefficients, fitted_mg_m3),
            offset_mg_m3=jackknife.mean_unexplained_mg_m3(air * _intercepts(rises)[:, 0]),
            unexplained_share=jackknife.mean_unexplained_mg_m3(air).times(1 / mean_rise_mg_m3),
            fitted_mg_m3=fitted_mg_m3,
            drift_share=float(np.sqrt(np.mean(drift_mg_m3**2))) / mean_rise_mg_m3,
        )

    def cross_validate(self, groups: np.ndarray) -> tuple[pd.DataFrame, pd.Series]:
        """Leave out each group in turn.

        Args:
            groups: Each row's group.

        Returns:
            By group: the factors without it, in g/km; and its mean rise as the others predict it, in mg/m3.
        """
        coefficients = self._regression().without_each(self._rises.rise_mg_m3, groups)
        mean_terms = pd.DataFrame(self._terms.regressors).groupby(groups).mean()
        predicted_mg_m3 = (mean_terms * coefficients).sum(axis=1)
        return self._factor_frame(coefficients), predicted_mg_m3

    def without_each(self) -> Callable[[np.ndarray], pd.DataFrame]:
        """From each row's group to the factors in g/km without each: a row for a group, and a column for a class."""
        regression = self._regression()
        return lambda groups: self._factor_frame(regression.without_each(self._rises.rise_mg_m3, groups))

    def _factor_frame(self, coefficients: pd.DataFrame) -> pd.DataFrame:
        factors = coefficients.to_numpy()[:, : self._factor_count] @ self._combinations.T
        return pd.DataFrame(factors, index=coefficients.index, columns=pd.Index(self._names))

    def _regression(self) -> InstrumentedFit:
        """With the given weights; or else by feasible generalised least squares, in two rounds."""
        if self._terms.row_weights is not None:
            return self._weighted(_diagonal(self._terms.row_weights))
        residuals = self._residuals(None)
        residuals = self._residuals(whitening_matrix(residuals, self._rises.slot))
        return self._weighted(whitening_matrix(residuals, self._rises.slot))

    def _weighted(self, weighting: sparse.csr_array | None) -> InstrumentedFit:
        return InstrumentedFit(self._terms.regressors, self._terms.instruments, weighting, self._terms.drift)

    def _residuals(self, weighting: sparse.csr_array | None) -> np.ndarray:
        regression = self._weighted(weighting)
        residuals = self._rises.rise_mg_m3 - self._terms.regressors @ regression.coefficients(self._rises.rise_mg_m3)
        residuals -= regression.nuisance_part(residuals)
        return residuals

    def _factors(
        self, estimates: dict[str, Estimate], regression: InstrumentedFit, coefficients: np.ndarray, fitted: np.ndarray
    ) -> list[ClassFactor]:
        rises = self._rises
        non_negative = self._combinations @ regression.non_negative(coefficients, self._factor_count)
        due_to_b = self._combinations @ regression.coefficients(rises.due_to_b_mg_m3)[: self._factor_count]
        variance = np.var(rises.rise_mg_m3)
        r_squared = float(1 - np.var(rises.rise_mg_m3 - fitted) / variance) if variance else None
        fleet, *by_class = [
            ClassFactor(
                vehicle_class=name,
                status=status_of(estimate.value),
                ef_g_per_km=estimate.value,
                ci_low=estimate.low,
                ci_high=estimate.high,
                ef_nonnegative_g_per_km=float(non_negative[i]),
                due_to_b_g_per_km=float(due_to_b[i]),
                points=len(rises),
                r_squared=None if name == FLEET else r_squared,
            )
            for i, (name, estimate) in enumerate(estimates.items())
        ]
        if self._why_inseparable:
            by_class = [ClassFactor(name, self._why_inseparable, points=len(rises)) for name in rises.classes]
        return [fleet, *with_collinearity(by_class, rises.class_exposure_per_m2)]


def _diagonal(weights: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(weights))


class _Jackknife:
    """Statistics of one fit, each with its errors: one for each group left out, and two for the sensors' rounding."""

    def __init__(
        self, regression: InstrumentedFit, coefficients: np.ndarray, rises: Rises, exposure: np.ndarray, group_min: int
    ) -> None:
        self._rises = rises
        self._exposure = exposure
        count = exposure.shape[1]
        groups = rises.minute // group_min
        without_each = regression.without_each(rises.rise_mg_m3, groups)
        self._group_of_row = without_each.index.get_indexer(pd.Index(groups))
        self._sources = without_each.index.append(pd.Index(_ROUNDING_LABELS))
        self._factors = coefficients[:count]
        self._factors_without = without_each.to_numpy()[:, :count]
        # The phase of the rounding's sawtooth is unknown, so each of its two series gives half of the variance.
        self._factors_by_rounding = regression.coefficients(rises.rounding_mg_m3)[:count].T / np.sqrt(2)

    def factor(self, combination: np.ndarray) -> Estimate:
        """A linear combination of the fitted factors."""
        value = float(combination @ self._factors)
        return self._estimate(value, self._factors_without @ combination, self._factors_by_rounding @ combination)

    def mean_unexplained_mg_m3(self, weights: np.ndarray) -> Estimate:
        """The sum of w (rise - sum of EF_k * exposure_k), over the sum of |w|."""
        columns = [np.abs(weights), weights * self._rises.rise_mg_m3]
        columns += [weights * exposure for exposure in self._exposure.T]
        weight, rise, exposures = 0, 1, slice(2, None)  # Their places among the columns.
        by_group = np.column_stack([np.bincount(self._group_of_row, column) for column in columns])
        total = by_group.sum(axis=0)
        value = (total[rise] - total[exposures] @ self._factors) / total[weight]

        rest = total - by_group
        explained_without = (rest[:, exposures] * self._factors_without).sum(axis=1)
        without = (rest[:, rise] - explained_without) / rest[:, weight].clip(1e-300)
        rounding = weights @ self._rises.rounding_mg_m3 / np.sqrt(2) - self._factors_by_rounding @ total[exposures]
        return self._estimate(value, without, rounding / total[weight])

    def _estimate(self, value: float, without: np.ndarray, by_rounding: np.ndarray) -> Estimate:
        errors = np.append(jackknife_errors(value, without), by_rounding)
        return Estimate(float(value), pd.Series(errors, index=self._sources), len(without) - 1)
