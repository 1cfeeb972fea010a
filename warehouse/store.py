"""The warehouse on disk.

    format.json
    campaigns/<id>/manifest.json    the published state: each table's objects, replaced in one rename
    campaigns/<id>/objects/         Parquet files named by their content, never changed
    campaigns/<id>/seen.json        the hashes of the larger logs, by their size and times
    campaigns/<id>/draft/           what the run under way has made so far

Every path in it is relative, so the folder can be moved.
"""

import hashlib
import io
import json
import re
import shutil
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ..analysis.common.arrays import is_constant
from ..analysis.common.errors import InputError
from ..analysis.common.messages import Joined, Message
from ..analysis.common.resources import in_threads
from .atomic import flush_files, locked, remove_partial_files, write_files, writing
from .long_paths import with_room
from .owned_folder import file_hash
from .schemas import TABLES

if TYPE_CHECKING:
    import pyarrow as pa

# --- Frames as Parquet bytes, and back

# Only one group of rows at a time is spelt out in Arrow's form.
GROUP_ROWS = 2**18
SAMPLE_ROWS = 1000
SMALL_BYTES = 2**14
SMALL_ROWS = 1000


@lru_cache(maxsize=256)
def _small_frame(data: bytes) -> pl.DataFrame | None:
    """None if it is small only while compressed."""
    frame = pl.read_parquet(data)
    return frame if frame.height <= SMALL_ROWS else None


def frame_of(data: bytes) -> pl.DataFrame:
    """A run reads its many small tables several times each, and starting the reader takes longer than reading."""
    small = _small_frame(data) if len(data) <= SMALL_BYTES else None
    return pl.read_parquet(data) if small is None else small.clone()


def parquet_bytes(frame: pl.DataFrame) -> bytes:
    if "time" not in frame.columns or frame.is_empty():
        buffer = io.BytesIO()
        frame.write_parquet(buffer, compression="zstd", compression_level=1)
        return buffer.getvalue()
    return _series_bytes(frame)


def _repeats(frame: pl.DataFrame, name: str) -> bool:
    """Means hardly ever repeat, and a dictionary of them would only take time."""
    if frame.height < 10 * SAMPLE_ROWS or not frame.schema[name].is_float():
        return True
    return len(np.unique(frame.head(SAMPLE_ROWS)[name].to_numpy())) < 0.95 * SAMPLE_ROWS


@lru_cache(maxsize=16)
def _same_text(text: str, rows: int) -> "pa.Array":
    """A logger's files mostly have the same labels and length."""
    import pyarrow as pa

    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), pa.array([text], pa.large_string()))


