"""Sums and means within groups that come out the same in every run, to the last digit.

Polars adds a group's rows in whichever order its threads reach them. The search for a plant can turn on that digit.
"""

import polars as pl


def ordered_sum(values: pl.Expr) -> pl.Expr:
    """`values.sum()`, taken once the whole group is gathered in the order of its rows.

    >>> frame = pl.DataFrame({"key": [1, 1, 2], "x": [1.0, 2.5, None]})
    >>> frame.group_by("key", maintain_order=True).agg(ordered_sum(pl.col("x")))["x"].to_list()
    [3.5, 0.0]
    """
    return values.implode().list.sum()


def ordered_mean(values: pl.Expr) -> pl.Expr:
    """`values.mean()`, likewise.

    >>> frame = pl.DataFrame({"key": [1, 1, 1, 2], "x": [1.0, 2.5, None, None]})
    >>> frame.group_by("key", maintain_order=True).agg(ordered_mean(pl.col("x")))["x"].to_list()
    [1.75, None]
    """
    return values.implode().list.mean()
