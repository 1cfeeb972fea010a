"""One file, read by its plan, as chunks of readings in UTC. Every row is either kept or set aside with a reason."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import chain
from pathlib import Path

import polars as pl

from ..analysis.common.arrays import repeated
from ..analysis.common.errors import InputError
from ..analysis.common.messages import Message
from ..analysis.common.notes import Note
from ..analysis.domain.site import in_utc
from .campaign.column_names import folded
from .campaign.file_settings import Log, Traffic
from .detection.detector import CachedLayout, FileTables, wanted_numbers
from .layout.table import LineCounts, LogTable, Piece
from .plan import ReadPlan
from .series import checks, counters
from .series.counters import DeadCounters, Spell
from .series.selection import Selection, Selector, Source, stacked
from .series.statuses import overlooked_statuses
from .size_limits import MAX_STATIONS
from .time.durations import SHORTEST_RUN_S, LoggingRate, held_s, lengths_s, logging_rate, usual_step_s, with_ends
from .time.zones import resolve_repeated_hour, to_utc


class UnknownInterval(InputError):
    """A file with one stamp cannot show how long its readings last. Its neighbours may."""


@dataclass(frozen=True)
class Chunk:
    """Some rows of one table, ready to store.

    Attributes:
        file: With the sheet or the member, as messages name it.
        values: `row`, `time` (the start, in UTC), `station` and a column for each channel, null where set aside.
            Readings that last until the next also have `held_s`, and samples `span_s`.
        set_aside: A row for each such value: `row`, `time`, `station`, `channel`, the reason as `status`, and `text`.
        sources: By channel.
        rows_read: For each channel, those kept and those set aside.
        step_s: How long a reading usually lasts.
    """

    file: str
    values: pl.DataFrame
    set_aside: pl.DataFrame
    sources: dict[str, Source]
    rows_read: int
    step_s: float


class FileReader:
    """Detects each table's plan, and reads the table by it.

    Args:
        path: The file.
        label: The file, as messages name it.
        size: How many of its bytes to read: those that it had when it was hashed.
        key: The name of `block` in the campaign file.
        block: The settings that the file is read by.
        timezone: The campaign's.
        closures: The spells of zero counts that the counter's other files show to be closures.

    Attributes:
        notes, lines: Complete after the last chunk. `lines` is by the label of each table.
        cached_layout: After the last chunk, this file's layout, if the logger's next file may reuse it.
    """

    def __init__(
        self,
        path: Path,
        label: str,
        size: int,
        key: str,
        block: Log | Traffic,
        timezone: str | None,
        closures: frozenset[Spell] | None = None,
    ) -> None:
        self.path = path
        self.label = label
        self.size = size
        self.key = key
        self.block = block
        self.timezone = timezone
        self.dead_counters = DeadCounters(closures)
        self.notes: list[Note] = []
        self.lines: dict[str, LineCounts] = {}
        self.cached_layout: CachedLayout | None = None

    def chunks(self, usual_step_s: float | None = None, cached_layout: CachedLayout | None = None) -> Iterator[Chunk]:
        """The file's readings.

        Args:
            usual_step_s: That of the logger's other files, for a table with only one stamp.
            cached_layout: That of the logger's last file. If this one opens with the same lines, detection is skipped.
        """
        tables = FileTables(self.path, self.label, self.block, self.timezone, self.size, cached_layout)
        for table in tables:
            for chunk in _TableReader(self, table, usual_step_s).chunks():
                usual_step_s = usual_step_s or chunk.step_s
                yield chunk
            self.notes += table.notes
            self.lines[table.label] = table.lines
        self.notes += tables.notes
        self.cached_layout = tables.cached_layout


def _applies(setting: bool | list[str] | None, columns: Iterable[str]) -> bool:
    """Whether a key that may list columns is on for one of these."""
    if isinstance(setting, list):
        return not set(map(folded, setting)).isdisjoint(map(folded, columns))
    return bool(setting)


class _TableReader:
    def __init__(self, file: FileReader, table: LogTable, usual_step_s: float | None) -> None:
        self.file = file
        self.table = table
        self.plan = table.plan
        self.block = file.block
        self.label = table.label
        self.notes = table.notes
        self.campaign_zone = file.timezone or "UTC"
        self._usual_step_s = usual_step_s
        self._selector = Selector(table)
        self._rates: dict[str, LoggingRate] = {}
        # Each series' latest stamps, since the readings under one stamp may span two blocks.
        self._tails: dict[str, pl.DataFrame] = {}
        # The columns that have had their warning as an unused status.
        self._reported: set[str] = set()
        self._are_samples: bool | None = None

    def chunks(self) -> Iterator[Chunk]:
        """A regular log streams. Counts and held values depend on their neighbours, and wait for the table's end."""
        block = self.block
        waiting = []
        for selection in self._in_utc(self.table.pieces(wanted_numbers(block))):
            selection = replace(selection, frame=self._starts(selection))
            if any(map(self._is_held, selection.sources)) or (isinstance(block, Traffic) and not block.per_vehicle):
                waiting.append(selection)
            else:
                yield self._chunk(selection)
        if waiting:
            finished = self._counts(waiting, block) if isinstance(block, Traffic) else self._held(waiting)
            yield from map(self._chunk, finished)

    def _is_held(self, channel: str) -> bool:
        return isinstance(self.block, Log) and _applies(self.plan["held"], self.block.channels[channel].column)

    def _with_ends(self, piece: Piece) -> Piece:
        """The piece with `end`, if its rows are samples: by `end_column`, or by a long `interval_s` and gaps."""
        if piece.plan.end_clock:
            frame = with_ends(piece.frame, piece.plan.end_clock, self.label, piece.header.place(self.label))
            return replace(piece, frame=frame)
        length_s = self.block.interval_s or 0
        if self._are_samples is None:
            is_listed = isinstance(self.block, Traffic) and (self.block.per_vehicle or self.block.running_totals)
            may_be = length_s >= SHORTEST_RUN_S and self.block.stamp != "end" and not is_listed
            self._are_samples = may_be and (usual_step_s(piece.frame["time"]) or 0) > 1.5 * length_s
        if self._are_samples:
            return replace(piece, frame=piece.frame.with_columns(end=pl.col("time") + timedelta(seconds=length_s)))
        return piece

    def _selections(self, piece: Piece) -> list[Selection]:
        block = self.block
        selector = self._selector
        piece = self._with_ends(piece)
        if isinstance(block, Log):
            selections = list(selector.log(piece, block))
        else:
            selections = list(selector.traffic(piece, block, self.file.key))
            if not self._rates:  # At the first piece only.
                self.notes += checks.uncounted_columns(piece, block, selector.used, self.label)
        statuses = overlooked_statuses(piece, selector.used | self._reported, isinstance(block, Traffic))
        self.notes += statuses.values()
        self._reported |= set(statuses)
        for series in dict.fromkeys(selection.series for selection in selections):
            first, *others = (selection for selection in selections if selection.series == series)
            if others and isinstance(block, Log):  # One channel, in several units.
                first = replace(first, frame=stacked([first, *others]).frame.sort("row"))
            if series not in self._rates:
                self._rates[series] = self._logging_rate(first)
            self.notes += checks.implausible_times(first.frame, self.label, offset_s=block.clock_offset_s)
        return selections

    def _zone(self, plan: ReadPlan, has_offsets: bool) -> str:
        """That of the stamps which state none."""
        states_zone = has_offsets or plan.clock.utc_offset_s is not None
        if states_zone and not (self.file.timezone or self.block.timezone):
            cause = Message("stated_zone_needs_timezone", "its times are in a stated zone")
            remedy = Message(
                "give_campaign_timezone", "Give the campaign's `timezone`, so that all files share one clock"
            )
            raise InputError(plan.header.place(self.label), cause, remedy)
        if plan.clock.is_unix and plan["stamp_offsets"]:
            return "UTC"
        return plan["timezone"] or self.campaign_zone

    def _in_utc(self, pieces: Iterable[Piece]) -> Iterator[Selection]:
        """Each selection with `utc`. The hour that the clock repeats comes last, when all its rows are known."""
        repeated_hours: dict[tuple, list[Selection]] = {}
        for selection in chain.from_iterable(map(self._selections, pieces)):
            plan = selection.piece.plan
            frame = selection.frame
            zone = self._zone(plan, "offset_s" in frame.columns)
            if plan["stamp_offsets"] is False:
                frame = frame.drop("offset_s", strict=False)
            frame = to_utc(frame, zone, self.label, plan["stamp"] == "end")
            if "end" in frame.columns:
                frame = frame.with_columns(span_s=lengths_s(frame, zone, self.label))
            if frame["utc"].null_count() > frame["time"].null_count():
                is_repeated = pl.col("utc").is_null() & pl.col("time").is_not_null()
                in_hour = replace(selection, frame=frame.filter(is_repeated))
                repeated_hours.setdefault(tuple(selection.sources.items()), []).append(in_hour)
                frame = frame.filter(~is_repeated)
            yield replace(selection, frame=frame)
        self._selector.check_found()
        for hour in map(stacked, repeated_hours.values()):
            zone = self._zone(hour.piece.plan, False)
            newest_first = self._rates[hour.series].newest_first
            yield replace(hour, frame=resolve_repeated_hour(hour.frame, zone, newest_first))

    def _logging_rate(self, selection: Selection) -> LoggingRate:
        block = self.block
        piece = selection.piece
        rate = logging_rate(selection.frame, list(selection.sources))
        if isinstance(block, Traffic) and block.per_vehicle:
            # Vehicles may share a stamp, so `_starts` must set them apart.
            return LoggingRate(0.0, rate.newest_first, repeats=2)
        if "end" in selection.frame.columns and rate.repeats == 1:
            usual_s = selection.frame.select((pl.col("end") - pl.col("time")).median().dt.total_seconds()).item()
            return LoggingRate(float(usual_s or 3600), rate.newest_first, repeats=1)
        if rate.repeats > 1:
            checks.refuse_mixed_series(piece, self._selector.used, self.label, rate.repeats, isinstance(block, Traffic))
        # A spreadsheet that drops the seconds leaves several readings under each stamp.
        repeats = rate.repeats if isinstance(block, Log) and rate.step_s in (1, 60) else 1
        step_s = block.interval_s or rate.step_s / repeats or self._usual_step_s
        if not step_s and rate.repeats > 1:
            cause = Message(
                "all_rows_have_one_time",
                "all its rows have the same time in {columns}",
                columns=piece.clock.column_names,
            )
            raise UnknownInterval(self.label, cause, Message("name_right_time_column", "Name the right `time_column`"))
        if not step_s:
            cause = Message("one_stamp_shows_no_interval", "one stamp does not show how long a reading lasts")
            raise UnknownInterval(self.label, cause, Message("give_reading_interval", "Give `interval_s`"))
        if step_s > 86400:
            cause = Message("stamps_over_a_day_apart", "its stamps are over a day apart")
            remedy = Message(
                "check_time_or_give_interval", "Check `time_column` and `date_order`, or give `interval_s`"
            )
            raise InputError(self.label, cause, remedy)
        return LoggingRate(step_s, rate.newest_first, repeats)

    def _starts(self, selection: Selection) -> pl.DataFrame:
        """`utc` as the start of each reading, on the true clock. Readings under one stamp go a microsecond apart."""
        frame = selection.frame
        rate = self._rates[selection.series]
        shift_s = self.plan["clock_offset_s"] or 0
        has_own_length = "end" in frame.columns or any(map(self._is_held, selection.sources))
        if self.plan["stamp"] == "end" and rate.repeats == 1 and not has_own_length:
            shift_s -= rate.step_s
        if shift_s:
            frame = frame.with_columns(pl.col("utc") + timedelta(seconds=shift_s))
        if rate.repeats == 1:
            return frame
        keys = frame.select("station", "utc")
        series = repr(selection.sources)
        tail = self._tails.get(series, keys.clear())
        self._tails[series] = keys.tail(5000)
        nth = pl.concat([tail, keys]).select(pl.int_range(pl.len()).over("station", "utc")).to_series()
        return frame.with_columns(pl.col("utc") + nth.slice(tail.height).cast(pl.Duration("us")))

    def _held(self, selections: list[Selection]) -> Iterator[Selection]:
        """Each channel alone, since an empty cell is no change."""
        for name in dict.fromkeys(chain.from_iterable(selection.sources for selection in selections)):
            of_channel = [selection for selection in selections if name in selection.sources]
            if not self._is_held(name):
                yield from (replace(selection, sources={name: selection.sources[name]}) for selection in of_channel)
                continue
            is_change = pl.coalesce(pl.col(f"^{name}_why$"), pl.lit("")) != "empty"
            changes = pl.concat(selection.frame.filter(is_change).select("station", "utc") for selection in of_channel)
            step_s = self._rates[of_channel[0].series].step_s
            lengths, notes = held_s(changes, step_s, self.block.max_gap_min, self.label)
            self.notes += notes
            for selection in of_channel:
                frame = selection.frame.join(lengths, on=["station", "utc"], how="left", maintain_order="left")
                yield replace(selection, frame=frame, sources={name: selection.sources[name]})

    def _counts(self, selections: list[Selection], block: Traffic) -> list[Selection]:
        """One selection for each column of counts, with totals made into counts and dead spells set aside."""
        alike: dict[tuple, list[Selection]] = {}
        for selection in selections:
            alike.setdefault(tuple(selection.sources.items()), []).append(selection)
        selections = [stacked(group) for group in alike.values()]
        step_s = self._rates[selections[0].series].step_s
        names = [selection.sources["count"].column for selection in selections]
        frames = []
        for name, selection in zip(names, selections, strict=True):
            frame = selection.frame
            if _applies(self.plan["running_totals"], [name]) and "end" not in frame.columns:
                frame = counters.differenced(frame, step_s)
            frames.append(frame)
        if not block.sampled and all(selection.sources["count"].unit == "vehicles" for selection in selections):
            columns = {name: frame["count"].to_numpy() for name, frame in zip(names, frames, strict=True)}
            self.notes += counters.columns_not_vehicles(columns, self.label)
        if block.detect_missing and "end" not in frames[0].columns:
            per_hour = selections[0].sources["count"].unit == "veh/h"
            vehicles_per_count = step_s / 3600 if per_hour else 1.0
            frames, notes = self.file.dead_counters.without_dead_spells(frames, step_s, vehicles_per_count, self.label)
            self.notes += notes
        return [replace(selection, frame=frame) for selection, frame in zip(selections, frames, strict=True)]

    def _row_reason(self, frame: pl.DataFrame) -> pl.Expr | None:
        """Why whole rows cannot be used; none when it is plain that all can."""
        block = self.block
        utc = pl.col("utc")
        rules = {}
        if frame["utc"].has_nulls():
            rules |= {"no_time": pl.col("time").is_null(), "ambiguous_time": utc.is_null()}
        if "span_s" in frame.columns:
            rules["no_time"] = pl.col("time").is_null() | pl.col("end").is_null()
        if "malformed" in frame.columns:
            rules["malformed_row"] = pl.col("malformed")
        if block.start or block.end:
            early = utc < in_utc(block.start, self.campaign_zone) if block.start else pl.lit(False)
            late = utc >= in_utc(block.end, self.campaign_zone) if block.end else pl.lit(False)
            rules["outside_period"] = early | late
        label_column = block.station_column if isinstance(block, Log) else block.class_column or block.direction_column
        if label_column:
            rules["no_label"] = pl.col("station") == ""
        return pl.coalesce(pl.when(test).then(pl.lit(why)) for why, test in rules.items()) if rules else None

    def _chunk(self, selection: Selection) -> Chunk:
        frame = selection.frame
        rule = self._row_reason(frame)
        of_row = None if rule is None else frame.with_columns(why=rule)["why"]
        if of_row is not None and not of_row.count():
            of_row = None
        columns = [frame["row"], frame["utc"].alias("time"), frame["station"]]
        columns += [frame[name] for name in ("held_s", "span_s") if name in frame.columns]
        aside = []
        for name in selection.sources:
            values = frame[name]
            why = frame.get_column(f"{name}_why", default=None)
            if of_row is not None:
                why = of_row if why is None else of_row.fill_null(why)
            if why is not None and why.count():
                failed = why.is_not_null()
                aside.append(_set_aside(frame, name, why, failed))
                values = values.set(failed, None)
            columns.append(values)
        kept = pl.DataFrame(columns)
        if of_row is not None:
            kept = kept.filter(of_row.is_null())
        self._check_stations(kept)
        set_aside = pl.concat(aside) if aside else pl.DataFrame()
        return Chunk(self.label, kept, set_aside, selection.sources, frame.height, self._rates[selection.series].step_s)

    def _check_stations(self, kept: pl.DataFrame) -> None:
        if isinstance(self.block, Log) and self.block.station_column and kept["station"].n_unique() > MAX_STATIONS:
            cause = Message(
                "too_many_stations",
                "{column!r} has more than the limit of {limit} stations",
                column=self.block.station_column,
                limit=MAX_STATIONS,
            )
            raise InputError(self.label, cause, Message("check_station_column", "Check `station_column`"))


def _set_aside(frame: pl.DataFrame, channel: str, why: pl.Series, failed: pl.Series) -> pl.DataFrame:
    """The `failed` rows. Each column is filtered alone, which takes no query."""
    cells = [frame[name].filter(failed) for name in (f"{channel}_text", channel) if name in frame.columns]
    text = cells[0].cast(pl.String)
    if any(cell.count() for cell in cells):
        text = pl.select(pl.coalesce(cell.cast(pl.String) for cell in cells).str.slice(0, 80)).to_series()
    row, time, station = (frame[name].filter(failed) for name in ("row", "utc", "station"))
    columns = {"row": row, "time": time, "station": station, "channel": repeated(channel, len(row))}
    return pl.DataFrame(columns | {"status": why.filter(failed), "text": text})
