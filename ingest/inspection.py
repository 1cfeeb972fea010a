"""How a file is read, with every guess on show."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ..analysis.errors import InputError
from ..analysis.notes import Note
from .campaign.file_settings import Layout
from .found_settings import layout_of, settings_of
from .layout.file_tables import tables_of
from .layout.header import Column
from .layout.table import Piece, Table
from .series.labels import Tags, invalid_rows, number_columns, tags_of, texts_of, unit_column_of
from .series.overlooked import implausible_times
from .series.selection import checked_values, on_own_clock, units_by_row
from .series.values import read_values
from .time.zones import span_of
from .units import known_unit, split_unit

MAX_LABELS = 200
FIRST_VALUES = 500
Span = tuple[datetime, datetime]


def _widened(span: Span | None, times: pl.Series) -> Span | None:
    more = span_of(times)
    return (min(span[0], more[0]), max(span[1], more[1])) if span and more else span or more


@dataclass
class ColumnSummary:
    """Of a column, or of one tag's rows."""

    unit: str | None
    is_tag: bool = False
    # The keys of a channel that say where its unit and its times are, if they are its own.
    settings: dict[str, Any] = field(default_factory=dict)
    rows: int = 0
    span: Span | None = None
    valid: int = 0
    total: float = 0.0
    first_values: np.ndarray = field(default_factory=lambda: np.empty(0))
    set_aside: Counter[str] = field(default_factory=Counter)
    codes: set[float] = field(default_factory=set)
    # The distinct texts, while there are few enough to be the names of stations or classes.
    labels: dict[str, None] | None = field(default_factory=dict)

    def add(self, table: Table, piece: Piece, column: Column, is_one_series: bool) -> None:
        values = (checked_values if is_one_series else read_values)(table, piece, column)
        cells = pl.DataFrame({"number": values.numbers}).with_columns(why=pl.lit(values.reasons, pl.String))
        if values.numbers.count() and table.layout.detect_missing and (marked := invalid_rows(piece, column)):
            cells = cells.with_columns(why=pl.coalesce("why", pl.when(marked[1]).then(pl.lit("status"))))
            self.settings["status_column"] = marked[0].name
            self.settings["status_ok"] = sorted(texts_of(piece, marked[0]).filter(~marked[1]).unique().head(8))
        if "malformed" in piece.frame.columns:
            cells = cells.with_columns(
                why=pl.when(piece.frame["malformed"]).then(pl.lit("malformed_row")).otherwise("why")
            )
        numbers = cells.select(pl.when(pl.col("why").is_null()).then("number")).to_series()
        self.rows, self.span = self.rows + cells.height, _widened(self.span, piece.frame["time"])
        self.valid, self.total = self.valid + numbers.count(), self.total + float(numbers.sum())
        self.first_values = np.append(self.first_values, numbers.head(FIRST_VALUES).to_numpy())[:FIRST_VALUES]
        self.codes |= set(values.codes)
        self.set_aside += Counter(dict(cells["why"].drop_nulls().value_counts().rows()))
        if self.labels is not None:
            distinct = values.texts.drop_nulls().unique(maintain_order=True).head(MAX_LABELS + 1)
            self.labels |= dict.fromkeys(distinct.str.strip_chars())
            self.labels = self.labels if len(self.labels) <= MAX_LABELS else None

    def as_json(self) -> dict[str, Any]:
        return {
            "unit": self.unit,
            "valid": self.valid,
            "mean": self.total / self.valid if self.valid else None,
            "set_aside": dict(self.set_aside),
            "missing_codes": sorted(self.codes),
            "rows": self.rows,
            "earliest": self.span and str(self.span[0]),
            "latest": self.span and str(self.span[1]),
            "settings": self.settings,
        }


