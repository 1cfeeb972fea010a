"""The one rule for writing into a user's folder: replace or remove only what we wrote and nobody has changed.

`.tunnelef/written.json` records, by group, each file's name and the hashes that we have written under it. A results
folder that has no record is known by the look of its files.

A set of files is changed whole. The old ones are first moved aside, and only then are the new ones moved in, so the
folder never holds some of each. If a move fails, as on Windows for an open file, all are moved back.
"""

import hashlib
import io
import json
import re
import shutil
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path, PurePosixPath, PureWindowsPath

from ..analysis.common.errors import InputError
from ..analysis.common.messages import Joined, Message
from .atomic import flush_files, locked, remove_partial_files, replace, write_file, write_files, writing
from .long_paths import with_room
from .schemas import TABLES

_OUR_FOLDER = ".tunnelef"
# The groups of the record.
_RESULTS = "results"
DEMO = "demo"
# It stands in the folder while files are on the move, and so stays if the process is killed then.
UNFINISHED = "UNFINISHED-RUN.txt"
_UNFINISHED_TEXT = b"tunnelef was stopped while it replaced the files here, so some are missing. Run it again.\n"
_MAX_FILES_NAMED = 6
_REPORT = "report.html"
# By name. While a run's files are moved in, a name has both its old hash and its new one.
_FileHashes = dict[str, list[str]]

_REPORT_OPENING = re.compile(rb"<!doctype html>.*img-src data: blob:.*<link rel=\"icon\" href=\"data:,\">", re.DOTALL)
_PARAMETERS_OPENING = b"# Design parameters, the input of `tunnelef air"
# Our workbooks bear one fixed date, which a spreadsheet replaces when it saves.
_WORKBOOK_DATE = re.compile(rb"<dcterms:modified[^>]*>2000-01-01T")
_WAREHOUSE_FILE = re.compile(r"campaigns/[a-z0-9-]+-[0-9a-f]{8}/|(?:locks|dagster)/|(?:format\.json|views\.duckdb)$")
_FIGURE_LIST = "figures/captions.txt"
# A run writes all its tables within this time of its report.
_ONE_RUN_S = 5.0

# --- Which files are ours


def file_hash(path: Path) -> str | None:
    """A file's SHA-256; none if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _is_inside(name: str) -> bool:
    return not (PureWindowsPath(name).anchor or ".." in PurePosixPath(name.replace("\\", "/")).parts)


@dataclass(frozen=True)
class _WrittenRecord:
    folder: Path

    @property
    def path(self) -> Path:
        return self.folder / _OUR_FOLDER / "written.json"

    def groups(self) -> dict[str, _FileHashes]:
        """A damaged record counts as empty."""
        groups = {}
        try:
            for group, files in json.loads(self.path.read_bytes()).items():
                groups[group] = {name: list(hashes) for name, hashes in files.items() if _is_inside(name)}
        except (OSError, ValueError, AttributeError, TypeError):
            return {}
        return groups

    def save(self, group: str, hashes: _FileHashes | None) -> None:
        """Record one group's hashes or, with none, forget the group."""
        groups = self.groups()
        if hashes is None:
            groups.pop(group, None)
        else:
            groups[group] = hashes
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


def _looks_like_a_result(path: Path) -> bool:
    """By its name and its opening: for a table, that its headings are those of ours."""
    if path.suffix == ".csv" and path.stem in TABLES:
        spec = TABLES[path.stem]
        first_line = _opening(path).decode("utf-8-sig", "replace").split("\n")[0]
        heading = first_line.removesuffix(",simulated").split(",")
        return heading[0] == next(iter(spec.shown)) and len(heading) > 2 and set(heading) <= set(spec.shown)
    if path.name == _REPORT:
        return bool(_REPORT_OPENING.match(_opening(path)))
    if path.name == "parameters.toml":
        return _PARAMETERS_OPENING in _opening(path, 128)
    return path.name == "results.xlsx" and _is_our_workbook(path)


def _exports(folder: Path) -> list[str]:
    if not (folder / _FIGURE_LIST).is_file():
        return []
    names = ["report.pdf", _FIGURE_LIST]
    for line in _opening(folder / _FIGURE_LIST, 2**20).decode("utf-8-sig", "replace").splitlines():
        figure = line.split("\t")[0]
        names += [f"figures/{figure}.{kind}" for kind in ("svg", "pdf", "png")]
    return [name for name in names if _is_inside(name) and (folder / name).is_file()]


def _unrecorded_results(folder: Path) -> _FileHashes:
    """The results in a folder that has no record. One that is newer than their report was changed by someone else."""
    if not _looks_like_a_result(folder / _REPORT):
        return {}
    latest_s = (folder / _REPORT).stat().st_mtime + _ONE_RUN_S
    names = [path.name for path in folder.iterdir() if _looks_like_a_result(path) and path.stat().st_mtime <= latest_s]
    return {name: [file_hash(folder / name) or ""] for name in [*names, *_exports(folder)]}


