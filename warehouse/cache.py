"""What a run can keep from the one before it.

There is one rule. A result is stored with a key, which is the hash of all that it was made from: its input tables or
files, the settings that it could see, and the code. It is used again only under the same key, and only if its bytes
are as they were written. The rule holds alike for a step's tables, each log's readings, each month of a table, and
the results folder. The manifest calls the key `made_from`.
"""

import hashlib
import json
import os
import platform
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

import polars as pl

from ..analysis.common.resources import in_threads
from .atomic import write_files
from .store import PART_COLUMNS, Entry, Store

LAYERS = ("analysis", "ingest", "pipelines", "reports", "warehouse")
SOURCE_SUFFIXES = {".py", ".toml", ".csv", ".html", ".css", ".js", ".po"}
# Those that read, compute or write a result.
LIBRARIES = (
    *("babel", "charset-normalizer", "fastexcel", "jinja2", "numpy", "pandas", "plotly", "polars", "pyarrow"),
    *("scipy", "tzdata", "xlsxwriter"),
)
# Smaller files take no time to hash.
LEAST_BYTES = 2**16
# That of FAT, the coarsest.
CLOCK_TICK_NS = 2 * 10**9
Fingerprint = tuple[str, int]


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:24]


@cache
def code_version() -> str:
    """The hash of every file of ours, since an edited checkout keeps its release number, and of the libraries."""
    root = Path(__file__).parents[1]
    content = hashlib.sha256()
    for path in sorted(path for layer in LAYERS for path in (root / layer).rglob("*")):
        if path.suffix in SOURCE_SUFFIXES:
            content.update(path.read_bytes())
    return digest(content.hexdigest(), platform.python_version(), *map(version, LIBRARIES))[:12]


def cache_key(*inputs: object) -> str:
    """The key of what this code makes from `inputs`, whose `repr` must say all that matters of them."""
    return f"{code_version()}-{digest(*inputs)}"


@dataclass(frozen=True)
class Cache:
    """A campaign's published results, by their keys."""

    store: Store

    def is_of_this_code(self) -> bool:
        """Whether all the tables were made by this code. Then they can change only if a source does."""
        keys = [entry.get("made_from") or "" for entry in self.store.published_entries().values()]
        return all(key.startswith(f"{code_version()}-") for key in keys)

    def tables(self, names: Sequence[str], key: str) -> dict[str, Entry] | None:
        """The entries of one step's tables; none unless all can be kept."""
        published = self.store.published_entries()
        entries = {name: published.get(name, {}) for name in names}
        if any(entry.get("made_from") != key for entry in entries.values()):
            return None
        return entries if all(map(self.store.is_whole, entries.values())) else None

    def readings(self) -> pl.DataFrame:
        """The index of the readings, for the logs whose parts are undamaged. Its column `key` has each log's."""
        index = self.store.published_or_empty("readings")
        parts = sorted({name for column in PART_COLUMNS for name in index[column].drop_nulls()})
        are_intact = in_threads(self.store.is_intact, parts)
        intact = [name for name, is_intact in zip(parts, are_intact, strict=True) if is_intact]
        has_parts = pl.all_horizontal(pl.col(name).is_in(intact).fill_null(True) for name in PART_COLUMNS)
        return index.filter(has_parts.all().over("key"))

    def pieces(self, table: str) -> "Pieces":
        return Pieces(self.store, table, self.store.published_entries().get(table, {}).get("pieces", {}))

    def result_files(self, key: str) -> dict[str, str] | None:
        """The hashes of the results folder's files, by path, if they were written under this key."""
        results = self.store.manifest().get("results")
        if isinstance(results, dict) and results.get("made_from") == key:
            return results.get("files", {})
        return None


class Pieces:
    """Pieces of one table, such as its months, of which a run makes only those that changed.

    Attributes:
        used: The objects that this run needed, by key. They are stored in the table's entry.
    """

    def __init__(self, store: Store, table: str, before: dict[str, str]) -> None:
        self._store = store
        self._table = table
        self._before = before
        self.used: dict[str, str] = {}

    def name_of(self, inputs: object, make: Callable[[], pl.DataFrame]) -> str:
        """The name of the stored object that `make` makes from `inputs`."""
        key = cache_key(self._table, inputs)
        if key not in self.used:
            kept = self._before.get(key)
            self.used[key] = kept if kept and self._store.is_intact(kept) else self._store.put(make())
        return self.used[key]


class FileHashes:
    """The hashes of a campaign's files, from which the keys start. A large one is not hashed again while its size
    and times stay the same.

    As in git, a file that was changed just before it was hashed is not trusted, since a second change within one tick
    of the disk's clock would leave its times alone. The record's own time of change says when the hashing began.

    Args:
        store: Where the record is kept.
        hashed: Reads a file, and gives its hash and size.
        trust: Whether to use the record at all.
    """

    def __init__(self, store: Store, hashed: Callable[[Path], Fingerprint], trust: bool) -> None:
        self._path = store.seen_files
        self._hashed = hashed
        self._began_ns = time.time_ns()
        self._before: dict[str, object] = {}
        self._hashed_at_ns = 0
        self._now: dict[str, object] = {}
        if trust:
            with suppress(OSError, ValueError, TypeError):
                self._before = dict(json.loads(self._path.read_bytes()))
                self._hashed_at_ns = self._path.stat().st_mtime_ns

    def fingerprint(self, path: Path) -> Fingerprint:
        try:
            status = path.stat()
        except OSError:
            return self._hashed(path)  # It says what is wrong.
        if status.st_size < LEAST_BYTES:
            return self._hashed(path)
        # The key holds no path, so that the record tells nobody where the logs are kept.
        key = f"{path.name} {status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
        is_settled = max(status.st_mtime_ns, status.st_ctime_ns) < self._hashed_at_ns - CLOCK_TICK_NS
        known = self._before.get(key)
        sha256, size = (known, status.st_size) if is_settled and _is_hash(known) else self._hashed(path)
        # Two files that cannot be told apart, on a disk with no file numbers, are both hashed each time.
        if size == status.st_size:
            self._now[key] = sha256 if self._now.setdefault(key, sha256) == sha256 else None
        return str(sha256), size

    def save(self) -> None:
        if self._now:
            write_files({self._path: json.dumps(self._now, indent=0, sort_keys=True).encode()})
            with suppress(OSError):
                os.utime(self._path, ns=(self._began_ns, self._began_ns))


def _is_hash(text: object) -> bool:
    return isinstance(text, str) and len(text) == 64
