"""DuckDB views over the published Parquet files of every campaign, and what a user's SQL may write."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import duckdb
import polars as pl

from ..analysis.common.errors import InputError
from ..analysis.common.messages import Joined, Message
from .atomic import partial_beside, replace
from .long_paths import plain
from .owned_folder import file_hash, is_our_output, is_warehouse
from .schemas import TABLES, TableSpec
from .store import Store, Warehouse

_DATABASE = "views.duckdb"
_VIEWS = {name: spec for name, spec in TABLES.items() if spec.command is None}
_OFFLINE = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
_OUT_OF_DATE = Message(
    "views_database_out_of_date",
    "{file} is in use, cannot be written or holds tables of your own, so it is out of date; `tunnelef sql` is not.",
    file=_DATABASE,
)
_NOT_IN_POLARS = re.compile(r"\b(?:INTERVAL|UNION|VARIANT|BIT|BIGNUM|TIME WITH TIME ZONE)\b")
_SQL_TYPES = {"text": "VARCHAR", "integer": "BIGINT", "number": "DOUBLE", "flag": "BOOLEAN", "time": "TIMESTAMPTZ"}
# Settings and functions with which DuckDB writes to a path of the query's choosing, or moves what a path means.
_WRITES_ELSEWHERE = re.compile(
    r"\b(?:log_query_path|profil(?:e|ing)_output|http_logging_output|logging_storage|(?:temp|home|secret|extension)_director(?:y|ies))\b"
    r"\"?\s*(?:=|to\b|\()|\benable_(?:logging|profiling)\"?\s*\(",
    re.IGNORECASE,
)
_PLAIN_PATH = re.compile(r"""'((?:[^']|'')*)'(?!\s*')|"((?:[^"]|"")*)"|([\w.]+)(?![\w.'$&])""")

# --- The views


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _parquet(store: Store, names: list[str]) -> str:
    """DuckDB extends a long path by itself. It reads one as a pattern, so brackets and stars are escaped."""
    folder = re.sub(r"([\[*?])", r"[\1]", plain(store.path("")).parent.as_posix())
    paths = ", ".join(_literal(f"{folder}/{name}.parquet") for name in names)
    return f"read_parquet([{paths}], filename = true, hive_partitioning = false)"


def _readings(store: Store, tables: dict) -> list[str]:
    """The wide parts as one long table, with the repeats marked and the unreadable cells beside them."""
    index = store.published("readings")
    stem = "parse_filename(p.filename, true)"
    parts = _parquet(store, [tables["readings"]["object"]])
    repeats = _parquet(store, [tables["repeats"]["object"]])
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
    if not entry["parts"]:
        return []
    join = f"JOIN {_parquet(store, [entry['object']])} i ON i.part = parse_filename(p.filename, true)"
    return [f"SELECT i.* EXCLUDE filename, p.* FROM {_parquet(store, entry['parts'])} p {join}"]


# The tables that are stored as an index of parts, each with what gives its SELECTs.
_INDEXED = {"readings": _readings, "minutes": _minutes}


def _view(name: str, spec: TableSpec, stores: list[tuple[Store, dict]]) -> str:
    columns = {"campaign": "text", "simulated": "flag"} | {column: kind for column, (kind, _) in spec.shown.items()}
    # An empty first SELECT gives each column its type, even if no campaign has it.
    typed_nulls = ", ".join(f'NULL::{_SQL_TYPES[kind]} AS "{column}"' for column, kind in columns.items())
    selects = [f"SELECT {typed_nulls} WHERE false"]
    for store, manifest in stores:
        tables = manifest["tables"]
        if name not in tables:
            continue
        if name in _INDEXED:
            of_campaign = _INDEXED[name](store, tables)
        else:
            of_campaign = [f"FROM {_parquet(store, [tables[name]['object']])}"]
        label = f"{_literal(store.name)} AS campaign, {bool(manifest['simulated'])} AS simulated"
        selects += [f"SELECT {label}, * FROM ({select})" for select in of_campaign]
    names = ", ".join(f'"{column}"' for column in columns)
    return f"CREATE OR REPLACE VIEW {name} AS SELECT {names} FROM ({' UNION ALL BY NAME '.join(selects)})"


def _intact_manifest(store: Store, thorough: bool) -> tuple[dict, list[str]]:
    """The manifest without its damaged tables, and their names."""
    manifest = store.manifest()
    damaged = store.damaged_tables(thorough)
    if "repeats" in damaged:
        damaged = [*dict.fromkeys([*damaged, "readings"])]
    tables = {name: entry for name, entry in manifest.get("tables", {}).items() if name not in damaged}
    return manifest | {"tables": tables}, damaged


