"""A text file, plain or gzipped, as blocks of whole UTF-8 lines."""

import codecs
import gzip
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import IO
from zipfile import BadZipFile

from ...analysis.errors import InputError
from .. import size_limits
from .encodings import detect_encoding

BLOCK_BYTES = 8 * size_limits.MIB
SAMPLE_BYTES = size_limits.MIB // 4


@dataclass
class TextFile:
    """`size` is the length when the file was hashed: lines that a logger adds later wait for the next run."""

    open: Callable[[], IO[bytes]]
    label: str
    size: int
    zipped: bool
    encoding: str | None
    expected: tuple[str, ...] = ()

    def _raw(self, block_bytes: int) -> Iterator[bytes]:
        try:
            with self.open() as file:
                unpacked, total = gzip.open(file) if self.zipped else file, 0  # noqa: SIM115 (closes with the file)
                while data := unpacked.read(block_bytes if self.zipped else min(block_bytes, self.size - total)):
                    total += len(data)
                    allowed = max(size_limits.GZIP_ALLOWANCE_BYTES, size_limits.MAX_GZIP_RATIO * file.tell())
                    if total > min(size_limits.MAX_FILE_BYTES, allowed):
                        cause = f"unpacks to more than the limit of {size_limits.MAX_GZIP_RATIO} times its size"
                        raise InputError(self.label, cause, "Unpack it yourself if it really is a log")
                    yield data
        except (EOFError, zlib.error, gzip.BadGzipFile, BadZipFile) as error:
            cause = f"is a damaged {'gzip file' if self.zipped else 'archive'} ({error})"
            raise InputError(self.label, cause, "Copy or download it again") from None

    def check_unpacking(self) -> None:
        """Unpack the start without parsing it, so that a file built to explode is refused at once."""
        for _ in islice(self._raw(size_limits.MIB), 2 * size_limits.GZIP_ALLOWANCE_BYTES // size_limits.MIB):
            pass

    def _utf8(self, block_bytes: int) -> Iterator[bytes]:
        decoder = None
        for data in self._raw(block_bytes):
            self.encoding = self.encoding or detect_encoding(data, self.expected)
            wide = (self.encoding or "").startswith(("utf-16", "utf-32"))
            if not wide and data.isascii() and not (decoder and decoder.getstate()[0]):
                yield data
                continue
            # A damaged byte becomes U+FFFD, so its cell is reported as text and never read as a number.
            decoder = decoder or codecs.getincrementaldecoder(self.encoding or "utf-8")("replace")
            try:
                yield decoder.decode(data).replace("\ufeff", "").encode("utf-8", "replace")
            except UnicodeError as error:
                raise InputError(self.label, f"is not {self.encoding} ({error})", "Correct `encoding`") from None

    def blocks(self, block_bytes: int = 0) -> Iterator[bytes]:
        """Blocks whose lines end in a line feed, but for the file's last."""
        ready, rest = b"", b""
        for data in self._utf8(block_bytes or BLOCK_BYTES):
            data, held = rest + data if rest else data, b""
            if b"\r" in data:
                # The line feed of a final carriage return may open the next block.
                data, held = (data.rstrip(b"\r"), b"\r") if data.endswith(b"\r") else (data, b"")
                data = data.replace(b"\r\n", b"\n")
                data = re.sub(rb"\r\n?", b"\n", data) if b"\r" in data else data
            self._check_lines(data)
            cut = data.rfind(b"\n") + 1
            if ready:
                yield ready
            ready, rest = data[:cut], data[cut:] + held
        if ready or rest:
            yield ready + rest.replace(b"\r", b"\n")

    def _check_lines(self, data: bytes) -> None:
        at = 0
        while len(data) - at > size_limits.MAX_LINE_BYTES:
            end = data.rfind(b"\n", at, at + size_limits.MAX_LINE_BYTES + 1)
            if end < 0:
                cause = f"has a line longer than the limit of {size_limits.MAX_LINE_BYTES // 1024} KiB"
                raise InputError(self.label, cause, "Check that it is a table with one reading to a line")
            at = end + 1

    def first_lines(self, count: int) -> list[str]:
        return next(self.blocks(SAMPLE_BYTES), b"").decode().split("\n", count)[:count]
