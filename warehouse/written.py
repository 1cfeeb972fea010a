"""Which files of a folder tunnelef wrote, and whether anyone has changed them since.

    .tunnelef/written.json    by group, each file's name and the hashes that we have written under it

A results folder from before that record is known by the look of its files.
"""

import hashlib
import json
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath

from .atomic import write_files
from .schemas import TABLES

OUR_FOLDER = ".tunnelef"
RESULTS, DEMO = "results", "demo"
REPORT = "report.html"
# By name. While a run's files are moved in, a name has both its old hash and its new one.
Hashes = dict[str, list[str]]

_REPORT_OPENING = re.compile(rb"<!doctype html>.*img-src data: blob:.*<link rel=\"icon\" href=\"data:,\">", re.DOTALL)
_PARAMETERS_OPENING = b"# Design parameters, the input of `tunnelef air"
# Our workbooks bear one fixed date, which a spreadsheet replaces when it saves.
_WORKBOOK_DATE = re.compile(rb"<dcterms:modified[^>]*>2000-01-01T")
_WAREHOUSE_FILE = re.compile(r"campaigns/[a-z0-9-]+-[0-9a-f]{8}/|(?:locks|dagster)/|(?:format\.json|views\.duckdb)$")
_FIGURE_LIST = "figures/captions.txt"
# A run writes all its tables within this time of its report.
_ONE_RUN_S = 5.0


def file_hash(path: Path) -> str | None:
    """None if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _is_inside(name: str) -> bool:
    return not (PureWindowsPath(name).anchor or ".." in PurePosixPath(name.replace("\\", "/")).parts)


@dataclass(frozen=True)
class Record:
    folder: Path

    @property
    def path(self) -> Path:
        return self.folder / OUR_FOLDER / "written.json"

    def groups(self) -> dict[str, Hashes]:
        """A damaged record vouches for nothing."""
        try:
            return {
                group: {name: list(hashes) for name, hashes in files.items() if _is_inside(name)}
                for group, files in json.loads(self.path.read_bytes()).items()
            }
        except (OSError, ValueError, AttributeError, TypeError):
            return {}

    def save(self, group: str, hashes: Hashes | None) -> None:
        groups = {name: files for name, files in (self.groups() | {group: hashes}).items() if files is not None}
        write_files({self.path: json.dumps(groups, indent=1, sort_keys=True).encode()})


def _opening(path: Path, size: int = 2048) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""


def _is_our_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive, archive.open("docProps/core.xml") as properties:
            return bool(_WORKBOOK_DATE.search(properties.read(8192)))
    except (OSError, KeyError, zipfile.BadZipFile):
        return False


def looks_like_a_result(path: Path) -> bool:
    """By its name and its opening: for a table, that its headings are those of ours."""
    if path.suffix == ".csv" and (spec := TABLES.get(path.stem)):
        heading = _opening(path).decode("utf-8-sig", "replace").split("\n")[0].removesuffix(",simulated").split(",")
        return heading[0] == next(iter(spec.shown)) and len(heading) > 2 and set(heading) <= set(spec.shown)
    if path.name == REPORT:
        return bool(_REPORT_OPENING.match(_opening(path)))
    if path.name == "parameters.toml":
        return _PARAMETERS_OPENING in _opening(path, 128)
    return path.name == "results.xlsx" and _is_our_workbook(path)


def _exports(folder: Path) -> list[str]:
    if not (folder / _FIGURE_LIST).is_file():
        return []
    figures = [
        line.split("\t")[0]
        for line in _opening(folder / _FIGURE_LIST, 2**20).decode("utf-8-sig", "replace").splitlines()
    ]
    names = [f"figures/{figure}.{kind}" for figure in figures for kind in ("svg", "pdf", "png")]
    return [name for name in ["report.pdf", _FIGURE_LIST, *names] if _is_inside(name) and (folder / name).is_file()]


def unrecorded_results(folder: Path) -> Hashes:
    """The results in a folder that has no record. One that is newer than their report was changed by someone else."""
    if not looks_like_a_result(folder / REPORT):
        return {}
    latest_s = (folder / REPORT).stat().st_mtime + _ONE_RUN_S
    names = [p.name for p in folder.iterdir() if looks_like_a_result(p) and p.stat().st_mtime <= latest_s]
    return {name: [file_hash(folder / name) or ""] for name in [*names, *_exports(folder)]}


def is_warehouse(folder: Path) -> bool:
    return (folder / "format.json").is_file() and any((folder / name).is_dir() for name in ("campaigns", "locks"))


def _is_stored(path: Path) -> bool:
    """A warehouse may be the very folder that holds the logs, so only its own files count."""
    names = (path.relative_to(folder).as_posix() for folder in path.parents if is_warehouse(folder))
    return OUR_FOLDER in path.parts or any(map(_WAREHOUSE_FILE.match, names))


def is_our_output(path: Path) -> bool:
    """Whether a file is a result or part of a warehouse, and so no log, even if it has been edited."""
    if _is_stored(path.resolve()):
        return True
    folder = path.parent.parent if path.parent.name == "figures" else path.parent
    name, recorded = path.relative_to(folder).as_posix(), Record(folder).groups().get(RESULTS)
    if recorded is not None:
        return name in recorded
    is_among_results = looks_like_a_result(folder / REPORT)
    return is_among_results and (looks_like_a_result(path) or name in ("results.xlsx", *_exports(folder)))
