"""One file as chunks of readings in UTC, in which every row is either kept or set aside with a reason."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import polars as pl

from ..analysis.errors import InputError
from ..analysis.notes import Note, note
from ..analysis.periods import in_utc
from .campaign.file_settings import Log, Traffic
from .layout.file_tables import tables_of
from .layout.line_counts import LineCounts
from .layout.table import Piece, Precedent, Table
from .series import counters, overlooked
from .series.held_values import held_s, unevenness, unevenness_note
from .series.selection import Selection, Selector, Source, stacked
from .size_limits import MAX_STATIONS
from .time.interval_ends import Ends, interval_ends, read_as_starts
from .time.reading_length import Pace, pace_of
from .time.sample_ends import SampleEnds, lengths_s
from .time.statements import stated_zone
from .time.zones import resolve_repeated_hour, span_of, to_utc


class UnknownInterval(InputError):
    """A file with one stamp cannot show how long its readings last. Its neighbours may."""


@dataclass(frozen=True)
class Chunk:
    """`values` has `row`, `time` (the start), `station` and a column for each channel, null where set aside.

    Readings that last until the next have `held_s`, and samples `span_s`. `file` names the sheet or the member too.
    """

    file: str
    values: pl.DataFrame
    set_aside: pl.DataFrame
    sources: dict[str, Source]
    rows_read: int
    step_s: float


@dataclass(frozen=True)
class Timing:
    """How the stamps of one series are to be taken."""

    pace: Pace
    ends: Ends
    is_held: bool


class FileReader:
    def __init__(self, path: Path, label: str, size: int, key: str, block: Log | Traffic, timezone: str | None) -> None:
        self.path, self.label, self.size, self.key, self.block, self.timezone = path, label, size, key, block, timezone
        self.notes: list[Note] = []
        self.lines: dict[str, LineCounts] = {}
        self.precedent: Precedent | None = None

    def chunks(self, usual_step_s: float | None = None, precedent: Precedent | None = None) -> Iterator[Chunk]:
        block = self.block
        own_times = (
            {name: c.time_column for c in block.channels.values() if c.time_column for name in c.column}
            if isinstance(block, Log)
            else {}
        )
        for table in tables_of(self.path, self.label, block, self.notes, self.size, _expected_words(block), own_times):
            for chunk in _TableReader(table, self.key, block, self.timezone, usual_step_s).chunks(precedent):
                usual_step_s = usual_step_s or chunk.step_s
                yield chunk
            self.notes += table.notes
            self.lines[table.label], self.precedent = table.lines, table.precedent


class _TableReader:
    def __init__(
        self, table: Table, key: str, block: Log | Traffic, timezone: str | None, usual_step_s: float | None
    ) -> None:
        self.table, self.label, self.notes, self.key, self.block = table, table.label, table.notes, key, block
        self.clock, self.zone, self._usual_step_s = timezone or "UTC", block.timezone or timezone, usual_step_s
        self._selector, self._ends = Selector(table), SampleEnds(table, block)
        self._timings: dict[str, Timing] = {}
        self._offsets_s: dict[int, tuple[Piece, int | None]] = {}
        self._tails: dict[str, pl.DataFrame] = {}

    def chunks(self, precedent: Precedent | None) -> Iterator[Chunk]:
        """A regular log streams. Counts and held values depend on their neighbours, and wait for the table's end."""
        block, waiting = self.block, []
        for selection in self._in_utc(self.table.pieces(_number_columns(block), precedent)):
            timing = self._timings[selection.series]
            selection = replace(selection, frame=self._starts(selection, timing))
            if timing.is_held or (isinstance(block, Traffic) and not block.per_vehicle):
                waiting.append(selection)
            else:
                yield self._chunk(selection)
        if waiting:
            yield from map(
                self._chunk, self._counts(waiting, block) if isinstance(block, Traffic) else self._held(waiting)
            )

    def _selections(self, piece: Piece) -> list[Selection]:
        block, selector = self.block, self._selector
        piece = self._ends.added_to(piece, selector.used)
        selections = list(
            selector.log(piece, block) if isinstance(block, Log) else selector.traffic(piece, block, self.key)
        )
        self.notes += overlooked.unused_statuses(piece, selector.used, self.label)
        if not self._timings:
            self.notes += overlooked.other_stamps(piece, selector.used, self.label)
            if isinstance(block, Traffic):
                self.notes += overlooked.uncounted_columns(piece, block, selector.used, self.label)
        for series in dict.fromkeys(selection.series for selection in selections):
            first, *others = (selection for selection in selections if selection.series == series)
            if others and isinstance(block, Log):  # One channel, in several units.
                first = replace(first, frame=stacked([first, *others]).frame.sort("row"))
            self._timings[series] = self._timings.get(series) or self._timing(first)
            self.notes += overlooked.implausible_times(first.frame, self.label)
        return selections

    def _in_utc(self, pieces: Iterable[Piece]) -> Iterator[Selection]:
        """Each selection with `utc`. The hour that the clock repeats comes last, when all its rows are known."""
        repeated: dict[tuple, list[Selection]] = {}
        for selection in (selection for piece in pieces for selection in self._selections(piece)):
            offset_s, ends = self._offset_s(selection), self._timings[selection.series].ends
            frame = to_utc(selection.frame, self.zone or "UTC", offset_s, self.label, ends.are_ends)
            if "end" in frame.columns:
                frame = frame.with_columns(span_s=lengths_s(frame, self.zone or "UTC", offset_s, self.label))
            if frame["utc"].null_count() > frame["time"].null_count():
                is_repeated = pl.col("utc").is_null() & pl.col("time").is_not_null()
                repeated.setdefault(tuple(selection.sources.items()), []).append(
                    replace(selection, frame=frame.filter(is_repeated))
                )
                frame = frame.filter(~is_repeated)
            yield replace(selection, frame=frame)
        self._selector.check_found()
        for hour in map(stacked, repeated.values()):
            newest_first = self._timings[hour.series].pace.newest_first
            yield replace(hour, frame=resolve_repeated_hour(hour.frame, self.zone or "UTC", newest_first))

    def _pace(self, selection: Selection) -> Pace:
        block, piece = self.block, selection.piece
        pace = pace_of(selection.frame, list(selection.sources))
        if isinstance(block, Traffic) and block.per_vehicle:
            return Pace(0.0, pace.newest_first, 2)
        if "end" in selection.frame.columns and pace.repeats == 1:
            usual = selection.frame.select((pl.col("end") - pl.col("time")).median().dt.total_seconds()).item()
            return Pace(float(usual or 3600), pace.newest_first, 1)
        if pace.repeats > 1:
            keys = (
                "`station_column`" if isinstance(block, Log) else "`class_column`, `direction_column` or `lane_column`"
            )
            overlooked.refuse_mixed_series(piece, self._selector.used, self.label, pace.repeats, f"Name it as {keys}")
        # A spreadsheet that drops the seconds leaves several readings under each stamp.
        repeats = pace.repeats if isinstance(block, Log) and pace.step_s in (1, 60) else 1
        step_s = block.interval_s or (pace.step_s and pace.step_s / repeats) or self._usual_step_s
        if not step_s and pace.repeats > 1:
            names = " and ".join(repr(column.name) for column in piece.clock.columns.values())
            raise UnknownInterval(
                self.label, f"all its rows have the same time in {names}", "Name the right `time_column`"
            )
        if not step_s:
            raise UnknownInterval(self.label, "one stamp does not show how long a reading lasts", "Give `interval_s`")
        if step_s > 86400:
            remedy = "Check `time_column` and `date_order`, or give `interval_s`"
            raise InputError(self.label, "its stamps are over a day apart", remedy)
        return Pace(step_s, pace.newest_first, repeats)

    def _timing(self, selection: Selection) -> Timing:
        block, pace = self.block, self._pace(selection)
        if "end" in selection.frame.columns:
            return Timing(pace, Ends(), False)
        ends = interval_ends(selection.piece, pace.step_s, self.label) if pace.step_s else Ends()
        if block.stamp or block.clock_offset_s:
            # An offset may be the user's own way of moving the stamps, and is not added to.
            short_s = ends.short_s if block.stamp == "end" and not block.clock_offset_s else 0
            doubts = [read_as_starts(self.label)] if ends.notes and not block.stamp else []
            ends = Ends(block.stamp == "end", short_s, doubts)
        self.notes += ends.notes
        is_held = isinstance(block, Log) and bool(block.held)
        if isinstance(block, Log) and block.held is None and pace.repeats == 1:
            kind = unevenness(selection.frame, list(selection.sources), pace.step_s, block.max_gap_min)
            is_held = kind == "on change" and not block.interval_s and not ends.are_ends
            self.notes += [unevenness_note("on change" if is_held else "uneven", self.label)] if kind else []
        return Timing(pace, ends, is_held)

    def _offset_s(self, selection: Selection) -> int | None:
        """A zone set for these files outranks one that they name, which may be out of date."""
        piece = selection.piece
        offset_s = None if self.block.timezone and not piece.clock.form.startswith("Unix") else piece.clock.utc_offset_s
        states_zone = offset_s is not None or "offset_s" in selection.frame.columns
        if self.zone is None and states_zone:
            remedy = "Give the campaign's `timezone`, so that all files share one clock"
            raise InputError(piece.header.place(self.label), "its times are in a stated zone", remedy)
        if states_zone or self.block.timezone:
            return offset_s
        if id(piece.header) not in self._offsets_s:
            self._offsets_s = {id(piece.header): (piece, self._said_offset_s(piece))}
        return self._offsets_s[id(piece.header)][1]

    def _said_offset_s(self, piece: Piece) -> int | None:
        """The offset that the file gives in words, if they are plain. Other words that differ are reported."""
        said, span = stated_zone(piece.header, piece.clock), span_of(piece.frame["time"])
        if said is None or span is None or all(said.agrees_with(self.clock, time) for time in span):
            return None
        if said.is_firm and self.zone and not said.is_winter_time_of(self.clock, span[0]):
            text = (
                "{file} says that its times are in {zone}, and is read so. A `timezone` for these files overrules it."
            )
            self.notes.append(note("warning", "data", text, file=self.label, zone=said.words))
            return said.offset_s
        if not any(said.agrees_with(self.clock, time) for time in span) or said.offset_s is not None:
            text = (
                "{file} mentions {zone}, but is read on the campaign's clock. If it keeps another, give its `timezone`."
            )
            self.notes.append(note("warning", "data", text, file=self.label, zone=said.words))
        return None

    def _starts(self, selection: Selection, timing: Timing) -> pl.DataFrame:
        """`utc` as the start of each reading, on the true clock. Readings under one stamp go a microsecond apart."""
        frame, pace, shift_s = selection.frame, timing.pace, self.block.clock_offset_s
        if timing.ends.are_ends and pace.repeats == 1 and not timing.is_held:
            shift_s += timing.ends.short_s - pace.step_s
        if shift_s:
            frame = frame.with_columns(pl.col("utc") + timedelta(seconds=shift_s))
        if pace.repeats == 1:
            return frame
        keys, series = frame.select("station", "utc"), repr(selection.sources)
        tail = self._tails.get(series, keys.clear())
        self._tails[series] = keys.tail(5000)
        nth = pl.concat([tail, keys]).select(pl.int_range(pl.len()).over("station", "utc")).to_series()
        return frame.with_columns(pl.col("utc") + nth.slice(tail.height).cast(pl.Duration("us")))

    def _held(self, selections: list[Selection]) -> Iterator[Selection]:
        """Each channel alone, since an empty cell is no change."""
        for name in dict.fromkeys(name for selection in selections for name in selection.sources):
            of_channel = [selection for selection in selections if name in selection.sources]
            is_change = pl.coalesce(pl.col(f"^{name}_why$"), pl.lit("")) != "empty"
            changes = pl.concat(selection.frame.filter(is_change).select("station", "utc") for selection in of_channel)
            step_s = self._timings[of_channel[0].series].pace.step_s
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
        frames, step_s = [], self._timings[selections[0].series].pace.step_s
        for selection in selections:
            frame, are_totals = selection.frame, False if "end" in selection.frame.columns else block.running_totals
            if are_totals is None:
                one = frame.head(20_000).filter(pl.col("station") == pl.col("station").first()).sort("utc")
                are_totals, notes = counters.looks_like_totals(
                    one["count"], selection.sources["count"].column, self.label
                )
                self.notes += notes
            frames.append(counters.differenced(frame, step_s) if are_totals else frame)
        if not block.sampled and all(selection.sources["count"].unit == "vehicles" for selection in selections):
            columns = {
                s.sources["count"].column: frame["count"].to_numpy()
                for s, frame in zip(selections, frames, strict=True)
            }
            self.notes += counters.kind_doubts(columns, self.label)
        if block.detect_missing and "end" not in frames[0].columns:
            per_hour = selections[0].sources["count"].unit == "veh/h"
            frames, notes = counters.without_dead_spells(frames, step_s, step_s / 3600 if per_hour else 1.0, self.label)
            self.notes += notes
        return [replace(selection, frame=frame) for selection, frame in zip(selections, frames, strict=True)]

    def _row_reason(self, frame: pl.DataFrame) -> pl.Expr | None:
        """Why whole rows cannot be used; none when it is plain that all can."""
        block, utc, rules = self.block, pl.col("utc"), {}
        if frame["utc"].has_nulls():
            rules |= {"no_time": pl.col("time").is_null(), "ambiguous_time": utc.is_null()}
        if "span_s" in frame.columns:
            rules["no_time"] = pl.col("time").is_null() | pl.col("end").is_null()
        if "malformed" in frame.columns:
            rules["malformed_row"] = pl.col("malformed")
        if block.start or block.end:
            early = utc < in_utc(block.start, self.clock) if block.start else pl.lit(False)
            rules["outside_period"] = early | (utc >= in_utc(block.end, self.clock) if block.end else pl.lit(False))
        if block.station_column if isinstance(block, Log) else block.class_column or block.direction_column:
            rules["no_label"] = pl.col("station") == ""
        return pl.coalesce(pl.when(test).then(pl.lit(why)) for why, test in rules.items()) if rules else None

    def _chunk(self, selection: Selection) -> Chunk:
        frame, sources = selection.frame, selection.sources
        rule = self._row_reason(frame)
        of_row = None if rule is None else frame.with_columns(why=rule)["why"]
        of_row = of_row if of_row is not None and of_row.count() else None
        aside, columns = [], [frame["row"], frame["utc"].alias("time"), frame["station"]]
        columns += [frame[name] for name in ("held_s", "span_s") if name in frame.columns]
        for name in sources:
            values, why = frame[name], frame.get_column(f"{name}_why", default=None)
            if of_row is not None:
                why = of_row if why is None else of_row.fill_null(why)
            if why is not None and why.count():
                failed = why.is_not_null()
                aside.append(_set_aside(frame.filter(failed), name, why.drop_nulls()))
                values = values.set(failed, None)
            columns.append(values)
        kept = pl.DataFrame(columns) if of_row is None else pl.DataFrame(columns).filter(of_row.is_null())
        if isinstance(self.block, Log) and self.block.station_column and kept["station"].n_unique() > MAX_STATIONS:
            cause = f"{self.block.station_column!r} has more than the limit of {MAX_STATIONS} stations"
            raise InputError(self.label, cause, "Check `station_column`")
        step_s = self._timings[selection.series].pace.step_s
        return Chunk(self.label, kept, pl.concat(aside) if aside else pl.DataFrame(), sources, frame.height, step_s)


def _set_aside(failed: pl.DataFrame, channel: str, why: pl.Series) -> pl.DataFrame:
    text = pl.coalesce(pl.col(f"^{channel}_text$").cast(pl.String), pl.col(channel).cast(pl.String)).str.slice(0, 80)
    return failed.select("row", time="utc", station="station", channel=pl.lit(channel), status=why, text=text)


def _number_columns(block: Log | Traffic) -> list[str]:
    if isinstance(block, Log):
        return [name for channel in block.channels.values() for name in channel.column]
    counts = [block.count_column] if block.class_column else [name for names in block.counts.values() for name in names]
    return [name for name in [*counts, block.speed_source] if name]


def _expected_words(block: Log | Traffic) -> list[str]:
    """The names that the campaign file expects in the file, which show its code page."""
    if isinstance(block, Log):
        return [*block.time_column, block.station_column or "", *_number_columns(block)]
    return [
        *block.time_column,
        block.class_column or "",
        *(label for labels in block.counts.values() for label in labels),
    ]
