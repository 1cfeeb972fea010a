"""Sums and means within groups that come out the same in every run, to the last digit.

Polars adds a group's rows in whichever order its threads reach them. The search for a plant can turn on that digit.
"""

import polars as pl


def ordered_sum(values: pl.Expr) -> pl.Expr:
    """`values.sum()`, taken in the order of the rows.

    >>> frame = pl.DataFrame({"key": [1, 1, 2], "x": [1.0, 2.5, None]})
    >>> frame.group_by("key", maintain_order=True).agg(ordered_sum(pl.col("x")))["x"].to_list()
    [3.5, 0.0]
    """
    return values.fill_null(0.0).cum_sum().last().fill_null(0.0)


def ordered_mean(values: pl.Expr) -> pl.Expr:
    """`values.mean()`, likewise.

    >>> frame = pl.DataFrame({"key": [1, 1, 1, 2], "x": [1.0, 2.5, None, None]})
    >>> frame.group_by("key", maintain_order=True).agg(ordered_mean(pl.col("x")))["x"].to_list()
    [1.75, None]
    """
    return ordered_sum(values) / values.count().replace(0, None)
