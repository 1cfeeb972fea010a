"""Method `parcel`: c_B(t) - c_A(t0) = offset + sum of EF_k X_k / A, fitted to one pollutant's rows."""

from dataclasses import dataclass

import numpy as np

from .correlated_fit import CorrelatedFit, correlated_fit
from .grid import Unsupported
from .parcel_rows import Rows
from .regression import MAX_CONDITION_NUMBER, Fit, condition_number, non_negative, why_inseparable

TOO_FEW_PARCELS = "too little air could be followed from one station to the next"
MIN_ROWS = 40
MIN_GROUPS = 6


@dataclass(frozen=True)
class ParcelFit:
    """`factors` and `non_negative` hold the fleet first, then the classes if they could be told apart."""

    rows: Rows
    fit: CorrelatedFit
    design: np.ndarray
    # Turns the fit's coefficients into the fleet's and the classes' factors.
    contrast: np.ndarray
    factors: Fit
    non_negative: np.ndarray
    inseparable: str | None
    # The first pair's offset of B against A, in mg/m3, and its 95% half-width; none if it was not fitted.
    offset: tuple[float, float] | None

    def response(self, change: np.ndarray) -> np.ndarray:
        return self.contrast @ self.fit.response(change)


def _timing_terms(rise: np.ndarray, upstream: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """The slope and curvature of the expected rise, and the slope of the expected upstream level.

    They take up the lag and blur that the model lacks: a slow sensor, or a clock that is a minute out.
    """

    def changes(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        change = np.nan_to_num(np.diff(signal)) * (np.diff(slots) == 1)
        return np.append(0, change), np.append(change, 0)

    before, after = changes(rise)
    terms = np.column_stack([before + after, after - before, np.add(*changes(upstream))])
    return terms[:, np.abs(terms).max(axis=0) > 1e-6 * np.abs(rise).max()]


def _groups(minute: np.ndarray) -> np.ndarray:
    """Stretches long enough to be nearly independent: three hours, less in a short campaign, more in a long one."""
    hours = len(np.unique(minute // 60))
    return minute // max(30, min(180, hours * 5), hours)


def fit_parcels(rows: Rows, block_min: int, with_offset: bool) -> ParcelFit:
    from scipy.special import stdtrit

    groups = _groups(rows.minute)
    if len(rows) < MIN_ROWS or len(np.unique(groups)) < MIN_GROUPS or not rows.per_area[:, -1].any():
        raise Unsupported(TOO_FEW_PARCELS)
    classes, everyone = rows.per_area[:, :-1], rows.per_area[:, -1:]
    inseparable = why_inseparable(classes) if classes.size else None
    split = bool(classes.size) and inseparable is None
    x = classes if split else everyone
    count = x.shape[1]
    offsets = np.column_stack([rows.sign * (rows.pair == pair) for pair in np.unique(rows.pair)])
    # With steady traffic and wind, an offset looks just like an emission.
    with_offset &= condition_number(np.column_stack([everyone, offsets])) < MAX_CONDITION_NUMBER / 2
    x = np.column_stack([x, offsets]) if with_offset else x
    slots = rows.minute // block_min + rows.pair * 10**8
    rough = np.abs(np.linalg.lstsq(x, rows.rise, rcond=None)[0][:count])
    earlier = rows.earlier[:, :-1] if split else rows.earlier[:, -1:]
    design = np.column_stack([x, _timing_terms(x[:, :count] @ rough, earlier @ rough, slots)])
    fit = correlated_fit(rows.rise, design, slots)
    fleet = np.zeros(design.shape[1])
    fleet[:count] = design[:, :count].sum(axis=0) / everyone.sum()
    contrast = np.vstack([fleet, np.eye(design.shape[1])[: count if split else 0]])
    covariance, freedom = fit.covariance(groups)
    rounding = fit.response(rows.rounding)
    covariance = covariance + rounding @ rounding.T / 2
    estimate, error = contrast @ fit.estimate, np.sqrt(np.diag(contrast @ covariance @ contrast.T).clip(0))
    reach, fitted = float(stdtrit(freedom, 0.975)), design @ fit.estimate
    r_squared = 1 - np.var(rows.rise - fitted) / np.var(rows.rise) if np.var(rows.rise) else np.nan
    factors = Fit(estimate, error, estimate - reach * error, estimate + reach * error, fitted, float(r_squared))
    offset = (float(fit.estimate[count]), reach * float(np.sqrt(covariance[count, count]))) if with_offset else None
    return ParcelFit(
        rows, fit, design, contrast, factors, contrast[:, :count] @ _non_negative(fit, count), inseparable, offset
    )


def _non_negative(fit: CorrelatedFit, count: int) -> np.ndarray:
    """The factors held at or above zero, while the offsets and timing terms stay free."""
    if (fit.estimate[:count] >= 0).all():
        return fit.estimate[:count]
    free, both = fit.x[:, count:], np.column_stack([fit.y, fit.x[:, :count]])
    both = both - free @ np.linalg.lstsq(free, both, rcond=None)[0] if free.size else both
    return non_negative(both[:, 0], both[:, 1:])
