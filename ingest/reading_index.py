"""A campaign's files into stored parts, a chunk at a time, with the index that describes them.

A file is not read again while it, its settings and the code are unchanged.
"""

import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from itertools import chain, groupby, zip_longest
from pathlib import Path
from statistics import median
from typing import Any, cast

import polars as pl

from ..analysis.common.arrays import is_constant, ticks_us
from ..analysis.common.errors import InputError, in_file
from ..analysis.common.messages import Joined, Message, Number, from_json, to_json
from ..analysis.common.notes import Note, TableWithNotes, note
from ..analysis.common.processes import has_workers, in_processes, restart_workers
from ..analysis.common.resources import release_freed_memory, usable_cores
from ..analysis.domain.pollutants import is_pollutant
from ..analysis.measurements.accounting import check_span
from ..analysis.measurements.averaging import minute_means
from ..analysis.measurements.quality import lowest_values
from .campaign.campaign_file import Campaign
from .campaign.file_settings import Log, Traffic
from .detection.detector import CachedLayout
from .layout.text import BLOCK_BYTES
from .readings import Chunk, FileReader, UnknownInterval
from .series.counters import Spell, closures_among
from .size_limits import MAX_SPAN_YEARS

_READING_THREADS = min(4, usable_cores())
# A process is given so many small files at a time.
_BATCH_FILES = 24
# After so many the campaign is long, and its fits need the memory.
_BATCHES_FOR_A_RESTART = 20
# Settings that change nothing about how a file is read.
_NOT_FOR_READING = {"files", "trailing_mean_min", "sampled"}
# A row of the table `sources`, or of the index `readings`; warehouse/tables.toml declares their columns.
IndexRow = dict[str, Any]
# By a file's key: its rows of the index, or that it is too short to show its step.
_Outcomes = dict[str, list[IndexRow] | UnknownInterval]
# Stores a frame, and gives its name.
PartWriter = Callable[[pl.DataFrame], str]


def _distinct(stations: pl.Series) -> list[str]:
    """In order. Mostly there is one, which is seen without a query."""
    return [stations[0]] if len(stations) and is_constant(stations) else sorted(stations.unique())


def _index_rows(chunk: Chunk, block: Log | Traffic, put: PartWriter) -> list[IndexRow]:
    """Store one chunk, and describe each of its channels."""
    values = chunk.values
    time = values["time"]
    station = block.station if isinstance(block, Log) else None
    ticks = ticks_us(time)
    stations = [station] if station and values.height else _distinct(values["station"])
    in_order = len(stations) == 1 and bool((ticks[1:] > ticks[:-1]).all())
    part = put(values)
    minutes_part = None
    if isinstance(block, Log) and values.height:
        needs_no_averaging = in_order and chunk.step_s >= 60 and not {"span_s", "held_s"} & set(values.columns)
        minutes_part = part if needs_no_averaging else put(minute_means(values, chunk.step_s, {}, in_order))
    of_chunk = {
        "file": chunk.file,
        "part": part,
        "aside_part": put(chunk.set_aside) if chunk.set_aside.height else None,
        "minutes_part": minutes_part,
        "step_s": chunk.step_s,
        "samples": "span_s" in values.columns,
        "stations": stations,
        "has_repeats": not in_order and values.n_unique(["station", "time"]) < values.height,
        "rows_read": chunk.rows_read,
    }
    if values.height:
        for end, at in {"first": int(ticks.argmin()), "last": int(ticks.argmax())}.items():
            of_chunk |= {end: time[at], f"{end}_row": values["row"][at]}
    rows = []
    for name, source in chunk.sources.items():
        row = of_chunk | {"channel": name, "rows_kept": values[name].count()} | vars(source)
        if is_pollutant(name):
            row |= lowest_values(values[name])
        rows.append(row)
    return rows


def _reader_notes(index: pl.DataFrame, empty_files: list[str]) -> list[Note]:
    """The same remark on many files is made once."""
    alike: dict[tuple, list[Note]] = {}
    for stored in index["notes"].drop_nulls():
        for level, topic, message in json.loads(stored):
            remark = Note(level, topic, cast(Message, from_json(message)))
            common = (item for item in remark.message.arguments.items() if item[0] != "file")
            alike.setdefault((remark.code, *common), []).append(remark)
    notes = []
    for first, *others in alike.values():
        file = first.message.arguments.get("file")
        if others and file:
            first = replace(first, message=first.message.with_arguments(file=f"{file} (+{len(others)})"))
        notes.append(first)
    if empty_files:
        notes.append(
            note(
                "warning",
                "data",
                "files_hold_no_readings",
                "These files hold no readings: {files}.",
                files=Joined(empty_files),
            )
        )
    return notes


