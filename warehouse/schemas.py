"""The declared schemas of `tables.toml`."""

import tomllib
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from typing import Any, TypeVar

import polars as pl

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)
_TYPES = {
    "text": pl.String(),
    "texts": pl.List(pl.String),
    "integer": pl.Int64(),
    "number": pl.Float64(),
    "flag": pl.Boolean(),
    "time": pl.Datetime("us", "UTC"),
}


@dataclass(frozen=True)
class TableSpec:
    """One table of `tables.toml`.

    Attributes:
        about: What it holds, in a sentence.
        columns: Each stored column's type and meaning.
        shown: The same for its SQL view. They differ for a table that is stored as an index of parts.
        csv: Whether a run writes it into the results folder.
        command: The command that makes it, if it is no part of a stored campaign.
    """

    about: str
    columns: dict[str, tuple[str, str]]
    shown: dict[str, tuple[str, str]]
    csv: bool
    command: str | None

    @cached_property
    def schema(self) -> pl.Schema:
        """That of the stored columns."""
        return pl.Schema({name: _TYPES[kind] for name, (kind, _) in self.columns.items()})

    def conform(self, frame: pl.DataFrame) -> pl.DataFrame:
        """`declared_columns`, also for a frame with no rows or no columns."""
        if frame.is_empty():
            return pl.DataFrame(schema=self.schema)
        return self.declared_columns(frame)

    def declared_columns(self, frame: Frame) -> Frame:
        """Just the stored columns, in their order and type. One that no row has a value for is null."""
        present = frame.collect_schema()
        if present == self.schema:
            return frame
        absent = [pl.lit(None).alias(name) for name in self.columns if name not in present]
        return frame.with_columns(absent).select(pl.col(name).cast(kind) for name, kind in self.schema.items())


def _columns(declared: dict[str, str]) -> dict[str, tuple[str, str]]:
    columns = {}
    for name, text in declared.items():
        kind, _, meaning = text.partition(": ")
        columns[name] = (kind, meaning)
    return columns


def _table_spec(table: dict[str, Any]) -> TableSpec:
    return TableSpec(
        about=table["about"],
        columns=_columns(table["columns"]),
        shown=_columns(table.get("view_columns", table["columns"])),
        csv=table.get("csv", False),
        command=table.get("command"),
    )


_DECLARED = tomllib.loads((files(str(__package__)) / "tables.toml").read_text(encoding="utf-8"))
TABLES = {name: _table_spec(table) for name, table in _DECLARED.items()}
