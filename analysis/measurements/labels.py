"""Columns that say what a frame's rows are of, such as a series' station. They hold one value in every row."""

from typing import Any

import polars as pl


def label(rows: pl.DataFrame, name: str) -> Any:
    """Polars keeps such a column as a single value, until `rows[name]` spells it out for years of minutes."""
    return rows.head(1)[name].item()
