"""Where the table starts in a sample of rows, and which rows name its columns."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from ..campaign.column_names import channel_of, role_of
from ..layout.header import Header, Row, columns_of
from ..layout.kinds import TEMPORAL, Kind
from ..units import known_unit

HEADER_REACH_ROWS = 15
MAX_SEEDS = 20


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


def joined_headings(rows: Sequence[Row], width: int) -> list[str]:
    """Each column's cells from the top down. A merged cell stands in its first column, and holds for the next.

    >>> joined_headings([Row(1, ("time", "cars", "", "trucks")), Row(2, ("", "small", "large", "small", "large"))], 5)
    ['time', 'cars small', 'cars large', 'trucks small', 'trucks large']
    """
    headings, carried = [], [""] * len(rows)
    for index in range(width):
        cells = [row.cell(index) for row in rows]
        topmost = next((level for level, cell in enumerate(cells) if cell), 0)
        carried = [*carried[:topmost], *cells[topmost:]]
        words = [
            f"({word})" if level and known_unit(word) and len(word) > 1 else word for level, word in enumerate(carried)
        ]
        headings.append(" ".join(dict.fromkeys(filter(None, words))))
    return headings


def _told_apart(headings: Sequence[str], body: Sequence[Row], unit_row: Row | None) -> int:
    """How many of the columns of numbers have a name and unit of their own."""
    numeric = {i for row in body[:8] for i, kind in enumerate(row.kinds) if kind is Kind.NUMBER}
    named = [i for i in numeric if i < len(headings) and headings[i]]
    return len({(headings[i], unit_row and known_unit(unit_row.cell(i))) for i in named})


def _with_more_rows(header: Header, width: int) -> Header:
    """Join the next rows of words to the names, as far as they tell columns apart that one row does not."""
    assert header.row
    wordy = [r for r in [*header.preamble[-2:], *header.below[:2]] if r.anchor is None and r is not header.unit_row]
    near = [r for r in wordy if abs(r.number - header.row.number) <= 2 and width / 2 <= len(r.cells) <= width]
    rows, best = [header.row], _told_apart([c.heading for c in header.columns], header.body, header.unit_row)
    for row in sorted(near, key=lambda r: abs(r.number - rows[0].number)):
        tried = sorted([*rows, row], key=lambda r: r.number)
        told = _told_apart(joined_headings(tried, width), header.body, header.unit_row)
        if told > best:
            rows, best = tried, told
    if len(rows) == 1 or best < _told_apart([str(i) for i in range(width)], header.body, None):
        return header
    joined = columns_of(joined_headings(rows, len(header.columns)), header.unit_row, width)
    columns = [replace(new, alias=old.name) for new, old in zip(joined, header.columns, strict=True)]
    return replace(header, columns=columns, joined_rows=tuple(r.number for r in rows))


def _resplit(row: Row, anchor: int, width: int) -> Row:
    """A line of names that uses another mark than the readings. It must put a time's name over the time."""
    if len(row.cells) == 1 and width > 1:
        for mark in (";", ",", r"\t", r"\|", r"\s{2,}", r"\s+(?![(\[])"):
            names = [name.strip(' "') for name in re.split(mark, row.cells[0].strip("#;, "))]
            fits = len(names) == width if "s" in mark else width / 2 <= len(names) <= width
            if fits and len(names) > max(anchor, 1) and role_of(names[max(anchor, 0)]) == "time":
                return Row(row.number, tuple(names))
    return row


def _unit_row(rows: list[Row], at: int, start: int) -> Row | None:
    near = [r for r in rows[max(0, at - 1) : start] if r is not rows[at] and len(r.cells) > 1]
    unit_row = max(near, key=lambda r: sum(bool(known_unit(c)) for c in r.cells), default=None)
    if unit_row is None or (unit_row.number > rows[at].number and any(map(known_unit, unit_row.cells))):
        return unit_row
    return unit_row if sum(bool(known_unit(c)) for c in unit_row.cells) * 2 > len(unit_row.cells) else None


def _header_at(rows: list[Row], at: int | None, start: int, width: int) -> Header:
    """The names in `rows[at]`, over readings that begin at `start`."""
    if at is None:
        return Header(None, None, rows[:start], rows[start:], columns_of([], None, width))
    unit_row = _unit_row(rows, at, start)
    columns = columns_of(rows[at].cells, unit_row, width)
    return Header(rows[at], unit_row, rows[:at], rows[start:], columns, rows[at + 1 : start])


def _usual_width(rows: Sequence[Row]) -> int:
    return Counter(len(r.cells) for r in rows[:8]).most_common(1)[0][0]


def _header_above(rows: list[Row], seed: int, header_rows: Sequence[int]) -> Header | None:
    anchor = rows[seed].anchor or 0
    width = _usual_width([r for r in rows[seed : seed + 60] if r.anchor == anchor])
    near = range(max(0, seed - HEADER_REACH_ROWS), seed)
    # A sentence above the table may have as many words as it has columns, so names that need no splitting come first.
    if header_rows or not any(len(rows[i].cells) == width and "time" in map(role_of, rows[i].cells) for i in near):
        rows = [_resplit(row, anchor, width) if i in near else row for i, row in enumerate(rows)]
    if header_rows:
        above = [i for i in range(seed) if rows[i].number == max(header_rows)]
        if not above:
            return None
    else:
        above = [i for i in range(seed) if rows[i].anchor != anchor][-HEADER_REACH_ROWS:]
        above = [i for i in above if len(rows[i].cells) > 1 and Kind.TEXT in rows[i].kinds]
    at = max(above, key=lambda i: (_name_score(rows[i], width), i), default=None)
    start = seed if at is None else next(i for i in range(at + 1, seed + 1) if rows[i].anchor is not None)
    header = _header_at(rows, at, start, width)
    return header if at is None or header_rows else _with_more_rows(header, width)


def _over_any_digits(rows: list[Row], header_rows: Sequence[int]) -> Iterator[Header]:
    """For stamps that only a stated format reads: the table starts where rows of one width begin to hold digits."""

    def has_digits(row: Row) -> bool:
        return sum(bool(re.match(r"\W{0,2}\d", cell)) or bool(re.search(r"\d{4}", cell)) for cell in row.cells) > 1

    for start, row in enumerate(rows):
        below_names = not header_rows or row.number > max(header_rows)
        if below_names and has_digits(row) and not (start and has_digits(rows[start - 1]) and not header_rows):
            above = [i for i in range(start) if not header_rows or rows[i].number == max(header_rows)]
            at = max(above[-HEADER_REACH_ROWS:], key=lambda i: (_name_score(rows[i], len(row.cells)), i), default=None)
            yield _header_at(rows, at, start, _usual_width(rows[start:]))


def _as_stated(header: Header, header_rows: Sequence[int]) -> Header:
    if len(header_rows) < 2:
        return header
    width = len(header.columns)
    headings = joined_headings([row for row in header.above_body if row.number in header_rows], width)
    return replace(header, columns=columns_of(headings, header.unit_row, width), joined_rows=tuple(header_rows))


def candidate_headers(rows: list[Row], header_rows: Sequence[int]) -> Iterator[Header]:
    """Ways to read the sample, the likeliest first. The caller keeps the first in which it finds a time."""
    rows = [row for row in rows if row.cells]
    for seed in islice(_seeds(rows), MAX_SEEDS):
        if header := _header_above(rows, seed, header_rows):
            yield _as_stated(header, header_rows)
    for header in islice(_over_any_digits(rows, header_rows), MAX_SEEDS):
        yield _as_stated(header, header_rows)
