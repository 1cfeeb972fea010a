"""The terms of the fitted mass balance, at each time scale and for each model of the sensors' zero.

    rise = sum over classes of EF_k * exposure_k  +  direction * zero(t)  +  timing terms

A finer scale tells a zero from an emission better; a coarser one is misled less by blurred logs and poor counts.
"""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from scipy import sparse

from ..statistics.instrumented import Drift
from .rises import Rises

DAY_MIN = 1440
# An anemometer's errors are taken to be forgotten within this time, and a sampled count's too.
ERROR_MEMORY_MIN = 120
MIN_ROWS_FOR_A_LAG = 24
# An hour weighs as one over its expected emission, but a quiet one no more than this many busy ones.
MAX_HOUR_WEIGHT = 5


class Scale(StrEnum):
    """What a fit draws on. Each is coarser than the one before."""

    SWINGS = "swings"
    HOURS = "hours"
    CYCLE = "daily_cycle"


class Zero(StrEnum):
    """How the two sensors' zeros may differ. Each is freer than the one before."""

    NONE = "no_offset"
    CONSTANT = "constant_offset"
    DAILY = "daily_drift"
    FREE = "free_drift"


KNOT_SPACING_MIN = {Zero.DAILY: DAY_MIN, Zero.FREE: 240}


@dataclass(frozen=True)
class Terms:
    """The regressors, which start with the emission's, and an instrument for each.

    Stacked from single columns, they are stored row by row, which spares scipy a copy at each weighting.
    """

    regressors: np.ndarray
    instruments: np.ndarray
    drift: Drift | None
    # None where the weights are to come from the residuals' autocorrelation.
    row_weights: np.ndarray | None


