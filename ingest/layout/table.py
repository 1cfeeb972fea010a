"""A table as a series of pieces: rows with their times, under the header that holds for them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import polars as pl

from ...analysis.errors import InputError
from ...analysis.notes import Note, note
from ..campaign.column_names import folded, role_of
from ..campaign.file_settings import Layout, Where
from ..size_limits import MAX_HEADER_CHANGES
from ..time.bulk_parsing import cell
from ..time.carried_dates import filled_down
from ..time.clock import PARTS, Clock
from ..time.clock_choice import find_clock
from ..time.hourly_runs import HourlyRuns
from ..time.number_clocks import elapsed_from
from ..time.timekeeper import Timekeeper
from ..time.zones import span_of
from .containers import Part
from .grid import SAMPLE_ROWS, Grid, rows_of
from .header import Header, Row
from .header_search import candidate_headers, looks_like_header
from .line_counts import LineCounts, unread_readings
from .regular import Regular, regular_layout
from .slipped_cells import check_decimal_commas, marked_malformed

# Each change of header is slow to read, so after this many the rest are first counted.
CHANGES_BEFORE_COUNTING = 20
# In one block of the file. Each is looked at singly, in case it is a header.
MAX_UNTIMED_ROWS = 50_000
Reading = tuple[Header, Clock]


class NoTable(InputError):
    """Nothing in the file looks like readings."""


@dataclass(frozen=True)
class Piece:
    """`frame` has `row`, the cells, `time`, and `malformed` where a row's cells cannot be trusted."""

    header: Header
    clock: Clock
    frame: pl.DataFrame

    def matching(self, where: Where, label: str) -> pl.Series:
        """Which rows have one of the given cells in each given column."""
        tests = [pl.repeat(True, pl.len())]
        for name, wanted in where.items():
            text = cell(self.frame, self.header.require(name, label).index).cast(pl.String).fill_null("")
            cells, folded_wanted = self.frame.with_columns(text=text)["text"].unique(), set(map(folded, wanted))
            tests.append(text.is_in([c for c in cells if folded(c) in folded_wanted]))
        return self.frame.select(pl.all_horizontal(tests)).to_series()


@dataclass(frozen=True)
class Precedent:
    """What one file showed, for the next that opens with the same lines: a logger writes all its days alike."""

    head: bytes
    encoding: str | None
    header: Header
    clock: Clock
    regular: Regular


