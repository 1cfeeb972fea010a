"""HTML tables and Excel 2003 XML, which web systems export under the name .xls."""

import re
from html.parser import HTMLParser

import polars as pl

from .. import size_limits
from .delimited import TooWide, frame_of

_OPENING = re.compile(r"\s*(<\?xml|<!doctype html|<html|<table|<meta|<head|<style|<div|<workbook)", re.IGNORECASE)
_TABLE, _ROW, _CELL = ("table",), ("tr", "row"), ("td", "th", "cell")


def is_markup(opening: bytes) -> bool:
    return bool(_OPENING.match(opening.replace(b"\x00", b"").decode("ascii", "ignore")))


def _whole(text: str | None, default: int) -> int:
    return int(text[:9]) if text and text.isascii() and text.isdigit() else default


class _Tables(HTMLParser):
    """A merged cell stands in its first place alone, as it does in a workbook."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: dict[str, list[list[str]]] = {}
        self._rows: list[list[str]] = []
        self._name: str | None = None
        self._cell: int | None = None
        # For each column, the last row that a cell from above covers.
        self._covered: dict[int, int] = {}
        self._places = 0

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = tag.rpartition(":")[2], {name.rpartition(":")[2]: value for name, value in attrs}
        if tag == "worksheet":
            self._name = given.get("name")
        elif tag in _TABLE:
            name = self._name if self._name and self._name not in self.tables else f"table {len(self.tables) + 1}"
            self._rows = self.tables[name] = []
            self._covered, self._cell = {}, None
        elif tag in _ROW:
            self._rows.append([])
            self._cell = None
        elif tag in _CELL and self._rows:
            self._open_cell(given)
        elif tag == "br":
            self.handle_data(" ")
        elif tag in ("comment", "script", "style"):
            self._cell = None

    def _open_cell(self, given: dict[str, str | None]) -> None:
        row, number = self._rows[-1], len(self._rows)
        column = max(len(row), _whole(given.get("index"), 1) - 1)
        while "index" not in given and self._covered.get(column, 0) >= number:
            column += 1
        end = column + max(_whole(given.get("colspan"), 1), _whole(given.get("mergeacross"), 0) + 1)
        self._places += end - len(row)
        if end > size_limits.MAX_COLUMNS or self._places > size_limits.MAX_BLOCK_CELLS:
            raise TooWide(number, end)
        row += [""] * (end - len(row))
        if (rows := _whole(given.get("rowspan"), 1)) > 1:
            self._covered |= dict.fromkeys(range(column, end), number + rows - 1)
        self._cell = column

    def handle_endtag(self, tag: str) -> None:
        if tag.rpartition(":")[2] in (*_TABLE, *_ROW, *_CELL):
            self._cell = None

    def handle_data(self, data: str) -> None:
        if self._cell is not None:
            self._rows[-1][self._cell] += data


def markup_sheets(text: str) -> dict[str, pl.DataFrame]:
    """Each table as a frame of text cells, with its rows numbered from 1."""
    parser = _Tables()
    parser.feed(text)
    return {
        name: frame_of((number, [" ".join(cell.split()) for cell in row]) for number, row in enumerate(rows, 1))
        for name, rows in parser.tables.items()
    }
