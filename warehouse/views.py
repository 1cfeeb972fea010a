"""DuckDB views over the published Parquet files of every campaign."""

import hashlib
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import duckdb
import polars as pl

from ..analysis.errors import InputError
from .atomic import partial_beside, replace
from .query_guard import check_writes
from .schemas import TABLES, TableSpec
from .store import Store, Warehouse
from .written import file_hash

DATABASE = "views.duckdb"
VIEWS = {name: spec for name, spec in TABLES.items() if spec.command is None}
_OFFLINE = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
_OUT_OF_DATE = (
    f"{DATABASE} is in use, cannot be written or holds tables of your own, so it is out of date; `tunnelef sql` is not."
)
_NOT_IN_POLARS = re.compile(r"\b(?:INTERVAL|UNION|VARIANT|BIT|BIGNUM|TIME WITH TIME ZONE)\b")
_SQL_TYPES = {"text": "VARCHAR", "integer": "BIGINT", "number": "DOUBLE", "flag": "BOOLEAN", "time": "TIMESTAMPTZ"}


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _parquet(store: Store, names: list[str]) -> str:
    """DuckDB reads a path as a pattern, so a folder's own brackets and stars are escaped."""
    paths = ", ".join(_literal(re.sub(r"([\[*?])", r"[\1]", store.path(name).as_posix())) for name in names)
    return f"read_parquet([{paths}], filename = true, hive_partitioning = false)"


def _readings(store: Store, tables: dict) -> list[str]:
    """The wide parts as one long table, with the repeats marked and the unreadable cells beside them."""
    index, stem = store.published("readings"), "parse_filename(p.filename, true)"
    parts, repeats = (_parquet(store, [tables[name]["object"]]) for name in ("readings", "repeats"))
    common = 'i.file, i.sha256, p."row", p.station, i.channel, p.time, i.unit'
    selects = [
        f"""SELECT {common}, p."{channel}" AS value, coalesce(r.status, 'used') AS status
        FROM {_parquet(store, sorted(set(of_channel["part"])))} p
        JOIN {parts} i ON i.part = {stem} AND i.channel = '{channel}' AND i.block = {_literal(str(block))}
        LEFT JOIN {repeats} r USING (part, file, block, channel, "row", "time")
        WHERE p."{channel}" IS NOT NULL"""
        for (block, channel), of_channel in index.group_by("block", "channel", maintain_order=True)
    ]
    if aside := sorted(set(index["aside_part"].drop_nulls())):
        join = f"JOIN {parts} i ON i.aside_part = {stem} AND i.channel = p.channel"
        selects.append(f"SELECT {common}, p.status, p.text FROM {_parquet(store, aside)} p {join}")
    return selects


def _minutes(store: Store, tables: dict) -> list[str]:
    entry = tables["minutes"]
    join = f"JOIN {_parquet(store, [entry['object']])} i ON i.part = parse_filename(p.filename, true)"
    return (
        [f"SELECT i.* EXCLUDE filename, p.* FROM {_parquet(store, entry['parts'])} p {join}"] if entry["parts"] else []
    )


_INDEXED = {"readings": _readings, "minutes": _minutes}


def _view(name: str, spec: TableSpec, stores: list[tuple[Store, dict]]) -> str:
    columns = {"campaign": "text", "simulated": "flag"} | {c: kind for c, (kind, _) in spec.shown.items()}
    selects = ["SELECT " + ", ".join(f'NULL::{_SQL_TYPES[k]} AS "{c}"' for c, k in columns.items()) + " WHERE false"]
    for store, manifest in stores:
        tables = manifest["tables"]
        if name in tables:
            of_campaign = (
                _INDEXED[name](store, tables)
                if name in _INDEXED
                else [f"FROM {_parquet(store, [tables[name]['object']])}"]
            )
            label = f"{_literal(store.name)} AS campaign, {bool(manifest['simulated'])} AS simulated"
            selects += [f"SELECT {label}, * FROM ({select})" for select in of_campaign]
    names = ", ".join(f'"{column}"' for column in columns)
    return f"CREATE OR REPLACE VIEW {name} AS SELECT {names} FROM ({' UNION ALL BY NAME '.join(selects)})"


def _sound_manifest(store: Store, thorough: bool) -> tuple[dict, list[str]]:
    """The manifest without its damaged tables, and their names."""
    manifest, damaged = store.manifest(), store.damaged_tables(thorough)
    if "repeats" in damaged:
        damaged = [*dict.fromkeys([*damaged, "readings"])]
    tables = {name: entry for name, entry in manifest.get("tables", {}).items() if name not in damaged}
    return manifest | {"tables": tables}, damaged


