"""The fast path: pyarrow parses a block whose every line is a reading with its time and plain numbers.

It accepts only what the general reader would read in the same way. Any other block goes to that reader.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl

from ...analysis.common.arrays import known_values
from ..campaign.file_settings import Layout
from ..time.bulk_parsing import HourlyRuns
from ..time.clock import DAY_US, Clock
from .header import Header

_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d(\.\d+)?)?")
# No thousands separator stands so.
_DECIMAL_COMMA = re.compile(r"[-+]?(\d+,(\d\d?|\d{4,})|0,\d+)")
_EARLIEST = np.datetime64(datetime(1901, 1, 1))
_LATEST = np.datetime64(datetime(2200, 1, 1))


def line_count(block: bytes) -> int:
    """A last line without a line end counts too."""
    return block.count(b"\n") + (not block.endswith(b"\n"))


def may_part_thousands(values: np.ndarray) -> bool:
    """Whether small fractions stand among whole numbers that reach the hundreds, as 1.040 would among 980 and 995."""
    if not len(values) or not 100 <= values.max() < 1000:
        return False
    fractions = values[values != np.floor(values)]
    return bool(len(fractions)) and fractions.min() >= 1 and fractions.max() < 20


def _has_bare_date(block: bytes, start: int, times: np.ndarray, has_text_cells: bool) -> bool:
    """A date with no time of day parses as midnight, but may head a day's total."""
    ticks = times.view(np.int64)
    midnights = np.flatnonzero(ticks // DAY_US * DAY_US == ticks)  # numpy divides far quicker than it takes remainders.
    if not len(midnights):
        return False
    if midnights[-1] == 0:
        return b"00:00" not in block[start : block.find(b"\n", start)]
    characters = np.frombuffer(block, np.uint8, offset=start)
    if not has_text_cells and np.count_nonzero(characters == ord(":")) == 2 * len(times):
        return False  # Every stamp has its seconds.
    ends = np.flatnonzero(characters == ord("\n")) + start
    edges = np.concatenate([[start], ends, [len(block)]])
    return any(b"00:00" not in block[edges[line] : edges[line + 1]] for line in midnights)


@dataclass(frozen=True)
class FastParser:
    """The fast parser for one layout.

    Attributes:
        width: The cells of every line.
        time_indices: The columns that, joined by spaces, are the stamp.
        number_indices: The columns that are parsed as numbers.
        runs: Parses the stamps. None for one column of ISO stamps, which pyarrow parses itself.
    """

    separator: str
    width: int
    time_indices: tuple[int, ...]
    number_indices: frozenset[int]
    decimal: str = "."
    runs: HourlyRuns | None = None

    def parse(self, block: bytes, first_row: int, start: int = 0) -> pl.DataFrame | None:
        """`row`, `time` and the other cells, with numbers already as numbers; none if any line is irregular.

        Args:
            block: Whole lines, in UTF-8.
            first_row: The number of the line at `start`.
            start: The byte at which the readings begin.
        """
        import pyarrow as pa
        from pyarrow import csv

        quoted = block.find(b'"', start) >= 0
        mark = self.separator.encode()
        if block.endswith(mark) or (quoted and mark + b' "' in block):
            return None
        types = {f"c{i}": pa.float64() if i in self.number_indices else pa.string() for i in range(self.width)}
        time_columns = [f"c{i}" for i in self.time_indices]
        types |= dict.fromkeys(time_columns, pa.binary() if self.runs else pa.timestamp("us"))
        try:
            table = csv.read_csv(
                pa.BufferReader(pa.py_buffer(block).slice(start)),
                csv.ReadOptions(use_threads=False, block_size=len(block) + 1, column_names=list(types)),
                csv.ParseOptions(
                    delimiter=self.separator, quote_char='"' if quoted else False, ignore_empty_lines=False
                ),
                csv.ConvertOptions(
                    column_types=types, null_values=[""], strings_can_be_null=True, decimal_point=self.decimal
                ),
            )
        except pa.ArrowInvalid:
            return None
        if any(table[name].null_count for name in time_columns):
            return None
        # Only a quote can join two lines into one row.
        if quoted and table.num_rows != line_count(block[start:]):
            return None
        stamps = [table[name].combine_chunks() for name in time_columns]
        times = self.runs.times(stamps) if self.runs else stamps[0].to_numpy()
        if times is None or not len(times) or times.min() < _EARLIEST or times.max() > _LATEST:
            return None
        if not self.runs and _has_bare_date(block, start, times, pa.string() in types.values()):
            return None
        cells = [pl.Series(name, table[name]) for name in types if name not in time_columns]
        frame = pl.DataFrame([*cells, pl.Series("time", times)])
        numbers = (known_values(frame[f"c{i}"]) for i in self.number_indices.difference(self.time_indices))
        if any(map(may_part_thousands, numbers)):
            return None
        return frame.insert_column(0, pl.Series("row", np.arange(first_row, first_row + frame.height, dtype=np.uint32)))


def _decimal_mark(cells: list[str], separator: str, stated: str | None) -> str | None:
    """As the first rows leave no doubt of it."""
    has_commas = any("," in cell for cell in cells)
    if not has_commas and stated != ",":
        return "."
    has_points = has_commas and any(re.fullmatch(r"[-+]?[\d,]*\.[\d,]+", cell) for cell in cells)
    is_comma = stated == "," or (stated is None and any(map(_DECIMAL_COMMA.fullmatch, cells)))
    return "," if is_comma and separator != "," and not has_points else None


def regular_layout(
    header: Header, clock: Clock, layout: Layout, separator: str | None, number_columns: Iterable[str]
) -> FastParser | None:
    """The fast parser for the rows under a header; none if their layout allows none.

    Args:
        header, clock: The table's columns and times, as planned.
        layout: The user's settings.
        separator: None for a file that is not text.
        number_columns: The names of the columns that are wanted only as numbers.
    """
    needs_each_row = layout.lines or layout.fill_down or layout.where
    needs_their_order = clock.own or clock.twelve_hour or clock.swapped or clock.carries_date
    if separator is None or separator not in ",;\t|" or needs_each_row or needs_their_order:
        return None
    time_indices = tuple(column.index for column in HourlyRuns.columns_of(clock))
    if not time_indices:
        return None
    sample = header.body[:200]
    other_cells = []
    for row in sample:
        other_cells += [cell for i, cell in enumerate(row.cells) if i not in time_indices]
    decimal = _decimal_mark(other_cells, separator, layout.decimal)
    if decimal is None:
        return None
    first_stamp = " ".join(sample[0].cell(index) for index in time_indices)
    is_iso = "stamp" in clock.columns and _ISO_STAMP.fullmatch(first_stamp)
    runs = None if is_iso else HourlyRuns.of(first_stamp, clock)
    if not is_iso and runs is None:
        return None
    numbers = frozenset(matching[0].index for matching in map(header.named, number_columns) if len(matching) == 1)
    return FastParser(separator, len(header.columns), time_indices, numbers, decimal, runs)
