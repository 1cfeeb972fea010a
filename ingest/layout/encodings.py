"""Which encoding a text file is in."""

import codecs
import re
from collections.abc import Iterable

from ..campaign.column_names import body_and_fuel, channel_of, role_of
from ..units import split_unit

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = ("cp1252", "gb18030", "big5", "cp1251")


def _decoded(data: bytes, encoding: str) -> str | None:
    """The text, allowing for a character cut off at the end of a sample."""
    try:
        return codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeError:
        return None


def _familiar(text: str, expected: Iterable[str]) -> int:
    """How many of the non-ASCII cells are names or units that we know or were told to expect."""
    cells = {c.strip() for c in re.split(r'[,;\t|\n"=]', text) if not c.isascii()}
    score = sum(5 for word in expected if not word.isascii() and word in text)
    for cell in sorted(cells)[:300]:
        readings = (cell, cell.encode("ascii", "replace").decode())
        full, ascii_only = ((channel_of(c), role_of(c), split_unit(c)[1], body_and_fuel(c)) for c in readings)
        score += full != ascii_only
    return score


def unicode_encoding(sample: bytes) -> str | None:
    """The encoding, if it is one of Unicode's. Plain ASCII is UTF-8."""
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding
    head = sample[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8" if sample.isascii() or _decoded(sample, "utf-8") is not None else None


def likeliest_code_pages(text: bytes, expected: Iterable[str]) -> dict[str, int]:
    """Those that can read the text and find most in it that is familiar, with how much that is."""
    expected = list(expected)
    readable = {page: decoded for page in _CODE_PAGES if (decoded := _decoded(text, page)) is not None}
    scores = {page: _familiar(decoded, expected) for page, decoded in readable.items()}
    return {page: score for page, score in scores.items() if score == max(scores.values())}


def detect_encoding(sample: bytes, expected: Iterable[str] = ()) -> str | None:
    """The encoding of a sample, or none while it is plain ASCII.

    A log often has only a few non-ASCII letters, too few for statistics. So a code page in which the
    headings make sense is preferred, and charset-normalizer decides the rest.
    """
    if encoding := unicode_encoding(sample):
        return None if encoding == "utf-8" and sample.isascii() else encoding
    lines = list(dict.fromkeys(line for line in sample.splitlines(keepends=True) if not line.isascii()))
    text = b"".join(lines[:200])
    scores = likeliest_code_pages(text, expected)
    best = list(scores)
    if len(best) < 2 or max(scores.values()):
        return best[0] if best else "utf-8"
    from charset_normalizer import from_bytes

    guess = from_bytes(text, cp_isolation=best).best()
    return guess.encoding if guess else best[0]
