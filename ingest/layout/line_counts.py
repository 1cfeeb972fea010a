"""Every line of a table is in exactly one count."""

import re
from dataclasses import dataclass

import polars as pl

from ...analysis.notes import Note, note
from ..time.stamp_formats import runs_together
from .grid import rows_of
from .header import Row
from .kinds import TEMPORAL, Kind

# So many lines like readings are a block of them, not a preamble's dates.
BLOCK_LINES = 3


@dataclass
class LineCounts:
    """`total` = `table` + `heading` + `blank` + `unwanted`, which `lines` or `where` leaves out."""

    total: int = 0
    table: int = 0
    heading: int = 0
    blank: int = 0
    unwanted: int = 0

    def add_heading(self, count: int, filled: int) -> None:
        self.total, self.heading, self.blank = self.total + count, self.heading + filled, self.blank + count - filled

    def add_readings(self, count: int) -> None:
        self.total, self.table = self.total + count, self.table + count

    def add(self, frame: pl.DataFrame, table_rows: list[pl.Series], unwanted_rows: list[pl.Series]) -> pl.DataFrame:
        """Count a frame of the file, of which these rows went into pieces. Gives the lines of the headings."""
        table, unwanted = (pl.concat([frame["row"].clear(), *rows]).unique() for rows in (table_rows, unwanted_rows))
        others = frame.filter(~pl.col("row").is_in(pl.concat([table, unwanted]).implode())).unique(
            "row", maintain_order=True
        )
        is_blank = pl.all_horizontal(pl.lit(True), pl.col(r"^c\d+$").str.strip_chars(" \t,;").fill_null("") == "")
        headings = others.filter(~is_blank) if others.height else others
        self.total += frame["row"].n_unique()
        self.table += len(table)
        self.unwanted += len(unwanted.filter(~unwanted.is_in(table.implode())))
        self.heading += headings.height
        self.blank += others.height - headings.height
        return headings


def unread_readings(headings: pl.DataFrame, label: str) -> list[Note]:
    """Lines that were taken for a preamble or a header must not look like a block of readings."""
    alike = []
    for row in rows_of(headings.head(2000)):
        row = Row(row.number, tuple(re.split(r"[\s,;|]+", row.cells[0]))) if len(row.cells) == 1 else row
        has_time = any(kind in TEMPORAL for kind in row.kinds) or any(runs_together([cell]) for cell in row.cells[:3])
        is_reading = (
            has_time and Kind.NUMBER in row.kinds and row.kinds.count(Kind.TEXT) <= row.kinds.count(Kind.NUMBER)
        )
        if is_reading or (
            row.anchor == -1 and len(row.cells) > 2 and row.kinds.count(Kind.TEXT) == 0 and len(alike) > 0
        ):
            alike.append(row.number)
    if len(alike) < BLOCK_LINES:
        return []
    text = (
        "{file}: {count} lines from line {line} on look like readings, but stand under no header that fits them, and "
        "are not read. To read them, give them a table of their own, with `lines` and `header_row`."
    )
    return [note("warning", "data", text, file=label, count=len(alike), line=alike[0])]
