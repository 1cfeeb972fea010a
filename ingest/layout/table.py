"""A file as a series of pieces: rows with their times, under the header that holds for them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import polars as pl

from ...analysis.errors import InputError
from ..campaign.column_names import role_of
from ..campaign.file_settings import Layout
from ..size_limits import MAX_HEADER_CHANGES
from ..time.bulk_parsing import cell, labelled_times, stamp_texts
from ..time.date_order import runs_of, settle
from ..time.preamble import plain_dates_in
from ..time.time_columns import PARTS, Clock, find_clock
from .aligned import UNPLACED
from .grid import SAMPLE_ROWS, Grid
from .header import Header, Row, candidate_headers, looks_like_header, row_of
from .kinds import Kind
from .regular import Regular

_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d(\.\d+)?)?")
# Each change of header is slow to read, so after this many the rest are first counted.
CHANGES_BEFORE_COUNTING = 20
# In one block of the file. Each is looked at singly, in case it is a header.
MAX_UNTIMED_ROWS = 50_000


@dataclass(frozen=True)
class Piece:
    """`frame` has `row`, the cells, `time`, and `malformed` where a row's cells cannot be trusted."""

    header: Header
    clock: Clock
    frame: pl.DataFrame


@dataclass(frozen=True)
class Precedent:
    """What one file showed, for the next that opens with the same lines: a logger writes all its days alike."""

    head: bytes
    encoding: str | None
    header: Header
    clock: Clock
    regular: Regular


def _rows(frame: pl.DataFrame) -> list[Row]:
    return [row_of(values) for values in frame.select("row", pl.col(r"^c\d+$")).iter_rows()]


