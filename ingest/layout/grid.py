"""Any supported file as frames of text cells: `row` (as the user's editor numbers it), `c0`, `c1`, ..."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import polars as pl

from ...analysis.errors import InputError
from .. import size_limits
from ..campaign.file_settings import Layout
from .aligned import Aligned
from .delimited import SPACES, TooWide, detect_separator, frame_of, split_block, split_line
from .regular import Regular, line_count
from .text import TextFile
from .workbooks import parquet_frames, read_sheet

SAMPLE_ROWS = 600
_SIGNATURES = {b"\x1f\x8b": "gzip", b"PAR1": "parquet", b"PK\x03\x04": "xlsx", b"\xd0\xcf\x11\xe0": "xls"}


class Grid:
    """The container is told from the first bytes, never from the file's name."""

    def __init__(
        self, path: Path, label: str, layout: Layout, size: int | None = None, expected: Iterable[str] = ()
    ) -> None:
        self.path, self.label = path, label
        try:
            size = path.stat().st_size if size is None else size
            with path.open("rb") as file:
                magic = file.read(4)
        except OSError as error:
            raise InputError(label, f"cannot be read ({error.strerror})", "Check the path") from None
        check_size(label, size)
        self.container = next((kind for mark, kind in _SIGNATURES.items() if magic.startswith(mark)), "text")
        self.sheet, self.text, self.cut_row = None, None, None
        # Once set, a block that fits it comes with its times and numbers parsed.
        self.regular: Regular | None = None
        self._separator: str | None = None
        self._rest: tuple[Iterator[bytes], int] | None = None
        if self.container in ("xlsx", "xls"):
            self.sheet, self._sheet_cells = read_sheet(path, label, layout.sheet)
        elif self.container != "parquet":
            self.text = TextFile(path, label, size, self.container == "gzip", layout.encoding, tuple(expected))
            self._separator = layout.separator
            if self.text.zipped:
                self.text.check_unpacking()

    @cached_property
    def _sample(self) -> list[str]:
        lines = self.text.first_lines(SAMPLE_ROWS) if self.text else []
        self._check_width(max((line.count(s) for line in lines for s in ",;\t"), default=0) // 2)
        return lines

    @property
    def separator(self) -> str | None:
        if self.text and self._separator is None:
            self._separator = detect_separator(self._sample)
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
            frames = parquet_frames(self.path, self.label) if self.sheet is None else [self._sheet_cells]
        try:
            for frame in frames:
                self._check_width(frame.width - 1)
                yield frame
        except TooWide as wide:
            self._check_width(wide.cells, f", line {wide.row}")
            cause = f"has {wide.cells} cells, so many more than the lines around it that they would not fit in memory"
            raise InputError(f"{self.label}, line {wide.row}", cause, "Correct or remove that line") from None

    def _text_frames(self, text: TextFile, separator: str) -> Iterator[pl.DataFrame]:
        aligned, width = Aligned(self._sample) if separator == SPACES else None, 0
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
            if aligned:
                lines = block.decode().split("\n")[:count]
                yield frame_of(enumerate(map(aligned.cells, lines), first_row))
            else:
                frame = split_block(block, separator, first_row, count, width)
                width = max(width, frame.width - 1)
                yield frame
            first_row += count


def check_size(label: str, size: int) -> None:
    if size > size_limits.MAX_FILE_BYTES:
        raise InputError(label, f"is larger than the limit of {size_limits.MAX_FILE_BYTES // 2**30} GiB", "Split it")
