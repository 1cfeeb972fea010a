"""Refuses, before it is loaded, a workbook that would not fit in memory.

The reader holds every cell up to a sheet's furthest filled one. A sheet need not state its size, nor state it
rightly, so its cells are counted.
"""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from ...analysis.errors import InputError
from .. import size_limits

# A cell with content, and a row. Either may leave out its place, and then follows the one before.
_CELL = re.compile(rb"<(?:\w+:)?c(?:\s(?:[^>]*?\s)?r\s*=\s*.([A-Za-z]+)(\d+))?(?:[\s\"'][^>]*)?(?<!/)>")
_ANY_CELL = re.compile(rb"<(?:\w+:)?c[\s/>]")
_ROW = re.compile(rb"<(?:\w+:)?row\b(?:[^>]*?\sr\s*=\s*.(\d+))?")
_PLACELESS = re.compile(rb"<(?:\w+:)?(?:c|row)\s*/?>")
_OPEN_DOCUMENT_TAG = re.compile(rb"<table:(?:covered-)?table(-row|-cell|)([\s/>][^<]*)")
_LAST_BYTES = 4096


@dataclass
class Extent:
    rows: int = 0
    columns: int = 0
    filled: int = 0

    @property
    def cells(self) -> int:
        return self.rows * self.columns


def _column_number(letters: bytes) -> int:
    """
    >>> _column_number(b"A"), _column_number(b"XFD")
    (1, 16384)
    """
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters.upper()[:9])))


def _blocks(member: IO[bytes]) -> Iterator[bytes]:
    """None ends inside a tag."""
    rest = b""
    while data := member.read(size_limits.MIB):
        data = rest + data
        cut = data.rfind(b"<", -_LAST_BYTES)
        data, rest = (data[:cut], data[cut:]) if cut >= 0 else (data, b"")
        yield data
    yield rest


def _growing_extent(member: IO[bytes]) -> Iterator[Extent]:
    extent, row, in_row = Extent(), 0, 0
    for block in _blocks(member):
        cells = _CELL.findall(block)
        letters, numbers = ({cell[i] for cell in cells} for i in (0, 1))
        extent.filled += len(cells)
        extent.columns = max(extent.columns, 0, *map(_column_number, letters))
        extent.rows = max(extent.rows, 0, *(int(number[:12] or 0) for number in numbers))
        if b"" in letters or _PLACELESS.search(block):
            first, *pieces = _ROW.split(block)
            extent.columns = max(extent.columns, in_row := in_row + len(_ANY_CELL.findall(first)))
            for number, content in zip(pieces[::2], pieces[1::2], strict=True):
                row, in_row = int(number[:12]) if number else row + 1, len(_ANY_CELL.findall(content))
                extent.rows, extent.columns = max(extent.rows, row if in_row else 0), max(extent.columns, in_row)
        yield extent


def _open_document_extent(member: IO[bytes]) -> Iterator[Extent]:
    """There one tag may stand for a million rows or cells. Only the tag counts as filled."""
    extent, row, column = Extent(), 0, 0
    for block in _blocks(member):
        for kind, attributes in _OPEN_DOCUMENT_TAG.findall(block):
            times = int(match[1][:12]) if (match := re.search(rb"-repeated\s*=\s*.(\d+)", attributes)) else 1
            row, column = (row + times, 0) if kind == b"-row" else (row, column + times)
            if b"value-type" in attributes:
                extent = Extent(row, max(extent.columns, column), extent.filled + 1)
            elif not kind and b"table:name" in attributes:
                row = extent.rows
        yield extent


def too_large_workbook(label: str) -> InputError:
    return InputError(
        label,
        f"is past the limit for a workbook ({size_limits.MAX_WORKBOOK_BYTES // size_limits.MIB} MiB unpacked, "
        f"{size_limits.MAX_WORKBOOK_CELLS:,} cells)",
        "Save it as CSV",
    )


def check_workbook(file: IO[bytes], label: str) -> None:
    too_large = too_large_workbook(label)
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > size_limits.MAX_WORKBOOK_BYTES:
            raise too_large
        sheets = []
        for member in archive.infolist():
            with archive.open(member) as content:
                extent = Extent()
                measured = _open_document_extent if member.filename == "content.xml" else _growing_extent
                for extent in measured(content):
                    if extent.cells + sum(sheet.cells for sheet in sheets) > size_limits.MAX_WORKBOOK_CELLS:
                        raise too_large
                sheets.append(extent)
    if all(sheet.columns > size_limits.MAX_COLUMNS for sheet in sheets if sheet.filled) and any(
        sheet.filled for sheet in sheets
    ):
        raise InputError(
            label, f"is past the limit for a workbook ({size_limits.MAX_COLUMNS} columns)", "Delete the stray cells"
        )
    spanned, filled = sum(sheet.cells for sheet in sheets), sum(sheet.filled for sheet in sheets)
    if spanned > max(size_limits.SHEET_ALLOWANCE_CELLS, size_limits.MAX_SHEET_SPAN_RATIO * filled):
        largest = max(sheets, key=lambda sheet: sheet.cells)
        corner = f"row {largest.rows:,} and column {largest.columns:,}"
        cause = f"is past the limit for a workbook: its {filled:,} cells lie as far out as {corner}"
        raise InputError(label, cause, "Delete the stray cells, or save the table as CSV")
