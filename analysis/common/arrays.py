"""A polars column as a numpy array, by the shortest way.

Polars runs most methods of a series as a query. On one day's rows, starting that takes far longer than the work.
"""

import numpy as np
import polars as pl


def known_values(column: pl.Series) -> np.ndarray:
    """The values that are not null.

    >>> known_values(pl.Series([1.5, None, 2.0])).tolist()
    [1.5, 2.0]
    """
    return (column.drop_nulls() if column.has_nulls() else column).to_numpy()


def ticks_us(times: pl.Series) -> np.ndarray:
    """The times that are not null, in microseconds since 1970."""
    return known_values(times).view(np.int64)
