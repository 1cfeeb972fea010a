r"""Folders that lie too deep for Windows, which refuses a path of 260 characters unless it starts with `\\?\`."""

import os
from pathlib import Path

PREFIX = "\\\\?\\"
_SHARE_PREFIX = f"{PREFIX}UNC\\"
# Windows' limit for a folder, less the most that we add below a warehouse or a results folder.
_LONGEST_PLAIN = 247 - 100


def extended_name(name: str) -> str:
    r"""The extended-length form of an absolute Windows path that leaves no room for our files.

    >>> print(extended_name(r"C:\short"), extended_name("C:\\" + "a" * 150)[:9])
    C:\short \\?\C:\aa
    >>> print(extended_name(r"\\server\share" + r"\a" * 80)[:22])
    \\?\UNC\server\share\a
    """
    # Windows counts in UTF-16.
    if len(name.encode("utf-16-le", "surrogatepass")) <= 2 * _LONGEST_PLAIN or name.startswith(PREFIX):
        return name
    return _SHARE_PREFIX + name[2:] if name.startswith("\\\\") else PREFIX + name


def with_room(folder: Path) -> Path:
    """The folder, under a name below which all our files can be opened."""
    if os.name != "nt":
        return folder
    name = extended_name(os.path.abspath(folder))  # noqa: PTH100 (an extended name may hold no "..")
    return Path(name) if name.startswith(PREFIX) else folder


def plain(path: Path) -> Path:
    """The inverse of `with_room`, for comparing paths."""
    name = str(path)
    return Path(
        "\\\\" + name.removeprefix(_SHARE_PREFIX) if name.startswith(_SHARE_PREFIX) else name.removeprefix(PREFIX)
    )