@dataclass(frozen=True)
class Views:
    """The script that makes the views. What is damaged is left out of them, so that it blocks nothing else."""

    script: str
    # What was left out, in words.
    damage: list[str]

    @classmethod
    def of(cls, warehouse: Warehouse, thorough: bool = False) -> "Views":
        stores, damage = [], [f"all of {store.name!r}" for store in warehouse.unreadable()]
        for store in warehouse.stores():
            manifest, damaged = _sound_manifest(store, thorough)
            stores.append((store, manifest))
            damage += [f"{', '.join(damaged)} of {store.name!r}"] if damaged else []
        return cls(";\n".join(_view(name, spec, stores) for name, spec in VIEWS.items()), damage)

    def make(self, connection: duckdb.DuckDBPyConnection, warehouse: Warehouse) -> "Views":
        """The views that were made: if these fail, those that are left when every part has been hashed."""
        try:
            connection.execute(self.script)
        except duckdb.Error:
            views = Views.of(warehouse, thorough=True)
            connection.execute(views.script)
            return views
        return self

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.script.encode()).hexdigest()

    @property
    def warnings(self) -> list[str]:
        text = f"The views leave out what is damaged: {'; '.join(self.damage)}. Run that campaign again to mend it."
        return [text] if self.damage else []


def _is_ours_to_replace(path: Path) -> bool:
    """Not while another program may be writing to it, nor once a user has put something of their own in it."""
    if not path.exists():
        return True
    listing = "FROM duckdb_tables() SELECT table_name UNION ALL FROM duckdb_views() SELECT view_name WHERE NOT internal"
    try:
        with duckdb.connect(str(path), read_only=True, config=dict(_OFFLINE)) as connection:
            return all(name in VIEWS for (name,) in connection.sql(listing).fetchall())
    except duckdb.Error as error:
        return not re.search(r"\block\b|another process|different configuration|already open", str(error))


def refresh_database(warehouse: Warehouse) -> list[str]:
    """Rebuild `views.duckdb` for other programs, and give any warnings. No reader's lock can stop a run."""
    target, stamp = warehouse.root / DATABASE, warehouse.root / "locks" / "views.sha256"
    partial, warnings = partial_beside(target), []
    try:
        with warehouse.lock("views"):
            views = Views.of(warehouse)
            warnings = views.warnings
            if stamp.exists() and stamp.read_bytes() == f"{views.digest} {file_hash(target)}".encode():
                return warnings
            if not _is_ours_to_replace(target):
                return [*warnings, _OUT_OF_DATE]
            with duckdb.connect(str(partial), config=dict(_OFFLINE)) as connection:
                views = views.make(connection, warehouse)
            replace(partial, target)
            stamp.write_text(f"{views.digest} {file_hash(target)}")
            return views.warnings
    except (OSError, duckdb.Error, InputError):
        for path in (partial, Path(f"{partial}.wal")):
            with suppress(OSError):
                path.unlink()
        return [*warnings, _OUT_OF_DATE]


def _frame(relation: duckdb.DuckDBPyRelation) -> pl.DataFrame:
    """An interval becomes a duration, at 30 days a month as in DuckDB. Other types that polars lacks become text."""
    kinds = [str(kind) for kind in relation.types]
    if not any(map(_NOT_IN_POLARS.search, kinds)):
        return relation.pl()
    columns = [
        f"epoch_us(#{i})" if kind == "INTERVAL" else f"#{i}::VARCHAR" if _NOT_IN_POLARS.search(kind) else f"#{i}"
        for i, kind in enumerate(kinds, 1)
    ]
    quoted = ['"' + name.replace('"', '""') + '"' for name in relation.columns]
    frame = relation.project(
        ", ".join(f"{column} AS {name}" for column, name in zip(columns, quoted, strict=True))
    ).pl()
    return frame.with_columns(pl.nth(i).cast(pl.Duration("us")) for i, kind in enumerate(kinds) if kind == "INTERVAL")


def query(warehouse: Warehouse, sql: str) -> tuple[pl.DataFrame, list[str]]:
    """Run SQL on views made afresh in memory, which no lock and no move of the folder can affect; with any warnings."""
    try:
        check_writes(sql, warehouse)
        with duckdb.connect(config=dict(_OFFLINE)) as connection:
            zones = {store.manifest().get("timezone") for store in warehouse.stores()} - {None}
            connection.execute(f"SET TimeZone = {_literal(str(zones.pop()) if len(zones) == 1 else 'UTC')}")
            reads_parts = any(name in sql.lower() for name in _INDEXED)
            views = Views.of(warehouse, thorough=reads_parts).make(connection, warehouse)
            relation = connection.sql(sql)
            return pl.DataFrame() if relation is None else _frame(relation), views.warnings
    except duckdb.Error as error:
        cause = " ".join(str(error).split("\n\nLINE")[0].split())
        raise InputError("query", cause, f"The views are {', '.join(VIEWS)}") from None
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(
            "query", f"its result cannot be held in a frame ({error})", "Cast that column to VARCHAR"
        ) from None