@dataclass(frozen=True)
class _ViewScript:
    """The script that makes the views. What is damaged is left out of them, so that it blocks nothing else.

    Attributes:
        damage: What was left out.
    """

    script: str
    damage: list[Message]

    @classmethod
    def of(cls, warehouse: Warehouse, thorough: bool = False) -> "_ViewScript":
        """With `thorough`, every part is hashed; otherwise only the tables' own objects are."""
        stores = []
        damage = [
            Message("whole_campaign_damaged", "all of {name!r}", name=store.name) for store in warehouse.unreadable()
        ]
        for store in warehouse.stores():
            manifest, damaged = _intact_manifest(store, thorough)
            stores.append((store, manifest))
            if damaged:
                damage.append(
                    Message("campaign_tables_damaged", "{tables} of {name!r}", tables=Joined(damaged), name=store.name)
                )
        return cls(";\n".join(_view(name, spec, stores) for name, spec in _VIEWS.items()), damage)

    def make(self, connection: duckdb.DuckDBPyConnection, warehouse: Warehouse) -> "_ViewScript":
        """The views that were made: if these fail, those that are left when every part has been hashed."""
        views = self
        # Outside a transaction, each view would be written through to the disk by itself.
        try:
            connection.begin().execute(views.script)
        except duckdb.Error:
            views = _ViewScript.of(warehouse, thorough=True)
            connection.rollback().begin().execute(views.script)
        connection.commit()
        return views

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.script.encode()).hexdigest()

    @property
    def warnings(self) -> list[str]:
        if not self.damage:
            return []
        warning = Message(
            "views_leave_out_damage",
            "The views leave out what is damaged: {damage}. Run that campaign again to mend it.",
            damage=Joined(self.damage, "; "),
        )
        return [warning]


# --- `views.duckdb`, for other programs


def _is_ours_to_replace(path: Path) -> bool:
    """Not while another program may be writing to it, nor once a user has put something of their own in it."""
    if not path.exists():
        return True
    listing = "FROM duckdb_tables() SELECT table_name UNION ALL FROM duckdb_views() SELECT view_name WHERE NOT internal"
    try:
        with duckdb.connect(str(path), read_only=True, config=dict(_OFFLINE)) as connection:
            return all(name in _VIEWS for (name,) in connection.sql(listing).fetchall())
    except duckdb.Error as error:
        # DuckDB raises one type for a file that is locked and one that is no database, which we may replace.
        return not re.search(r"\block\b|another process|different configuration|already open", str(error))


def refresh_database(warehouse: Warehouse) -> list[str]:
    """Rebuild `views.duckdb` for other programs, and give any warnings. No reader's lock can stop a run."""
    target = warehouse.root / _DATABASE
    stamp = warehouse.root / "locks" / "views.sha256"
    partial = partial_beside(target)
    warnings = []
    try:
        with warehouse.lock("views"):
            views = _ViewScript.of(warehouse)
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


# --- Queries


def _as_polars_type(position: int, kind: str) -> str:
    if kind == "INTERVAL":
        return f"epoch_us(#{position})"
    if _NOT_IN_POLARS.search(kind):
        return f"#{position}::VARCHAR"
    return f"#{position}"


def _frame(relation: duckdb.DuckDBPyRelation) -> pl.DataFrame:
    """An interval becomes a duration, at 30 days a month as in DuckDB. Other types that polars lacks become text."""
    kinds = [str(kind) for kind in relation.types]
    if not any(map(_NOT_IN_POLARS.search, kinds)):
        return relation.pl()
    columns = []
    for position, (name, kind) in enumerate(zip(relation.columns, kinds, strict=True), 1):
        escaped = name.replace('"', '""')
        columns.append(f'{_as_polars_type(position, kind)} AS "{escaped}"')
    frame = relation.project(", ".join(columns)).pl()
    return frame.with_columns(pl.nth(i).cast(pl.Duration("us")) for i, kind in enumerate(kinds) if kind == "INTERVAL")


def query(warehouse: Warehouse, sql: str) -> tuple[pl.DataFrame, list[str]]:
    """Run SQL on views made afresh in memory, which no lock and no move of the folder can affect.

    Args:
        warehouse: Its campaigns' clock is the query's, if they all keep the same; otherwise UTC is.
        sql: One or more statements in DuckDB's dialect.

    Returns:
        The last statement's result, and any warning of damaged tables.
    """
    try:
        _check_writes(sql, warehouse)
        with duckdb.connect(config=dict(_OFFLINE)) as connection:
            zones = {store.manifest().get("timezone") for store in warehouse.stores()} - {None}
            zone = str(zones.pop()) if len(zones) == 1 else "UTC"
            connection.execute(f"SET TimeZone = {_literal(zone)}")
            reads_parts = any(name in sql.lower() for name in _INDEXED)
            views = _ViewScript.of(warehouse, thorough=reads_parts).make(connection, warehouse)
            relation = connection.sql(sql)
            frame = pl.DataFrame() if relation is None else _frame(relation)
            return frame, views.warnings
    except duckdb.Error as error:
        reason = " ".join(str(error).split("\n\nLINE")[0].split())
        cause = Message("query_failed", "{reason}", reason=reason)
        remedy = Message("query_one_of_the_views", "The views are {views}", views=Joined(_VIEWS))
        raise InputError("query", cause, remedy) from None
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = Message("query_result_not_a_frame", "its result cannot be held in a frame ({reason})", reason=error)
        raise InputError("query", cause, Message("cast_column_to_varchar", "Cast that column to VARCHAR")) from None


