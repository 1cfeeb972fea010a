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
    scale = 1 / np.sqrt(np.maximum(np.append(1.0, innovation[1:]), MIN_INNOVATION_SHARE))[predecessors]
    diagonals = [scale, *((-weights[lag, predecessors] * scale)[lag:] for lag in range(1, order + 1))]
    return sparse.csr_array(sparse.diags_array(diagonals, offsets=-np.arange(order + 1)))  # pyright: ignore[reportArgumentType]
