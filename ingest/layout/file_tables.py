"""The tables of one file. Several are read as one log only if they look like one."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePosixPath

from ...analysis.errors import InputError
from ...analysis.notes import Note, note
from ..campaign.file_settings import Layout
from .containers import parts_of
from .table import NoTable, Table

# What is surely no log. Anything else is tried.
OTHER_SUFFIXES = frozenset(
    [
        ".pdf",
        ".doc",
        ".docx",
        ".ppt",
        ".pptx",
        ".rtf",
        ".md",
        ".png",
        ".jpg",
        ".jpeg",
        ".gif",
        ".bmp",
        ".tif",
        ".tiff",
        ".svg",
        ".mp4",
        ".avi",
        ".dwg",
        ".dxf",
        ".exe",
        ".dll",
        ".py",
        ".toml",
        ".ini",
        ".db",
        ".lnk",
        ".rar",
        ".7z",
        ".lock",
    ]
)


def _check_alike(table: Table, first: Table) -> None:
    if table.names != first.names:
        cause = f"{first.part.inner[1:]!r} and {table.part.inner[1:]!r} hold different columns"
        raise InputError(
            table.part.file_label, cause, f"Choose with `{table.part.unchosen}`: a name, a list or a pattern"
        )


def _check_apart(table: Table, earlier: list[Table]) -> None:
    """Tables that cover the same time are of different stations or lanes, however alike they look."""
    for other in earlier:
        if table.span and other.span:
            shared = min(table.span[1], other.span[1]) - max(table.span[0], other.span[0])
            if 2 * shared > min(table.span[1] - table.span[0], other.span[1] - other.span[0]):
                cause = f"{other.part.inner[1:]!r} and {table.part.inner[1:]!r} both have readings of the same time"
                remedy = f'Choose with `{table.part.unchosen}`. If they are one log, give `{table.part.unchosen} = "*"`'
                raise InputError(table.part.file_label, cause, remedy)


def tables_of(
    path: Path,
    label: str,
    layout: Layout,
    notes: list[Note],
    size: int | None = None,
    expected: Iterable[str] = (),
    own_times: Mapping[str, list[str]] | None = None,
) -> Iterator[Table]:
    """Each must be read through before the next is asked for."""
    taken: list[Table] = []
    passed_over: list[str] = []
    for part in parts_of(path, label, layout, size):
        is_optional = part.unchosen or (part.member and layout.members == ["*"])
        if is_optional and PurePosixPath(part.member or "").suffix.lower() in OTHER_SUFFIXES:
            passed_over.append(part.inner[1:])
            continue
        table = Table(part, layout, expected, own_times)
        if is_optional:
            try:
                table.look_ahead()
            except NoTable:
                passed_over.append(part.inner[1:])
                continue
        if part.unchosen and taken and table.names:
            _check_alike(table, taken[0])
        yield table
        if part.unchosen and table.names:
            _check_apart(table, taken)
            taken.append(table)
    if passed_over:
        text = "{file}: {names} hold no table with times, and are not read."
        notes.append(note("warning", "data", text, file=label, names=", ".join(passed_over)))