# --- What a query may write


def _tokens(statement: str) -> list[tuple[str, str]]:
    """Each token in lower case, with all the text from it on. DuckDB counts its places in bytes."""
    data = statement.encode()
    starts = duckdb.tokenize(statement)
    ends = [start for start, _ in starts[1:]] + [len(data)]
    return [
        (data[start:end].decode().strip().lower(), data[start:].decode())
        for (start, kind), end in zip(starts, ends, strict=True)
        if kind != duckdb.token_type.comment
    ]


def _is_read_only(words: list[str]) -> bool:
    """Whether an ATTACH plainly says so. The option takes any expression, and a later one may overrule it."""
    modes = [word for word in words if re.search("read_?(only|write)|access_mode", word)]
    return len(modes) == 1 and bool(re.search(r"[(,] ?read_only( true)? ?[,)]", " ".join(words)))


def _written_paths(statement: str) -> Iterator[str]:
    """The text from each target on: of COPY ... TO, EXPORT DATABASE and ATTACH, also inside EXPLAIN or PREPARE."""
    tokens = _tokens(statement)
    words = [word for word, _ in tokens]
    depth = 0
    is_copying = False
    for at, word in enumerate(words[:-1]):
        if not word.startswith(("'", '"')):
            depth += word.count("(") - word.count(")")
        is_copying |= word == "copy"
        if is_copying and word == "to" and not depth:
            yield tokens[at + 1][1]
        elif words[at : at + 2] == ["export", "database"] or (word == "attach" and not _is_read_only(words)):
            yield from [rest for later, rest in tokens[at + 1 :] if "'" in later][:1]


def _leading_name(text: str) -> str:
    """What stands at the start in single quotes, in double quotes or bare; empty if that is an expression."""
    match = _PLAIN_PATH.match(text)
    if match is None:
        return ""
    in_single_quotes, in_double_quotes, bare = match.groups("")
    return bare or in_single_quotes.replace("''", "'") or in_double_quotes.replace('""', '"')


def _path_in(text: str) -> Path:
    name = _leading_name(text)
    is_url = re.match(r"\w\w+:", name)
    if not name or is_url:
        cause = Message("query_target_not_checkable", "the file that it would write cannot be checked")
        raise InputError("query", cause, Message("give_plain_export_path", "Give a plain path in single quotes"))
    return Path(name).expanduser()


def _read_by_campaigns(warehouse: Warehouse) -> tuple[set[str], set[str], set[int]]:
    """Their files' names, hashes and sizes. A file is known by its name even when it has grown or been moved."""
    names = set()
    hashes = set()
    sizes = set()
    for store in warehouse.stores():
        with suppress(InputError):
            sources = store.published("sources")
            names |= {Path(name).name.casefold() for name in sources["file"]}
            hashes |= set(sources["sha256"])
            sizes |= set(sources["size_bytes"])
    return names, hashes, sizes


def _check_target(target: Path, warehouse: Warehouse) -> None:
    place = plain(target.resolve())
    root = plain(warehouse.root)
    remedy = Message("export_outside_warehouse", "Export under another name, outside the warehouse")
    if root.is_relative_to(place) or any(map(is_warehouse, [place, *place.parents])) or place.is_relative_to(root):
        cause = Message("query_writes_in_warehouse", "is in a warehouse, or holds one, and a query may not write there")
        raise InputError(str(target), cause, remedy)
    names, hashes, sizes = _read_by_campaigns(warehouse)
    # DuckDB writes a file under this name first, and may empty a folder.
    at_risk = place.rglob("*") if place.is_dir() else [target, place, target.with_name(f"tmp_{target.name}")]
    for path in at_risk:
        if not path.is_file():
            continue
        if path.name.casefold() in names or (path.stat().st_size in sizes and file_hash(path) in hashes):
            cause = Message("query_writes_over_input", "is a file that a stored campaign read, or has the name of one")
            raise InputError(str(path), cause, remedy)
        if is_our_output(path):
            cause = Message("query_writes_over_result", "is one of a run's results")
            raise InputError(str(path), cause, remedy)


def _check_writes(sql: str, warehouse: Warehouse) -> None:
    """A query may export, but write nothing in a warehouse, and nothing over a result or a file that a campaign read.

    The whole of a script is refused before any of it runs.
    """
    for statement in duckdb.extract_statements(sql):
        code = " ".join(word for word, _ in _tokens(statement.query))
        if match := _WRITES_ELSEWHERE.search(code):
            setting = match[0].rstrip(" =(").removesuffix(" to")
            cause = Message("query_setting_writes_file", "`{setting}` could write over a file", setting=setting)
            raise InputError("query", cause, Message("export_with_copy", "Leave it out; COPY ... TO exports a result"))
        if statement.type != duckdb.StatementType.SELECT:
            for text in _written_paths(statement.query):
                _check_target(_path_in(text), warehouse)
