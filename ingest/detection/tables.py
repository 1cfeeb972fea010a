"""The tables of one file, each with its plan. Several are read as one log only if they look like one."""

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from ...analysis.errors import InputError
from ...analysis.notes import Note, note
from ..campaign.file_settings import ReadSettings
from ..layout.containers import parts_of
from ..layout.table import Table
from .detector import Detector, NoTable, Precedent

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


def _names(table: Table) -> list[str]:
    """Those by which two tables are alike: no time's, and none that holds a date."""
    return [column.name for column in table.plan.untimed_columns if not re.search(r"\d{4}", column.name)]


def _check_alike(table: Table, first: Table) -> None:
    part = table.grid.part
    if _names(table) != _names(first):
        cause = f"{first.grid.part.inner[1:]!r} and {part.inner[1:]!r} hold different columns"
        raise InputError(part.file_label, cause, f"Choose with `{part.unchosen}`: a name, a list or a pattern")


def _check_apart(table: Table, earlier: list[Table]) -> None:
    """Tables that cover the same time are of different stations or lanes, however alike they look."""
    part = table.grid.part
    for other in earlier:
        if table.span and other.span:
            shared = min(table.span[1], other.span[1]) - max(table.span[0], other.span[0])
            if 2 * shared > min(table.span[1] - table.span[0], other.span[1] - other.span[0]):
                cause = f"{other.grid.part.inner[1:]!r} and {part.inner[1:]!r} both have readings of the same time"
                remedy = f'Choose with `{part.unchosen}`. If they are one log, give `{part.unchosen} = "*"`'
                raise InputError(part.file_label, cause, remedy)


class FileTables:
    """Each table must be read through before the next is asked for.

    Args:
        label: The file, as messages name it.
        campaign_zone: The campaign's `timezone`, if there is a campaign and it has one.
        size: The file's length when it was hashed.
        precedent: What the logger's last file showed. Afterwards it is what this one showed.
    """

    def __init__(
        self,
        path: Path,
        label: str,
        settings: ReadSettings,
        campaign_zone: str | None = None,
        size: int | None = None,
        precedent: Precedent | None = None,
    ) -> None:
        self._parts = parts_of(path, label, settings, size)
        self.label, self.settings, self.campaign_zone, self.precedent = label, settings, campaign_zone, precedent
        self.notes: list[Note] = []

    def __iter__(self) -> Iterator[Table]:
        taken: list[Table] = []
        passed_over: list[str] = []
        for part in self._parts:
            is_optional = part.unchosen or (part.member and self.settings.members == ["*"])
            if is_optional and PurePosixPath(part.member or "").suffix.lower() in OTHER_SUFFIXES:
                passed_over.append(part.inner[1:])
                continue
            detector = Detector(part, self.settings, self.campaign_zone)
            try:
                plan = detector.detect(None if part.unchosen else self.precedent)
            except NoTable:
                if not is_optional:
                    raise
                passed_over.append(part.inner[1:])
                continue
            self.precedent = detector.precedent
            if plan is None:
                continue
            table = Table(detector.grid, plan, detector.replan)
            if part.unchosen and taken and _names(table):
                _check_alike(table, taken[0])
            yield table
            if part.unchosen and _names(table):
                _check_apart(table, taken)
                taken.append(table)
        if passed_over:
            text = "{file}: {names} hold no table with times, and are not read."
            self.notes.append(note("warning", "data", text, file=self.label, names=", ".join(passed_over)))
