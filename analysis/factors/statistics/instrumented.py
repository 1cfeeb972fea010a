"""Least squares with instruments, for regressors that are themselves measured with error.

Noise in a regressor pulls its coefficient towards zero. An instrument follows the true regressor but not its noise,
and b = (Z'X)^-1 Z'y is free of that pull. With Z = X this is ordinary least squares. statsmodels' IV2SLS gives the
same b, but has no jackknife, and cannot hold the thousands of sparse columns of a year's drifting zero.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

# Keeps a drift's column solvable when its few rows cannot tell it from its neighbour.
RIDGE = 1e-9


@dataclass(frozen=True)
class Drift:
    """Many sparse regressors, whose coefficients are of no interest, with an instrument for each."""

    regressors: sparse.csr_array
    instruments: sparse.csr_array

    @property
    def terms(self) -> int:
        return self.regressors.shape[1]  # pyright: ignore[reportOptionalSubscript]

    def weighted(self, weighting: sparse.csr_array) -> "Drift":
        regressors = weighting @ self.regressors
        return Drift(regressors, regressors if self.instruments is self.regressors else weighting @ self.instruments)


def _lengths(columns: np.ndarray) -> np.ndarray:
    """
    >>> _lengths(np.array([[3.0, 1], [4, 0]])).tolist()
    [5.0, 1.0]
    """
    return np.sqrt(np.einsum("ij,ij->j", columns, columns))


class InstrumentedFit:
    """The regression on `regressors` and the drift, with every row combined by the matrix `weighting`."""

    def __init__(
        self, regressors: np.ndarray, instruments: np.ndarray, weighting: sparse.csr_array, drift: Drift | None = None
    ) -> None:
        self._weighting, self._drift = weighting, drift
        # Scaled to equal length, no column is lost in the rounding of another.
        self._lengths = _lengths(regressors)
        self._regressors, self._instruments = weighting @ regressors, weighting @ instruments
        self._regressors /= self._lengths
        self._instruments /= _lengths(self._instruments)
        if drift:
            # Frisch and Waugh: take from every other column what the drift could explain.
            self._weighted_drift = drift.weighted(weighting)
            gram = self._weighted_drift.instruments.T @ self._weighted_drift.regressors
            self._drift_gram = splu(sparse.csc_array(gram + sparse.diags_array(RIDGE * gram.diagonal())))
            self._regressors -= self._drift_part(self._regressors)
            explained = self._drift_gram.solve(self._weighted_drift.regressors.T @ self._instruments, "T")
            self._instruments -= self._weighted_drift.instruments @ explained
        self._gram = self._instruments.T @ self._regressors

    def _drift_coefficients(self, weighted: np.ndarray) -> np.ndarray:
        return self._drift_gram.solve(self._weighted_drift.instruments.T @ weighted)

    def _drift_part(self, weighted: np.ndarray) -> np.ndarray:
        return self._weighted_drift.regressors @ self._drift_coefficients(weighted)

    def _without_drift(self, weighted: np.ndarray) -> np.ndarray:
        return weighted - self._drift_part(weighted) if self._drift else weighted

    def coefficients(self, observed: np.ndarray) -> np.ndarray:
        """b for one series, or a column of b for each column."""
        scaled = np.linalg.lstsq(self._gram, self._instruments.T @ (self._weighting @ observed), rcond=None)[0]
        return (scaled.T / self._lengths).T

    def drift_in(self, unexplained: np.ndarray) -> np.ndarray:
        """The part of y - X b that the drift takes up."""
        if not self._drift:
            return np.zeros(len(unexplained))
        return self._drift.regressors @ self._drift_coefficients(self._weighting @ unexplained)

    def without_each(self, observed: np.ndarray, groups: np.ndarray) -> pd.DataFrame:
        """b with each group of rows left out, a row for each group."""
        coefficients = self.coefficients(observed)
        residuals = self._without_drift(self._weighting @ observed) - self._regressors @ (coefficients * self._lengths)
        # The drift is not fitted again, so the residuals are made up for the freedom that it took.
        taken = self._drift.terms if self._drift else 0
        residuals *= np.sqrt(len(observed) / (len(observed) - taken))
        order = np.argsort(groups, kind="stable")
        labels, firsts = np.unique(groups[order], return_index=True)
        rests, scores = [], []
        for rows in np.split(order, firsts[1:]):
            instruments = self._instruments[rows].T
            rests.append(self._gram - instruments @ self._regressors[rows])
            scores.append(instruments @ residuals[rows])
        inverses = np.linalg.pinv(np.array(rests), rcond=len(self._gram) * np.finfo(float).eps)
        moves = np.einsum("gij,gj->gi", inverses, np.array(scores)) / self._lengths
        return pd.DataFrame(coefficients - moves, index=pd.Index(labels))

    def non_negative(self, coefficients: np.ndarray, count: int) -> np.ndarray:
        """The best fit with the first `count` coefficients at or above zero. The others stay free."""
        if (coefficients[:count] >= 0).all():
            return coefficients[:count]
        from scipy.optimize import lsq_linear

        first_stage = self._instruments @ np.linalg.lstsq(self._instruments, self._regressors, rcond=None)[0]
        triangle = np.linalg.qr(first_stage, mode="r")
        lowest = np.where(np.arange(len(coefficients)) < count, 0.0, -np.inf)
        bounded = lsq_linear(triangle, triangle @ (coefficients * self._lengths), (lowest, np.inf), method="bvls").x
        return (bounded / self._lengths)[:count].clip(0)
