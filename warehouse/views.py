"""DuckDB views over the published Parquet files of every campaign."""

import hashlib
import re
from pathlib import Path

import duckdb
import polars as pl

from ..analysis.errors import InputError
from .atomic import partial_beside, replace
from .schemas import TABLES, TableSpec
from .store import Store, Warehouse

DATABASE = "views.duckdb"
VIEWS = {name: spec for name, spec in TABLES.items() if spec.command is None}
_OFFLINE = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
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
        LEFT JOIN {repeats} r USING (part, file, block, channel, "row")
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
    return f"CREATE VIEW {name} AS SELECT {names} FROM ({' UNION ALL BY NAME '.join(selects)})"


def _views(warehouse: Warehouse) -> dict[str, str]:
    stores = [(store, store.manifest()) for store in warehouse.stores()]
    return {name: _view(name, spec, stores) for name, spec in VIEWS.items()}


def refresh_database(warehouse: Warehouse) -> bool:
    """Rebuild `views.duckdb` for other programs. It is swapped in whole, so no reader's lock can stop a run."""
    target = warehouse.root / DATABASE
    partial = partial_beside(target)
    try:
        with warehouse.lock("views"):
            script, stamp = ";\n".join(_views(warehouse).values()), warehouse.root / "locks" / "views.sha256"
            digest = hashlib.sha256(script.encode()).hexdigest()
            if target.exists() and stamp.exists() and stamp.read_text() == digest:
                return True
            with duckdb.connect(str(partial), config=dict(_OFFLINE)) as connection:
                connection.execute(f"BEGIN; {script}; COMMIT")
            stamp.unlink(missing_ok=True)
            replace(partial, target)
            stamp.write_text(digest)
    except (OSError, duckdb.Error, InputError):
        for path in (partial, Path(f"{partial}.wal")):
            path.unlink(missing_ok=True)
        return False
    return True


def query(warehouse: Warehouse, sql: str) -> pl.DataFrame:
    """Run SQL on views made afresh in memory, which no lock and no move of the folder can affect."""
    try:
        with duckdb.connect(config=dict(_OFFLINE)) as connection:
            zones = {store.manifest()["timezone"] for store in warehouse.stores()} - {None}
            connection.execute(f"SET TimeZone = {_literal(zones.pop() if len(zones) == 1 else 'UTC')}")
            connection.execute(";\n".join(_views(warehouse).values()))
            relation = connection.sql(sql)
            return pl.DataFrame() if relation is None else relation.pl()
    except duckdb.Error as error:
        cause = " ".join(str(error).split("\n\nLINE")[0].split())
        raise InputError("query", cause, f"The views are {', '.join(VIEWS)}") from None
