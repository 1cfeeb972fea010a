"""Whether each name stands over its own cells. Where they do not line up, the user is told how they were matched."""

import re
from collections import Counter
from dataclasses import replace
from itertools import takewhile

import polars as pl

from ...analysis.errors import InputError
from ...analysis.notes import note
from ..campaign.column_names import REMARK_WORDS, channel_of, role_of, says
from ..campaign.file_settings import Layout
from ..campaign.toml_files import as_toml
from ..layout.delimited import SPACES
from ..layout.grid import Grid
from ..layout.header import Header, Row, columns_of, looks_like_header
from ..layout.kinds import TEMPORAL, Kind
from ..plan import Choice, guessed, proved
from .time_evidence import Heading, heading_of

# Two words that are one name, more often than they are two columns.
_ONE_NAME = (
    r"^(sample (id|no|number|flow|temp\w*|press\w*)|(flow|count) rate|wind (speed|dir\w*)|(serial|record|station|site) "
    r"(id|number)|(cell|air|ambient|box|bench|internal|chamber|inlet|gas|rel|relative) (temp|pres|hum|speed|flow)\w*"
    r"|(rel|abs|int|ext|amb|отн|темп|атм)\. \w+)$"
)
_COUNTS_DIFFER = (
    "{file}: its header has {named} names, but its rows have {cells} cells. They are matched as `names = {names}`. "
    "Give that to confirm it, or correct it."
)
_MAY_HAVE_SLIPPED = (
    "{file}: {name} does not seem to stand over its own cells, as happens when a name holds a space. The columns are "
    "read as `names = {names}`. Give that to confirm it, or correct it."
)


def _renamed(header: Header, names: list[str]) -> Header:
    """A unit from the line of units stays with its name."""
    units = {column.heading: column.unit for column in header.columns}
    columns = columns_of(names, header.unit_row, _usual_cells(header))
    return replace(header, columns=[replace(c, unit=units.get(c.heading, c.unit)) if c.heading else c for c in columns])


def _own_rows(header: Header) -> list[Row]:
    """The first readings, up to any other header."""
    first, *others = header.body[:100]
    return [
        first,
        *(row for row in takewhile(lambda row: not looks_like_header(row), others) if row.anchor == first.anchor),
    ]


def _usual_cells(header: Header) -> int:
    """Up to the last filled one."""
    return Counter(len(row.cells) for row in _own_rows(header)).most_common(1)[0][0]


def _refuse_decimal_commas(header: Header, named: int, grid: Grid) -> None:
    """Unquoted decimal commas between commas split each number in two."""
    body = header.body[:50]
    wide = [r for r in body if r.cell(named).isdigit() and header.columns[0].heading]
    if len(wide) * 4 > len(body) and not any(re.fullmatch(r"-?\d+\.\d+", c) for row in body for c in row.cells):
        cause = "the row has more numbers than the header has names, as if commas were also decimal marks"
        remedy = 'Export it with semicolons or decimal points, or set `decimal = "."` if these are whole numbers'
        raise InputError(f"{grid.label}, line {wide[0].number}", cause, remedy)


def _moved_over_the_time(header: Header, names: list[str], cells: int) -> list[str] | None:
    """R leaves out the name over its row numbers; some loggers add a mark in front of their names."""
    anchor, shift = header.body[0].anchor, cells - len(names)
    timed = [at for at, name in enumerate(names) if role_of(name) == "time"]
    if anchor is None or anchor < 0 or anchor in timed or anchor - shift not in timed:
        return None
    return [""] * shift + names[max(0, -shift) :]


def _for_more_cells(header: Header, names: list[str], cells: int) -> list[str]:
    """One name may stand for a date and its time. Any other cells that are left over are the last."""
    kinds = header.body[0].kinds
    for at in range(1, min(len(names), len(kinds))):
        if kinds[at - 1] is Kind.DATE and kinds[at] is Kind.CLOCK and names[at] and role_of(names[at]) != "time":
            return [*names[:at], "", *names[at:], *[""] * (cells - len(names) - 1)]
    return [*names, *[""] * (cells - len(names))]


def _for_fewer_cells(header: Header, names: list[str], cells: int) -> list[str]:
    """An empty column of remarks may have been dropped. Any other names that are left over are the last."""
    dropped = [
        column.index
        for column in header.columns[:cells]
        if says(REMARK_WORDS, column.name) and not header.holds(Kind.TEXT, column) and header.sample(column)
    ]
    return [name for at, name in enumerate(names) if at not in dropped[: len(names) - cells]]


