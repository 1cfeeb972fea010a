"""The `tunnelef` command."""

import io
import sys

from ...analysis.errors import InputError
from .commands import app
from .terminal import fail


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A Windows code page lacks most Chinese or Russian letters.
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="tunnelef")
    except InputError as error:
        fail(error)