class Table:
    def __init__(
        self, path: Path, label: str, layout: Layout, size: int | None = None, expected: Iterable[str] = ()
    ) -> None:
        self.label, self.layout = label, layout
        self.grid = Grid(path, label, layout, size, expected)
        self.order_reason = ""
        self.precedent: Precedent | None = None
        self._order: str | None = None

    def _detect(self, rows: list[Row], layout: Layout) -> tuple[Header, Clock] | None:
        refusal = None
        for header in candidate_headers(rows, layout.header_row):
            try:
                if clock := find_clock(header, layout, self.label):
                    self._check_decimal_commas(header)
                    return header, clock
            except InputError as error:
                refusal = refusal or error
        if refusal:
            raise refusal
        return None

    def _check_decimal_commas(self, header: Header) -> None:
        """Unquoted decimal commas between commas split each number in two."""
        named = len(header.row.cells) if header.row else 0
        body = header.body[:50]
        wide = [r for r in body if r.cell(named).isdigit() and header.columns[0].heading]
        dotted = any(re.fullmatch(r"-?\d+\.\d+", c) for row in body for c in row.cells)
        if (
            self.grid.separator == ","
            and named
            and len(wide) * 4 > len(body)
            and not dotted
            and not self.layout.decimal
        ):
            cause = "the row has more numbers than the header has names, as if commas were also decimal marks"
            remedy = 'Export it with semicolons or decimal points, or set `decimal = "."` if these are whole numbers'
            raise InputError(f"{self.label}, line {wide[0].number}", cause, remedy)

    def _ordered(self, header: Header, clock: Clock, frame: pl.DataFrame) -> Clock:
        """The clock with its date order, for which the whole file is read if its start does not settle it."""
        if "number" in clock.columns:
            return clock
        if self.layout.date_order:
            self._order, self.order_reason = self.layout.date_order, "as set"
        if self._order is None:
            hints = plain_dates_in(header.preamble)
            runs = runs_of(stamp_texts(frame.head(SAMPLE_ROWS), clock))
            order = settle(runs, clock.year, hints, whole_file=False)
            if order is None:
                runs = [run for part in self.grid.frames() for run in runs_of(stamp_texts(part, clock))]
                order = settle(runs, clock.year, hints, whole_file=True)
            if order is None:
                example = stamp_texts(frame.head(1), clock)[0]
                raise InputError(
                    f"{self.label}, line {frame['row'][0]}",
                    f"the file does not settle the order of day, month and year in {example!r}",
                    "State `date_order` as dmy, mdy or ymd (`--date-order` on the command line)",
                )
            self._order, self.order_reason = order
        return replace(clock, order=self._order)

    def _regular(self, header: Header, clock: Clock, number_columns: Iterable[str]) -> Regular | None:
        separator, stamp = self.grid.separator, clock.columns.get("stamp")
        if separator not in (",", ";", "\t") or stamp is None or self.layout.decimal == ",":
            return None
        sample = header.body[:200]
        if not _ISO_STAMP.fullmatch(sample[0].cell(stamp.index)) or any("," in c for row in sample for c in row.cells):
            return None
        indices = frozenset(matching[0].index for name in number_columns if len(matching := header.named(name)) == 1)
        return Regular(separator, len(header.columns), stamp.index, indices)

    def pieces(self, number_columns: Sequence[str] = (), precedent: Precedent | None = None) -> Iterator[Piece]:
        """Every row after the header, but for empty rows and the header's repeats.

        The cells of `number_columns` may come as numbers.
        """
        current, changes, timed, untimed = None, 0, 0, 0
        time_headings: set[str] = set()
        if precedent and (first := self.grid.follow(precedent.head, precedent.encoding, precedent.regular)) is not None:
            current, timed, self.precedent = (precedent.header, precedent.clock), first.height, precedent
            yield Piece(*current, first)
        for frame in self.grid.frames():
            if current and "time" in frame.columns:
                timed += frame.height
                yield Piece(*current, frame)
                continue
            while frame.height:
                if current is None:
                    current = self._first_header(frame)
                    if current is None:
                        return
                    frame = frame.filter(pl.col("row") >= current[0].body[0].number)
                    current = current[0], self._ordered(*current, frame)
                    self.grid.regular = self._regular(*current, number_columns)
                    if self.grid.regular and current[0].row:
                        head, encoding = self.grid.head(current[0].body[0].number - 1)
                        self.precedent = Precedent(head, encoding, *current, self.grid.regular)
                piece, frame, following = self._until_change(frame, *current)
                lost = piece.frame["time"].null_count()
                timed, untimed = timed + piece.frame.height - lost, untimed + lost
                if piece.frame.height:
                    yield piece
                if following:
                    current, changes = following, changes + 1
                    self.grid.regular = self._regular(*current, number_columns)
                    time_headings |= {column.heading for column in current[1].columns.values()}
                    in_all = self._count_changes(time_headings) if changes == CHANGES_BEFORE_COUNTING else changes
                    if in_all >= MAX_HEADER_CHANGES:
                        raise InputError(
                            self.label, f"the header changes {MAX_HEADER_CHANGES} times or more", "Split it"
                        )
        if current and (untimed > max(timed, 20) or not timed):
            raise self._no_times(untimed, timed + untimed, current[1])

    def _count_changes(self, time_headings: set[str]) -> int:
        """Quickly: the rows that hold a time's heading, and differ from the last such row."""
        cells, headers = pl.col(r"^c\d+$").cast(pl.String).str.strip_chars(), []
        for frame in (frame for frame in self.grid.frames() if "time" not in frame.columns):
            with_heading = frame.filter(pl.any_horizontal(cells.is_in(sorted(filter(None, time_headings)))))
            headers.append(with_heading.select(pl.concat_str(cells, separator="\n", ignore_nulls=True).alias("header")))
        return pl.concat(headers)["header"].rle().len() - 1

    def _no_times(self, untimed: int, rows: int, clock: Clock) -> InputError:
        names = " and ".join(repr(c.name) for c in clock.columns.values())
        remedy = "Check `time_column` and `date_order`; `tunnelef inspect` shows how the file is read"
        return InputError(self.label, f"{untimed} of {rows} rows have no readable time in {names}", remedy)

    def _first_header(self, frame: pl.DataFrame) -> tuple[Header, Clock] | None:
        rows = _rows(frame.head(SAMPLE_ROWS))
        if detected := self._detect(rows, self.layout):
            return detected
        filled = [row for row in rows if row.cells]
        if frame.height < SAMPLE_ROWS and (
            not filled or (looks_like_header(filled[-1]) and all(r.anchor is None for r in filled))
        ):
            return None
        remedy = "Check that it is a log, or state `time_column`, `header_row`, `separator` or `encoding`"
        raise InputError(self.label, f"no table with a time column was found in its first {SAMPLE_ROWS} lines", remedy)

    def _until_change(
        self, frame: pl.DataFrame, header: Header, clock: Clock
    ) -> tuple[Piece, pl.DataFrame, tuple[Header, Clock] | None]:
        """The rows up to a changed header, the rows after it, and that header."""
        timed = labelled_times(frame, clock)
        rest, following = frame.clear(), None
        if timed["time"].has_nulls():
            timed = timed.filter(pl.any_horizontal(pl.col(r"^c\d+$").is_not_null()))
            untimed = timed.filter(pl.col("time").is_null())
            if untimed.height > MAX_UNTIMED_ROWS:
                raise self._no_times(untimed.height, timed.height, clock)
            untimed = _rows(untimed)
            skipped, following, start = self._scan(frame, untimed, header, clock)
            timed = timed.filter(~pl.col("row").is_in(skipped))
            if following:
                timed = timed.filter(pl.col("row") < start)
                rest = frame.filter(pl.col("row") >= following[0].body[0].number)
                following = following[0], self._ordered(*following, rest)
        return Piece(header, clock, self._mark_malformed(timed, header, clock)), rest, following

    def _scan(
        self, frame: pl.DataFrame, untimed: list[Row], header: Header, clock: Clock
    ) -> tuple[list[int], tuple[Header, Clock] | None, int]:
        """Among rows without a time: those to skip, and the first new header with the row where it starts."""
        known = {row.cells for row in [header.row, header.unit_row, *header.preamble] if row} | {()}
        skipped = [row.number for row in untimed if row.cells in known]
        start = 0
        for i, row in enumerate(untimed):
            adjoining = i > 0 and untimed[i - 1].number == row.number - 1 and untimed[i - 1].anchor is None
            restarts = clock.form.startswith("elapsed")
            start = start if adjoining or (restarts and i and untimed[i - 1].number == row.number - 1) else row.number
            repeat = header.row is not None and row.cells == header.row.cells
            units_follow = i + 1 < len(untimed) and untimed[i + 1].number == row.number + 1
            changed = restarts or (units_follow and untimed[i + 1].cells not in known)
            if (repeat and changed) or (row.cells not in known and looks_like_header(row)):
                rows = _rows(frame.filter(pl.col("row") >= start).head(row.number - start + 80))
                layout = self.layout.model_copy(update={"header_row": None})
                detected = self._detect(rows, layout)
                if (
                    detected
                    and detected[0].row
                    and detected[0].row.number == row.number
                    and self._fits(detected[1], header)
                ):
                    return skipped, detected, start
        return skipped, None, 0

    @staticmethod
    def _fits(clock: Clock, old: Header) -> bool:
        """A new header names its time columns as such; a logger's message or a torn line in mid-file does not."""
        named = [c.heading for c in clock.columns.values() if c.heading]
        was_first = old.row is not None and named == [old.columns[0].heading]
        return old.row is None or was_first or all(role_of(heading) in ("time", "elapsed", *PARTS) for heading in named)

    def _mark_malformed(self, frame: pl.DataFrame, header: Header, clock: Clock) -> pl.DataFrame:
        """Mark rows whose cells may have slipped: extra numbers, unplaced words, or a last line cut short."""
        width, doubts = len(header.columns), []
        if f"c{width}" in frame.columns and frame[f"c{width}"].count():
            usual = sum(r.kinds[width : width + 1] == [Kind.NUMBER] for r in header.body[:100]) * 5 > len(
                header.body[:100]
            )
            doubts += [] if usual else [cell(frame, width).str.contains(r"^\s*[-+]?[\d.]+\s*$")]
        if self.grid.separator == " ":
            doubts.append(pl.any_horizontal(pl.col(r"^c\d+$") == UNPLACED))
        if self.grid.cut_row is not None and frame.height > 1 and frame["row"][-1] == self.grid.cut_row:
            last = f"c{width - 1}"
            if last in frame.columns and frame[last][-1] is None and frame[last].tail(20).null_count() == 1:
                doubts.append(pl.col("row") == self.grid.cut_row)
        return frame.with_columns(malformed=pl.any_horizontal(doubts).fill_null(False)) if doubts else frame


def span_of(times: pl.Series) -> tuple[datetime, datetime] | None:
    first, last = times.min(), times.max()
    return (first, last) if isinstance(first, datetime) and isinstance(last, datetime) else None
