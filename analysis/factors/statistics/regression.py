"""Least squares with statsmodels, and the test of whether classes can be told apart."""

from dataclasses import dataclass, replace

import numpy as np

from ..class_factors import ClassFactor

# Of the columns scaled to equal length. Shares that vary only by counting noise reach about 30 at
# 1,000 vehicles an hour and still give honest, wide intervals; past 100 they hardly vary at all.
MAX_CONDITION_NUMBER = 100.0
MIN_SPARE_POINTS = 3

TOO_FEW = "too few usable intervals"
CLASS_ABSENT = "a class never passed in the usable intervals"
COLLINEAR = "classes cannot be separated: their shares hardly vary (collinear)"


@dataclass(frozen=True)
class Fit:
    """Estimates with 95% intervals. An intercept, if asked for, comes first."""

    estimate: np.ndarray
    std_error: np.ndarray
    ci_low: np.ndarray
    ci_high: np.ndarray
    fitted: np.ndarray
    r_squared: float


def least_squares(y: np.ndarray, x: np.ndarray, *, intercept: bool = False, weights: np.ndarray | None = None) -> Fit:
    """Ordinary least squares, or weighted; R² is about the mean of y, with or without an intercept."""
    from statsmodels.regression.linear_model import WLS

    x = np.column_stack([np.ones(len(y)), x]) if intercept else x
    result = WLS(y, x, weights=1.0 if weights is None else weights).fit()  # pyright: ignore[reportArgumentType]
    low, high = result.conf_int(0.05).T
    spread = float(np.sum((y - y.mean()) ** 2))
    r_squared = 1 - float(np.sum(result.resid**2)) / spread if spread else float("nan")
    return Fit(result.params, result.bse, low, high, result.fittedvalues, r_squared)


def condition_number(x: np.ndarray) -> float:
    lengths = np.linalg.norm(x, axis=0)
    return float(np.linalg.cond(x / lengths)) if lengths.all() else float("inf")


def why_inseparable(x: np.ndarray) -> str | None:
    """Why the classes in the columns of x cannot be told apart, or none if they can."""
    if len(x) < x.shape[1] + MIN_SPARE_POINTS:
        return TOO_FEW
    if not x.any(axis=0).all():
        return CLASS_ABSENT
    return COLLINEAR if condition_number(x) > MAX_CONDITION_NUMBER else None


def collinearity(factors: list[ClassFactor], x: np.ndarray) -> list[ClassFactor]:
    """The classes' factors with the condition number of their columns, and each one's variance inflation.

    The fits have no intercept, so the inflation is the uncentred one: the diagonal of (X'X)^-1 for unit columns.
    """
    number = condition_number(x) if x.size else float("inf")
    if not number < 1e7:
        return factors
    unit = x / np.linalg.norm(x, axis=0)
    inflation = np.diag(np.linalg.inv(unit.T @ unit))
    return [replace(f, condition_number=number, vif=float(vif)) for f, vif in zip(factors, inflation, strict=True)]


def non_negative(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The best fit in which no coefficient is negative."""
    from scipy.optimize import nnls

    return nnls(x, y)[0]
