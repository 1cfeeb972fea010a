"""The encoding of what a command prints, where that is not Unicode already: on Windows, into a file or a pipe."""

import codecs
import io
import os
import sys
from unicodedata import decomposition, normalize

# Chinese, Japanese and Korean. Only in these do Windows' shells read a pipe in the code page that Python writes.
_DOUBLE_BYTE = {"gbk", "gb2312", "gb18030", "cp950", "big5", "cp932", "cp949"}
# For our own signs, in order of preference.
_STAND_INS = {"†": "※^", "‡": "§#", "«": '"', "»": '"'}
_HANDLER = "tunnelef-stand-in"


def stand_in(character: str, encoding: str) -> str:
    r"""What is printed for a character that the `encoding` lacks.

    >>> stand_in("†", "gbk"), stand_in("†", "ascii"), stand_in("³", "gbk"), stand_in("隧", "ascii")
    ('※', '^', '^3', '\\u96a7')
    """
    # Set flat, an exponent would read as another number.
    raised = "^" if decomposition(character).startswith("<super>") else ""
    for other in [*_STAND_INS.get(character, ""), raised + normalize("NFKC", character).replace("−", "-")]:
        if other.encode(encoding, "ignore").decode(encoding) == other:
            return other
    return character.encode("ascii", "backslashreplace").decode()


def output_encoding(default: str) -> str:
    """UTF-8 in place of a code page, unless the user chose that with PYTHONIOENCODING, or it is a double-byte one."""
    is_kept = os.environ.get("PYTHONIOENCODING", "").partition(":")[0] or codecs.lookup(default).name in _DOUBLE_BYTE
    return default if is_kept else "utf-8"


def prepare_streams() -> None:
    """Nothing that is printed afterwards can fail for its letters."""
    for stream in (sys.stdout, sys.stderr):
        if not isinstance(stream, io.TextIOWrapper):
            continue
        encoding = stream.encoding if stream.isatty() else output_encoding(stream.encoding)

        def replacement(error: UnicodeError, encoding: str = encoding) -> tuple[str, int]:
            assert isinstance(error, UnicodeEncodeError)
            return stand_in(error.object[error.start], encoding), error.start + 1

        codecs.register_error(f"{_HANDLER}-{encoding}", replacement)
        stream.reconfigure(encoding=encoding, errors=f"{_HANDLER}-{encoding}")
