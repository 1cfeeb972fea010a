"""How a file is read, with every guess on show."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import polars as pl

from ..analysis.errors import InputError
from .campaign.file_settings import Layout
from .layout.header import Column
from .layout.table import Piece, Table, span_of
from .time.reading_length import usual_step_s
from .values import decimal_mark, read_values

MAX_LABELS = 200


@dataclass
class ColumnSummary:
    unit: str | None
    valid: int = 0
    total: float = 0.0
    set_aside: Counter[str] = field(default_factory=Counter)
    codes: set[float] = field(default_factory=set)
    # The distinct texts, while there are few enough to be the names of stations or classes.
    labels: dict[str, None] | None = field(default_factory=dict)


@dataclass
class Inspection:
    layout: dict[str, Any] = field(default_factory=dict)
    rows: int = 0
    rows_without_time: int = 0
    earliest: datetime | None = None
    latest: datetime | None = None
    columns: dict[str, ColumnSummary] = field(default_factory=dict)

    def as_json(self) -> dict[str, Any]:
        """What `tunnelef inspect --json` prints. Times are as labelled, with no zone or interval shift."""
        channels = {
            name: {
                "unit": c.unit,
                "valid": c.valid,
                "mean": c.total / c.valid if c.valid else None,
                "set_aside": dict(c.set_aside),
                "missing_codes": sorted(c.codes),
            }
            for name, c in self.columns.items()
        }
        return {
            "rows": self.rows,
            "earliest": self.earliest and str(self.earliest),
            "latest": self.latest and str(self.latest),
            "rows_without_time": self.rows_without_time,
            "layout": self.layout,
            "channels": channels,
        }


def _layout(table: Table, piece: Piece) -> dict[str, Any]:
    grid, clock, header = table.grid, piece.clock, piece.header
    return {
        "container": grid.container,
        "sheet": grid.sheet,
        "encoding": grid.text and (grid.text.encoding or "ascii"),
        "separator": grid.separator,
        "decimal": decimal_mark(table, piece),
        "header_row": header.row and header.row.number,
        "unit_row": header.unit_row and header.unit_row.number,
        "time_column": [column.name for column in clock.columns.values()],
        "time_form": clock.form,
        "date_order": (table.order_reason and f"{clock.order} ({table.order_reason})") or None,
        "year": clock.year,
        "utc_offset_s": clock.utc_offset_s,
        "interval_s": usual_step_s(piece.frame["time"]),
    }


def _add(summary: ColumnSummary, table: Table, piece: Piece, column: Column) -> None:
    values = read_values(table, piece, column.index, column.name)
    numbers, reasons = values.numbers, values.reasons
    if "malformed" in piece.frame.columns:
        sound = ~piece.frame["malformed"]
        numbers, reasons = numbers.filter(sound), None if reasons is None else reasons.filter(sound)
        summary.set_aside += Counter({"malformed_row": len(sound) - len(numbers)})
    summary.valid += numbers.count()
    summary.total += float(numbers.sum())
    summary.codes |= set(values.codes)
    if reasons is not None:
        summary.set_aside += Counter(dict(reasons.drop_nulls().value_counts().rows()))
    if summary.labels is not None:
        distinct = values.texts.drop_nulls().unique(maintain_order=True).head(MAX_LABELS + 1)
        summary.labels |= dict.fromkeys(distinct.str.strip_chars())
        summary.labels = summary.labels if len(summary.labels) <= MAX_LABELS else None


def inspect_file(path: Path, layout: Layout, first_piece: bool = False) -> Inspection:
    table, inspection = Table(path, str(path), layout), Inspection()
    for whole in table.pieces():
        piece = Piece(whole.header, whole.clock, whole.frame.filter(pl.col("time").is_not_null()))
        inspection.layout = inspection.layout or _layout(table, piece)
        inspection.rows += piece.frame.height
        inspection.rows_without_time += whole.frame.height - piece.frame.height
        if span := span_of(piece.frame["time"]):
            inspection.earliest, inspection.latest = (
                min(span[0], inspection.earliest or span[0]),
                max(span[1], inspection.latest or span[1]),
            )
        for column in piece.header.columns:
            if column not in piece.clock.columns.values():
                known = inspection.columns.get(column.name)
                name = column.name if known is None or known.unit == column.unit else f"{column.name} ({column.unit})"
                _add(inspection.columns.setdefault(name, ColumnSummary(column.unit)), table, piece, column)
        if first_piece and inspection.rows:
            break
    if not inspection.rows:
        raise InputError(str(path), "holds no readings", "Check that the export finished")
    return inspection