class Table:
    """`own_times` gives the time columns of the value columns for which the campaign file names them."""

    def __init__(
        self, part: Part, layout: Layout, expected: Iterable[str] = (), own_times: Mapping[str, list[str]] | None = None
    ) -> None:
        self.part, self.label, self.layout, self._own_times = part, part.label, layout, own_times or {}
        self.grid = Grid(part, layout, expected)
        self.notes: list[Note] = []
        self.lines = LineCounts()
        self.times = Timekeeper(self.label, layout, self.grid.frames, self.notes)
        self.precedent: Precedent | None = None
        # The settings that stand for guesses which were made on its values.
        self.guessed: dict[str, object] = {}
        # Of a table among several: its columns' names, and its first and last time.
        self.names: list[str] = []
        self.span: tuple[datetime, datetime] | None = None
        self._last_filled: dict[str, str | None] = {}
        self._changes, self._time_headings = 0, set[str]()
        self._timed, self._untimed = 0, 0

    def _clock(self, header: Header, layout: Layout) -> Clock | None:
        clock = find_clock(header, layout, self.label, self.part.name)
        for name, time_columns in self._own_times.items() if clock else ():
            if clock and (column := header.find(name, self.label)):
                own = find_clock(header, layout.model_copy(update={"time_column": time_columns}), self.label)
                clock = replace(clock, own=clock.own | {column.index: own or clock})
        return clock

    def _detect(self, rows: list[Row], layout: Layout) -> Reading | None:
        refusal = None
        for header in candidate_headers(rows, layout.header_row, any_digits=True):
            try:
                if clock := self._clock(header, layout):
                    check_decimal_commas(header, self.grid, layout)
                    return header, clock
            except InputError as error:
                refusal = refusal or error
        if refusal:
            raise refusal
        return None

    def _first_header(self, frame: pl.DataFrame) -> Reading | None:
        rows = rows_of(frame.head(SAMPLE_ROWS))
        if ames := self.grid.ames:
            header, unit_s = ames.header(rows), self.layout.time_unit_s or ames.unit_s
            if unit_s is None:
                raise InputError(f"{self.label}, line 9", "the time has no plain unit", "Give `time_unit_s`")
            return (header, elapsed_from(ames.origin, header.columns[0], unit_s)) if header.body else None
        if self.layout.lines and self.layout.lines[0] > 1 and not self.layout.header_row:
            first, last = self.layout.lines
            rows = rows_of(frame.filter(pl.col("row").is_between(first, last)).head(SAMPLE_ROWS))
            above = [r for r in rows_of(frame.filter(pl.col("row") < first).head(SAMPLE_ROWS)) if r.anchor is None]
            rows = [*above, *rows]
        if detected := self._detect(rows, self.layout):
            return detected
        filled = [row for row in rows if row.cells]
        if frame.height < SAMPLE_ROWS and (
            not filled or (looks_like_header(filled[-1]) and all(r.anchor is None for r in filled))
        ):
            return None
        remedy = (
            "Check that it is a log, or state `time_column`, `time_format`, `header_row`, `separator` or `encoding`"
        )
        raise NoTable(self.label, f"no table with a time column was found in its first {SAMPLE_ROWS} lines", remedy)

    def look_ahead(self) -> None:
        """Find `names`."""
        frame = next(self.grid.frames(), None)
        if frame is not None and frame.height and (reading := self._first_header(frame)):
            header, clock = reading
            self.names = [
                column.name
                for column in header.columns
                if column not in clock.all_columns and not re.search(r"\d{4}", column.name)
            ]

    def pieces(self, number_columns: Sequence[str] = (), precedent: Precedent | None = None) -> Iterator[Piece]:
        """Every row after the header, but for empty rows and the header's repeats.

        The cells of `number_columns` may come as numbers.
        """
        current: Reading | None = None
        precedent = None if self.part.unchosen else precedent
        if precedent and (first := self.grid.follow(precedent.head, precedent.encoding, precedent.regular)) is not None:
            current, self.precedent = (precedent.header, precedent.clock), precedent
            above = precedent.head.splitlines()
            blank = sum(not line.strip(b" \t,;") for line in above)
            self.lines = LineCounts(total=len(above), heading=len(above) - blank, blank=blank)
            yield self._parsed_piece(current, first)
        for frame in self.grid.frames():
            if current and "time" in frame.columns:
                yield self._parsed_piece(current, frame)
                continue
            rest = frame
            if current is None and frame.height:
                if (current := self._first_header(frame)) is None:
                    self.lines.add(frame, [], [])
                    return
                current, rest = self._begin(current, frame, number_columns)
                if self.grid.regular and current[0].row and self._holds_for_other_files(current):
                    head, encoding = self.grid.head(current[0].body[0].number - 1)
                    self.precedent = Precedent(head, encoding, *current, self.grid.regular)
            rest, table_rows = self._within_lines(rest), []
            unwanted_rows = (
                [frame["row"].filter(~frame["row"].is_between(self.layout.lines[0], self.layout.lines[1]))]
                if self.layout.lines
                else []
            )
            while current and rest.height:
                piece, rest, following = self._until_change(rest, *current)
                wanted = piece.matching(self.layout.where, self.label) if self.layout.where else None
                if wanted is not None:
                    unwanted_rows.append(piece.frame["row"].filter(~wanted))
                    piece = replace(piece, frame=piece.frame.filter(wanted))
                table_rows.append(piece.frame["row"])
                self._widen_span(piece.frame)
                if piece.frame.height:
                    yield piece
                if following:
                    current, rest = self._begin(following, rest, number_columns)
                    self._count_change(current[1])
            self.notes += unread_readings(self.lines.add(frame, table_rows, unwanted_rows), self.label)
        self._finish(current)

    def _holds_for_other_files(self, reading: Reading) -> bool:
        """A file must read alike whether or not another was read before it, so nothing may rest on this one's dates."""
        header, clock = reading
        stamp = header.body[0].cell(HourlyRuns.columns_of(clock)[0].index)
        is_day_first = clock.order == "dmy" and re.match(r"\d\d?\.\d\d?\.\d{4}", stamp)
        is_settled = clock.formats or self.layout.date_order or re.match(r"\d{4}\D", stamp) or is_day_first
        return bool(is_settled) and not self.notes

    def _parsed_piece(self, current: Reading, frame: pl.DataFrame) -> Piece:
        self._timed += frame.height
        self.lines.add_readings(frame.height)
        self._widen_span(frame)
        return Piece(*current, frame)

    def _widen_span(self, frame: pl.DataFrame) -> None:
        if self.part.unchosen and (span := span_of(frame["time"])):
            known = self.span or span
            self.span = min(known[0], span[0]), max(known[1], span[1])

    def _within_lines(self, frame: pl.DataFrame) -> pl.DataFrame:
        return (
            frame.filter(pl.col("row").is_between(self.layout.lines[0], self.layout.lines[1]))
            if self.layout.lines
            else frame
        )

    def _begin(
        self, reading: Reading, frame: pl.DataFrame, number_columns: Sequence[str]
    ) -> tuple[Reading, pl.DataFrame]:
        """The reading with its clock settled, and the rows under its header."""
        header, frame = reading[0], frame.filter(pl.col("row") >= reading[0].body[0].number)
        clock = self.times.begin(header, reading[1], frame)
        regular = regular_layout(header, clock, self.layout, self.grid.separator, number_columns)
        self.grid.regular = None if self.grid.hour_columns else regular
        return (header, clock), frame

    def _finish(self, current: Reading | None) -> None:
        if current and (self._untimed > max(self._timed, 20) or (self._untimed and not self._timed)):
            raise self._no_times(self._untimed, self._timed + self._untimed, current[1])
        if self.grid.aligned.short_rows:
            text = (
                "{file}: {count} lines have fewer cells than the others, and are taken to lack their last ones. If "
                "their cells have slipped, leave them out with `lines`, or export the file with a separator."
            )
            self.notes.append(note("warning", "data", text, file=self.label, count=self.grid.aligned.short_rows))

    def _count_change(self, clock: Clock) -> None:
        self._changes += 1
        self._time_headings |= {column.heading for column in clock.columns.values()}
        in_all = self._changes_ahead() if self._changes == CHANGES_BEFORE_COUNTING else self._changes
        if in_all >= MAX_HEADER_CHANGES:
            raise InputError(self.label, f"the header changes {MAX_HEADER_CHANGES} times or more", "Split it")

    def _changes_ahead(self) -> int:
        """Quickly: the rows that hold a time's heading, and differ from the last such row."""
        cells, headers = pl.col(r"^c\d+$").cast(pl.String).str.strip_chars(), []
        for frame in (frame for frame in self.grid.frames() if "time" not in frame.columns):
            with_heading = frame.filter(pl.any_horizontal(cells.is_in(sorted(filter(None, self._time_headings)))))
            headers.append(with_heading.select(pl.concat_str(cells, separator="\n", ignore_nulls=True).alias("header")))
        return pl.concat(headers)["header"].rle().len() - 1

    def _no_times(self, untimed: int, rows: int, clock: Clock) -> InputError:
        names = " and ".join(repr(c.name) for c in clock.columns.values())
        remedy = "Check `time_column`, `time_format` and `date_order`; `tunnelef inspect` shows how the file is read"
        return InputError(self.label, f"{untimed} of {rows} rows have no readable time in {names}", remedy)

    def _filled_down(self, frame: pl.DataFrame, header: Header, clock: Clock) -> pl.DataFrame:
        """The columns of `fill_down` but the date, which its clock carries."""
        for column in (header.require(name, self.label) for name in self.layout.fill_down):
            if column != clock.columns.get("date") and (key := f"c{column.index}") in frame.columns and frame.height:
                filled = filled_down(pl.col(key), self._last_filled.get(column.name))
                frame = frame.with_columns(
                    pl.when(pl.any_horizontal(pl.col(r"^c\d+$").is_not_null())).then(filled).alias(key)
                )
                self._last_filled[column.name] = frame[key].drop_nulls().last() or self._last_filled.get(column.name)  # pyright: ignore[reportArgumentType]
        return frame

    def _until_change(
        self, frame: pl.DataFrame, header: Header, clock: Clock
    ) -> tuple[Piece, pl.DataFrame, Reading | None]:
        """The rows up to a changed header, the rows after it, and that header."""
        timed = self.times.labelled(self._filled_down(frame, header, clock), clock)
        rest, following = frame.clear(), None
        if timed["time"].has_nulls():
            timed = timed.filter(pl.any_horizontal(pl.col(r"^c\d+$").is_not_null()))
            untimed = timed.filter(pl.col("time").is_null())
            if untimed.height > MAX_UNTIMED_ROWS:
                raise self._no_times(untimed.height, timed.height, clock)
            as_written = frame.filter(pl.col("row").is_in(untimed["row"].implode())).unique("row", maintain_order=True)
            skipped, following, start = self._scan(frame, rows_of(as_written), header, clock)
            timed = timed.filter(~pl.col("row").is_in(skipped))
            if following:
                timed, rest = timed.filter(pl.col("row") < start), frame
        self._timed, self._untimed = self._timed + timed["time"].count(), self._untimed + timed["time"].null_count()
        timed = self.times.in_order(timed, header, clock)
        return Piece(header, clock, marked_malformed(timed, header, self.grid)), rest, following

    def _scan(
        self, frame: pl.DataFrame, untimed: list[Row], header: Header, clock: Clock
    ) -> tuple[list[int], Reading | None, int]:
        """Among rows without a time: those to skip, and the first new header with the row where it starts."""
        joined = [row for row in header.below if row.number in header.joined_rows]
        known = {row.cells for row in [header.row, header.unit_row, *header.preamble, *joined] if row} | {()}
        skipped = [row.number for row in untimed if row.cells in known]
        start = 0
        for i, row in enumerate(untimed):
            follows = i > 0 and untimed[i - 1].number == row.number - 1
            start = start if follows and (untimed[i - 1].anchor is None or clock.is_elapsed) else row.number
            repeat = header.row is not None and row.cells == header.row.cells
            units_follow = i + 1 < len(untimed) and untimed[i + 1].number == row.number + 1
            changed = clock.is_elapsed or (units_follow and untimed[i + 1].cells not in known)
            if (repeat and changed) or (row.cells not in known and looks_like_header(row)):
                rows = rows_of(frame.filter(pl.col("row") >= start).head(row.number - start + 80))
                detected = self._under_new_header(rows, row, clock)
                if detected and self._fits(detected[1], header):
                    return skipped, detected, start
        return skipped, None, 0

    def _under_new_header(self, rows: list[Row], names: Row, before: Clock) -> Reading | None:
        """It may call its time otherwise than the first. With no new start, elapsed time goes on from the last."""
        layouts = [self.layout.model_copy(update={"header_row": []})]
        if self.layout.time_column:
            layouts.append(layouts[0].model_copy(update={"time_column": []}))
        if before.is_elapsed:
            layouts.append(layouts[0].model_copy(update={"started": before.origin, "time_unit_s": before.unit_s}))
        for layout in layouts:
            try:
                detected = self._detect(rows, layout)
            except InputError:
                if layout is layouts[-1] and any(row.anchor is not None for row in rows if row.number > names.number):
                    raise
            else:
                if detected is None or detected[0].row is None:
                    return None
                return detected if names.number in (detected[0].row.number, *detected[0].joined_rows) else None
        return None

    @staticmethod
    def _fits(clock: Clock, old: Header) -> bool:
        """A new header names its time columns as such; a logger's message or a torn line in mid-file does not."""
        named = [c.heading for c in clock.columns.values() if c.heading]
        was_first = old.row is not None and named == [old.columns[0].heading]
        return old.row is None or was_first or all(role_of(heading) in ("time", "elapsed", *PARTS) for heading in named)
