"""Lines with a separator between their cells."""

import csv
from collections.abc import Iterable

import polars as pl

from .. import size_limits
from .kinds import TEMPORAL, kind_of

SPACES = " "


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return line.split()
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.split(separator)


class TooWide(Exception):
    """A row that would make its block too large to hold."""

    def __init__(self, row: int, cells: int) -> None:
        self.row, self.cells = row, cells


def frame_of(rows: Iterable[tuple[int, list[str]]]) -> pl.DataFrame:
    """Numbered rows of any length as a frame of text columns `c0`, `c1`, ..."""
    rows = list(rows)
    widest, width = max(((number, len(cells)) for number, cells in rows), key=lambda row: row[1], default=(0, 0))
    if width > size_limits.MAX_COLUMNS or width * len(rows) > size_limits.MAX_BLOCK_CELLS:
        raise TooWide(widest, width)
    columns = {f"c{i}": [(c[i] or None) if i < len(c) else None for _, c in rows] for i in range(width)}
    schema = {"row": pl.UInt32} | dict.fromkeys(columns, pl.String)
    return pl.DataFrame({"row": [n for n, _ in rows]} | columns, schema=schema)


def _records(lines: list[str], separator: str, first_row: int) -> Iterable[tuple[int, list[str]]]:
    """One record a line. A quoted cell may run over a few lines; a stray quote never swallows readings."""
    at = 0
    while at < len(lines):
        length = 1
        if lines[at].count('"') % 2:
            for extra, line in enumerate(lines[at + 1 : at + 6], 2):
                if any(kind_of(c.strip()) in TEMPORAL for c in line.split(separator)[:4]):
                    break
                if '"' in line:
                    length = extra if line.count('"') % 2 else 1
                    break
        yield first_row + at, split_line(" ".join(lines[at : at + length]), separator)
        at += length


def split_block(block: bytes, separator: str, first_row: int, line_count: int, width: int) -> pl.DataFrame:
    """A block's cells. Polars reads the regular case; anything it cannot keep line for line goes through csv."""
    fits = width * line_count <= size_limits.MAX_BLOCK_CELLS
    if fits and separator.isascii() and (b'"' not in block or f'{separator} "'.encode() not in block):
        names = [f"c{i}" for i in range(width)]
        try:
            frame = pl.read_csv(
                separator.join(names).encode() + b"\n" + block,
                separator=separator,
                infer_schema=False,
                quote_char='"' if b'"' in block else None,
            )
            if frame.height == line_count:
                return frame.with_row_index("row", first_row)
        except pl.exceptions.PolarsError:
            pass
    return frame_of(_records(block.decode().split("\n")[:line_count], separator, first_row))
