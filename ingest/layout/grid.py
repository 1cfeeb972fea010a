"""Any supported file as frames of text cells: `row` (as the user's editor numbers it), `c0`, `c1`, ..."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass

import polars as pl

from ...analysis.common.errors import InputError, at_line
from ...analysis.common.messages import Message
from .. import size_limits
from .containers import Part
from .header import Row, row_of
from .hour_columns import HourColumns
from .regular import FastParser, line_count
from .splitting import SPACES, AlignedBlocks, StampPrefix, TooWide, frame_of, split_block
from .text import TextFile
from .workbooks import parquet_frames

# Detection looks at so many of a file's first rows.
SAMPLE_ROWS = 600
ANY_CELL = pl.col(r"^c\d+$")


def rows_of(frame: pl.DataFrame) -> list[Row]:
    """A frame of cells, row by row. That is slow, and meant for samples."""
    return [row_of(values) for values in frame.select("row", ANY_CELL).iter_rows()]


def check_width(width: int, place: str) -> None:
    """Refuse a table of `width` columns if that is past the limit. `place` is the error's `where`."""
    if width > size_limits.MAX_COLUMNS:
        cause = Message("too_many_columns", "has more than the limit of {limit} columns", limit=size_limits.MAX_COLUMNS)
        remedy = Message("export_fewer_columns", "Export only the columns that are needed, with time running down")
        raise InputError(place, cause, remedy)


@dataclass(frozen=True)
class CellFormat:
    """How a file's bytes become cells. A workbook or a Parquet file needs only `hour_columns`.

    Attributes:
        encoding: None while the sample is plain ASCII, which leaves it to the first text that is not.
        width: The most cells that a line of the sample has.
        is_aligned: Whether a gap between spaces may be an empty cell, as it cannot in a NASA Ames file.
    """

    encoding: str | None = None
    separator: str | None = None
    width: int = 1
    is_aligned: bool = True
    stamp_prefix: StampPrefix | None = None
    hour_columns: HourColumns | None = None


def text_of_part(part: Part, encoding: str | None, expected: Iterable[str] = ()) -> TextFile | None:
    """A part as text; none for a workbook or a Parquet file.

    Args:
        part: The file, or a member of it.
        encoding: None leaves it to be detected.
        expected: Names that should be in the file, which show its code page.
    """
    if part.container not in ("text", "gzip"):
        return None
    return TextFile(part.open, part.label, part.size, part.container == "gzip", encoding, tuple(expected))


