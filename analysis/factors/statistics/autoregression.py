"""Weights under which rows with autocorrelated errors count as independent (Prais and Winsten).

statsmodels' GLSAR does this for an unbroken series only. Logs have gaps, so here each row looks back only as far
as its own unbroken run reaches.
"""

import numpy as np
from scipy import sparse
from statsmodels.tsa.stattools import levinson_durbin

MAX_ORDER = 6
ROWS_PER_ORDER = 20
# However well the past foretells a row, this share of its variance is taken as its own.
MIN_INNOVATION_SHARE = 0.01


def whitening_matrix(residuals: np.ndarray, slots: np.ndarray) -> sparse.csr_array:
    """W, whose row t turns e into (e_t - sum of phi_j e_(t-j)) / sigma, with the Yule-Walker weights phi.

    `slots` number the rows in time, and skip where rows are missing.
    """
    rows, order = len(slots), min(MAX_ORDER, len(slots) // ROWS_PER_ORDER)
    variance = residuals @ residuals
    if not order or not variance:
        return sparse.csr_array(sparse.eye_array(rows))

    predecessors, autocorrelation = np.zeros(rows, int), [1.0]
    for lag in range(1, order + 1):
        is_unbroken = slots[lag:] - slots[:-lag] == lag
        predecessors[lag:] += is_unbroken
        autocorrelation.append((residuals[lag:] * residuals[:-lag])[is_unbroken].sum() / variance)

    # Column k of `weights` is the model that looks back k rows, and `innovation` is the variance that it leaves.
    *_, innovation, weights = levinson_durbin(np.array(autocorrelation), order, isacov=True)
    scale = 1 / np.sqrt(np.maximum(np.append(1.0, innovation[1:]), MIN_INNOVATION_SHARE))
    # Row k is a row of W that looks back k rows, from the furthest lag to the row itself.
    by_model = (np.vstack([np.ones(order + 1), -weights[1:]]) * scale).T[:, ::-1]
    # The first rows have no weight on lags before the record's start.
    columns = (np.arange(rows, dtype=np.int32)[:, None] - np.arange(order, -1, -1, dtype=np.int32)).clip(0)
    row_starts = np.arange(0, columns.size + 1, order + 1, dtype=np.int32)
    return sparse.csr_array((by_model[predecessors].ravel(), columns.ravel(), row_starts), shape=(rows, rows))
