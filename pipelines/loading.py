"""Files into the warehouse's parts, a chunk at a time. A file that has not changed is not read again."""

import hashlib
import json
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from statistics import median
from typing import Any

import polars as pl

from ..analysis.emissions.accounting import check_span
from ..analysis.emissions.averaging import minute_means
from ..analysis.emissions.floors import lowest_values
from ..analysis.errors import InputError
from ..analysis.gases import POLLUTANTS
from ..analysis.notes import Note, Noted, note
from ..ingest.layout.table import Precedent
from ..ingest.limits import MAX_SPAN_YEARS
from ..ingest.readings import Chunk, FileReader, UnknownInterval
from ..ingest.settings import Log, Traffic
from ..warehouse.schemas import TABLES
from ..warehouse.store import PART_COLUMNS, Store
from . import progress
from .job import Job

# Raise it whenever the same file and settings would be read differently, so that stored parts are made again.
READER_VERSION = 2
READING_THREADS = min(4, os.cpu_count() or 1)
Row = dict[str, Any]


def _store_chunk(store: Store, chunk: Chunk, block: Log | Traffic) -> list[Row]:
    """Store one chunk, and describe it for the index."""
    values, time = chunk.values, chunk.values["time"]
    station = block.station if isinstance(block, Log) else None
    ticks, labels = time.to_physical().to_numpy(), values["station"]
    stations = [station] if station and values.height else sorted(labels.unique())
    in_order = len(stations) == 1 and bool((ticks[1:] > ticks[:-1]).all())
    means = minute_means(values, chunk.step_s, {}, in_order) if isinstance(block, Log) and values.height else None
    common = {
        "part": store.put(values, {"station": stations[0]} if len(stations) == 1 else {}),
        "aside_part": store.put(chunk.set_aside) if chunk.set_aside.height else None,
        "minutes_part": None if means is None else store.put(means),
        "step_s": chunk.step_s,
        "stations": stations,
        "has_repeats": not in_order and values.n_unique(["station", "time"]) < values.height,
        "rows_read": chunk.rows_read,
    }
    for end, at in {"first": int(ticks.argmin()), "last": int(ticks.argmax())}.items() if values.height else ():
        common |= {end: time[at], f"{end}_row": values["row"][at]}
    return [
        common
        | {"channel": name, "rows_kept": values[name].count()}
        | vars(source)
        | (lowest_values(values[name]) if name in POLLUTANTS else {})
        for name, source in chunk.sources.items()
    ]


@dataclass
class _Loader:
    """Reads files into the store, from several threads at once."""

    job: Job
    tell: Callable[[str], None] = field(default_factory=progress.listener.get)
    stopped: bool = False
    precedents: dict[str, Precedent | None] = field(default_factory=dict)

    def read(self, source: Row, usual_step_s: float | None = None) -> list[Row]:
        job, key, name = self.job, source["block"], source["file"]
        block, store, rows, count = job.campaign.blocks()[key], job.store, [], 0
        reader = FileReader(job.file.parent / name, name, source["size_bytes"], key, block, job.campaign.timezone)
        for chunk in reader.chunks(usual_step_s, self.precedents.get(key)):
            if self.stopped:
                return []
            rows += _store_chunk(store, chunk, block)
            count += chunk.rows_read
            self.tell(f"reading {name}: {count:,} rows")
        self.precedents[key] = reader.table.precedent
        if rows:
            rows[0]["notes"] = json.dumps([asdict(n) for n in dict.fromkeys(reader.notes)])
        return [source | row for row in rows]

    def read_all(self, sources: list[Row]) -> tuple[dict[str, list[Row]], list[tuple[Row, UnknownInterval]]]:
        """Each file's rows of the index, by key; and the files too short to show their step."""
        rows, waiting = {}, []
        # A few large files end together only if they also start together.
        with ThreadPoolExecutor(4 if len(sources) < 8 else READING_THREADS) as pool:
            try:
                for source, future in [(source, pool.submit(self.read, source)) for source in sources]:
                    try:
                        rows[source["key"]] = future.result()
                    except UnknownInterval as error:
                        waiting.append((source, error))
            except BaseException:
                self.stopped = True
                pool.shutdown(cancel_futures=True)
                raise
        return rows, waiting


def _key(job: Job, source: Row) -> str:
    settings = job.campaign.blocks()[source["block"]].model_dump_json(exclude={"files", "trailing_mean_min", "sampled"})
    described = json.dumps([READER_VERSION, source, settings, job.campaign.timezone])
    return hashlib.sha256(described.encode()).hexdigest()[:24]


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
    stored, loader = _reusable(job.store), _Loader(job)
    rows, waiting = loader.read_all([source for source in wanted if source["key"] not in stored])
    rows |= {source["key"]: stored[source["key"]] for source in wanted if source["key"] in stored}
    for source, error in waiting:
        if not (steps := [r["step_s"] for file in rows.values() for r in file if r["block"] == source["block"]]):
            raise error
        rows[source["key"]] = loader.read(source, median(steps))
    index = pl.DataFrame([row for source in wanted for row in rows[source["key"]]], schema=TABLES["readings"].schema)
    for block in set(job.campaign.blocks()) - set(index["block"]):
        raise InputError(
            f"{job.file}, {block}.files", "none of these files holds a reading", "Check that the export finished"
        )
    check_span(index, MAX_SPAN_YEARS)
    return Noted(index, _notes(index, [source["file"] for source in wanted if not rows[source["key"]]]))
