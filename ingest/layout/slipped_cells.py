"""Rows whose cells do not line up with the names."""

import re

import polars as pl

from ...analysis.errors import InputError
from ..campaign.file_settings import Layout
from ..time.bulk_parsing import cell
from .aligned import UNPLACED
from .grid import Grid
from .header import Header
from .kinds import Kind


def check_decimal_commas(header: Header, grid: Grid, layout: Layout) -> None:
    """Unquoted decimal commas between commas split each number in two."""
    named = max(
        (len(row.cells) for row in header.above_body if row is header.row or row.number in header.joined_rows),
        default=0,
    )
    body = header.body[:50]
    wide = [r for r in body if r.cell(named).isdigit() and header.columns[0].heading]
    dotted = any(re.fullmatch(r"-?\d+\.\d+", c) for row in body for c in row.cells)
    if grid.separator == "," and named and len(wide) * 4 > len(body) and not dotted and not layout.decimal:
        cause = "the row has more numbers than the header has names, as if commas were also decimal marks"
        remedy = 'Export it with semicolons or decimal points, or set `decimal = "."` if these are whole numbers'
        raise InputError(f"{grid.label}, line {wide[0].number}", cause, remedy)


def marked_malformed(frame: pl.DataFrame, header: Header, grid: Grid) -> pl.DataFrame:
    """Mark rows whose cells may have slipped: extra numbers, unplaced words, or a last line cut short."""
    width, doubts = len(header.columns), []
    if f"c{width}" in frame.columns and frame[f"c{width}"].count():
        sample = header.body[:100]
        is_usual = sum(r.kinds[width : width + 1] == [Kind.NUMBER] for r in sample) * 5 > len(sample)
        if not is_usual:
            doubts.append(cell(frame, width).str.contains(r"^\s*[-+]?[\d.]+\s*$"))
    if grid.separator == " ":
        doubts.append(pl.any_horizontal(pl.col(r"^c\d+$") == UNPLACED))
    if grid.cut_row is not None and frame.height > 1 and frame["row"][-1] == grid.cut_row and not grid.hour_columns:
        last = f"c{width - 1}"
        if last in frame.columns and frame[last][-1] is None and frame[last].tail(20).null_count() == 1:
            doubts.append(pl.col("row") == grid.cut_row)
    return frame.with_columns(malformed=pl.any_horizontal(doubts).fill_null(False)) if doubts else frame
