"""Statements that travel with a result: what it assumes, what it lacks, what not to trust."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import polars as pl

Level = Literal["info", "warning", "missing"]


@dataclass(frozen=True)
class Note:
    """An English sentence with `{named}` gaps. The template stays apart so that it can be translated."""

    level: Level
    topic: str
    template: str
    values: tuple[tuple[str, str], ...] = ()

    @property
    def text(self) -> str:
        return self.template.format_map(dict(self.values))


def note(level: Level, topic: str, template: str, **values: object) -> Note:
    """Make a note; floats get four significant digits.

    >>> note("info", "air", "Pressure is {p} kPa.", p=79.4952).text
    'Pressure is 79.5 kPa.'
    """
    shown = tuple((k, f"{v:.4g}" if isinstance(v, float) else str(v)) for k, v in values.items())
    return Note(level, topic, template, shown)


@dataclass(frozen=True)
class Noted:
    """A table and the notes that belong to it."""

    frame: pl.DataFrame
    notes: list[Note] = field(default_factory=list)


def notes_frame(notes: Iterable[Note]) -> pl.DataFrame:
    """Notes as a table, each once."""
    rows = [
        (n.level, n.topic, n.text, n.template, json.dumps(dict(n.values), ensure_ascii=False))
        for n in dict.fromkeys(notes)
    ]
    columns = ["level", "topic", "text", "template", "values"]
    return pl.DataFrame(rows, schema=dict.fromkeys(columns, pl.String), orient="row")