def is_warehouse(folder: Path) -> bool:
    """Whether a folder has the `format.json` and the subfolders of one."""
    return (folder / "format.json").is_file() and any((folder / name).is_dir() for name in ("campaigns", "locks"))


class OurOutputs:
    """`is_our_output` for many files at one moment. It looks at each folder only once."""

    def __init__(self) -> None:
        self._resolved = cache(Path.resolve)
        self._warehouses = cache(lambda folder: [each for each in (folder, *folder.parents) if is_warehouse(each)])
        self._recorded = cache(lambda folder: _WrittenRecord(folder).groups().get(_RESULTS))
        self._has_report = cache(lambda folder: _looks_like_a_result(folder / _REPORT))

    def _is_stored(self, path: Path) -> bool:
        """A warehouse may be the very folder that holds the logs, so only its own files count."""
        path = path.resolve() if path.is_symlink() or path.name == ".." else self._resolved(path.parent) / path.name
        names = (path.relative_to(folder).as_posix() for folder in self._warehouses(path.parent))
        return _OUR_FOLDER in path.parts or any(map(_WAREHOUSE_FILE.match, names))

    def __call__(self, path: Path) -> bool:
        if self._is_stored(path):
            return True
        folder = path.parent.parent if path.parent.name == "figures" else path.parent
        name = path.relative_to(folder).as_posix()
        recorded = self._recorded(folder)
        if recorded is not None:
            return name in recorded
        return self._has_report(folder) and (_looks_like_a_result(path) or name in ("results.xlsx", *_exports(folder)))


def is_our_output(path: Path) -> bool:
    """Whether a file is a result or part of a warehouse, and so no log, even if it has been edited."""
    return OurOutputs()(path)


# --- Replacing a set of files


def _file_id(path: Path) -> tuple[int, int]:
    """What all names of one file have in common."""
    status = path.stat()
    return status.st_dev, status.st_ino


def hashes_of(files: Mapping[str, bytes]) -> dict[str, str]:
    """The SHA-256 of each file's content, by its name."""
    return {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}


def _would_be_lost(names: list[str], was_ours: bool) -> Message:
    """What is the matter with the first of the files that may not be replaced."""
    others = names[1:_MAX_FILES_NAMED]
    if len(names) > _MAX_FILES_NAMED:
        others.append("...")
    if was_ours and others:
        return Message(
            "changed_results_would_be_lost",
            "has been changed since tunnelef wrote it, and would be lost (and so would {others})",
            others=Joined(others),
        )
    if was_ours:
        return Message("changed_result_would_be_lost", "has been changed since tunnelef wrote it, and would be lost")
    if others:
        return Message(
            "users_files_would_be_lost",
            "was not written by tunnelef, or has been changed, and would be lost (and so would {others})",
            others=Joined(others),
        )
    return Message("users_file_would_be_lost", "was not written by tunnelef, or has been changed, and would be lost")


