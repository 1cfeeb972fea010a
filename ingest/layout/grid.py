"""Any supported file as frames of text cells: `row` (as the user's editor numbers it), `c0`, `c1`, ..."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import polars as pl

from ...analysis.errors import InputError
from .. import size_limits
from ..campaign.file_settings import Layout
from .aligned import AlignedBlocks
from .ames import Ames, read_ames
from .containers import Part
from .delimited import SPACES, TooWide, detect_separator, frame_of, split_block, split_line
from .header import Row, row_of
from .hour_columns import HourColumns
from .regular import Regular, line_count
from .text import TextFile
from .workbooks import parquet_frames

SAMPLE_ROWS = 600
# The names of the hours stand within so many lines of the top.
HOUR_HEADING_REACH = 40


def rows_of(frame: pl.DataFrame) -> list[Row]:
    return [row_of(values) for values in frame.select("row", pl.col(r"^c\d+$")).iter_rows()]


class Grid:
    def __init__(self, part: Part, layout: Layout, expected: Iterable[str] = ()) -> None:
        self.part, self.label, self.layout = part, part.label, layout
        self.text, self.cut_row = None, None
        # Once set, a block that fits it comes with its times and numbers parsed.
        self.regular: Regular | None = None
        self.hour_columns: HourColumns | None = None
        self.aligned = AlignedBlocks()
        self._separator: str | None = None
        self._rest: tuple[Iterator[bytes], int] | None = None
        if part.container in ("text", "gzip"):
            zipped = part.container == "gzip"
            self.text = TextFile(part.open, part.label, part.size, zipped, layout.encoding, tuple(expected))
            self._separator = layout.separator
            if zipped:
                self.text.check_unpacking()

    @cached_property
    def ames(self) -> Ames | None:
        """Settings that describe the table outrank this header."""
        return None if self.layout.header_row or self.layout.started else read_ames(self._sample, self.label)

    @cached_property
    def _sample(self) -> list[str]:
        lines = self.text.first_lines(SAMPLE_ROWS) if self.text else []
        self._check_width(max((line.count(s) for line in lines for s in ",;\t"), default=0) // 2)
        return lines

    @property
    def separator(self) -> str | None:
        if self.text and self._separator is None:
            self._separator = self.ames.separator if self.ames else detect_separator(self._sample)
        return self._separator

    def follow(self, head: bytes, encoding: str | None, regular: Regular) -> pl.DataFrame | None:
        """The first block's readings, if the file opens with `head` and goes on regularly. `frames` gives the rest."""
        if self.text is None:
            return None
        text = replace(self.text, encoding=encoding or self.text.encoding)
        blocks = text.blocks()
        block, first_row = next(blocks, b""), head.count(b"\n") + 1
        frame = regular.parse(block, first_row, len(head)) if block.startswith(head) and block != head else None
        if frame is not None:
            self.text, self.regular, self._separator = text, regular, regular.separator
            self._rest = blocks, first_row + frame.height
        return frame

    def head(self, count: int) -> tuple[bytes, str | None]:
        """The first lines, and the encoding if they show it."""
        head = "".join(f"{line}\n" for line in self._sample[:count]).encode()
        return head, self.text.encoding if self.text and not head.isascii() else None

    def _check_width(self, width: int, place: str = "") -> None:
        if width > size_limits.MAX_COLUMNS:
            cause = f"has more than the limit of {size_limits.MAX_COLUMNS} columns"
            raise InputError(
                self.label + place, cause, "Export only the columns that are needed, with time running down"
            )

    def frames(self) -> Iterator[pl.DataFrame]:
        if self.text is not None and self.separator is not None:
            frames = self._text_frames(self.text, self.separator)
        else:
            frames = parquet_frames(self.part.open, self.label) if self.part.cells is None else [self.part.cells]
        try:
            for number, frame in enumerate(frames):
                self._check_width(frame.width - 1)
                if number == 0 and not self.regular:
                    self.hour_columns = self._find_hour_columns(frame)
                yield self.hour_columns.unfolded(frame) if self.hour_columns else frame
        except TooWide as wide:
            self._check_width(wide.cells, f", line {wide.row}")
            cause = f"has {wide.cells} cells, so many more than the lines around it that they would not fit in memory"
            raise InputError(f"{self.label}, line {wide.row}", cause, "Correct or remove that line") from None

    def _find_hour_columns(self, frame: pl.DataFrame) -> HourColumns | None:
        asked = self.layout.hours_as_columns
        if asked is False:
            return None
        rows = rows_of(frame.head(SAMPLE_ROWS if asked else HOUR_HEADING_REACH))
        found = HourColumns.find(rows, bool(asked))
        if asked and not found:
            remedy = "Check `separator`, or remove `hours_as_columns`"
            raise InputError(self.label, "no line names hours in order, as 0, 1, 2 or 08:00, 08:15 do", remedy)
        return found

    def _text_frames(self, text: TextFile, separator: str) -> Iterator[pl.DataFrame]:
        aligned = self.aligned = AlignedBlocks()
        width = 0
        (blocks, first_row), self._rest = self._rest or (text.blocks(), 1), None
        for block in blocks:
            if self.regular and (frame := self.regular.parse(block, first_row)) is not None:
                yield frame
                first_row += frame.height
                continue
            count = line_count(block)
            width = width or max(len(split_line(line, separator)) for line in [*self._sample, "0"])
            self._check_width(width)
            # A power cut leaves a run of NUL bytes in a logger's file.
            block = block.replace(b"\x00", b"?") if b"\x00" in block else block
            if not block.endswith(b"\n"):
                self.cut_row = first_row + count - 1
            if separator == SPACES:
                lines = block.decode().split("\n")[:count]
                cells = map(str.split, lines) if self.ames else aligned.cells(lines)
                yield frame_of(enumerate(cells, first_row))
            else:
                frame = split_block(block, separator, first_row, count, width)
                width = max(width, frame.width - 1)
                yield frame
            first_row += count