def _series_bytes(frame: pl.DataFrame) -> bytes:
    """Times as steps, and a logger's few values by dictionary: a third of the size, in a quarter of the time."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    def in_arrow(column: pl.Series, has_nulls: bool) -> pa.Array:
        if column.dtype != pl.String or has_nulls:
            return column.to_arrow()
        # A label is mostly the same throughout, and need not be looked up row by row.
        if not is_constant(column):
            return column.to_arrow().dictionary_encode()
        return _same_text(column[0], len(column))

    def arrow_table(rows: pl.DataFrame) -> pa.Table:
        columns = list(map(in_arrow, rows, have_nulls))
        fields = zip(frame.columns, columns, have_nulls, strict=True)
        return pa.Table.from_arrays(
            columns, schema=pa.schema((name, array.type, nulls) for name, array, nulls in fields)
        )

    have_nulls = [count > 0 for count in frame.null_count().row(0)]
    tables = map(arrow_table, frame.iter_slices(GROUP_ROWS))
    first = next(tables)
    steps = dict.fromkeys({"row", "time"} & set(frame.columns), "DELTA_BINARY_PACKED")
    buffer = pa.BufferOutputStream()
    with pq.ParquetWriter(
        buffer,
        first.schema,
        compression="snappy",
        use_dictionary=[name for name in frame.columns if name not in steps and _repeats(frame, name)],  # pyright: ignore[reportArgumentType]
        column_encoding=steps,
        write_statistics=False,
        store_schema=False,
    ) as writer:
        for table in chain([first], tables):
            writer.write_table(table)
    return buffer.getvalue().to_pybytes()


# --- The campaigns' folders

FORMAT = 1
PART_COLUMNS = ("part", "aside_part", "minutes_part")
_RUN_AGAIN = Message("run_campaign_to_mend", "Run its campaign again, which mends it from the logs")
_PARQUET_END = b"PAR1"
Entry = dict[str, Any]


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError):
        content = None
    if not isinstance(content, dict):
        cause = Message("warehouse_record_damaged", "is damaged, or is not a warehouse's")
        remedy = Message("delete_record_and_run", "If it is a warehouse's, delete it and run again")
        raise InputError(str(path), cause, remedy)
    return content


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = read_json(folder / "manifest.json")
        is_whole = {"name", "simulated", "timezone"} <= manifest.keys() and _objects(manifest["tables"])
    except (InputError, KeyError, TypeError, AttributeError):
        return {}
    return manifest if is_whole else {}


def _json(content: dict[str, Any]) -> bytes:
    return json.dumps(content, indent=1, sort_keys=True).encode()


def _name_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


@dataclass(frozen=True)
class Store:
    """One campaign's folder. A table's entry names its `object`, and those of its `notes`, its `parts` and the
    `pieces` kept for the next run, and says what it was `made_from`."""

    name: str
    folder: Path
    _flushed: set[str] = field(default_factory=set, compare=False, repr=False)

    def path(self, name: str) -> Path:
        return self.folder.joinpath(f"objects/{name}.parquet")

    @property
    def seen_files(self) -> Path:
        return self.folder / "seen.json"

    def put(self, frame: pl.DataFrame) -> str:
        """Store a frame, and give its object's name."""
        data = parquet_bytes(frame)
        name = _name_of(data)
        write_files({self.path(name): data}, through_to_disk=False)
        return name

    def get(self, name: str) -> pl.DataFrame:
        try:
            return frame_of(self.path(name).read_bytes())
        except (OSError, pl.exceptions.PolarsError) as error:
            cause = Message("stored_object_damaged", "is missing or damaged ({reason})", reason=error)
            raise InputError(str(self.path(name)), cause, _RUN_AGAIN) from None

    def is_intact(self, name: str) -> bool:
        """An object is named by its hash."""
        return (file_hash(self.path(name)) or "").startswith(name)

    def is_whole(self, entry: Entry) -> bool:
        return all(in_threads(self.is_intact, _objects({"": entry})))

    def holds(self, entry: Entry, frame: pl.DataFrame, notes: pl.DataFrame) -> bool:
        """Whether an entry is of just this table and these notes."""
        of_notes = _name_of(parquet_bytes(notes)) if notes.height else None
        return (entry["object"], entry["notes"]) == (_name_of(parquet_bytes(frame)), of_notes)

    def _is_complete(self, name: str) -> bool:
        """A quick look, for parts that are too large to hash at every query."""
        try:
            with self.path(name).open("rb") as file:
                file.seek(-len(_PARQUET_END), 2)
                return file.read() == _PARQUET_END
        except OSError:
            return False

    def damaged_tables(self, thorough: bool = True) -> list[str]:
        is_sound = self.is_intact if thorough else self._is_complete
        return [
            table
            for table, entry in self.published_entries().items()
            if not (self.is_intact(entry["object"]) and all(map(is_sound, entry.get("parts", []))))
        ]

    def get_all(
        self, names: Sequence[str], source: str | None = None, columns: Sequence[str] = (), **where: str
    ) -> pl.DataFrame:
        """Objects of one schema, end to end, as far as their rows have the values `where`. The column `source` gives
        each row's object, by its place in `names`. With `columns`, only those are read.
        """
        try:
            rows = self.scan(*names, source=source)
            rows = rows.filter(**where).drop(*where) if where else rows
            frame = (rows.select(columns) if columns else rows).collect()
        except (OSError, pl.exceptions.PolarsError):
            for name in names:
                self.get(name)  # This names the damaged one.
            raise
        if source is None:
            return frame
        runs = frame[source].rle().struct.unnest()
        place = {name: i for i, name in enumerate(names)}
        places = np.array([place[Path(path).stem] for path in runs["value"]], np.uint32)
        return frame.with_columns(pl.Series(source, places.repeat(runs["len"].to_numpy())))

    def scan(self, *names: str, source: str | None = None) -> pl.LazyFrame:
        paths = [self.path(name) for name in names]
        return pl.scan_parquet(paths, glob=False, hive_partitioning=False, include_file_paths=source)

    def manifest(self) -> dict[str, Any]:
        """Empty if the campaign was never published, or if its manifest is damaged."""
        return read_manifest(self.folder)

    def published_entries(self) -> dict[str, Entry]:
        """By table; none if there is no `manifest`."""
        return self.manifest().get("tables", {})

    def _checked(self, table: str, name: str) -> str:
        """The name of a table's object, if that is as it was written."""
        if not self.is_intact(name):
            cause = Message("stored_table_damaged", "its stored table {table} is missing or damaged", table=table)
            raise InputError(self.name, cause, _RUN_AGAIN)
        return name

    def published(self, table: str) -> pl.DataFrame:
        entry = self.published_entries().get(table)
        return TABLES[table].conform(self.get(self._checked(table, entry["object"])) if entry else pl.DataFrame())

    def published_or_empty(self, table: str) -> pl.DataFrame:
        """For a run, which makes again whatever is damaged."""
        try:
            return self.published(table)
        except InputError:
            return TABLES[table].conform(pl.DataFrame())

    def has_draft(self) -> bool:
        return (self.folder / "draft").exists()

    def entries(self) -> dict[str, dict[str, Any]]:
        """The draft's tables. A draft that did not start from the sources builds on the published ones."""
        draft = {path.stem: read_json(path) for path in sorted((self.folder / "draft").glob("*.json"))}
        return draft if "sources" in draft else self.published_entries() | draft

    def _object_of(self, table: str) -> str:
        if drafted := read_json(self.folder / "draft" / f"{table}.json"):
            return drafted["object"]
        if table not in (entries := self.entries()):
            cause = Message("table_not_made_yet", "the table {table} has not been made yet", table=table)
            raise InputError(self.name, cause, Message("materialise_all_assets", "Materialise all assets"))
        return entries[table]["object"]

    def read(self, table: str) -> pl.DataFrame:
        return TABLES[table].conform(self.get(self._object_of(table)))

    def scan_table(self, table: str) -> pl.LazyFrame:
        """`read`, for a table too long to hold. It is checked now, since whoever collects it cannot name the file."""
        name = self._checked(table, self._object_of(table))
        return TABLES[table].declared_columns(self.scan(name))

    def stored(self, table: str, frame: pl.DataFrame, notes: pl.DataFrame, made_from: str | None = None) -> Entry:
        """Store a table's objects. It is part of nothing until its entry is drafted."""
        entry: Entry = {"object": self.put(frame), "notes": self.put(notes) if notes.height else None}
        if table in ("readings", "minutes"):
            entry["parts"] = sorted(
                {name for column in frame if column.name in PART_COLUMNS for name in column.drop_nulls()}
            )
        return entry | ({"made_from": made_from} if made_from else {})

    def draft(self, table: str, entry: Entry) -> None:
        if table == "sources":
            self._drop_draft()
        write_files({self.folder / "draft" / f"{table}.json": _json(entry)}, through_to_disk=False)

    def write(self, table: str, frame: pl.DataFrame, notes: pl.DataFrame) -> None:
        self.draft(table, self.stored(table, frame, notes))

    def notes(self) -> pl.DataFrame:
        """The notes of every table, in the order of the pipeline."""
        entries = self.entries()
        frames = [self.get(name) for table in TABLES if (name := entries.get(table, {}).get("notes"))]
        return pl.concat(frames).unique(maintain_order=True) if frames else pl.DataFrame()

    def flush_draft(self) -> None:
        """Wait until the draft's new objects are on the disk. `publish` does so for any that remain."""
        names = _objects(self.entries()) - _objects(self.published_entries()) - self._flushed
        flush_files(map(self.path, names))
        self._flushed.update(names)

    def publish(
        self, simulated: bool, timezone: str | None, campaign_file: str | None = None, results: Entry | None = None
    ) -> None:
        """Make the draft the campaign's state. The state before it stays on disk for readers still using it.

        `results` says what the results folder was made from, and has the hashes of its `files`.
        """
        before = self.manifest()
        tables = self.entries()
        published = before.get("tables", {})
        retired = before.get("retired", []) if tables == published else sorted(_objects(published) - _objects(tables))
        manifest = {
            "name": self.name,
            "simulated": simulated,
            "timezone": timezone,
            "campaign_file": campaign_file,
            "tables": tables,
            "retired": retired,
            "results": results,
        }
        self.flush_draft()
        write_files({self.folder / "manifest.json": _json(manifest)})

    def _drop_draft(self) -> None:
        # Without its sources a draft would be laid over the published tables, so those go last.
        for path in sorted((self.folder / "draft").glob("*"), key=lambda p: p.stem == "sources"):
            path.unlink(missing_ok=True)

    def discard_draft(self) -> None:
        """Remove whatever the published state does not use. Call it only while holding the campaign's lock."""
        self._drop_draft()
        manifest = self.manifest()
        if not manifest and (self.folder / "manifest.json").exists():
            return  # With the manifest damaged, which objects it uses is not known.
        kept = _objects(manifest.get("tables", {})) | set(manifest.get("retired", []))
        remove_partial_files(self.folder)
        for path in (self.folder / "objects").glob("*"):
            if path.stem not in kept:
                with suppress(OSError):  # Open elsewhere, on Windows; the next run removes it.
                    path.unlink()
        shutil.rmtree(self.folder / "draft" if manifest else self.folder, ignore_errors=True)

    def remove(self) -> None:
        """The manifest goes first, so that no reader sees a part of the campaign. Call it while holding the lock."""
        with writing(self.folder / "manifest.json"):
            (self.folder / "manifest.json").unlink()
        self.discard_draft()


