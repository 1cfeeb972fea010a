"""The declared schemas of `tables.toml`."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files
from typing import TypeVar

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
    """`columns` maps each stored column to its type and meaning; `shown` are those of the SQL view."""

    about: str
    columns: dict[str, tuple[str, str]]
    shown: dict[str, tuple[str, str]]
    csv: bool
    command: str | None

    @property
    def schema(self) -> pl.Schema:
        return pl.Schema({name: _TYPES[kind] for name, (kind, _) in self.columns.items()})

    def conform(self, frame: pl.DataFrame) -> pl.DataFrame:
        return pl.DataFrame(schema=self.schema) if frame.is_empty() else self.declared_columns(frame)

    def declared_columns(self, frame: Frame) -> Frame:
        """In order and type. One that no row has a value for is null."""
        present = frame.collect_schema()
        absent = [pl.lit(None).alias(name) for name in self.columns if name not in present]
        return frame.with_columns(absent).select(pl.col(name).cast(kind) for name, kind in self.schema.items())


def _columns(declared: dict[str, str]) -> dict[str, tuple[str, str]]:
    return {name: (text.partition(": ")[0], text.partition(": ")[2]) for name, text in declared.items()}


TABLES = {
    name: TableSpec(
        t["about"],
        _columns(t["columns"]),
        _columns(t.get("view_columns", t["columns"])),
        t.get("csv", False),
        t.get("command"),
    )
    for name, t in tomllib.loads((files(str(__package__)) / "tables.toml").read_text(encoding="utf-8")).items()
}
