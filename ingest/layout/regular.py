"""The quick way through a block whose every line is a reading with an ISO stamp and plain numbers.

It accepts only what the general reader would read in the same way. Any other block goes to that reader.
"""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl

_DAY_US = 86_400_000_000
_YEARS = np.datetime64(datetime(1901, 1, 1)), np.datetime64(datetime(2200, 1, 1))


def line_count(block: bytes) -> int:
    return block.count(b"\n") + (not block.endswith(b"\n"))


def may_part_thousands(values: np.ndarray) -> bool:
    """Whether small fractions stand among whole numbers that reach the hundreds, as 1.040 would among 980 and 995."""
    if not len(values) or not 100 <= values.max() < 1000:
        return False
    fractions = values[values != np.floor(values)]
    return bool(len(fractions)) and fractions.min() >= 1 and fractions.max() < 20


def _has_bare_date(block: bytes, start: int, times: np.ndarray) -> bool:
    """A date with no time of day parses as midnight, but may head a day's total."""
    midnights = np.flatnonzero(times.view(np.int64) % _DAY_US == 0)
    if not len(midnights):
        return False
    if midnights[-1] == 0:
        return b"00:00" not in block[start : block.find(b"\n", start)]
    ends = np.flatnonzero(np.frombuffer(block, np.uint8, offset=start) == ord("\n")) + start
    edges = np.concatenate([[start], ends, [len(block)]])
    return any(b"00:00" not in block[edges[line] : edges[line + 1]] for line in midnights)


@dataclass(frozen=True)
class Regular:
    separator: str
    width: int
    time_index: int
    number_indices: frozenset[int]

    def parse(self, block: bytes, first_row: int, start: int = 0) -> pl.DataFrame | None:
        """`row`, `time` and the other cells, with numbers already as numbers, from the byte `start` on."""
        import pyarrow as pa
        from pyarrow import csv

        quoted, mark = block.find(b'"', start) >= 0, self.separator.encode()
        if block.endswith(mark) or (quoted and mark + b' "' in block):
            return None
        types = {
            "time" if i == self.time_index else f"c{i}": pa.timestamp("us")
            if i == self.time_index
            else pa.float64()
            if i in self.number_indices
            else pa.string()
            for i in range(self.width)
        }
        try:
            table = csv.read_csv(
                pa.BufferReader(pa.py_buffer(block).slice(start)),
                csv.ReadOptions(use_threads=False, block_size=len(block) + 1, column_names=list(types)),
                csv.ParseOptions(
                    delimiter=self.separator, quote_char='"' if quoted else False, ignore_empty_lines=False
                ),
                csv.ConvertOptions(column_types=types, null_values=[""], strings_can_be_null=True),
            )
        except pa.ArrowInvalid:
            return None
        # Only a quote can join two lines into one row.
        if table["time"].null_count or (quoted and table.num_rows != line_count(block[start:])):
            return None
        frame = pl.DataFrame(table)
        times = frame["time"].to_numpy()
        if times.min() < _YEARS[0] or times.max() > _YEARS[1]:
            return None
        numbers = (frame[f"c{i}"].drop_nulls().to_numpy() for i in self.number_indices if i != self.time_index)
        if _has_bare_date(block, start, times) or any(map(may_part_thousands, numbers)):
            return None
        return frame.insert_column(0, pl.Series("row", np.arange(first_row, first_row + frame.height, dtype=np.uint32)))
