"""The `tunnelef` command."""

import io
import sys

from ...analysis.errors import InputError
from .commands import app


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A Windows code page lacks most Chinese or Russian letters.
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="tunnelef")
    except InputError as error:
        print("Error:", "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(error)), file=sys.stderr)
        sys.exit(2)
