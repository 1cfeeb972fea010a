"""How coarse a sensor is."""

import numpy as np


def resolution(values: np.ndarray) -> float:
    """The smallest gap between a series' distinct values; zero if it has only one.

    >>> resolution(np.array([3.0, 1.0, np.nan, 1.5, 3.0]))
    0.5
    """
    distinct = np.unique(values[:20_000][np.isfinite(values[:20_000])])
    gaps = np.diff(distinct)
    gaps = gaps[gaps > 1e-9 * np.abs(distinct).max(initial=0)]
    return float(gaps.min()) if len(gaps) else 0.0