def _for_unequal_counts(header: Header, names: list[str], grid: Grid) -> tuple[list[str], int] | None:
    """The likeliest names and the number of cells, if that is not the number of names.

    Empty cells at a line's end count, since they hold the places of the others. In a sheet every cell has its place.
    """
    cells, is_sheet = _usual_cells(header), grid.cells.separator is None
    counts = grid.cell_counts(pl.Series([row.number for row in [*filter(None, [header.row]), *_own_rows(header)]]))
    if counts is None:
        places, most = len(names), cells
    else:
        places, most = max(counts[0] or 0, len(names)), int(counts[1:].fill_null(len(names)).to_numpy().max())
    if (counts is not None and places == most) or (is_sheet and cells < len(names) and re.search(r"\w", names[0])):
        return None
    if moved := _moved_over_the_time(header, names, cells):
        return moved, cells
    if cells > places and not is_sheet:
        return _for_more_cells(header, names, cells), cells
    # A separator at the end of the names stands at the end of each row too.
    most = max(cells, most - (places - len(names)))
    if counts is None or most >= len(names):
        return None
    matched = _for_fewer_cells(header, names, most)
    lack_only_remarks = matched == names and all(says(REMARK_WORDS, name) for name in names[most:])
    return None if lack_only_remarks else (matched, most)


def _joined_at(names: list[str], at: int) -> list[str]:
    return [*names[:at], " ".join(names[at : at + 2]), *names[at + 2 :], ""]


def _time_names_too_far_right(header: Header, names: list[str], first_time: int) -> int:
    """By how many places `Date` and `Time` stand to the right of the date and the time."""
    kinds, over_time = header.body[0].kinds, header.columns[first_time]
    timed = [at for at, name in enumerate(names[: len(kinds)]) if says(r"^(date|time|дата|врем|日期|时间)", name)]
    if (
        not timed
        or kinds[timed[-1]] in TEMPORAL
        or not over_time.heading
        or heading_of(over_time) is not Heading.SILENT
    ):
        return 0
    places = timed[0] - first_time
    return places if places > 0 and all(kinds[at - places] in TEMPORAL for at in timed) else 0


def _slipped(header: Header, names: list[str], is_spaced: bool) -> tuple[str, list[str]] | None:
    """As many names as cells may still be out of place: the name that shows it, and the likeliest names."""
    first_time = next((at for at, kind in enumerate(header.body[0].kinds[: len(names)]) if kind in TEMPORAL), None)
    places = 0 if first_time is None else _time_names_too_far_right(header, names, first_time)
    if not is_spaced:
        return (names[first_time or 0], names) if places and channel_of(names[first_time or 0]) else None
    phrases = [at for at in range(len(names) - 1) if says(_ONE_NAME, " ".join(names[at : at + 2]))]
    if first_time and places:
        mended = names
        for at in [*(at for at in reversed(phrases) if at < first_time + places - 1), *[first_time - 1] * places][
            :places
        ]:
            mended = _joined_at(mended, at)
        return names[first_time + places], mended
    last = header.columns[len(names) - 1]
    is_over_words = header.holds(Kind.TEXT, last) and not any(re.search(r"\d", cell) for cell in header.sample(last))
    is_of_numbers = channel_of(last.name) or last.unit or says(r"^(rh|humidity|flow)$", last.name)
    if is_over_words and is_of_numbers and not role_of(last.name):
        return last.heading, _joined_at(names, phrases[0]) if phrases else names
    return (" ".join(names[phrases[0] : phrases[0] + 2]), names) if phrases else None


def _without_names(header: Header, cells: int, label: str) -> Choice:
    """A line of names that could not be shared among the cells at all must not pass for a title."""
    words = [word for row in header.preamble[-1:] for word in re.split(r"[\s,;|]+", " ".join(row.cells))]
    numbered = [column.name for column in header.columns]
    if not (any(map(channel_of, words)) and "time" in map(role_of, words)):
        return proved("names", numbered, "no line names the columns", is_general=False)
    warning = note(
        "warning", "data", _COUNTS_DIFFER, file=label, named=len(words), cells=cells, names=as_toml(numbered)
    )
    return guessed("names", numbered, "names and cells do not line up", warning)


def lined_up(header: Header, layout: Layout, grid: Grid) -> tuple[Header, Choice]:
    """The header with a name for each column, and the choice of `names`."""
    cells, names = _usual_cells(header), [column.heading for column in header.columns]
    if layout.names:
        if len(layout.names) < cells:
            cause = f"has {cells} cells, but `names` has only {len(layout.names)}"
            raise InputError(f"{grid.label}, line {header.body[0].number}", cause, 'Give one for each cell, or ""')
        return _renamed(header, layout.names), proved("names", layout.names, "")
    if header.row is None:
        return header, _without_names(header, cells, grid.label)
    lines = [row for row in header.above_body if row is header.row or row.number in header.joined_rows]
    names, separator = names[: max(len(row.cells) for row in lines)], grid.cells.separator
    if separator == "," and not layout.decimal:
        _refuse_decimal_commas(header, len(names), grid)
    if unequal := _for_unequal_counts(header, names, grid):
        matched, values = unequal[0], {"named": len(names), "cells": unequal[1]}
    elif slipped := _slipped(header, names, separator == SPACES):
        matched, values = slipped[1], {"name": slipped[0]}
    else:
        return header, proved("names", names, "each stands over its cells", is_general=False)
    text = _COUNTS_DIFFER if unequal else _MAY_HAVE_SLIPPED
    warning = note("warning", "data", text, file=grid.label, names=as_toml(matched), **values)
    return _renamed(header, matched), guessed("names", matched, "names and cells do not line up", warning)
