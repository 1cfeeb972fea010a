"""Between polars columns and numpy arrays, by the shortest way.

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


def utc_times(ticks: np.ndarray) -> pl.Series:
    """The inverse of `ticks_us`, as the column `time`."""
    return pl.Series("time", ticks, pl.Int64).cast(pl.Datetime("us", "UTC"))


def repeated(value: object, count: int) -> pl.Series:
    """A column with one value in every row.

    >>> repeated("A", 2).to_list()
    ['A', 'A']
    """
    return pl.Series([value]).new_from_index(0, count)


def is_constant(column: pl.Series) -> bool:
    """Whether no two of its values differ, nulls apart. For a column from `repeated`, no row is looked at.

    >>> is_constant(repeated("A", 2)), is_constant(pl.Series(["A", "B", "A"]))
    (True, False)
    """
    return column.min() == column.max()