@dataclass(frozen=True)
class OwnedFolder:
    """One group of our files in a folder. Files are named by their paths from it, with `/`.

    Attributes:
        group: Which of our sets of files it is. The demo's logs may share a folder with results.
        force: Whether the user's files of the same names go too.
        inputs: The files that this command reads. None of them is replaced or removed, even with `force`.
    """

    folder: Path
    group: str = _RESULTS
    force: bool = False
    inputs: Collection[Path] = ()

    @cached_property
    def _root(self) -> Path:
        return with_room(self.folder)

    @cached_property
    def _inputs(self) -> set[tuple[int, int]]:
        return {_file_id(path) for path in self.inputs if path.exists()}

    @property
    def _private_folder(self) -> Path:
        return self._root / _OUR_FOLDER

    def _recorded(self) -> _FileHashes | None:
        return _WrittenRecord(self._root).groups().get(self.group)

    def _ours(self) -> _FileHashes:
        recorded = self._recorded()
        if recorded is None and self.group == _RESULTS:
            return _unrecorded_results(self._root)
        return recorded or {}

    def holds(self, hashes: Mapping[str, str]) -> bool:
        """Whether the group is just these files, each as it was written."""
        as_recorded = {name: [sha256] for name, sha256 in hashes.items()}
        if self._recorded() != as_recorded or (self._root / UNFINISHED).exists():
            return False
        return all(file_hash(self._root / name) == sha256 for name, sha256 in hashes.items())

    def check(self, wanted: Mapping[str, str | None]) -> None:
        """Refuse if files of these names and hashes could not take the place of the present ones.

        Args:
            wanted: Each new file's hash, or none if its content is not yet known.
        """
        ours = self._ours()
        foreign = []
        for name in dict.fromkeys([*wanted, *ours]):
            path = self._root / name
            if not path.exists():
                continue
            if _file_id(path) in self._inputs:
                if name in wanted:
                    cause = Message(
                        "result_would_replace_input", "is an input, and a result of the same name would replace it"
                    )
                    raise InputError(str(path), cause, Message("choose_out_away_from_input", "Choose another --out"))
                continue
            if path.is_dir():
                cause = Message("folder_in_place_of_result", "is a folder, where a file is to be written")
                raise InputError(
                    str(path), cause, Message("move_folder_in_the_way", "Move it, or choose another --out")
                )
            present = file_hash(path)
            if present is None:
                remedy = Message("close_open_result_file", "Close any program that has it open; then run again")
                raise InputError(str(path), Message("result_file_unreadable", "cannot be read"), remedy)
            if present not in [*ours.get(name, []), wanted.get(name)]:
                foreign.append(name)
        if foreign and not self.force:
            remedy = Message(
                "move_users_file_or_force",
                "Move or rename it, choose another --out, or insist with --force (in Python, force=True)",
            )
            raise InputError(str(self._root / foreign[0]), _would_be_lost(foreign, foreign[0] in ours), remedy)

    def _keep_a_copy(self, names: Iterable[str]) -> None:
        """Of results that have no record, since a small edit to one of those cannot be seen."""
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            for name in names:
                archive.write(self._root / name, name)
        data = buffer.getvalue()
        write_files({self._private_folder / f"earlier-results-{hashlib.sha256(data).hexdigest()[:8]}.zip": data})

    def _move(self, source: Path, target: Path, name: str, moved: list[tuple[Path, Path]]) -> None:
        with writing(self._root / name):
            target.parent.mkdir(parents=True, exist_ok=True)
            replace(source, target)
        moved.append((source, target))

    @contextmanager
    def _swapped(self, leaving: list[str], arriving: Mapping[str, bytes]) -> Iterator[None]:
        """The report leaves first and arrives last, so where it stands, all its files do."""
        old = self._private_folder / "old"
        new = self._private_folder / "new"
        moved: list[tuple[Path, Path]] = []
        was_unfinished = (self._root / UNFINISHED).exists()
        is_whole = False
        for folder in (old, new):
            shutil.rmtree(folder, ignore_errors=True)
        try:
            for name, data in arriving.items():
                with writing(self._root / name):
                    write_file(new / name, data, through_to_disk=False)
            flush_files(new / name for name in arriving)
            if leaving or arriving:
                write_files({self._root / UNFINISHED: _UNFINISHED_TEXT})
            for name in sorted(leaving, key=lambda name: name != _REPORT):
                self._move(self._root / name, old / name, name, moved)
            for name in sorted(arriving, key=lambda name: name == _REPORT):
                self._move(new / name, self._root / name, name, moved)
            (self._root / UNFINISHED).unlink(missing_ok=True)
            yield
            is_whole = True
        except BaseException:
            with suppress(OSError):
                for source, target in reversed(moved):
                    replace(target, source)
                is_whole = not was_unfinished
            raise
        finally:
            shutil.rmtree(new, ignore_errors=True)
            if is_whole:
                shutil.rmtree(old, ignore_errors=True)
                (self._root / UNFINISHED).unlink(missing_ok=True)
            for subfolder in {(self._root / name).parent for name in [*leaving, *arriving]} - {self._root}:
                with suppress(OSError):  # It goes only if it is empty.
                    subfolder.rmdir()

    @contextmanager
    def replaced_by(self, files: Mapping[str, bytes]) -> Iterator[None]:
        """Put these files in place of the group's, and run the block. If that fails, the old ones come back."""
        wanted = hashes_of(files)
        self.check(wanted)
        with writing(self._root):
            self._private_folder.mkdir(parents=True, exist_ok=True)
        with locked(self._private_folder / "writing.lock"):
            self.check(wanted)  # Another run may have written while this one waited.
            for folder in (self._root, self._private_folder):
                remove_partial_files(folder)
            record = _WrittenRecord(self._root)
            before = self._recorded()
            ours = self._ours()
            existing = [name for name in [*ours, *wanted] if (self._root / name).exists()]
            present = {name: file_hash(self._root / name) for name in existing}
            # An earlier result that this run has read, such as its parameters.toml, stays.
            inputs = [name for name in present if name in ours and _file_id(self._root / name) in self._inputs]
            read = {name: ours[name] for name in inputs}
            leaving = [name for name in present if name not in read and present[name] != wanted.get(name)]
            arriving = {name: data for name, data in files.items() if present.get(name) != wanted[name]}
            if before is None and ours and leaving:
                self._keep_a_copy(leaving)

            old_and_new = {name: list({*ours.get(name, []), new}) for name, new in wanted.items()}
            record.save(self.group, ours | old_and_new)
            try:
                with self._swapped(leaving, arriving):
                    yield
            except BaseException:
                if not (self._root / UNFINISHED).exists():
                    with suppress(InputError):
                        record.save(self.group, before)
                raise
            record.save(self.group, read | {name: [new] for name, new in wanted.items()})

    def write(self, files: Mapping[str, bytes]) -> None:
        """Put these files in place of the group's."""
        with self.replaced_by(files):
            pass
