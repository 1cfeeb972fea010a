"""Rows that have their own end: samples."""

from dataclasses import dataclass, replace
from datetime import timedelta

import polars as pl

from ...analysis.errors import InputError
from ...analysis.notes import Note, note
from ..campaign.file_settings import Files, Traffic
from ..layout.header import Column
from ..layout.kinds import Kind, kind_of
from ..layout.table import Piece, Table
from .bulk_parsing import cell, labelled_times
from .clock import Clock
from .clock_choice import find_clock
from .reading_length import usual_step_s
from .statements import heads_an_end
from .zones import to_utc

DAY = timedelta(days=1)
LONGEST_SAMPLE = timedelta(days=31)
# Readings of a stated length that lie apart are samples if they last this long.
SHORTEST_RUN_S = 1800


def _ends(piece: Piece, columns: list[Column], layout: Files | None, label: str) -> pl.Series:
    """As labelled. A time of day alone is the first such after the start."""
    frame, first = piece.frame.drop("time", "offset_s", strict=False), piece.header.body[0]
    kinds = [kind_of(first.cell(column.index)) for column in columns]
    if kinds == [Kind.CLOCK] and not piece.clock.formats:
        dated = frame.with_columns(day=piece.frame["time"].dt.date().cast(pl.String))
        end = labelled_times(dated, Clock("several columns", {"clock": columns[0]}, carries_date=True))["time"]
        return (end + DAY).zip_with((end <= piece.frame["time"]).fill_null(False), end)
    clock = Clock("date and time", {"stamp": columns[0]})
    if layout:
        names = [piece.header.setting_for(column) for column in columns]
        clock = find_clock(piece.header, layout.model_copy(update={"time_column": names}), label) or clock
    return labelled_times(
        frame, replace(clock, order=piece.clock.order, year=piece.clock.year, swapped=piece.clock.swapped)
    )["time"]


def sample_end_in(piece: Piece) -> Column | None:
    """An unused column of ends, if it shows that the rows do not each last the usual step."""
    first, head = piece.header.body[0], replace(piece, frame=piece.frame.head(500))
    for column in piece.header.columns:
        if (
            kind_of(first.cell(column.index)) in (Kind.STAMP, Kind.CLOCK)
            and heads_an_end(column)
            and column not in piece.clock.all_columns
        ):
            lengths_s = (
                (_ends(head, [column], None, "") - head.frame["time"]).dt.total_seconds().drop_nulls().to_numpy()
            )
            step_s = usual_step_s(head.frame["time"]) or 0
            if (
                len(lengths_s)
                and lengths_s.min() >= 60
                and (abs(lengths_s - step_s) > max(60, 0.05 * step_s)).mean() > 0.1
            ):
                return column
    return None


def samples_note(label: str, column: str) -> Note:
    text = "{file}: each row is taken for a sample that ends at {column}. `end_column` confirms that."
    return note("warning", "data", text, file=label, column=column)


@dataclass
class SampleEnds:
    """Whether a table's rows are samples is settled on its first piece."""

    table: Table
    block: Files
    _names: list[str] | None = None
    _are_runs: bool = False

    def _settle(self, piece: Piece) -> list[str]:
        block = self.block
        if block.end_column or (isinstance(block, Traffic) and (block.per_vehicle or block.running_totals)):
            return block.end_column
        if block.interval_s:
            step_s = usual_step_s(piece.frame["time"]) or 0
            self._are_runs = (
                block.interval_s >= SHORTEST_RUN_S and step_s > 1.5 * block.interval_s and block.stamp != "end"
            )
        elif not block.stamp and (column := sample_end_in(piece)):
            self.table.notes.append(samples_note(self.table.label, column.name))
            return [piece.header.setting_for(column)]
        return []

    def added_to(self, piece: Piece, used: set[str]) -> Piece:
        """The piece with `end`, if its rows are samples."""
        self._names = self._settle(piece) if self._names is None else self._names
        if self._are_runs:
            return replace(
                piece,
                frame=piece.frame.with_columns(end=pl.col("time") + timedelta(seconds=self.block.interval_s or 0)),
            )
        if not self._names:
            return piece
        label = self.table.label
        columns = [piece.header.require(name, label) for name in self._names]
        used |= {column.name for column in columns}
        frame = piece.frame.with_columns(end=_ends(piece, columns, self.block, label))
        length = pl.col("end") - pl.col("time")
        wrong = frame.filter((length < timedelta(minutes=1)) | (length > LONGEST_SAMPLE))
        for row, start, end in wrong.select("row", "time", "end").head(1).iter_rows():
            cause = f"the sample runs from {start} to {end}, but must last from a minute to {LONGEST_SAMPLE.days} days"
            raise InputError(f"{label}, line {row}", cause, "Correct it, or check `time_column` and `end_column`")
        if frame["time"].count() and not frame["end"].count():
            example = frame.select(cell(frame, columns[-1].index).first()).item()
            raise InputError(piece.header.place(label), f"{example!r} cannot be read as an end", "Check `end_column`")
        return replace(piece, frame=frame)


def lengths_s(frame: pl.DataFrame, zone: str, offset_s: int | None, label: str) -> pl.Series:
    """From `utc` to `end`, through a change of the clock."""
    ends = to_utc(frame.select("row", pl.col(r"^offset_s$"), time="end"), zone, offset_s, label, True)["utc"]
    return (ends - frame["utc"]).fill_null(frame["end"] - frame["time"]).dt.total_seconds().cast(pl.Float64)
