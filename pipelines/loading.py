"""Files into the warehouse's parts, a chunk at a time. A file that has not changed is not read again."""

import hashlib
import json
from dataclasses import asdict
from statistics import median
from typing import Any

import polars as pl

from ..analysis.emissions.accounting import check_span
from ..analysis.emissions.averaging import minute_means
from ..analysis.emissions.floors import lowest_values
from ..analysis.errors import InputError
from ..analysis.gases import POLLUTANTS
from ..analysis.notes import Note, Noted, note
from ..ingest.limits import MAX_SPAN_YEARS
from ..ingest.readings import Chunk, FileReader, UnknownInterval
from ..ingest.settings import Log
from ..warehouse.schemas import TABLES
from ..warehouse.store import PART_COLUMNS, Store
from . import progress
from .job import Job

# Raise it whenever the same file and settings would be read differently, so that stored parts are made again.
READER_VERSION = 1
Row = dict[str, Any]


def _store_chunk(store: Store, chunk: Chunk, is_log: bool) -> list[Row]:
    """Store one chunk, and describe it for the index."""
    values, time = chunk.values, chunk.values["time"]
    stations = values["station"].unique().sort().to_list()
    in_order = len(stations) == 1 and (time.diff().to_physical() > 0).all()
    ends = values[[time.arg_min() or 0, time.arg_max() or 0]] if values.height else None
    common = {
        "part": store.put(values),
        "aside_part": store.put(chunk.set_aside) if chunk.set_aside.height else None,
        "minutes_part": store.put(minute_means(values, chunk.step_s, {})) if is_log and values.height else None,
        "step_s": chunk.step_s,
        "stations": stations,
        "has_repeats": not in_order and values.n_unique(["station", "time"]) < values.height,
        "rows_read": chunk.rows_read,
    }
    if ends is not None:
        common |= dict(zip(("first", "last", "first_row", "last_row"), [*ends["time"], *ends["row"]], strict=True))
    return [
        common
        | {"channel": name, "rows_kept": values[name].count()}
        | asdict(source)
        | (lowest_values(values[name]) if name in POLLUTANTS else {})
        for name, source in chunk.sources.items()
    ]


def _read_file(job: Job, source: Row, usual_step_s: float | None = None) -> list[Row]:
    block, name = job.campaign.blocks()[source["block"]], source["file"]
    reader = FileReader(
        job.file.parent / name, name, source["size_bytes"], source["block"], block, job.campaign.timezone
    )
    rows = []
    for chunk in reader.chunks(usual_step_s):
        rows += _store_chunk(job.store, chunk, isinstance(block, Log))
        progress.report(
            f"reading {name}: {sum(r['rows_read'] for r in rows if r['channel'] == rows[0]['channel']):,} rows"
        )
    if rows:
        rows[0]["notes"] = json.dumps([asdict(n) for n in dict.fromkeys(reader.notes)])
    return [source | row for row in rows]


def _key(job: Job, source: Row) -> str:
    settings = job.campaign.blocks()[source["block"]].model_dump_json(exclude={"files"})
    return hashlib.sha256(json.dumps([READER_VERSION, source, settings, job.campaign.timezone]).encode()).hexdigest()[
        :24
    ]


def _reusable(store: Store) -> dict[str, list[Row]]:
    """The published index by key, for the files whose parts are all still there."""
    by_key: dict[str, list[Row]] = {}
    for row in store.published("readings").iter_rows(named=True):
        by_key.setdefault(row["key"], []).append(row)
    present = {path.stem for path in store.path("").parent.glob("*.parquet")} | {None}
    return {key: rows for key, rows in by_key.items() if all(r[c] in present for r in rows for c in PART_COLUMNS)}


def _notes(index: pl.DataFrame, empty_files: list[str]) -> list[Note]:
    """The readers' notes. The same remark on many files is made once."""
    alike: dict[tuple, list[Note]] = {}
    for fields in (fields for text in index["notes"].drop_nulls() for fields in json.loads(text)):
        found = Note(**fields | {"values": tuple(map(tuple, fields["values"]))})
        alike.setdefault((found.template, *(v for v in found.values if v[0] != "file")), []).append(found)
    notes = []
    for first, *others in alike.values():
        values = {k: f"{v} (+{len(others)})" if k == "file" and others else v for k, v in first.values}
        notes.append(note(first.level, first.topic, first.template, **values))
    if empty_files:
        notes.append(note("warning", "data", "These files hold no readings: {files}.", files=", ".join(empty_files)))
    return notes


def load_readings(job: Job, sources: pl.DataFrame) -> Noted:
    """The index of the campaign's readings."""
    wanted = sources.filter(pl.col("block").is_in(list(job.campaign.blocks()))).to_dicts()
    wanted = [source | {"key": _key(job, source)} for source in wanted]
    stored, rows, waiting = _reusable(job.store), {}, {}
    for source in wanted:
        try:
            rows[source["key"]] = stored.get(source["key"]) or _read_file(job, source)
        except UnknownInterval as error:
            waiting[source["key"]] = source, error
    for key, (source, error) in waiting.items():
        if not (steps := [r["step_s"] for file in rows.values() for r in file if r["block"] == source["block"]]):
            raise error
        rows[key] = _read_file(job, source, median(steps))
    index = pl.DataFrame([row for source in wanted for row in rows[source["key"]]], schema=TABLES["readings"].schema)
    for block in set(job.campaign.blocks()) - set(index["block"]):
        raise InputError(
            f"{job.file}, {block}.files", "none of these files holds a reading", "Check that the export finished"
        )
    check_span(index, MAX_SPAN_YEARS)
    return Noted(index, _notes(index, [source["file"] for source in wanted if not rows[source["key"]]]))
