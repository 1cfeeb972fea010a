"""Estimates that remember how each stretch of the campaign moved them, so that any two can be compared."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

MIN_GROUP_MIN, USUAL_GROUP_MIN = 30, 180
# A test at this level raises a false alarm once in 200 times.
CONVINCING = 0.995


def jackknife_group_min(hours: int) -> int:
    """Stretches long enough to be nearly independent: three hours, less in a short campaign, more in a long one.

    >>> [jackknife_group_min(hours) for hours in (6, 72, 8760)]
    [30, 180, 8760]
    """
    return max(MIN_GROUP_MIN, min(USUAL_GROUP_MIN, 5 * hours), hours)


def jackknife_errors(value: float, without_each: np.ndarray) -> np.ndarray:
    """From the value without each of G groups: var = (G - 1) / G * sum of the squared moves (Efron 1982)."""
    groups = len(without_each)
    return (without_each - value) * np.sqrt((groups - 1) / groups)


@dataclass(frozen=True)
class Estimate:
    """A value, and its errors by source. The variance is the sum of their squares.

    Two estimates from the same campaign share their sources, so the error of their difference allows for all that
    they have in common.

    >>> day = pd.Series({1: 3.0, 2: -4.0})
    >>> Estimate(10.0, day, 1).std_error, (Estimate(10.0, day, 1) - Estimate(7.0, day, 1)).std_error
    (5.0, 0.0)
    """

    value: float
    errors: pd.Series
    degrees_of_freedom: int

    @classmethod
    def from_jackknife(cls, value: float, without_each: pd.Series) -> "Estimate":
        """For a mean this gives the usual standard error. Of 1, 2 and 3 it is sqrt(1/3):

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

    def half_width(self, confidence: float = 0.95) -> float:
        return float(stdtrit(self.degrees_of_freedom, (1 + confidence) / 2)) * self.std_error

    @property
    def low(self) -> float:
        return self.value - self.half_width()

    @property
    def high(self) -> float:
        return self.value + self.half_width()

    def is_not_zero(self, confidence: float = CONVINCING) -> bool:
        return abs(self.value) > self.half_width(confidence)


def ratio_of_sums(numerator: np.ndarray, denominator: np.ndarray, groups: np.ndarray) -> Estimate:
    """One sum over another, with each group left out in turn for its error.

    >>> ratio_of_sums(np.array([1.0, 5.0]), np.array([1.0, 2.0]), np.array([0, 1])).value
    2.0
    """
    sums = pd.DataFrame({"above": numerator, "below": denominator}).groupby(groups).sum()
    above, below = sums["above"], sums["below"]
    return Estimate.from_jackknife(above.sum() / below.sum(), (above.sum() - above) / (below.sum() - below))