def slope_and_curvature(signal: np.ndarray, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Central differences, which do not reach across a gap.

    >>> [x.tolist() for x in slope_and_curvature(np.array([1.0, 2, 4, 9]), np.array([0, 1, 2, 7]))]
    [[1.0, 3.0, 2.0, 0.0], [1.0, 1.0, -2.0, 0.0]]
    """
    change = np.nan_to_num(np.diff(signal)) * (np.diff(slots) == 1)
    before, after = np.append(0, change), np.append(change, 0)
    return after + before, after - before


def _mean_at(values: np.ndarray, rises: Rises, lags_min: tuple[int, ...]) -> np.ndarray:
    """The mean of the rows these times before and after each row; the mean of all where there is none."""
    slots, slot_of_row, rows = np.unique(rises.slot, return_inverse=True, return_counts=True)
    by_slot = np.column_stack([np.bincount(slot_of_row, column) / rows for column in values.T])

    def at(wanted: np.ndarray) -> np.ndarray:
        nearest = np.searchsorted(slots, wanted).clip(max=len(slots) - 1)
        return np.where((slots[nearest] == wanted)[:, None], by_slot[nearest], np.nan)

    lags = {sign * max(1, round(lag / rises.block_min)) for lag in lags_min for sign in (-1, 1)}
    neighbours = np.stack([at(rises.slot + lag) for lag in sorted(lags)])
    known = np.isfinite(neighbours).sum(axis=0)
    return np.where(known, np.nansum(neighbours, axis=0) / known.clip(1), values.mean(axis=0))


def _smoothed_travel_min(rises: Rises) -> np.ndarray:
    """The mean travel time of the rows within an hour either way."""
    order = np.argsort(rises.slot, kind="stable")
    slots, running = rises.slot[order], np.append(0, np.cumsum(rises.travel_min[order]))
    reach = ERROR_MEMORY_MIN // 2 // rises.block_min
    first, last = np.searchsorted(slots, rises.slot - reach), np.searchsorted(slots, rises.slot + reach, "right")
    return (running[last] - running[first]) / (last - first)


def _predicted(columns: np.ndarray, predictors: list[np.ndarray]) -> np.ndarray:
    """The first stage of two-stage least squares: what the predictors and a constant foretell of each column."""
    known = np.column_stack([*predictors, np.ones(len(columns))])
    return known @ np.linalg.lstsq(known, columns, rcond=None)[0]


def _drift_shapes(rises: Rises, zero: Zero) -> sparse.csr_array:
    """For each pair of stations, straight lines between knots. A daily drift adds a wave with the day's period."""
    place = (rises.minute - rises.minute.min()) / KNOT_SPACING_MIN[zero]
    knot = (place.astype(int) + rises.pair * (int(place.max()) + 2)).astype(np.int32)
    rows, heights = np.tile(np.arange(len(rises), dtype=np.int32), 2), np.append(1 - place % 1, place % 1)
    shapes = [sparse.csc_array((heights, (rows, np.append(knot, knot + 1))))]
    if zero is Zero.DAILY:
        angle = 2 * np.pi * (rises.minute % DAY_MIN) / DAY_MIN
        waves = [wave(angle) * (rises.pair == pair) for pair in np.unique(rises.pair) for wave in (np.sin, np.cos)]
        shapes.append(sparse.csc_array(np.column_stack(waves)))
    stacked = sparse.csc_array(sparse.hstack(shapes))
    return sparse.csr_array(stacked[:, np.flatnonzero(abs(stacked).sum(axis=0) > 1e-9)])


def constant_offsets(rises: Rises) -> np.ndarray:
    """A column for each pair of stations. B's offset adds to the rise if the air goes from A to B."""
    return np.column_stack([rises.direction * (rises.pair == pair) for pair in np.unique(rises.pair)])


def _with_zero(terms: Terms, rises: Rises, zero: Zero, zero_instrument: np.ndarray | None = None) -> Terms:
    """With no `zero_instrument`, the zero's terms are their own instruments."""
    if zero is Zero.NONE:
        return terms
    if zero is Zero.CONSTANT:
        offsets = constant_offsets(rises)
        regressors = np.column_stack([*terms.regressors.T, *offsets.T])
        of_offsets = offsets if zero_instrument is None else offsets * zero_instrument[:, None]
        instruments = np.column_stack([*terms.instruments.T, *of_offsets.T])
        return Terms(regressors, instruments, None, terms.row_weights)
    # A block in which the air went both ways alike says nothing of the zero; a trace keeps its column solvable.
    direction = np.where(rises.direction == 0, 1e-6, rises.direction)
    shapes = sparse.diags_array(direction) @ _drift_shapes(rises, zero)
    drift = Drift(shapes, shapes if zero_instrument is None else sparse.diags_array(zero_instrument) @ shapes)
    return Terms(terms.regressors, terms.instruments, drift, terms.row_weights)


def _rough_factors(rises: Rises, exposure: np.ndarray) -> np.ndarray:
    """Good enough to say when the rise should swing."""
    with_offsets = np.column_stack([exposure, constant_offsets(rises)])
    return np.abs(np.linalg.lstsq(with_offsets, rises.rise_mg_m3, rcond=None)[0][: exposure.shape[1]])


def _swing_terms(rises: Rises, exposure: np.ndarray, upstream_exposure: np.ndarray, zero: Zero) -> Terms:
    """Blocks of a few minutes. The instruments take the air speed as its mean over two hours."""
    rough = _rough_factors(rises, exposure)
    upstream_slope, _ = slope_and_curvature(upstream_exposure @ rough, rises.slot)

    def with_timing(columns: np.ndarray) -> np.ndarray:
        # These take up the lag and blur that the model lacks: a slow sensor, or a clock that is a minute out.
        return np.column_stack([*columns.T, *slope_and_curvature(columns @ rough, rises.slot), upstream_slope])

    regressors = with_timing(exposure)
    instruments = with_timing(exposure * (_smoothed_travel_min(rises) / rises.travel_min)[:, None])
    varies = np.abs(regressors).max(axis=0) > 1e-6 * np.abs(exposure @ rough).max()
    varies[: exposure.shape[1]] = True
    regressors, instruments = regressors.compress(varies, axis=1), instruments.compress(varies, axis=1)
    return _with_zero(Terms(regressors, instruments, None, None), rises, zero)


def _hour_terms(rises: Rises, exposure: np.ndarray, scale: Scale, zero: Zero) -> Terms:
    """Means of an hour or more, as a balance of mass: rise / tau = sum of EF_k * traffic_k + zero / tau.

    In this form the anemometer's error touches no regressor but the zero's, whose instrument is the air that the
    traffic and other hours foretell. At the scale of the daily cycle the traffic too is taken from other hours.
    """
    travel_min = rises.travel_min[:, None]
    air, traffic = 1 / travel_min, exposure / travel_min
    expected = traffic @ np.abs(np.linalg.lstsq(traffic, rises.rise_mg_m3 / rises.travel_min, rcond=None)[0])
    other_hours = (ERROR_MEMORY_MIN,)

    regressors = traffic
    if scale is Scale.CYCLE:
        predictors = [_mean_at(traffic, rises, lags) for lags in (other_hours, (DAY_MIN, 2 * DAY_MIN))]
        predictors.append(_mean_at(air, rises, (60, *other_hours)))
        instruments = _predicted(traffic, predictors)
    else:
        slope, _ = slope_and_curvature(expected, rises.slot)
        if len(rises) >= MIN_ROWS_FOR_A_LAG and np.abs(slope).max() > 1e-6 * expected.max():
            regressors = np.column_stack([traffic, slope])
        instruments, predictors = regressors, [traffic, _mean_at(air, rises, other_hours)]
    foretold_air = _predicted(air, predictors).clip(air.min())

    # Single vehicles scatter, so an hour's variance grows with its emission. Its own count would bias the weight.
    usual = _mean_at(expected[:, None], rises, (60, *other_hours))[:, 0]
    weights = 1 / np.sqrt(usual.clip(max(usual.mean() / MAX_HOUR_WEIGHT, 1e-300))) / rises.travel_min
    terms = Terms(regressors * travel_min, instruments * travel_min, None, weights / weights.mean())
    return _with_zero(terms, rises, zero, (foretold_air * travel_min)[:, 0])


def balance_terms(rises: Rises, by_class: bool, scale: Scale, zero: Zero) -> Terms:
    exposure = rises.class_exposure_per_m2 if by_class else rises.fleet_exposure_per_m2[:, None]
    if scale is not Scale.SWINGS:
        return _hour_terms(rises, exposure, scale, zero)
    upstream = rises.upstream_class_exposure_per_m2 if by_class else rises.upstream_fleet_exposure_per_m2[:, None]
    return _swing_terms(rises, exposure, upstream, zero)
