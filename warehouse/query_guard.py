"""What a user's SQL may write: exports, but nothing in a warehouse and nothing over a file that a campaign read."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import duckdb

from ..analysis.errors import InputError
from .store import Warehouse
from .written import file_hash, is_our_output, is_warehouse

# Settings and functions with which DuckDB writes to a path of the query's choosing, or moves what a path means.
_WRITES_ELSEWHERE = re.compile(
    r"\b(?:log_query_path|profil(?:e|ing)_output|http_logging_output|logging_storage|(?:temp|home|secret|extension)_director(?:y|ies))\b"
    r"\"?\s*(?:=|to\b|\()|\benable_(?:logging|profiling)\"?\s*\(",
    re.IGNORECASE,
)
_PLAIN_PATH = re.compile(r"""'((?:[^']|'')*)'(?!\s*')|"((?:[^"]|"")*)"|([\w.]+)(?![\w.'$&])""")


def _tokens(statement: str) -> list[tuple[str, str]]:
    """Each token in lower case, with all the text from it on. DuckDB counts its places in bytes."""
    data, starts = statement.encode(), duckdb.tokenize(statement)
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
    words, depth, is_copying = [word for word, _ in tokens], 0, False
    for at, word in enumerate(words[:-1]):
        depth += 0 if word[:1] in "'\"" else word.count("(") - word.count(")")
        is_copying |= word == "copy"
        if is_copying and word == "to" and not depth:
            yield tokens[at + 1][1]
        elif words[at : at + 2] == ["export", "database"] or (word == "attach" and not _is_read_only(words)):
            yield from [rest for later, rest in tokens[at + 1 :] if "'" in later][:1]


def _path_in(text: str) -> Path:
    match = _PLAIN_PATH.match(text)
    name = match and (match[3] or (match[1] or "").replace("''", "'") or (match[2] or "").replace('""', '"'))
    if not name or re.match(r"\w\w+:", name):
        raise InputError(
            "query", "the file that it would write cannot be checked", "Give a plain path in single quotes"
        )
    return Path(name).expanduser()


def _read_by_campaigns(warehouse: Warehouse) -> tuple[set[str], set[str], set[int]]:
    """Their files' names, hashes and sizes. A file is known by its name even when it has grown or been moved."""
    names, hashes, sizes = set(), set(), set()
    for store in warehouse.stores():
        with suppress(InputError):
            sources = store.published("sources")
            names |= {Path(name).name.casefold() for name in sources["file"]}
            hashes, sizes = hashes | set(sources["sha256"]), sizes | set(sources["size_bytes"])
    return names, hashes, sizes


def _check_target(target: Path, warehouse: Warehouse) -> None:
    place, remedy = target.resolve(), "Export under another name, outside the warehouse"
    if (
        warehouse.root.is_relative_to(place)
        or any(map(is_warehouse, [place, *place.parents]))
        or place.is_relative_to(warehouse.root)
    ):
        raise InputError(str(target), "is in a warehouse, or holds one, and a query may not write there", remedy)
    names, hashes, sizes = _read_by_campaigns(warehouse)
    # DuckDB writes a file under this name first, and may empty a folder.
    for path in place.rglob("*") if place.is_dir() else [target, place, target.with_name(f"tmp_{target.name}")]:
        if not path.is_file():
            continue
        if path.name.casefold() in names or (path.stat().st_size in sizes and file_hash(path) in hashes):
            raise InputError(str(path), "is a file that a stored campaign read, or has the name of one", remedy)
        if is_our_output(path):
            raise InputError(str(path), "is one of a run's results", remedy)


def check_writes(sql: str, warehouse: Warehouse) -> None:
    """Refuse the whole of a script before any of it runs."""
    for statement in duckdb.extract_statements(sql):
        code = " ".join(word for word, _ in _tokens(statement.query))
        if match := _WRITES_ELSEWHERE.search(code):
            cause = f"`{match[0].rstrip(' =(').removesuffix(' to')}` could write over a file"
            raise InputError("query", cause, "Leave it out; COPY ... TO exports a result")
        if statement.type != duckdb.StatementType.SELECT:
            for text in _written_paths(statement.query):
                _check_target(_path_in(text), warehouse)
