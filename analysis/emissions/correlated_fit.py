"""Least squares for a series whose errors are correlated in time, with intervals that do not rely on knowing how."""

from dataclasses import dataclass

import numpy as np

from .regression import least_squares

AUTOREGRESSIVE_ORDER = 6


def whitening(residuals: np.ndarray, slots: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """For the rows that have k unbroken predecessors: their indices, k autoregressive weights, and a scale."""
    run = np.zeros(len(slots), int)
    correlation = [1.0]
    for lag in range(1, min(AUTOREGRESSIVE_ORDER, len(slots) // 20) + 1):
        paired = slots[lag:] - slots[:-lag] == lag
        run[lag:] += paired
        correlation.append(
            float((residuals[lag:] * residuals[:-lag])[paired].sum() / max(residuals @ residuals, 1e-300))
        )
    acf, steps = np.array(correlation), []
    for order in range(1, len(acf)):
        lags = np.arange(order)
        weights = np.linalg.lstsq(acf[np.abs(lags[:, None] - lags)], acf[1 : order + 1], rcond=None)[0]
        steps.append(
            (np.flatnonzero(run == order), weights, float(np.sqrt(max(1 - weights @ acf[1 : order + 1], 0.01))))
        )
    return steps


def whitened(columns: np.ndarray, steps: list[tuple[np.ndarray, np.ndarray, float]]) -> np.ndarray:
    """Each row less what its predecessors foretell (Prais-Winsten), so that rows count as independent."""
    result = columns.copy()
    for rows, weights, scale in steps:
        if 2 * len(rows) > len(columns):  # Slices of the whole are quicker than picking out most of its rows.
            order = len(weights)
            foretold = sum(w * columns[order - lag : -lag] for lag, w in enumerate(weights, 1))
            result[rows] = ((columns[order:] - foretold) / scale)[rows - order]
            continue
        result[rows] = (columns[rows] - sum(w * columns[rows - lag] for lag, w in enumerate(weights, 1))) / scale
    return result


@dataclass(frozen=True)
class CorrelatedFit:
    x: np.ndarray
    y: np.ndarray
    steps: list[tuple[np.ndarray, np.ndarray, float]]
    estimate: np.ndarray

    def response(self, change: np.ndarray) -> np.ndarray:
        """How the estimate would move if each column of `change` were added to the observations."""
        return np.linalg.pinv(self.x.T @ self.x, hermitian=True) @ self.x.T @ whitened(change, self.steps)

    def without_each(self, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct groups, and the estimate with each left out."""
        names, counts = np.unique(groups, return_counts=True)
        gram, residuals = self.x.T @ self.x, self.y - self.x @ self.estimate
        members = np.split(np.argsort(groups, kind="stable"), np.cumsum(counts)[:-1])
        moves = [
            np.linalg.lstsq(gram - self.x[m].T @ self.x[m], self.x[m].T @ residuals[m], rcond=None)[0] for m in members
        ]
        return names, self.estimate - np.array(moves)

    def covariance(self, groups: np.ndarray) -> tuple[np.ndarray, int]:
        """The delete-one-group jackknife, and its degrees of freedom."""
        moves = self.without_each(groups)[1] - self.estimate
        return moves.T @ moves * (len(moves) - 1) / len(moves), len(moves) - 1


def correlated_fit(y: np.ndarray, x: np.ndarray, slots: np.ndarray) -> CorrelatedFit:
    """Feasible generalised least squares. `slots` number the rows in time, and skip where rows are missing."""
    steps = whitening(y - x @ np.linalg.lstsq(x, y, rcond=None)[0], slots)
    steps = whitening(y - x @ np.linalg.lstsq(whitened(x, steps), whitened(y, steps), rcond=None)[0], slots)
    x, y = whitened(x, steps), whitened(y, steps)
    return CorrelatedFit(x, y, steps, least_squares(y, x).estimate)
