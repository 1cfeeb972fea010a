"""Least squares, instrumental variables, the block jackknife, and tests of collinearity. The thresholds are ours.

statsmodels has several of these, but takes longer to load than a week's fits take. The tests hold ours to its results.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.linalg import solve_toeplitz
from scipy.sparse.linalg import splu
from scipy.special import ndtri, stdtrit

from ..common.messages import Phrase
from .class_factors import ClassFactor

# The confidence levels of the tests. At the last, a false alarm comes once in 200 times.
LEVEL_90 = 0.9
LEVEL_95 = 0.95
LEVEL_99_5 = 0.995

MIN_GROUP_MIN = 30
USUAL_GROUP_MIN = 180

# Of the columns scaled to equal length. Shares that vary only by counting noise reach about 30 at
# 1,000 vehicles an hour and still give honest, wide intervals; past 100 they hardly vary at all.
MAX_CONDITION_NUMBER = 100.0
MIN_SPARE_POINTS = 3

# Of the autoregression.
MAX_ORDER = 6
ROWS_PER_ORDER = 20
# However well the past predicts a row, this share of its variance is taken as its own.
MIN_INNOVATION_SHARE = 0.01
# Keeps a nuisance term solvable when its few rows cannot tell it from its neighbour.
RIDGE = 1e-9

# The start of a robust fit: this share of the rows, chosen anew so many times.
TRIMMED_SHARE = 0.6
TRIMMING_STEPS = 8
REWEIGHTING_STEPS = 4
# In robust standard deviations. It gives 95% of the efficiency of least squares on normal errors.
BIWEIGHT_CUTOFF = 4.685

TOO_FEW = Phrase("too few usable intervals")
CLASS_ABSENT = Phrase("a class never passed in the usable intervals")
COLLINEAR = Phrase("classes cannot be separated: their shares hardly vary (collinear)")


# --- The block jackknife


def jackknife_group_min(hours: int) -> int:
    """The length of groups that are nearly independent: three hours, less in a short campaign, more in a long one.

    Args:
        hours: The length of the record. From 180 hours on, there are 60 groups.

    >>> [jackknife_group_min(hours) for hours in (6, 72, 8760)]
    [30, 180, 8760]
    """
    return max(MIN_GROUP_MIN, min(USUAL_GROUP_MIN, 5 * hours), hours)


def jackknife_errors(value: float, without_each: np.ndarray) -> np.ndarray:
    """e_g = (value_g - value) sqrt((G - 1) / G), whose squares add up to the variance (Efron 1982).

    Args:
        value: The statistic from all the data.
        without_each: value_g, the same without each of the G groups.
    """
    groups = len(without_each)
    return (without_each - value) * np.sqrt((groups - 1) / groups)


@dataclass(frozen=True)
class Estimate:
    """A value with its errors by source, so that the sum or difference of two allows for their covariance.

    Attributes:
        errors: Indexed by source, such as a jackknife group. The variance is the sum of their squares. Two estimates
            from the same campaign share their sources.
        degrees_of_freedom: Of Student's t: the number of groups less one.

    >>> day = pd.Series({1: 3.0, 2: -4.0})
    >>> Estimate(10.0, day, 1).std_error, (Estimate(10.0, day, 1) - Estimate(7.0, day, 1)).std_error
    (5.0, 0.0)
    """

    value: float
    errors: pd.Series
    degrees_of_freedom: int

    @classmethod
    def from_jackknife(cls, value: float, without_each: pd.Series) -> "Estimate":
        """From the arguments of `jackknife_errors`, with `without_each` indexed by group.

        For a mean this gives the usual standard error. Of 1, 2 and 3 it is sqrt(1/3):

        >>> round(Estimate.from_jackknife(2.0, pd.Series([2.5, 2.0, 1.5])).std_error ** 2, 6)
        0.333333
        """
        errors = pd.Series(jackknife_errors(value, without_each.to_numpy()), index=without_each.index)
        return cls(float(value), errors, len(without_each) - 1)

    def __add__(self, other: "Estimate") -> "Estimate":
        errors = self.errors.add(other.errors, fill_value=0.0)
        return Estimate(self.value + other.value, errors, min(self.degrees_of_freedom, other.degrees_of_freedom))

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self + other.times(-1.0)

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.errors * factor, self.degrees_of_freedom)

    @property
    def std_error(self) -> float:
        return float(np.linalg.norm(self.errors.to_numpy()))

    def half_width(self, level: float = LEVEL_95) -> float:
        """Of the two-sided confidence interval."""
        return float(stdtrit(self.degrees_of_freedom, (1 + level) / 2)) * self.std_error

    @property
    def low(self) -> float:
        return self.value - self.half_width()

    @property
    def high(self) -> float:
        return self.value + self.half_width()

    def is_significant(self, level: float) -> bool:
        """Whether a two-sided t test at this confidence level rejects zero."""
        return abs(self.value) > self.half_width(level)


def ratio_of_sums(numerator: np.ndarray, denominator: np.ndarray, groups: np.ndarray) -> Estimate:
    """The ratio estimator, sum of y / sum of x, with its jackknife errors.

    Args:
        numerator: y, for each row.
        denominator: x.
        groups: Each row's jackknife group.

    >>> ratio_of_sums(np.array([1.0, 5.0]), np.array([1.0, 2.0]), np.array([0, 1])).value
    2.0
    """
    return Estimate.from_jackknife(
        numerator.sum() / denominator.sum(), ratio_without_each(numerator, denominator, groups)
    )


def ratio_without_each(numerator: np.ndarray, denominator: np.ndarray, groups: np.ndarray) -> pd.Series:
    """The value of `ratio_of_sums` without each group in turn, for the same arguments."""
    sums = pd.DataFrame({"y": numerator, "x": denominator}).groupby(groups).sum()
    others = sums.sum() - sums
    return others["y"] / others["x"]


# --- Ordinary least squares, and collinearity


@dataclass(frozen=True)
class LeastSquaresFit:
    """Coefficients with 95% intervals. An intercept, if asked for, comes first.

    Attributes:
        fitted: The fitted value of each row.
        r_squared: About the mean of y, with or without an intercept. NaN if y is constant.
    """

    estimate: np.ndarray
    std_error: np.ndarray
    ci_low: np.ndarray
    ci_high: np.ndarray
    fitted: np.ndarray
    r_squared: float


def least_squares(
    y: np.ndarray, x: np.ndarray, *, intercept: bool = False, weights: np.ndarray | None = None
) -> LeastSquaresFit:
    """Ordinary or weighted least squares: b = (X'WX)^-1 X'Wy, with the covariance s² (X'WX)^-1.

    Args:
        y: The response.
        x: The regressors, a column for each.
        intercept: Whether to add a constant.
        weights: Inversely proportional to each row's variance.
    """
    if intercept:
        x = np.column_stack([np.ones(len(y)), x])
    root_weights = np.ones(len(y)) if weights is None else np.sqrt(weights)
    weighted_x = x * root_weights[:, None]
    pseudoinverse = np.linalg.pinv(weighted_x)
    estimate = pseudoinverse @ (y * root_weights)
    fitted = x @ estimate
    residuals = y - fitted
    degrees_of_freedom = len(y) - np.linalg.matrix_rank(weighted_x)
    variance = np.sum((residuals * root_weights) ** 2) / degrees_of_freedom if degrees_of_freedom else np.nan
    std_error = np.sqrt(variance * np.sum(pseudoinverse**2, axis=1))
    half_width = stdtrit(degrees_of_freedom, (1 + LEVEL_95) / 2) * std_error
    total_squares = float(np.sum((y - y.mean()) ** 2))
    r_squared = 1 - float(np.sum(residuals**2)) / total_squares if total_squares else float("nan")
    return LeastSquaresFit(estimate, std_error, estimate - half_width, estimate + half_width, fitted, r_squared)


def least_squares_without_each(y: np.ndarray, x: np.ndarray, groups: np.ndarray) -> pd.DataFrame:
    """The coefficients of ordinary least squares without each group in turn, a row for each.

    Args:
        y: The response.
        x: The regressors, a column for each.
        groups: Each row's group.

    >>> least_squares_without_each(np.array([1.0, 2, 6]), np.ones((3, 1)), np.arange(3))[0].round(6).tolist()
    [4.0, 3.5, 1.5]
    """
    return InstrumentedFit(x, x).without_each(y, groups)


def non_negative(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The coefficients of non-negative least squares, for the response `y` and the regressors `x`."""
    from scipy.optimize import nnls

    return nnls(x, y)[0]


def robust_scale(residuals: np.ndarray) -> float:
    """The standard deviation of normal `residuals` about zero, from the median of their sizes.

    >>> round(robust_scale(np.array([-1.0, 1, 100])), 4)
    1.4826
    """
    return float(np.median(np.abs(residuals)) / ndtri(0.75))


def robust_coefficients(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Tukey's biweight M-estimator, by iteratively reweighted least squares at a fixed scale.

    It needs a start that outliers have not drawn, which is that of trimmed squares.

    Args:
        y: The response.
        x: The regressors, a column for each.

    >>> x = np.arange(1.0, 11)
    >>> robust_coefficients(np.where(x < 9, 2 * x, 100), x[:, None]).round(6).tolist()
    [2.0]
    """
    lengths = _lengths(x).clip(1e-300)
    x = x / lengths

    def trimmed_fit(distance: np.ndarray) -> tuple[float, np.ndarray]:
        count = int(TRIMMED_SHARE * len(y))
        coefficients = np.zeros(x.shape[1])
        for _ in range(TRIMMING_STEPS):
            kept = np.argpartition(distance, count)[:count]
            coefficients = np.linalg.lstsq(x[kept], y[kept], rcond=None)[0]
            distance = np.abs(y - x @ coefficients)
        return robust_scale(distance), coefficients

    # Outliers may be scattered, or may all lie above the rest. So it starts from the nearest rows, and from the lowest.
    residuals = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
    scale, coefficients = min(trimmed_fit(np.abs(residuals)), trimmed_fit(residuals), key=lambda fit: fit[0])
    if scale <= 1e-9 * np.abs(y).max():
        return coefficients / lengths
    for _ in range(REWEIGHTING_STEPS):
        # The biweight is (1 - u²)² within the cutoff, and zero beyond.
        u = (y - x @ coefficients) / (BIWEIGHT_CUTOFF * scale)
        root_weights = (1 - u**2).clip(0)
        coefficients = np.linalg.lstsq(x * root_weights[:, None], y * root_weights, rcond=None)[0]
    return coefficients / lengths


def _unit_gram(x: np.ndarray) -> np.ndarray | None:
    """X'X for the columns scaled to unit length; None if one is all zeros."""
    gram = x.T @ x
    lengths = np.sqrt(np.diag(gram))
    return gram / np.outer(lengths, lengths) if lengths.all() else None


def condition_number(x: np.ndarray) -> float:
    """That of the columns of `x`, scaled to unit length. Infinite if one is all zeros, and inexact past a million.

    >>> round(condition_number(np.array([[1.0, 0.6], [0.0, 0.8]])), 6)  # sqrt((1 + 0.6) / (1 - 0.6))
    2.0
    """
    gram = _unit_gram(x)
    return float("inf") if gram is None else float(np.sqrt(np.linalg.cond(gram)))


def why_inseparable(x: np.ndarray) -> Phrase | None:
    """The status that says why the classes in the columns of `x` cannot be told apart; None if they can."""
    if len(x) < x.shape[1] + MIN_SPARE_POINTS:
        return TOO_FEW
    if not all(column.any() for column in x.T):
        return CLASS_ABSENT
    return COLLINEAR if condition_number(x) > MAX_CONDITION_NUMBER else None


def with_collinearity(factors: list[ClassFactor], x: np.ndarray) -> list[ClassFactor]:
    """The factors with their `condition_number` and `vif`, unless the regressors are singular.

    The variance inflation is the uncentred one: the diagonal of (X'X)^-1 for columns of unit length.

    Args:
        factors: The classes', without the fleet's.
        x: X, their regressors, in the same order.
    """
    gram = _unit_gram(x) if x.size else None
    number = float("inf") if gram is None else condition_number(x)
    if gram is None or not number < 1e6:
        return factors
    inflation = np.diag(np.linalg.inv(gram))
    return [replace(f, condition_number=number, vif=float(vif)) for f, vif in zip(factors, inflation, strict=True)]


# --- Autocorrelated errors, and instrumental variables


def whitening_matrix(residuals: np.ndarray, slots: np.ndarray) -> sparse.csr_array:
    """W, whose row t turns e into (e_t - sum of phi_j e_(t-j)) / sigma, with the Yule-Walker weights phi.

    Under it, rows with autoregressive errors count as independent (Prais and Winsten). statsmodels' GLSAR does this
    for an unbroken series only. Logs have gaps, so here each row looks back only as far as its unbroken run reaches.

    Args:
        residuals: e, from which phi and sigma are estimated.
        slots: Whole numbers that count the rows in time, and skip where rows are missing.
    """
    rows = len(slots)
    order = min(MAX_ORDER, rows // ROWS_PER_ORDER)
    variance = residuals @ residuals
    if not order or not variance:
        return sparse.csr_array(sparse.eye_array(rows))

    predecessors = np.zeros(rows, int)
    autocorrelation = [1.0]
    for lag in range(1, order + 1):
        is_unbroken = slots[lag:] - slots[:-lag] == lag
        predecessors[lag:] += is_unbroken
        autocorrelation.append((residuals[lag:] * is_unbroken) @ residuals[:-lag] / variance)

    # Row k is a row of W that looks back k rows, from the furthest lag to the row itself.
    by_model = np.zeros((order + 1, order + 1))
    by_model[0, -1] = 1.0
    for k in range(1, order + 1):
        at_lags = np.array(autocorrelation[1 : k + 1])
        phi = solve_toeplitz(autocorrelation[:k], at_lags)
        innovation_share = max(1 - phi @ at_lags, MIN_INNOVATION_SHARE)
        by_model[k, order - k :] = np.append(-phi[::-1], 1.0) / np.sqrt(innovation_share)
    # The first rows have no weight on lags before the record's start.
    columns = sliding_window_view(np.arange(-order, rows, dtype=np.int32).clip(0), order + 1)
    row_starts = np.arange(0, columns.size + 1, order + 1, dtype=np.int32)
    return sparse.csr_array(
        (by_model.take(predecessors, axis=0).ravel(), columns.ravel(), row_starts), shape=(rows, rows)
    )


@dataclass(frozen=True)
class NuisanceTerms:
    """Many sparse regressors, whose coefficients are of no interest, with an instrument for each."""

    regressors: sparse.csr_array
    instruments: sparse.csr_array

    @property
    def count(self) -> int:
        return self.regressors.shape[1]  # pyright: ignore[reportOptionalSubscript]

    def weighted(self, weighting: sparse.csr_array) -> "NuisanceTerms":
        regressors = weighting @ self.regressors
        if self.instruments is self.regressors:
            return NuisanceTerms(regressors, regressors)
        return NuisanceTerms(regressors, weighting @ self.instruments)


class InstrumentedFit:
    """The instrumental-variables estimator, b = (Z'X)^-1 Z'y, for any response y.

    Noise in a regressor pulls its coefficient towards zero. An instrument follows the true regressor but not its
    noise, so b is free of that pull. With Z = X this is ordinary least squares. statsmodels' IV2SLS gives the same b,
    but has no jackknife, and cannot hold the thousands of sparse columns of a year's drifting offset.

    Args:
        regressors: X.
        instruments: Z, a column for each regressor.
        weighting: W, by which X, Z and y are first multiplied: a diagonal of weights, or a `whitening_matrix`.
            None leaves them as they are.
        nuisance: More terms, which are partialled out (Frisch and Waugh).
    """

    def __init__(
        self,
        regressors: np.ndarray,
        instruments: np.ndarray,
        weighting: sparse.csr_array | None = None,
        nuisance: NuisanceTerms | None = None,
    ) -> None:
        self._weighting = weighting
        self._nuisance = nuisance
        # Scaled to equal length, no column is lost in the rounding of another.
        self._lengths = _lengths(regressors)
        self._regressors = self._weighted(regressors) @ np.diag(1 / self._lengths)
        self._instruments = self._weighted(instruments)
        self._instruments = self._instruments @ np.diag(1 / _lengths(self._instruments))
        if nuisance:
            self._weighted_nuisance = nuisance if weighting is None else nuisance.weighted(weighting)
            gram = self._weighted_nuisance.instruments.T @ self._weighted_nuisance.regressors
            self._nuisance_gram = splu(sparse.csc_array(gram + sparse.diags_array(RIDGE * gram.diagonal())))
            self._regressors -= self._projected_on_nuisance(self._regressors)
            explained = self._nuisance_gram.solve(self._weighted_nuisance.regressors.T @ self._instruments, "T")
            self._instruments -= self._weighted_nuisance.instruments @ explained
        self._gram = self._instruments.T @ self._regressors

    def coefficients(self, response: np.ndarray) -> np.ndarray:
        """b for one series, or a column of b for each column."""
        scaled = np.linalg.lstsq(self._gram, self._instruments.T @ self._weighted(response), rcond=None)[0]
        return (scaled.T / self._lengths).T

    def nuisance_part(self, unexplained: np.ndarray) -> np.ndarray:
        """The part of `unexplained`, which is y - X b, that the nuisance terms fit."""
        if not self._nuisance:
            return np.zeros(len(unexplained))
        return self._nuisance.regressors @ self._nuisance_coefficients(self._weighted(unexplained))

    def without_each(self, response: np.ndarray, groups: np.ndarray) -> pd.DataFrame:
        """b without each group g, a row for each: b - (Z'X - Z_g'X_g)^-1 Z_g'e_g, for the residuals e.

        Args:
            response: y.
            groups: Each row's group.
        """
        coefficients = self.coefficients(response)
        residuals = self._partialled(self._weighted(response)) - self._regressors @ (coefficients * self._lengths)
        # The nuisance terms are not fitted again, so the residuals are scaled up for their degrees of freedom.
        nuisance_count = self._nuisance.count if self._nuisance else 0
        residuals *= np.sqrt(len(response) / (len(response) - nuisance_count))
        order = np.argsort(groups, kind="stable")
        labels, firsts = np.unique(groups[order], return_index=True)
        grams_without = []
        scores = []
        by_group = (
            np.split(each.take(order, axis=0), firsts[1:]) for each in (self._instruments, self._regressors, residuals)
        )
        for instruments, regressors, of_group in zip(*by_group, strict=True):
            grams_without.append(self._gram - instruments.T @ regressors)
            scores.append(instruments.T @ of_group)
        inverses = np.linalg.pinv(np.array(grams_without), rcond=len(self._gram) * np.finfo(float).eps)
        influence = np.einsum("gij,gj->gi", inverses, np.array(scores)) / self._lengths
        return pd.DataFrame(coefficients - influence, index=pd.Index(labels))

    def non_negative(self, coefficients: np.ndarray, count: int) -> np.ndarray:
        """The first `count` coefficients of the best fit in which none of them is negative. The others stay free.

        Args:
            coefficients: b of the unconstrained fit.
            count: How many are constrained.
        """
        if (coefficients[:count] >= 0).all():
            return coefficients[:count]
        from scipy.optimize import lsq_linear

        first_stage = self._instruments @ np.linalg.lstsq(self._instruments, self._regressors, rcond=None)[0]
        triangle = np.linalg.qr(first_stage, mode="r")
        lowest = np.where(np.arange(len(coefficients)) < count, 0.0, -np.inf)
        bounded = lsq_linear(triangle, triangle @ (coefficients * self._lengths), (lowest, np.inf), method="bvls").x
        return (bounded / self._lengths)[:count].clip(0)

    def _weighted(self, rows: np.ndarray) -> np.ndarray:
        return rows if self._weighting is None else self._weighting @ rows

    def _nuisance_coefficients(self, weighted: np.ndarray) -> np.ndarray:
        return self._nuisance_gram.solve(self._weighted_nuisance.instruments.T @ weighted)

    def _projected_on_nuisance(self, weighted: np.ndarray) -> np.ndarray:
        return self._weighted_nuisance.regressors @ self._nuisance_coefficients(weighted)

    def _partialled(self, weighted: np.ndarray) -> np.ndarray:
        return weighted - self._projected_on_nuisance(weighted) if self._nuisance else weighted


def _lengths(columns: np.ndarray) -> np.ndarray:
    """
    >>> _lengths(np.array([[3.0, 1], [4, 0]])).tolist()
    [5.0, 1.0]
    """
    return np.sqrt(np.diag(columns.T @ columns))
