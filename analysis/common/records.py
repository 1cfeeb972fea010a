"""Typed results as the rows of a table."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

import numpy as np
import polars as pl

_CELL_TYPES = (str, int, float, datetime, np.generic)


class TableRows:
    """Rows that are gathered from dataclasses. A field that the table lacks is dropped when it is stored.

    Args:
        records: The first rows, as for `add`.
        labels: As for `add`.
    """

    def __init__(self, records: Iterable[object] = (), **labels: object) -> None:
        self._rows: list[dict[str, Any]] = []
        self.add(records, **labels)

    def add(self, records: Iterable[object], **labels: object) -> None:
        """Add a row for each record.

        Args:
            records: Dataclasses. Only their fields that hold one plain value, or none, become cells.
            labels: Further cells of each of these rows, which say whose it is. They override a field of their name.
        """
        for record in records:
            fields = vars(record).items()
            cells = {name: value for name, value in fields if value is None or isinstance(value, _CELL_TYPES)}
            self._rows.append(cells | labels)

    def extend(self, other: "TableRows") -> None:
        self._rows += other._rows

    def frame(self) -> pl.DataFrame:
        return pl.DataFrame(self._rows, infer_schema_length=None)