def _zero_spells(rows: list[IndexRow]) -> tuple[frozenset[Spell], frozenset[Spell]]:
    """Those of one file, and those of them that were kept as closures."""
    stored = rows[0].get("zero_spells") if rows else None
    seen, kept = json.loads(stored) if stored else ([], [])
    return frozenset(Spell(*fields) for fields in seen), frozenset(Spell(*fields) for fields in kept)


def _in_turns(sources: list[IndexRow]) -> list[IndexRow]:
    """A file of each block in turn. Small files keep Python busy, and parsing a large one leaves it free."""
    blocks = [list(files) for _, files in groupby(sources, lambda source: source["block"])]
    return [source for source in chain.from_iterable(zip_longest(*blocks)) if source]


@dataclass
class Indexer:
    """Reads a campaign's files, on several cores at once.

    Attributes:
        put: Stores each chunk's parts.
        made_from: Gives one name to all that something is made from, the code included.
        tell: Is given a line of progress after each chunk.
    """

    campaign_file: Path
    campaign: Campaign
    put: PartWriter
    made_from: Callable[..., str]
    tell: Callable[[str], None]
    _stopped: bool = False
    _cached_layouts: dict[str, CachedLayout | None] = field(default_factory=dict)

    def _read(
        self, source: IndexRow, usual_step_s: float | None = None, closures: frozenset[Spell] | None = None
    ) -> list[IndexRow]:
        key = source["block"]
        name = source["file"]
        block = self.campaign.blocks()[key]
        path = self.campaign_file.parent / name
        rows = []
        rows_read = 0
        reader = FileReader(path, name, source["size_bytes"], key, block, self.campaign.timezone, closures)
        for chunk in reader.chunks(usual_step_s, self._cached_layouts.get(key)):
            if self._stopped:
                return []
            rows += _index_rows(chunk, block, self.put)
            rows_read += chunk.rows_read
            progress = Message(
                "reading_file_progress",
                ("reading {file}: {count} row", "reading {file}: {count} rows"),
                file=name,
                count=Number(rows_read, ","),
            )
            self.tell(progress)
        self._cached_layouts[key] = reader.cached_layout
        for row in rows:
            row |= {f"lines_{kind}": count for kind, count in vars(reader.lines[row["file"]]).items()}
        if rows:
            rows[0]["notes"] = json.dumps([(n.level, n.topic, to_json(n.message)) for n in dict.fromkeys(reader.notes)])
            dead = reader.dead_counters
            rows[0]["zero_spells"] = json.dumps([sorted(dead.spells), sorted(dead.closures)]) if dead.spells else None
        return [source | row for row in rows]

    def _is_read_alone(self, source: IndexRow) -> bool:
        """A log passes through in blocks, but a table of counts is held whole, so a long one needs the memory."""
        block = self.campaign.blocks()[source["block"]]
        return isinstance(block, Traffic) and not block.per_vehicle and source["size_bytes"] > BLOCK_BYTES

    def _read_in_threads(self, sources: list[IndexRow], threads: int) -> _Outcomes:
        outcomes: _Outcomes = {}
        with ThreadPoolExecutor(threads) as pool:
            try:
                futures = {source["key"]: pool.submit(copy_context().run, self._read, source) for source in sources}
                for key, future in futures.items():
                    try:
                        outcomes[key] = future.result()
                    except UnknownInterval as error:
                        outcomes[key] = error
            except BaseException:
                self._stopped = True
                pool.shutdown(cancel_futures=True)
                raise
        return outcomes

    def _read_batch(self, sources: list[IndexRow]) -> _Outcomes:
        """With a copy of the layouts, since the original may be on its way to another process."""
        return replace(self, _cached_layouts=dict(self._cached_layouts))._read_in_threads(sources, 1)

    def _read_all(self, sources: list[IndexRow]) -> _Outcomes:
        """A large file's time goes into parsing, which threads share; a small one's into Python, which they do not."""
        outcomes: _Outcomes = {}
        for source in filter(self._is_read_alone, sources):
            outcomes |= self._read_in_threads([source], 1)
            release_freed_memory()
        rest = _in_turns([source for source in sources if source["key"] not in outcomes])
        # Each block's first file shows the layout of the others.
        after_firsts = rest[len({source["block"] for source in rest}) :]
        small = [source for source in after_firsts if source["size_bytes"] <= BLOCK_BYTES]
        batches = []
        if has_workers() and len(small) > _BATCH_FILES:
            batches = [small[first : first + _BATCH_FILES] for first in range(0, len(small), _BATCH_FILES)]
            batched = {source["key"] for source in small}
            rest = [source for source in rest if source["key"] not in batched]
        # A few large files end together only if they also start together.
        outcomes |= self._read_in_threads(rest, 4 if len(rest) < 8 else _READING_THREADS)
        for of_batch in in_processes(self._read_batch, batches):
            outcomes |= of_batch
        if len(batches) >= _BATCHES_FOR_A_RESTART:
            restart_workers()
        return outcomes

    def _share_closures(self, sources: list[IndexRow], rows: dict[str, list[IndexRow]]) -> None:
        """A day's file cannot tell a nightly closure from a dead counter. Read again those that the others correct."""
        of_block = chain.from_iterable(rows[source["key"]] for source in sources)
        spells = {source["key"]: _zero_spells(rows[source["key"]]) for source in sources}
        timed = [row for row in of_block if row.get("first")]
        days = (max(row["last"] for row in timed) - min(row["first"] for row in timed)).days + 1 if timed else 0
        closures = closures_among(set().union(*(seen for seen, _ in spells.values())), days)
        for source in sources:
            seen, kept = spells[source["key"]]
            if seen & closures != kept:
                first = rows[source["key"]][0]
                rows[source["key"]] = self._read(source | {"key": first["key"]}, first["step_s"], seen & closures)

    def _check_complete(self, index: pl.DataFrame) -> None:
        """Each block, and each channel of a log, must have a row in some file."""
        blocks = self.campaign.blocks()
        if unread := set(blocks) - set(index["block"]):
            cause = Message("no_file_holds_a_reading", "none of these files holds a reading")
            remedy = Message("check_export_finished", "Check that the export finished")
            raise InputError(in_file(self.campaign_file, f"{min(unread)}.files"), cause, remedy)
        for key, block in blocks.items():
            if not isinstance(block, Log):
                continue
            if absent := set(block.channels) - set(index.filter(block=key)["channel"]):
                cause = Message("channel_in_no_file", "no file has a row for it")
                remedy = Message(
                    "check_column_and_where", "Check its `column` and `where`; `tunnelef inspect` lists a file's tags"
                )
                raise InputError(in_file(self.campaign_file, f"{key}.channels.{min(absent)}"), cause, remedy)

    def index(self, sources: pl.DataFrame, stored: pl.DataFrame) -> TableWithNotes:
        """The index of the campaign's readings, with a row for each chunk and channel.

        Args:
            sources: The table `sources`, with a row for each file.
            stored: What an earlier run left of the index.
        """
        blocks = self.campaign.blocks()
        of_blocks = sources.filter(pl.col("block").is_in(list(blocks))).to_dicts()
        settings = {key: b.model_dump_json(exclude=_NOT_FOR_READING, exclude_unset=True) for key, b in blocks.items()}
        zone = self.campaign.timezone
        wanted = [source | {"key": self.made_from(source, settings[source["block"]], zone)} for source in of_blocks]
        reusable = stored.rows_by_key("key", named=True, include_key=True)
        outcomes = self._read_all([source for source in wanted if source["key"] not in reusable])
        rows = {key: outcome for key, outcome in outcomes.items() if isinstance(outcome, list)}
        rows |= {source["key"]: reusable[source["key"]] for source in wanted if source["key"] in reusable}
        for source in wanted:
            error = outcomes.get(source["key"])
            if not isinstance(error, UnknownInterval):
                continue
            steps_s = [row["step_s"] for row in chain.from_iterable(rows.values()) if row["block"] == source["block"]]
            if not steps_s:
                raise error
            # Its step is that of the other files, which may change, so it is stored under a key that no run asks for.
            rows[source["key"]] = self._read(source | {"key": f"{source['key']}-short"}, median(steps_s))
        for key, block in blocks.items():
            if isinstance(block, Traffic):
                self._share_closures([source for source in wanted if source["block"] == key], rows)

        in_order = chain.from_iterable(rows[source["key"]] for source in wanted)
        index = pl.DataFrame(list(in_order), schema=stored.schema)
        self._check_complete(index)
        check_span(index, MAX_SPAN_YEARS)
        empty_files = [source["file"] for source in wanted if not rows[source["key"]]]
        return TableWithNotes(index, _reader_notes(index, empty_files))
