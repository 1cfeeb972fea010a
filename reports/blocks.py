"""What a section is made of. All text is plain, and is escaped where it is shown."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import plotly.graph_objects as go

from .language import Language
from .subject import Subject


@dataclass(frozen=True)
class Text:
    text: str
    level: str = ""
    kind = "text"


@dataclass(frozen=True)
class Figure:
    """`name` is unique in a report, and names the exported files."""

    name: str
    caption: str
    figure: go.Figure
    wide: bool = False
    kind = "figure"


@dataclass(frozen=True)
class Table:
    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    # A long table for look-up starts folded on screen; print shows it.
    folded: bool = False
    kind = "table"


Block = Text | Figure | Table


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    blocks: list[Block] = field(default_factory=list)


def notes_on(subject: Subject, t: Language, topic: str) -> list[Block]:
    return [Text(t.note(n["template"], n["values"]), n["level"]) for n in subject.rows("notes", topic=topic)]


def needs(text: str) -> list[Block]:
    """What a section with no data says."""
    return [Text(text, "missing")]
