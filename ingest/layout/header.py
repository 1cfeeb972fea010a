"""A table's rows and the names of its columns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from ...analysis.errors import InputError, suggestion
from ..campaign.column_names import channel_of, folded, role_of
from ..units import known_unit, split_unit
from .kinds import TEMPORAL, Kind, kind_of


@dataclass(frozen=True)
class Row:
    number: int
    cells: tuple[str, ...]

    @cached_property
    def kinds(self) -> list[Kind]:
        return [kind_of(cell) for cell in self.cells]

    @cached_property
    def anchor(self) -> int | None:
        """What readings have in common: where their first time cell is, or -1 for a row of numbers."""
        first = next((i for i, kind in enumerate(self.kinds) if kind in TEMPORAL), None)
        numbers = self.kinds.count(Kind.NUMBER)
        if first is not None or numbers < 2 or numbers < self.kinds.count(Kind.TEXT):
            return first
        # Size classes and hours are named by numbers, but no reading says "time".
        words = (cell for cell, kind in zip(self.cells, self.kinds, strict=True) if kind is Kind.TEXT)
        return None if any(len(word) > 3 and role_of(word) == "time" for word in words) else -1

    @property
    def has_number(self) -> bool:
        """From the right, since a stamp is slow to classify."""
        return any(kind_of(cell) is Kind.NUMBER for cell in reversed(self.cells))

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


def row_of(values: tuple) -> Row:
    """A grid row, stripped, without its empty tail."""
    cells = [(cell or "").strip() for cell in values[1:]]
    while cells and not cells[-1].strip(",;"):
        cells.pop()
    return Row(values[0], tuple(cells))


@dataclass(frozen=True)
class Column:
    """`alias` is a second name that finds it. `scale` and `missing` are what the file's own header declares."""

    index: int
    heading: str
    name: str
    unit: str | None
    alias: str | None = None
    scale: float = 1.0
    missing: tuple[float, ...] = ()


@dataclass(frozen=True)
class Header:
    """`preamble` stands above `row`, which names the columns, and `below` between it and the `body`."""

    row: Row | None
    unit_row: Row | None
    preamble: list[Row]
    body: list[Row]
    columns: list[Column]
    below: list[Row] = field(default_factory=list)
    # The lines whose cells were joined into the names, if they are more than `row`.
    joined_rows: tuple[int, ...] = ()

    @property
    def above_body(self) -> list[Row]:
        return [*self.preamble, *([self.row] if self.row else []), *self.below]

    def sample(self, column: Column) -> list[str]:
        """A column's first filled cells."""
        return [cell for row in self._usual_rows if (cell := row.cell(column.index))]

    def holds(self, kind: Kind, column: Column) -> bool:
        """Whether most of a column's first filled cells are of this kind."""
        cells = self.sample(column)[:40]
        return 2 * sum(kind_of(cell) is kind for cell in cells) > len(cells)

    @cached_property
    def _usual_rows(self) -> list[Row]:
        """Without footers and messages, but with the rows whose date is left out."""
        first = [row for row in self.body[:120] if not (self.row and row.cells == self.row.cells)] or self.body[:1]
        alike = [row for row in first if row.anchor == first[0].anchor]
        return alike if 2 * len(alike) > len(first) else first

    def named(self, wanted: str, unit: str | None = None) -> list[Column]:
        """The columns that a name could mean: the exact spelling first, then ignoring case and unit."""
        bare = folded(split_unit(wanted)[0])
        unit = unit or split_unit(wanted)[1]
        for matches in (
            lambda c: wanted == c.heading,
            lambda c: wanted in (c.name, split_unit(c.heading)[0]),
            lambda c: folded(wanted) in (folded(c.heading), folded(c.name)),
            lambda c: bare == folded(split_unit(c.heading)[0]),
            lambda c: c.alias and bare == folded(c.alias),
        ):
            if matching := [c for c in self.columns if matches(c)]:
                return [c for c in matching if unit and c.unit == unit] or matching
        return []

    def find(self, wanted: str, label: str, unit: str | None = None) -> Column | None:
        matching = self.named(wanted, unit)
        if len(matching) > 1:
            choices = " or ".join(repr(f"column {c.index + 1}") for c in matching)
            raise InputError(self.place(label), f"several columns are called {wanted!r}", f"Name one as {choices}")
        by_number = [c for c in self.columns if wanted == f"column {c.index + 1}"]
        return next(iter(matching or by_number), None)

    def require(self, wanted: str, label: str) -> Column:
        if column := self.find(wanted, label):
            return column
        raise self.absent(wanted, label)

    def absent(self, wanted: str, label: str) -> InputError:
        remedy = suggestion(wanted, [c.name for c in self.columns]) + "; `tunnelef inspect` shows how the file is read"
        return InputError(self.place(label), f"there is no column {wanted!r}", remedy)

    def setting_for(self, column: Column) -> str:
        """The name by which a setting finds this column and no other."""
        return column.name if self.named(column.name) == [column] else f"column {column.index + 1}"

    def place(self, label: str) -> str:
        return f"{label}, line {self.row.number}" if self.row and self.row.number else label


def columns_of(headings: Sequence[str], unit_row: Row | None, width: int) -> list[Column]:
    columns, seen = [], Counter[str]()
    for index in range(max(width, len(headings))):
        heading = headings[index].lstrip("# ") if index < len(headings) else ""
        name, unit = split_unit(heading)
        name = name or f"column {index + 1}"
        seen[name] += 1
        unit = unit or (known_unit(unit_row.cell(index)) if unit_row else None)
        columns.append(Column(index, heading, name if seen[name] == 1 else f"{name} #{seen[name]}", unit))
    return columns


def looks_like_header(row: Row) -> bool:
    """Whether a row in mid-file names the columns again."""
    names = [c for c, kind in zip(row.cells, row.kinds, strict=True) if kind is Kind.TEXT]
    if len(names) < 2 or row.anchor is not None or any(len(name) > 150 for name in names):
        return False
    roles = [role_of(split_unit(name)[0]) for name in names]
    return any(role in ("time", "elapsed", "hour") for role in roles) or any(map(channel_of, names))
