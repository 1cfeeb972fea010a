"""One file as chunks of readings in UTC, in which every row is either kept or set aside with a reason."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import polars as pl

from ..analysis.errors import InputError
from ..analysis.notes import Note
from ..analysis.periods import in_utc
from .campaign.file_settings import Log, Traffic
from .columns import Selection, Selector, Source
from .hints import overlooked, refuse_mixed_series
from .layout.table import Piece, Precedent, Table
from .size_limits import MAX_STATIONS
from .time.reading_length import Pace, pace_of
from .time.zones import resolve_repeated_hour, to_utc


class UnknownInterval(InputError):
    """A file with one stamp cannot show how long its readings last. Its neighbours may."""


@dataclass(frozen=True)
class Chunk:
    """`values` has `row`, `time` (the start), `station` and a column for each channel, null where set aside."""

    values: pl.DataFrame
    set_aside: pl.DataFrame
    sources: dict[str, Source]
    rows_read: int
    step_s: float


class FileReader:
    def __init__(self, path: Path, label: str, size: int, key: str, block: Log | Traffic, timezone: str | None) -> None:
        self.label, self.key, self.block = label, key, block
        self.clock, self.zone = timezone or "UTC", block.timezone or timezone
        self.table = Table(path, label, block, size, _expected_words(block))
        self.notes: list[Note] = []
        self._selector = Selector(self.table, self.notes)
        self._pace: Pace | None = None
        self._tails: dict[str, pl.DataFrame] = {}

    def chunks(self, usual_step_s: float | None = None, precedent: Precedent | None = None) -> Iterator[Chunk]:
        held: dict[tuple, list[pl.DataFrame]] = {}
        for piece in self.table.pieces(_number_columns(self.block), precedent):
            for selection in self._select(piece):
                self._pace = self._pace or self._first_pace(piece, selection, usual_step_s)
                frame = self._in_utc(selection.frame, piece)
                if frame["utc"].null_count() > frame["time"].null_count():
                    repeated = pl.col("utc").is_null() & pl.col("time").is_not_null()
                    held.setdefault(tuple(selection.sources.items()), []).append(frame.filter(repeated))
                    frame = frame.filter(~repeated)
                yield self._chunk(frame, selection.sources, self._pace)
        self._selector.check_found()
        for sources, frames in held.items() if self._pace else ():
            assert self._pace
            frame = resolve_repeated_hour(
                pl.concat(frames, how="diagonal"), self.zone or "UTC", self._pace.newest_first
            )
            yield self._chunk(frame, dict(sources), self._pace)

    def _select(self, piece: Piece) -> list[Selection]:
        if isinstance(self.block, Log):
            return list(self._selector.log(piece, self.block))
        return list(self._selector.traffic(piece, self.block, self.key))

    def _first_pace(self, piece: Piece, selection: Selection, usual_step_s: float | None) -> Pace:
        block, used = self.block, self._selector.used
        self.notes += overlooked(piece, block, used, self.label)
        pace = pace_of(selection.frame, list(selection.sources))
        if isinstance(block, Traffic) and block.per_vehicle:
            return Pace(0.0, pace.newest_first, 2)
        if pace.repeats > 1:
            remedy = (
                "Name it as `station_column`"
                if isinstance(block, Log)
                else "Name it as `class_column`, `direction_column` or `lane_column`"
            )
            refuse_mixed_series(piece, used, self.label, pace.repeats, remedy)
        # A spreadsheet that drops the seconds leaves several readings under each stamp.
        repeats = pace.repeats if isinstance(block, Log) and pace.step_s in (1, 60) else 1
        step_s = block.interval_s or (pace.step_s and pace.step_s / repeats) or usual_step_s
        if not step_s:
            raise UnknownInterval(self.label, "one stamp does not show how long a reading lasts", "Give `interval_s`")
        if step_s > 86400:
            raise InputError(self.label, "its stamps are over a day apart", "Check `date_order`, or give `interval_s`")
        return Pace(step_s, pace.newest_first, repeats)

    def _in_utc(self, frame: pl.DataFrame, piece: Piece) -> pl.DataFrame:
        # A zone set for these files outranks one named in a heading, which may be out of date.
        is_epoch = piece.clock.form.startswith("Unix")
        offset_s = None if self.block.timezone and not is_epoch else piece.clock.utc_offset_s
        if self.zone is None and (offset_s is not None or "offset_s" in frame.columns):
            remedy = "Give the campaign's `timezone`, so that all files share one clock"
            raise InputError(piece.header.place(self.label), "its times are in a stated zone", remedy)
        return to_utc(frame, self.zone or "UTC", offset_s, self.label, self.block.stamp == "end")

    def _starts(self, frame: pl.DataFrame, pace: Pace, series: str) -> pl.DataFrame:
        """`utc` as the start of each reading, on the true clock. Readings under one stamp go a microsecond apart."""
        shift_s = self.block.clock_offset_s - (pace.step_s if self.block.stamp == "end" and pace.repeats == 1 else 0)
        if shift_s:
            frame = frame.with_columns(pl.col("utc") + timedelta(seconds=shift_s))
        if pace.repeats == 1:
            return frame
        keys = frame.select("station", "utc")
        tail = self._tails.get(series, keys.clear())
        self._tails[series] = keys.tail(5000)
        nth = pl.concat([tail, keys]).select(pl.int_range(pl.len()).over("station", "utc")).to_series()
        return frame.with_columns(pl.col("utc") + nth.slice(tail.height).cast(pl.Duration("us")))

    def _row_reason(self, frame: pl.DataFrame) -> pl.Expr | None:
        """Why whole rows cannot be used; none when it is plain that all can."""
        block, utc, rules = self.block, pl.col("utc"), {}
        if frame["utc"].has_nulls():
            rules |= {"no_time": pl.col("time").is_null(), "ambiguous_time": utc.is_null()}
        if "malformed" in frame.columns:
            rules["malformed_row"] = pl.col("malformed")
        if block.start or block.end:
            early = utc < in_utc(block.start, self.clock) if block.start else pl.lit(False)
            rules["outside_period"] = early | (utc >= in_utc(block.end, self.clock) if block.end else pl.lit(False))
        if block.station_column if isinstance(block, Log) else block.class_column or block.direction_column:
            rules["no_label"] = pl.col("station") == ""
        return pl.coalesce(pl.when(test).then(pl.lit(why)) for why, test in rules.items()) if rules else None

    def _chunk(self, frame: pl.DataFrame, sources: dict[str, Source], pace: Pace) -> Chunk:
        frame = self._starts(frame, pace, repr(sources))
        rule = self._row_reason(frame)
        of_row = None if rule is None else frame.with_columns(why=rule)["why"]
        of_row = of_row if of_row is not None and of_row.count() else None
        aside, columns = [], [frame["row"], frame["utc"].alias("time"), frame["station"]]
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
        return Chunk(kept, pl.concat(aside) if aside else pl.DataFrame(), sources, frame.height, pace.step_s)


def _set_aside(failed: pl.DataFrame, channel: str, why: pl.Series) -> pl.DataFrame:
    text = pl.coalesce(pl.col(f"^{channel}_text$").cast(pl.String), pl.col(channel).cast(pl.String)).str.slice(0, 80)
    return failed.select("row", time="utc", station="station", channel=pl.lit(channel), status=why, text=text)


def _number_columns(block: Log | Traffic) -> list[str]:
    if isinstance(block, Log):
        return [channel.column for channel in block.channels.values()]
    counts = [block.count_column] if block.class_column else [name for names in block.counts.values() for name in names]
    return [name for name in [*counts, block.speed_source] if name]


def _expected_words(block: Log | Traffic) -> list[str]:
    """The names that the campaign file expects in the file, which show its code page."""
    if isinstance(block, Log):
        return [*block.time_column, block.station_column or "", *(c.column for c in block.channels.values())]
    return [
        *block.time_column,
        block.class_column or "",
        *(label for labels in block.counts.values() for label in labels),
    ]
