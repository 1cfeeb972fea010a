"""One fit of the mass balance to one pollutant's rises."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from ...vehicles import FLEET
from ..class_factors import ClassFactor, status_of
from ..statistics.autoregression import whitening_matrix
from ..statistics.estimates import Estimate, jackknife_errors
from ..statistics.instrumented import InstrumentedFit
from ..statistics.regression import MAX_CONDITION_NUMBER, collinearity, condition_number, why_inseparable
from .rises import Rises
from .terms import DAY_MIN, Scale, Terms, Zero, balance_terms, constant_offsets

MIN_ROWS = {Scale.SWINGS: 40, Scale.HOURS: 6, Scale.CYCLE: 24}
MIN_GROUPS = 6
MIN_ROWS_PER_TERM = 3
# A daily wave needs rows shorter than this, over a day and a half.
DAILY_DRIFT_MAX_BLOCK_MIN, DAILY_DRIFT_MIN_SPAN_MIN = 180, 1.5 * DAY_MIN
# The sensors' rounding, as sources of error beside the jackknife's groups.
_ROUNDING = [-(2**40), -(2**40) - 1]


@dataclass(frozen=True, eq=False)
class BalanceFit:
    scale: Scale
    zero: Zero
    rises: Rises
    # In g/km: the fleet's, then each class's if they could be told apart.
    estimates: dict[str, Estimate]
    factors: list[ClassFactor]
    # The mean of B's zero less A's, for the first pair of stations.
    offset_mg_m3: Estimate
    # The share of the mean rise that the traffic does not account for.
    unexplained_share: Estimate
    fitted_mg_m3: np.ndarray
    # The fit that this one was scaled from, and by how much.
    multiple_of: "tuple[BalanceFit, float] | None" = None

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


def count_weighted_shares(class_traffic: np.ndarray, fleet_traffic: np.ndarray) -> np.ndarray:
    """Each class's share of all vehicles. The fleet's factor is these times the classes' (Chai et al. 2026, formula 3).

    >>> count_weighted_shares(np.array([[70.0, 10], [5, 15]]), np.array([80.0, 20])).tolist()
    [0.75, 0.25]
    """
    return class_traffic.sum(axis=0) / fleet_traffic.sum()


def can_fit(rises: Rises, scale: Scale, zero: Zero, group_min: int) -> bool:
    if len(rises) < MIN_ROWS[scale] or len(np.unique(rises.minute // group_min)) < MIN_GROUPS:
        return False
    if not rises.fleet_exposure_per_m2.any():
        return False
    if zero is Zero.NONE:
        return True
    # With steady traffic and wind, an offset looks just like an emission.
    if (
        condition_number(np.column_stack([rises.fleet_exposure_per_m2, constant_offsets(rises)]))
        > MAX_CONDITION_NUMBER / 2
    ):
        return False
    if zero is Zero.DAILY:
        return rises.block_min <= DAILY_DRIFT_MAX_BLOCK_MIN and np.ptp(rises.minute) >= DAILY_DRIFT_MIN_SPAN_MIN
    return zero is Zero.CONSTANT or scale is Scale.SWINGS


def _regression(terms: Terms, rises: Rises) -> InstrumentedFit:
    """With the given weights; or else by feasible generalised least squares, in two rounds."""
    weights = np.ones(len(rises)) if terms.row_weights is None else terms.row_weights
    regression = InstrumentedFit(
        terms.regressors, terms.instruments, sparse.csr_array(sparse.diags_array(weights)), terms.drift
    )
    for _ in range(2 if terms.row_weights is None else 0):
        unexplained = rises.rise_mg_m3 - terms.regressors @ regression.coefficients(rises.rise_mg_m3)
        unexplained -= regression.drift_in(unexplained)
        del regression  # Each holds several times as much as the rises.
        regression = InstrumentedFit(
            terms.regressors, terms.instruments, whitening_matrix(unexplained, rises.slot), terms.drift
        )
    return regression


class SolvedBalance:
    """The regression itself. It holds as much as the rises do, so only its `summary` is kept."""

    def __init__(self, rises: Rises, scale: Scale, zero: Zero) -> None:
        self.rises, self.scale, self.zero = rises, scale, zero
        self.inseparable = why_inseparable(rises.class_exposure_per_m2) if rises.classes else None
        by_class = bool(rises.classes) and self.inseparable is None
        self.terms = balance_terms(rises, by_class, scale, zero)
        self.exposure = rises.class_exposure_per_m2 if by_class else rises.fleet_exposure_per_m2[:, None]
        self.count = self.exposure.shape[1]

        # Turns the emission's coefficients into the fleet's factor and the classes'.
        traffic = self.exposure / rises.travel_min[:, None]
        shares = count_weighted_shares(traffic, rises.fleet_exposure_per_m2 / rises.travel_min)
        self.names = [FLEET, *rises.classes] if by_class else [FLEET]
        self.to_factors = np.vstack([shares, np.eye(self.count)])[: len(self.names)]

    @property
    def has_rows_to_spare(self) -> bool:
        drift_terms = self.terms.drift.terms if self.terms.drift else 0
        return len(self.rises) >= MIN_ROWS_PER_TERM * (self.terms.regressors.shape[1] + drift_terms)

    def without_each(self, groups: np.ndarray) -> tuple[pd.DataFrame, pd.Series]:
        """The factors without each group, and that group's mean rise as the others predict it."""
        coefficients = _regression(self.terms, self.rises).without_each(self.rises.rise_mg_m3, groups)
        mean_terms = pd.DataFrame(self.terms.regressors).groupby(groups).mean()
        factors = coefficients.to_numpy()[:, : self.count] @ self.to_factors.T
        predicted_mg_m3 = (mean_terms * coefficients).sum(axis=1)
        return pd.DataFrame(factors, index=coefficients.index, columns=pd.Index(self.names)), predicted_mg_m3

    def summary(self, group_min: int) -> BalanceFit:
        rises, count, rise_mg_m3 = self.rises, self.count, self.rises.rise_mg_m3
        regression, groups = _regression(self.terms, rises), rises.minute // group_min
        coefficients = regression.coefficients(rise_mg_m3)
        emission = coefficients[:count]
        without_each = regression.without_each(rise_mg_m3, groups)
        emission_without, labels = without_each.to_numpy()[:, :count], without_each.index
        group_of_row, sources = labels.get_indexer(pd.Index(groups)), labels.append(pd.Index(_ROUNDING))
        # The phase of the rounding's sawtooth is unknown, so each of its two series counts half.
        emission_by_rounding = regression.coefficients(rises.rounding_mg_m3)[:count].T / np.sqrt(2)

        def estimate(value: float, without: np.ndarray, by_rounding: np.ndarray) -> Estimate:
            errors = np.append(jackknife_errors(value, without), by_rounding)
            return Estimate(float(value), pd.Series(errors, index=sources), len(without) - 1)

        def factor(weights: np.ndarray) -> Estimate:
            return estimate(float(weights @ emission), emission_without @ weights, emission_by_rounding @ weights)

        def mean_unexplained_mg_m3(weights: np.ndarray) -> Estimate:
            """The weighted mean of the rise less the traffic's part."""
            parts = [np.abs(weights), weights * rise_mg_m3, *(weights * column for column in self.exposure.T)]
            by_group = np.column_stack([np.bincount(group_of_row, part) for part in parts])
            total = by_group.sum(axis=0)
            rest = total - by_group
            without = (rest[:, 1] - (rest[:, 2:] * emission_without).sum(axis=1)) / rest[:, 0].clip(1e-300)
            rounding = weights @ rises.rounding_mg_m3 / np.sqrt(2) - emission_by_rounding @ total[2:]
            return estimate((total[1] - total[2:] @ emission) / total[0], without, rounding / total[0])

        air = 1 / rises.travel_min
        mean_rise_mg_m3 = float(np.average(rise_mg_m3, weights=air))
        explained_mg_m3 = self.terms.regressors @ coefficients
        fitted_mg_m3 = explained_mg_m3 + regression.drift_in(rise_mg_m3 - explained_mg_m3)
        estimates = {name: factor(weights) for name, weights in zip(self.names, self.to_factors, strict=True)}
        return BalanceFit(
            scale=self.scale,
            zero=self.zero,
            rises=rises,
            estimates=estimates,
            factors=self._factors(estimates, regression, coefficients, fitted_mg_m3),
            offset_mg_m3=mean_unexplained_mg_m3(air * constant_offsets(rises)[:, 0]),
            unexplained_share=mean_unexplained_mg_m3(air).times(1 / max(abs(mean_rise_mg_m3), 1e-12)),
            fitted_mg_m3=fitted_mg_m3,
        )

    def _factors(
        self, estimates: dict[str, Estimate], regression: InstrumentedFit, coefficients: np.ndarray, fitted: np.ndarray
    ) -> list[ClassFactor]:
        rises, rise_mg_m3 = self.rises, self.rises.rise_mg_m3
        non_negative = self.to_factors @ regression.non_negative(coefficients, self.count)
        due_to_b = self.to_factors @ regression.coefficients(rises.due_to_b_mg_m3)[: self.count]
        r_squared = float(1 - np.var(rise_mg_m3 - fitted) / np.var(rise_mg_m3)) if np.var(rise_mg_m3) else None
        factors = [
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
        if self.inseparable:
            factors += [ClassFactor(name, self.inseparable, points=len(rises)) for name in rises.classes]
        return [factors[0], *collinearity(factors[1:], rises.class_exposure_per_m2)]


def fit_balance(rises: Rises, scale: Scale, zero: Zero, group_min: int) -> BalanceFit | None:
    """The fit, or none if these rises cannot support it."""
    if not can_fit(rises, scale, zero, group_min):
        return None
    solved = SolvedBalance(rises, scale, zero)
    return solved.summary(group_min) if solved.has_rows_to_spare else None