class CellGrid:
    """One pass through a file. Its first frame can be looked at beforehand, and is not parsed twice.

    Args:
        part: The file, or a sheet or member of it.
        cells: How its bytes become cells.
        expected: Names that should be in the file, which show its code page.

    Attributes:
        cut_row: The last line, if it has no line end.
        regular: Once set, a block that fits it comes with its times and numbers parsed.
    """

    def __init__(self, part: Part, cells: CellFormat, expected: Iterable[str] = ()) -> None:
        self.part = part
        self.label = part.label
        self.cells = cells
        self._expected = tuple(expected)
        self.text = text_of_part(part, cells.encoding, expected)
        self.cut_row: int | None = None
        self.regular: FastParser | None = None
        self.aligned = AlignedBlocks()
        # The latest block that was split as text, and the number of its first line.
        self._block = b""
        self._first_row = 1
        self._frames = self._checked_frames()
        # The first frame, from when it is looked at until it is handed on.
        self._first: list[pl.DataFrame] = []

    def reopened(self, cells: CellFormat | None = None) -> "CellGrid":
        """Another pass from the start, in the format `cells` if that is given."""
        return CellGrid(self.part, cells or self.cells, self._expected)

    def close(self) -> None:
        """End a pass early. It refers to itself, and would hold its file and its blocks until cycles are collected."""
        self._frames.close()

    def first_frame(self) -> pl.DataFrame:
        """A look ahead: `frames` still gives it."""
        self._first = self._first or [next(self._frames, frame_of([]))]
        return self._first[0]

    def frames(self) -> Iterator[pl.DataFrame]:
        """One for each block of the file. Only one that `regular` has parsed has `time`."""
        if self._first:
            yield self._first.pop()
        yield from self._frames

    def follows(self, head: bytes, regular: FastParser) -> bool:
        """Whether the file opens as another did, and goes on regularly. If so, its first frame is of its readings.

        Args:
            head: The other file's lines above its first reading.
            regular: The other file's fast parser.
        """
        blocks = self.text.blocks() if self.text else iter(())
        block = next(blocks, b"")
        if not block.startswith(head) or block == head:
            return False
        first_row = head.count(b"\n") + 1
        frame = regular.parse(block, first_row, len(head))
        if frame is None:
            return False
        self.regular = regular
        self._first = [frame]
        self._frames = self._checked_frames(blocks, first_row + frame.height)
        return True

    def head(self, count: int) -> bytes:
        """The first `count` lines of the latest block, as UTF-8."""
        return b"".join(line + b"\n" for line in self._block.split(b"\n", count)[:count])

    def cell_counts(self, rows: pl.Series) -> pl.Series | None:
        """How many cells, empty ones too, these lines of the latest frame have; none unless a separator parts them."""
        separator = self.cells.separator
        if separator in (None, SPACES) or self.cells.hour_columns or rows.is_empty():
            return None
        places = rows.cast(pl.Int64) - self._first_row
        count = int(places.to_numpy().max()) + 1
        lines = pl.Series(self._block.split(b"\n", count)[:count]).gather(places).cast(pl.String)
        counts = lines.str.replace_all('"[^"]*"', "").str.count_matches(separator or "", literal=True) + 1
        # A quoted cell may run on into the next line.
        return counts.set(lines.str.count_matches('"') % 2 == 1, None)

    def _checked_frames(self, blocks: Iterator[bytes] | None = None, first_row: int = 1) -> Generator[pl.DataFrame]:
        if self.text is not None and self.cells.separator is not None:
            frames = self._text_frames(blocks or self.text.blocks(), self.cells.separator, first_row)
        elif self.part.cells is None:
            frames = parquet_frames(self.part.open, self.label)
        else:
            frames = [self.part.cells]
        try:
            for frame in frames:
                check_width(frame.width - 1, self.label)
                yield self.cells.hour_columns.unfolded(frame) if self.cells.hour_columns else frame
        except TooWide as wide:
            place = at_line(self.label, wide.row)
            check_width(wide.cells, place)
            cause = Message(
                "line_has_too_many_cells",
                "has {cells} cells, so many more than the lines around it that they would not fit in memory",
                cells=wide.cells,
            )
            raise InputError(place, cause, Message("correct_wide_line", "Correct or remove that line")) from None

    def _text_frames(self, blocks: Iterator[bytes], separator: str, first_row: int) -> Iterator[pl.DataFrame]:
        width = self.cells.width
        for block in blocks:
            if self.cells.stamp_prefix:
                block = self.cells.stamp_prefix.as_first_cell(block.decode(), separator).encode()
            frame = self.regular.parse(block, first_row) if self.regular else None
            if frame is not None:
                yield frame
                first_row += frame.height
                continue
            count = line_count(block)
            # A power cut leaves a run of NUL bytes in a logger's file.
            if b"\x00" in block:
                block = block.replace(b"\x00", b"?")
            self._block = block
            self._first_row = first_row
            if not block.endswith(b"\n"):
                self.cut_row = first_row + count - 1
            if separator == SPACES:
                lines = block.decode().split("\n")[:count]
                cells = self.aligned.cells(lines) if self.cells.is_aligned else map(str.split, lines)
                yield frame_of(enumerate(cells, first_row))
            else:
                frame = split_block(block, separator, first_row, count, width)
                width = max(width, frame.width - 1)
                yield frame
            first_row += count
