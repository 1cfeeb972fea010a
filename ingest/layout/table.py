"""A table as a series of pieces: rows with their times, each under its plan, with every line counted."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import polars as pl

from ...analysis.common.errors import InputError
from ...analysis.common.messages import Message
from ...analysis.common.notes import Note, note
from ..campaign.column_names import REMARK_WORDS, folded, says
from ..campaign.file_settings import Where
from ..plan import ReadPlan
from ..size_limits import MAX_HEADER_CHANGES, SPLIT_FILE
from ..time.bulk_parsing import cell
from ..time.clock import Clock
from ..time.row_order import RowOrder, filled_down, midnight_as_end
from ..time.stamp_formats import runs_together
from ..time.zones import span_of
from .grid import ANY_CELL, CellGrid, rows_of
from .header import TEMPORAL, CellKind, Header, Row, looks_like_header
from .regular import regular_layout
from .splitting import SPACES, UNPLACED

# So many lines like readings are a block of them, not a preamble's dates.
_BLOCK_LINES = 3

# Each change of header is slow to read, so after this many the rest are first counted.
_CHANGES_BEFORE_COUNTING = 20
# In one block of the file. Each is looked at singly, in case it is a header.
_MAX_UNTIMED_ROWS = 50_000
# Given the plan so far, the cells from some line on and a line of names among them: their plan, if they are a header.
Replan = Callable[[ReadPlan, pl.DataFrame, Row], ReadPlan | None]


@dataclass
class LineCounts:
    """Every line of a table is in exactly one count: `total` = `table` + `heading` + `blank` + `unwanted`.

    Attributes:
        table: The rows of readings, whether kept or set aside.
        heading: Preambles, and lines of names or units.
        unwanted: Those that `lines` or `where` leaves out.
    """

    total: int = 0
    table: int = 0
    heading: int = 0
    blank: int = 0
    unwanted: int = 0

    def add_heading(self, count: int, filled: int) -> None:
        self.total += count
        self.heading += filled
        self.blank += count - filled

    def add_readings(self, count: int) -> None:
        self.total += count
        self.table += count

    def add(self, frame: pl.DataFrame, table_rows: list[pl.Series], unwanted_rows: list[pl.Series]) -> pl.DataFrame:
        """Count a frame of the file, of which these rows went into pieces. Gives the lines of the headings."""
        no_rows = frame["row"].clear()
        table = pl.concat([no_rows, *table_rows]).unique()
        unwanted = pl.concat([no_rows, *unwanted_rows]).unique()
        is_counted = pl.col("row").is_in(pl.concat([table, unwanted]).implode())
        others = frame.filter(~is_counted).unique("row", maintain_order=True)
        is_blank = pl.all_horizontal(pl.lit(True), ANY_CELL.str.strip_chars(" \t,;").fill_null("") == "")
        headings = others.filter(~is_blank) if others.height else others
        self.total += frame["row"].n_unique()
        self.table += len(table)
        self.unwanted += len(unwanted.filter(~unwanted.is_in(table.implode())))
        self.heading += headings.height
        self.blank += others.height - headings.height
        return headings


def unread_readings(headings: pl.DataFrame, label: str) -> list[Note]:
    """Lines that were taken for a preamble or a header must not look like a block of readings.

    Args:
        headings: Their cells.
        label: The file, as messages name it.
    """
    alike = []
    for row in rows_of(headings.head(2000)):
        if len(row.cells) == 1:
            row = Row(row.number, tuple(re.split(r"[\s,;|]+", row.cells[0])))
        numbers = row.kinds.count(CellKind.NUMBER)
        words = row.kinds.count(CellKind.TEXT)
        has_time = any(kind in TEMPORAL for kind in row.kinds) or any(runs_together([cell]) for cell in row.cells[:3])
        is_reading = has_time and numbers > 0 and words <= numbers
        is_only_numbers = row.time_index == -1 and len(row.cells) > 2 and words == 0
        if is_reading or (alike and is_only_numbers):
            alike.append(row.number)
    if len(alike) < _BLOCK_LINES:
        return []
    warning = note(
        "warning",
        "data",
        "readings_without_header",
        "{file}: {count} lines from line {line} on look like readings, but stand under no header that fits them, and "
        "are not read. To read them, give them a table of their own, with `lines` and `header_row`.",
        file=label,
        count=len(alike),
        line=alike[0],
    )
    return [warning]


@dataclass(frozen=True)
class Piece:
    """Rows of one block that stand under one header.

    Attributes:
        plan: That which holds for them.
        frame: `row`, the cells, `time` as labelled, and `malformed` if any row's cells may have slipped.
    """

    plan: ReadPlan
    frame: pl.DataFrame

    @property
    def header(self) -> Header:
        return self.plan.header

    @property
    def clock(self) -> Clock:
        return self.plan.clock

    def matching(self, where: Where, label: str) -> pl.Series:
        """Which rows have one of the given cells in each given column.

        Args:
            where: By a column's name, its wanted cells. Case is ignored.
            label: The file, as messages name it.
        """
        tests = [pl.repeat(True, pl.len())]
        for name, wanted in where.items():
            text = cell(self.frame, self.header.require(name, label).index).cast(pl.String).fill_null("")
            cells = self.frame.with_columns(text=text)["text"].unique()
            folded_wanted = set(map(folded, wanted))
            tests.append(text.is_in([c for c in cells if folded(c) in folded_wanted]))
        return self.frame.select(pl.all_horizontal(tests)).to_series()


class LogTable:
    """Reads a grid by a plan. It decides nothing itself.

    Args:
        grid: The file's cells.
        plan: That of the first header.
        replan: Is asked at each line that may be a new header.

    Attributes:
        notes, lines: They grow as the pieces are read.
        span: Its first and last time so far, if it is one of several tables in its file.
    """

    def __init__(self, grid: CellGrid, plan: ReadPlan, replan: Replan) -> None:
        self.grid = grid
        self.plan = plan
        self.label = plan.label
        self.settings = plan.settings
        self.notes: list[Note] = []
        self.lines = LineCounts()
        self.span: tuple[datetime, datetime] | None = None
        self._replan = replan
        self._order = RowOrder(self.label, self.notes)
        self._last_filled: dict[str, str | None] = {}
        self._changes = 0
        self._time_headings: set[str] = set()
        self._timed = 0
        self._untimed = 0
        self._has_short_rows = False

    def first_piece(self, frame: pl.DataFrame) -> Piece:
        """What the plan makes of the first cells, for a look at them. The table is not read on afterwards."""
        if "time" in frame.columns:
            return self._parsed_piece(self.plan, frame)
        self._order.day = self.plan.clock.date_above
        piece = self._until_change(self._within_lines(from_first_reading(frame, self.plan)), self.plan)[0]
        if not self.settings.where:
            return piece
        wanted = piece.frame.filter(piece.matching(self.settings.where, self.label))
        return replace(piece, frame=wanted) if wanted.height else piece

    def pieces(self, number_columns: Sequence[str] = ()) -> Iterator[Piece]:
        """Every row after the header, but for empty rows and the header's repeats.

        Args:
            number_columns: The names of the columns whose cells may come as numbers, and not as text.
        """
        plan = self.plan
        for number, frame in enumerate(self.grid.frames()):
            if number == 0:
                self._begin(plan, number_columns)
            if "time" in frame.columns:
                if number == 0:
                    self.lines.add_heading(frame["row"][0] - 1, len(plan.header.above_body))
                yield self._parsed_piece(plan, frame)
                continue
            rest = self._within_lines(from_first_reading(frame, plan) if number == 0 else frame)
            table_rows = []
            unwanted_rows = []
            if lines := self.settings.lines:
                unwanted_rows.append(frame["row"].filter(~frame["row"].is_between(lines[0], lines[1])))
            while rest.height:
                piece, rest, following = self._until_change(rest, plan)
                if self.settings.where:
                    wanted = piece.matching(self.settings.where, self.label)
                    unwanted_rows.append(piece.frame["row"].filter(~wanted))
                    piece = replace(piece, frame=piece.frame.filter(wanted))
                table_rows.append(piece.frame["row"])
                self._widen_span(piece.frame)
                self._check_short_rows(piece)
                if piece.frame.height:
                    yield piece
                if following:
                    plan = following
                    rest = from_first_reading(rest, plan)
                    self._begin(plan, number_columns)
                    self._count_change(plan.clock)
            self.notes += unread_readings(self.lines.add(frame, table_rows, unwanted_rows), self.label)
        self._finish(plan.clock)

    def _begin(self, plan: ReadPlan, number_columns: Sequence[str]) -> None:
        self.notes += plan.notes
        self._order.day = plan.clock.date_above or self._order.day
        if plan.end_clock or plan.cells.hour_columns:
            self.grid.regular = None
        elif plan is not self.plan or self.grid.regular is None:
            self.grid.regular = regular_layout(
                plan.header, plan.clock, plan.settings, plan.cells.separator, number_columns
            )

    def _parsed_piece(self, plan: ReadPlan, frame: pl.DataFrame) -> Piece:
        if plan.clock.midnight_ends_day:
            frame = frame.with_columns(midnight_as_end(pl.col("time")))
        self._timed += frame.height
        self.lines.add_readings(frame.height)
        self._widen_span(frame)
        return Piece(plan, frame)

    def _widen_span(self, frame: pl.DataFrame) -> None:
        span = span_of(frame["time"]) if self.grid.part.unchosen else None
        if span:
            known = self.span or span
            self.span = min(known[0], span[0]), max(known[1], span[1])

    def _within_lines(self, frame: pl.DataFrame) -> pl.DataFrame:
        lines = self.settings.lines
        return frame.filter(pl.col("row").is_between(lines[0], lines[1])) if lines else frame

    def _finish(self, clock: Clock) -> None:
        if self._untimed > max(self._timed, 20) or (self._untimed and not self._timed):
            raise self._no_times(self._untimed, self._timed + self._untimed, clock)
        if self.grid.aligned.short_rows:
            warning = note(
                "warning",
                "data",
                "aligned_lines_short",
                (
                    "{file}: {count} line has fewer cells than the others, and is taken to lack its last ones. If its "
                    "cells have slipped, leave it out with `lines`, or export the file with a separator.",
                    "{file}: {count} lines have fewer cells than the others, and are taken to lack their last ones. If "
                    "their cells have slipped, leave them out with `lines`, or export the file with a separator.",
                ),
                file=self.label,
                count=self.grid.aligned.short_rows,
            )
            self.notes.append(warning)

    def _count_change(self, clock: Clock) -> None:
        self._changes += 1
        self._time_headings |= {column.heading for column in clock.columns.values()}
        in_all = self._changes_ahead() if self._changes == _CHANGES_BEFORE_COUNTING else self._changes
        if in_all >= MAX_HEADER_CHANGES:
            cause = Message(
                "too_many_header_changes", "the header changes {limit} times or more", limit=MAX_HEADER_CHANGES
            )
            raise InputError(self.label, cause, SPLIT_FILE)

    def _changes_ahead(self) -> int:
        """Quickly: the rows that hold a time's heading, and differ from the last such row."""
        cells = ANY_CELL.cast(pl.String).str.strip_chars()
        headers = []
        for frame in self.grid.reopened().frames():
            with_heading = frame.filter(pl.any_horizontal(cells.is_in(sorted(filter(None, self._time_headings)))))
            headers.append(with_heading.select(pl.concat_str(cells, separator="\n", ignore_nulls=True).alias("header")))
        return pl.concat(headers)["header"].rle().len() - 1

    def _no_times(self, untimed: int, rows: int, clock: Clock) -> InputError:
        cause = Message(
            "rows_without_readable_time",
            (
                "{untimed} of {count} row has no readable time in {columns}",
                "{untimed} of {count} rows have no readable time in {columns}",
            ),
            untimed=untimed,
            count=rows,
            columns=clock.column_names,
        )
        remedy = Message(
            "check_time_keys",
            "Check `time_column`, `time_format` and `date_order`; `tunnelef inspect` shows how the file is read",
        )
        return InputError(self.label, cause, remedy)

    def _filled_down(self, frame: pl.DataFrame, plan: ReadPlan) -> pl.DataFrame:
        """The columns of `fill_down` but the date, which its clock carries."""
        for name in self.settings.fill_down:
            column = plan.header.require(name, self.label)
            key = f"c{column.index}"
            if column == plan.clock.columns.get("date") or key not in frame.columns or not frame.height:
                continue
            before = self._last_filled.get(column.name)
            filled = filled_down(pl.col(key), before)
            frame = frame.with_columns(pl.when(pl.any_horizontal(ANY_CELL.is_not_null())).then(filled).alias(key))
            self._last_filled[column.name] = frame[key].drop_nulls().last() or before  # pyright: ignore[reportArgumentType]
        return frame

    def _until_change(self, frame: pl.DataFrame, plan: ReadPlan) -> tuple[Piece, pl.DataFrame, ReadPlan | None]:
        """The rows up to a changed header, the rows after it, and their plan."""
        timed = self._order.labelled(self._filled_down(frame, plan), plan.clock)
        rest = frame.clear()
        following = None
        if timed["time"].has_nulls():
            timed = timed.filter(pl.any_horizontal(ANY_CELL.is_not_null()))
            untimed = timed.filter(pl.col("time").is_null())
            if untimed.height > _MAX_UNTIMED_ROWS:
                raise self._no_times(untimed.height, timed.height, plan.clock)
            as_written = frame.filter(pl.col("row").is_in(untimed["row"].implode())).unique("row", maintain_order=True)
            skipped, following, start = self._scan(frame, rows_of(as_written), plan)
            timed = timed.filter(~pl.col("row").is_in(skipped))
            if following:
                timed = timed.filter(pl.col("row") < start)
                rest = frame
        self._timed += timed["time"].count()
        self._untimed += timed["time"].null_count()
        timed = self._order.corrected(timed, plan.header, plan.clock)
        return Piece(plan, self._marked_malformed(timed, plan.header)), rest, following

    def _scan(self, frame: pl.DataFrame, untimed: list[Row], plan: ReadPlan) -> tuple[list[int], ReadPlan | None, int]:
        """Among rows without a time: those to skip, and the first new header's plan with the row where it starts."""
        header = plan.header
        is_elapsed = plan.clock.is_elapsed
        joined = [row for row in header.below if row.number in header.joined_rows]
        known = {row.cells for row in [header.row, header.unit_row, *header.preamble, *joined] if row} | {()}
        skipped = [row.number for row in untimed if row.cells in known]
        start = 0
        for i, row in enumerate(untimed):
            follows = i > 0 and untimed[i - 1].number == row.number - 1
            continues_preamble = follows and (untimed[i - 1].time_index is None or is_elapsed)
            if not continues_preamble:
                start = row.number
            repeat = header.row is not None and row.cells == header.row.cells
            units_follow = i + 1 < len(untimed) and untimed[i + 1].number == row.number + 1
            changed = is_elapsed or (units_follow and untimed[i + 1].cells not in known)
            is_new = (repeat and changed) or (row.cells not in known and looks_like_header(row))
            if not is_new:
                continue
            if following := self._replan(plan, frame.filter(pl.col("row") >= start), row):
                return skipped, following, start
        return skipped, None, 0

    def _marked_malformed(self, frame: pl.DataFrame, header: Header) -> pl.DataFrame:
        """Mark rows whose cells may have slipped: extra numbers, unplaced words, or a last line cut short."""
        grid = self.grid
        width = len(header.columns)
        signs = []
        if f"c{width}" in frame.columns and frame[f"c{width}"].count():
            sample = header.body[:100]
            is_usual = sum(r.kinds[width : width + 1] == [CellKind.NUMBER] for r in sample) * 5 > len(sample)
            if not is_usual:
                signs.append(cell(frame, width).str.contains(r"^\s*[-+]?[\d.]+\s*$"))
        if grid.cells.separator == SPACES:
            signs.append(pl.any_horizontal(ANY_CELL == UNPLACED))
        if frame.height > 1 and frame["row"][-1] == grid.cut_row and not grid.cells.hour_columns:
            last = f"c{width - 1}"
            if last in frame.columns and frame[last][-1] is None and frame[last].tail(20).null_count() == 1:
                signs.append(pl.col("row") == grid.cut_row)
        return frame.with_columns(malformed=pl.any_horizontal(signs).fill_null(False)) if signs else frame

    def _check_short_rows(self, piece: Piece) -> None:
        """A row with fewer cells than names may lack any of them. It is read as lacking its last, and that is said."""
        names = piece.plan.choices.get("names")
        needed = [c.index for c in piece.header.columns if c.heading and not says(REMARK_WORDS, c.name)]
        if self._has_short_rows or not needed or not names or names.basis != "proved":
            return
        frame = piece.frame
        last = needed[-1]
        if f"c{last}" in frame.columns and not frame[f"c{last}"].has_nulls():
            return
        is_number = (cell(frame, c.index).str.contains(r"^\s*-?[\d.,]+\s*$") for c in piece.plan.untimed_columns)
        is_reading = pl.col("time").is_not_null() & pl.any_horizontal(False, *is_number)
        rows = frame.filter(cell(frame, last).is_null(), is_reading, pl.col("row") != (self.grid.cut_row or 0))["row"]
        counts = self.grid.cell_counts(rows)
        if counts is None:
            return
        short = rows.filter(counts <= last)
        if len(short):
            warning = note(
                "warning",
                "data",
                "fewer_cells_than_names",
                "{file}: lines such as {line} have fewer cells than there are names, and are taken to lack their last "
                "ones. Give `names` to confirm that. If their cells have slipped, leave them out with `lines`.",
                file=self.label,
                line=short[0],
            )
            self.notes.append(warning)
            self._has_short_rows = True


def from_first_reading(frame: pl.DataFrame, plan: ReadPlan) -> pl.DataFrame:
    """A frame of cells without its rows above the first reading of `plan`."""
    return frame.slice(frame["row"].search_sorted(plan.header.body[0].number, "left"))