@dataclass
class Inspection:
    layout: dict[str, Any] = field(default_factory=dict)
    # All that was detected, as keys of the campaign file; and of those, the guesses that the file cannot prove.
    settings: dict[str, Any] = field(default_factory=dict)
    guessed: dict[str, Any] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    lines: Counter[str] = field(default_factory=Counter)
    rows: int = 0
    rows_without_time: int = 0
    span: Span | None = None
    columns: dict[str, ColumnSummary] = field(default_factory=dict)
    tags: Tags | None = None

    def as_json(self) -> dict[str, Any]:
        """What `tunnelef inspect --json` prints. Times are as labelled, with no zone or interval shift."""
        return {
            "rows": self.rows,
            "earliest": self.span and str(self.span[0]),
            "latest": self.span and str(self.span[1]),
            "rows_without_time": self.rows_without_time,
            "layout": self.layout,
            "channels": {name: column.as_json() for name, column in self.columns.items()},
            "lines": dict(self.lines),
            "settings": self.settings,
            "warnings": [note.text for note in dict.fromkeys(self.notes) if note.level == "warning"],
        }

    def _summary(self, name: str, unit: str | None, is_tag: bool) -> ColumnSummary:
        known = self.columns.get(name)
        name = name if known is None or known.unit == unit else f"{name} ({unit})"
        return self.columns.setdefault(name, ColumnSummary(unit, is_tag))

    def add(self, table: Table, piece: Piece) -> None:
        tags, numbers = tags_of(piece), number_columns(piece)
        self.tags, self.span = self.tags or tags, _widened(self.span, piece.frame["time"])
        for column in (c for c in piece.header.columns if c not in piece.clock.all_columns):
            for name, rows, is_tag in _series_in(piece, column, tags):
                unit_column = unit_column_of(rows, column, tags) if column in numbers and not column.unit else None
                for unit, in_unit in _by_unit(rows, column, unit_column, split_unit(name)[1] if is_tag else None):
                    summary = self._summary(name, unit, is_tag)
                    summary.add(table, in_unit, column, is_tag or not (tags and column == tags.value))
                    if unit_column and unit and summary is self.columns[name]:
                        summary.settings["unit_column"] = piece.header.setting_for(unit_column)
                    if own := piece.clock.own.get(column.index):
                        summary.settings["time_column"] = [piece.header.setting_for(c) for c in own.columns.values()]
        # Each hour of a row is a row here, and several rows are of the same hours.
        is_unfolded = table.grid.hour_columns and tags
        self.rows += piece.frame["time"].n_unique() if is_unfolded else piece.frame.height


def _series_in(piece: Piece, column: Column, tags: Tags | None) -> Iterator[tuple[str, Piece, bool]]:
    """A column's rows; and if it holds the values of tags, those of each tag."""
    rows = on_own_clock(piece, column)
    yield column.name, replace(rows, frame=rows.frame.drop_nulls("time")), False
    if tags and column == tags.value:
        labels = texts_of(piece, tags.tag)
        for tag in filter(None, labels.unique(maintain_order=True).head(MAX_LABELS)):
            yield tag, replace(piece, frame=piece.frame.filter(labels == tag)), True


def _by_unit(
    rows: Piece, column: Column, unit_column: Column | None, in_tag: str | None
) -> list[tuple[str | None, Piece]]:
    units = units_by_row(rows, column, unit_column) if rows.frame.height else None
    written = [] if units is None else units.unique(maintain_order=True).to_list()
    if units is None or not all(map(known_unit, written)):
        return [(column.unit or in_tag, rows)]
    return [(unit, replace(rows, frame=rows.frame.filter(units == unit))) for unit in written]


def inspect_file(path: Path, layout: Layout, first_piece: bool = False, label: str | None = None) -> Inspection:
    inspection, label, tables = Inspection(), label or str(path), []
    for table in tables_of(path, label, layout, inspection.notes):
        for whole in table.pieces():
            piece = replace(whole, frame=whole.frame.drop_nulls("time"))
            inspection.rows_without_time += whole.frame.height - piece.frame.height
            if not piece.frame.height:
                continue
            inspection.add(table, piece)
            if not inspection.layout:
                inspection.layout = layout_of(table, piece)
                inspection.settings, inspection.guessed = settings_of(table, piece)
                table.notes += implausible_times(
                    piece.frame.with_columns(station=pl.lit("")),
                    table.label,
                    not piece.frame["time"].is_duplicated().any(),
                )
            if first_piece:
                break
        inspection.notes += table.notes
        inspection.lines.update(asdict(table.lines))
        inspection.settings |= table.guessed
        inspection.guessed |= table.guessed
        tables.append(table.part)
    if not inspection.rows:
        raise InputError(label, "holds no readings", "Check that the export finished, and `where` and `lines` if given")
    for key, names in {"sheet": {part.sheet for part in tables}, "members": {part.member for part in tables}}.items():
        if names != {None}:
            inspection.settings[key] = getattr(layout, key) or ("*" if len(names) > 1 else names.pop())
    return inspection