def _objects(tables: dict[str, dict[str, Any]]) -> set[str]:
    names = ([e["object"], e["notes"], *e.get("parts", []), *e.get("pieces", {}).values()] for e in tables.values())
    return {name for of_table in names for name in of_table if name}


class Warehouse:
    """The folder that holds the campaigns. With `create`, one is made if there is none."""

    def __init__(self, root: Path, create: bool = False) -> None:
        self.root = with_room(root.resolve())
        version = read_json(self.root / "format.json").get("format")
        if version is None and create:
            self._create(root)
        elif version is None:
            cause = Message("not_a_warehouse", "is not a tunnelef warehouse")
            remedy = Message("name_warehouse_folder", "Name the `warehouse` folder that a run wrote")
            raise InputError(str(root), cause, remedy)
        elif not isinstance(version, int) or version > FORMAT:
            cause = Message(
                "warehouse_format_too_new",
                "has format {version}, and this tunnelef reads formats up to {newest}",
                version=version,
                newest=FORMAT,
            )
            remedy = Message("upgrade_for_warehouse", "Upgrade tunnelef; the warehouse has not been touched")
            raise InputError(str(root), cause, remedy)

    def _create(self, as_given: Path) -> None:
        marker = self.root / "format.json"
        has_foreign_views = (self.root / "views.duckdb").exists() and not (self.root / "campaigns").is_dir()
        if has_foreign_views or (marker.exists() and "format" not in read_json(marker)):
            name = "views.duckdb" if has_foreign_views else marker.name
            cause = Message("foreign_file_in_warehouse", "is not a warehouse's, and would be replaced")
            remedy = Message("choose_another_warehouse", "Choose another --warehouse")
            raise InputError(str(as_given / name), cause, remedy)
        write_files({marker: _json({"format": FORMAT})})

    def store(self, name: str) -> Store:
        """The folder's name is safe on every system; its hash keeps apart names that differ in case or script."""
        readable = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:24] or "campaign"
        return Store(name, self.root / "campaigns" / f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:8]}")

    def _folders(self) -> list[Path]:
        return [path.parent for path in sorted((self.root / "campaigns").glob("*/manifest.json"))]

    def stores(self) -> list[Store]:
        """Those whose manifest can be read."""
        return [Store(manifest["name"], folder) for folder in self._folders() if (manifest := read_manifest(folder))]

    def unreadable(self) -> list[Store]:
        """The others, each called as its folder is."""
        return [Store(folder.name, folder) for folder in self._folders() if not read_manifest(folder)]

    def lock(self, name: str, on_wait: Callable[[], None] = lambda: None) -> AbstractContextManager[None]:
        return locked(self.root / "locks" / f"{name}.lock", on_wait)


def find_warehouse(folder: str | Path | None) -> Warehouse:
    """The warehouse that is, or is in, the folder. With none named, the only one in or just under this one."""
    here = with_room(Path(folder or "."))
    patterns = ("format.json", "warehouse/format.json", *([] if folder else ["*/warehouse/format.json"]))
    markers = next((matches for pattern in patterns if (matches := sorted(here.glob(pattern)))), [])
    if len(markers) > 1:
        folders = Joined(path.parent for path in markers)
        cause = Message("several_warehouses", "there are several warehouses here ({folders})", folders=folders)
        raise InputError("--warehouse", cause, Message("name_one_warehouse", "Name one"))
    return Warehouse(markers[0].parent if markers else here)
