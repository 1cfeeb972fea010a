"""Where the table starts in a sample of rows, and what its columns are called."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from ...analysis.errors import InputError, suggestion
from ..campaign.column_names import channel_of, folded, role_of
from ..units import known_unit, split_unit
from .kinds import TEMPORAL, Kind, kind_of

HEADER_REACH_ROWS = 15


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
        return first if first is not None else -1 if numbers > 1 and numbers >= self.kinds.count(Kind.TEXT) else None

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
    index: int
    heading: str
    name: str
    unit: str | None


@dataclass(frozen=True)
class Header:
    row: Row | None
    unit_row: Row | None
    preamble: list[Row]
    body: list[Row]
    columns: list[Column]

    def named(self, wanted: str, unit: str | None = None) -> list[Column]:
        """The columns that a name could mean: the exact spelling first, then ignoring case and unit."""
        bare = folded(split_unit(wanted)[0])
        unit = unit or split_unit(wanted)[1]
        for matches in (
            lambda c: wanted == c.heading,
            lambda c: wanted in (c.name, split_unit(c.heading)[0]),
            lambda c: folded(wanted) in (folded(c.heading), folded(c.name)),
            lambda c: bare == folded(split_unit(c.heading)[0]),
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

    def place(self, label: str) -> str:
        return f"{label}, line {self.row.number}" if self.row and self.row.number else label


def _seeds(rows: list[Row]) -> Iterator[int]:
    """Rows that look like a first reading: most of the next few share its shape. The earliest comes first."""
    for needed, with_number in ((3, True), (5, False), (2, True), (1, True), (1, False)):
        previous = None
        for i, row in enumerate(rows):
            if row.anchor is None or row.anchor == previous or (with_number and Kind.NUMBER not in row.kinds):
                previous = previous if row.anchor == previous else None
                continue
            if sum(r.anchor == row.anchor for r in rows[i : i + 8]) >= needed:
                previous = row.anchor
                yield i


def _name_score(row: Row, width: int) -> float:
    names = {c for c, kind in zip(row.cells, row.kinds, strict=True) if kind is Kind.TEXT}
    names = {name for name in names if not known_unit(name) or channel_of(name) or role_of(name)}
    familiar = sum(bool(channel_of(name) or role_of(name)) for name in names)
    timed = sum(kind in TEMPORAL for kind in row.kinds)
    return min(len(names), width + 1) + familiar - 3 * timed - max(0, width - len(row.cells))


def _headings(row: Row, anchor: int, width: int) -> list[str]:
    """The headings over their columns. R leaves out the one over its row numbers; some loggers add a mark in front."""
    headings = list(row.cells)
    timed = [i for i, heading in enumerate(headings) if role_of(heading) == "time"]
    shift = width - len(headings)
    if anchor < 0 or anchor in timed or anchor - shift not in timed:
        return headings
    return [""] * shift + headings if shift > 0 else headings[-shift:]


def _columns(row: Row | None, unit_row: Row | None, body: list[Row], width: int) -> list[Column]:
    headings = _headings(row, body[0].anchor or 0, width) if row else []
    columns, seen = [], Counter[str]()
    for index in range(max(width, len(headings))):
        heading = headings[index].lstrip("# ") if index < len(headings) else ""
        name, unit = split_unit(heading)
        name = name or f"column {index + 1}"
        seen[name] += 1
        unit = unit or (known_unit(unit_row.cell(index)) if unit_row else None)
        columns.append(Column(index, heading, name if seen[name] == 1 else f"{name} #{seen[name]}", unit))
    return columns


def _header_above(rows: list[Row], seed: int, header_row: int | None) -> Header | None:
    alike = [r for r in rows[seed : seed + 60] if r.anchor == rows[seed].anchor]
    width = Counter(len(r.cells) for r in alike[:8]).most_common(1)[0][0]
    above = [i for i in range(seed) if rows[i].anchor != rows[seed].anchor][-HEADER_REACH_ROWS:]
    if header_row is not None:
        above = [i for i in range(seed) if rows[i].number == header_row]
        if not above:
            return None
    else:
        above = [i for i in above if len(rows[i].cells) > 1 and Kind.TEXT in rows[i].kinds]
    at = max(above, key=lambda i: (_name_score(rows[i], width), i), default=None)
    start = seed if at is None else next(i for i in range(at + 1, seed + 1) if rows[i].anchor is not None)
    row = None if at is None else rows[at]
    near = [r for r in rows[max(0, (at or 0) - 1) : start] if r is not row and len(r.cells) > 1] if row else []
    unit_row = max(near, key=lambda r: sum(bool(known_unit(c)) for c in r.cells), default=None)
    if unit_row and row and not any(map(known_unit, unit_row.cells if unit_row.number > row.number else ())):
        units_only = sum(bool(known_unit(c)) for c in unit_row.cells) * 2 > len(unit_row.cells)
        unit_row = unit_row if units_only else None
    return Header(
        row, unit_row, rows[: start if at is None else at], rows[start:], _columns(row, unit_row, alike, width)
    )


def candidate_headers(rows: list[Row], header_row: int | None) -> Iterator[Header]:
    """Ways to read the sample, the likeliest first. The caller keeps the first in which it finds a time."""
    rows = [row for row in rows if row.cells]
    for tried, seed in enumerate(_seeds(rows)):
        if tried < 20 and (header := _header_above(rows, seed, header_row)):
            yield header


def looks_like_header(row: Row) -> bool:
    """Whether a row in mid-file names the columns again."""
    names = [c for c, kind in zip(row.cells, row.kinds, strict=True) if kind is Kind.TEXT]
    if len(names) < 2 or row.anchor is not None or any(len(name) > 150 for name in names):
        return False
    roles = [role_of(split_unit(name)[0]) for name in names]
    return any(role in ("time", "elapsed", "hour") for role in roles) or any(map(channel_of, names))
