"""The tables of one file, each with a `ReadPlan` that is made in two passes over a sample.

The first pass finds the layout: cells, names, the source of time, dates. The second reads the sample by that layout,
and finds what its stamps and columns mean: zone, intervals, validity.

Several sheets or members of one file are read as one log only if they have the same columns and different times.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import polars as pl

from ...analysis.common.errors import InputError, at_line
from ...analysis.common.messages import Joined, Message
from ...analysis.common.notes import Note, note
from ..campaign.column_names import role_of
from ..campaign.file_settings import Log, ReadSettings, Traffic
from ..layout.ames import Ames
from ..layout.containers import Part, parts_of
from ..layout.grid import SAMPLE_ROWS, CellFormat, CellGrid, rows_of
from ..layout.header import CellKind, Header, Row, looks_like_header
from ..layout.hour_columns import TIME_HEADING, VALUE_HEADING
from ..layout.regular import FastParser, regular_layout
from ..layout.table import LogTable, Piece, from_first_reading, unread_readings
from ..plan import FILE_SAYS_SO, Choice, ReadPlan, given_choices, proved
from ..series.values import decimal_mark_in
from ..time.bulk_parsing import HourlyRuns, labelled_times
from ..time.clock import PARTS, Clock
from ..time.row_order import with_days
from .cells import detect_cells
from .columns import with_tags_and_units, with_validity
from .dates import may_be_twelve_hour, with_dates, with_midnight, with_year
from .header import align_names, candidate_headers
from .intervals import with_end_clock, with_intervals
from .number_times import elapsed_from
from .time_source import TimeSource, find_time_source
from .zone import with_zone

# The second pass reads so many rows; of a table that holds several series one after another, its whole first block.
_TIMED_SAMPLE_ROWS = 5000
# A longer first block is quicker to parse again, once its layout is known, than to take from its text.
_LONG_BLOCK_ROWS = 20_000
# Under a header in mid-file, so many lines are looked at.
_ROWS_UNDER_A_CHANGE = 80
# What a table's first header settles for all later ones.
_OF_THE_WHOLE_TABLE = ("end_column", "stamp", "clock_offset_s", "held", "running_totals", "midnight_ends_day")
# The suffixes of files that are surely no log. Anything else is tried.
OTHER_SUFFIXES = frozenset(
    {".pdf", ".doc", ".docx", ".ppt", ".pptx", ".rtf", ".md"}
    | {".png", ".jpg", ".jpeg", ".gif", ".bmp", ".tif", ".tiff", ".svg", ".mp4", ".avi", ".dwg", ".dxf"}
    | {".exe", ".dll", ".py", ".toml", ".ini", ".db", ".lnk", ".rar", ".7z", ".lock"}
)


class _NoTableError(InputError):
    """Nothing in the file looks like readings."""


@dataclass(frozen=True)
class CachedLayout:
    """One file's layout, for the next that opens with the same lines: a logger writes all its days alike.

    Attributes:
        head: The bytes above the first reading, which the next file must repeat.
        plan: The result of the first pass.
        regular: The form that the next file's rows must have.
    """

    head: bytes
    plan: ReadPlan
    regular: FastParser


def wanted_numbers(settings: ReadSettings) -> list[str]:
    """The columns whose numbers the campaign file asks for.

    Args:
        settings: A `[[logs]]` or `[[traffic]]` table. The options of `inspect` ask for none.
    """
    if isinstance(settings, Log):
        return [name for channel in settings.channels.values() for name in channel.column]
    if isinstance(settings, Traffic):
        return [*settings.count_columns, *filter(None, [settings.speed_source])]
    return []


# --- The plans of one table


def _expected_words(settings: ReadSettings) -> list[str]:
    """The names that the campaign file expects in the file, which show its code page."""
    if isinstance(settings, Traffic):
        labels = [label for labels in settings.counts.values() for label in labels]
        return [*settings.time_column, settings.class_column or "", *labels]
    return [*settings.time_column, getattr(settings, "station_column", None) or "", *wanted_numbers(settings)]


def _is_a_header(plan: ReadPlan, names: Row, old: Header) -> bool:
    """A new header names its time columns as such; a logger's message or a torn line in mid-file does not."""
    if plan.header.row is None or names.number not in (plan.header.row.number, *plan.header.joined_rows):
        return False
    named = [column.heading for column in plan.clock.columns.values() if column.heading]
    if old.row is None or named == [old.columns[0].heading]:
        return True
    return all(role_of(heading) in ("time", "elapsed", *PARTS) for heading in named)


def _with_header_row(plan: ReadPlan) -> ReadPlan:
    header = plan.header
    if header.row is None or not header.row.number:  # A Parquet file's names stand on no line.
        return plan
    evidence = Message("names_stand_over_readings", "the line of names over the readings")
    return plan.choosing(proved("header_row", list(header.joined_rows or [header.row.number]), evidence))


class _Detector:
    """Makes the plans of one table.

    Attributes:
        grid: The table's cells. After `detect`, they are ready to be read by its plans.
        cached_layout: After `detect`, the layout that may serve the logger's next file.
    """

    def __init__(self, part: Part, settings: ReadSettings, campaign_zone: str | None) -> None:
        self.part = part
        self.label = part.label
        self.settings = settings
        self.campaign_zone = campaign_zone
        self.grid = CellGrid(part, CellFormat())
        self.cached_layout: CachedLayout | None = None
        self._cell_choices: list[Choice] = []

    def detect(self, cached: CachedLayout | None = None) -> ReadPlan | None:
        """The plan under the first header, or none for a file that has no readings yet.

        Args:
            cached: The layout of the logger's last file, which saves the first pass if this one fits it.
        """
        plan = self._layout_from_cache(cached) or self._first_layout()
        if plan is None:
            return None
        frame = self.grid.first_frame()
        has_several_series = plan.tags or self.settings.where or self.settings.lines or plan.clock.own
        if not has_several_series:
            frame = frame.head(plan.header.body[0].number + _TIMED_SAMPLE_ROWS)
        sample = self._sample(plan, frame)
        with_moved_midnight = with_midnight(plan, sample.frame["time"])
        if with_moved_midnight is not plan:
            plan = with_moved_midnight
            sample = self._sample(plan, frame)
        plan = with_zone(plan, sample.frame, self.campaign_zone)
        plan = with_intervals(plan, sample)
        return with_validity(plan, sample.frame)

    def replan(self, earlier: ReadPlan, frame: pl.DataFrame, names: Row) -> ReadPlan | None:
        """The plan under a line in mid-file, or none if that line is no header.

        Args:
            earlier: The plan under the header before.
            frame: The cells around the line, to the end of their block.
            names: The line.
        """
        plan = self._changed_layout(earlier, frame, names)
        if plan is None:
            return None
        plan = plan.choosing(*(earlier.choices[key] for key in _OF_THE_WHOLE_TABLE if key in earlier.choices))
        plan = replace(plan, clock=replace(plan.clock, midnight_ends_day=earlier.clock.midnight_ends_day))
        rows = frame.filter(pl.col("row").is_in([row.number for row in plan.header.body if row.time_index is not None]))
        first = labelled_times(with_days(rows.head(1), plan.clock, plan.clock.date_above), plan.clock)
        plan = with_zone(plan, first, self.campaign_zone)
        return with_validity(with_end_clock(plan), rows)

    def _sample(self, plan: ReadPlan, frame: pl.DataFrame) -> Piece:
        """The rows up to the next header."""
        return LogTable(self.grid, plan, self._changed_layout).first_piece(frame)

    def _layout_from_cache(self, cached: CachedLayout | None) -> ReadPlan | None:
        if cached is None:
            return None
        grid = CellGrid(self.part, cached.plan.cells, _expected_words(self.settings))
        if not grid.follows(cached.head, cached.regular):
            return None
        times = grid.first_frame()["time"]
        if not times.is_sorted() and may_be_twelve_hour(times):
            return None
        self.grid.close()
        self.grid = grid
        self.cached_layout = cached
        return replace(cached.plan, label=self.label)

    def _first_layout(self) -> ReadPlan | None:
        self.grid, ames, self._cell_choices = detect_cells(
            self.part, self.settings, _expected_words(self.settings), wanted_numbers(self.settings)
        )
        frame = self.grid.first_frame()
        rows = rows_of(frame.head(SAMPLE_ROWS))
        if ames:
            return self._ames_layout(ames, rows)
        lines = self.settings.lines
        if lines and lines[0] > 1 and not self.settings.header_row:
            above = [row for row in rows if row.number < lines[0] and row.time_index is None]
            chosen = frame.filter(pl.col("row").is_between(lines[0], lines[1]))
            rows = [*above, *rows_of(chosen.head(SAMPLE_ROWS))]
        if found := self._names_and_time(rows, self.settings):
            plan, follows_from_headings = found
            plan = self._completed(plan, frame, None)
            self.cached_layout = self._layout_to_cache(plan, frame) if follows_from_headings else None
            parsed_again = self._layout_from_cache(self.cached_layout) if frame.height > _LONG_BLOCK_ROWS else None
            return parsed_again or plan
        filled = [row for row in rows if row.cells]
        is_only_a_header = not filled or (
            looks_like_header(filled[-1]) and all(row.time_index is None for row in filled)
        )
        if frame.height < SAMPLE_ROWS and is_only_a_header:
            return None
        cause = Message(
            "no_table_with_times", "no table with a time column was found in its first {lines} lines", lines=SAMPLE_ROWS
        )
        remedy = Message(
            "state_table_layout",
            "Check that it is a log, or state `time_column`, `time_format`, `header_row`, `separator` or `encoding`",
        )
        raise _NoTableError(self.label, cause, remedy)

    def _new_plan(self, settings: ReadSettings, header: Header, clock: Clock) -> ReadPlan:
        plan = ReadPlan(self.label, settings, given_choices(settings), self.grid.cells, header, clock)
        plan = plan.choosing(*self._cell_choices)
        timed = {column.index for column in clock.all_columns}
        cells: set[str] = set()
        for row in header.body[:200]:
            cells.update(text for index, text in enumerate(row.cells) if index not in timed)
        if mark := decimal_mark_in(cells):
            evidence = Message("numbers_allow_one_decimal_mark", "its numbers allow no other")
            return plan.choosing(proved("decimal", mark, evidence))
        return plan

    def _ames_layout(self, ames: Ames, rows: list[Row]) -> ReadPlan | None:
        header = ames.header(rows)
        unit_s = self.settings.time_unit_s or ames.unit_s
        if unit_s is None:
            cause = Message("ames_time_unit_unknown", "the time has no plain unit")
            raise InputError(at_line(self.label, 9), cause, Message("give_ames_time_unit", "Give `time_unit_s`"))
        if not header.body:
            return None
        plan = self._new_plan(self.settings, header, elapsed_from(ames.origin, header.columns[0], unit_s))
        return plan.choosing(proved("time_unit_s", unit_s, FILE_SAYS_SO))

    def _time_source(self, header: Header, settings: ReadSettings) -> TimeSource | None:
        """With the time columns that the campaign file gives to single channels."""
        if self.grid.cells.hour_columns and settings.time_unit_s:  # It was the length of each column's period.
            settings = settings.model_copy(update={"time_unit_s": None, "first_slot": 0})
        source = find_time_source(header, settings, self.label, self.part.name)
        if source is None or not isinstance(settings, Log):
            return source
        own = dict(source.clock.own)
        for channel in settings.channels.values():
            if not channel.time_column:
                continue
            for name in channel.column:
                if column := header.find(name, self.label):
                    own[column.index] = self._own_clock(header, settings, channel.time_column, source.clock)
        return replace(source, clock=replace(source.clock, own=own))

    def _own_clock(self, header: Header, settings: ReadSettings, names: list[str], shared: Clock) -> Clock:
        """A time of day alone takes the table's date."""
        is_time_of_day = all(header.holds(CellKind.CLOCK, header.require(name, self.label)) for name in names)
        if is_time_of_day and "date" in shared.columns and not settings.date:
            names = [header.setting_for(shared.columns["date"]), *names]
        source = find_time_source(header, settings.model_copy(update={"time_column": names}), self.label)
        return source.clock if source else shared

    def _names_and_time(self, rows: list[Row], settings: ReadSettings) -> tuple[ReadPlan, bool] | None:
        """The plan by the likeliest header under which there is a time, and its `TimeSource.follows_from_headings`."""
        errors_by_first_line: dict[int, InputError] = {}
        for header in candidate_headers(rows, settings.header_row):
            # Rows that were refused under their names are not read without them.
            if header.row is None and any(header.body[0].number <= line for line in errors_by_first_line):
                continue
            try:
                header, names_choice = align_names(self._with_value_alias(header), settings, self.grid)
                source = self._time_source(header, settings)
                if source is None:
                    continue
                plan = _with_header_row(self._new_plan(settings, header, source.clock))
                plan = plan.choosing(names_choice, *source.choices).remarking(*source.remarks)
                return with_year(plan, self.part.name), source.follows_from_headings
            except InputError as error:
                errors_by_first_line.setdefault(header.body[0].number if header.row else 0, error)
        if errors_by_first_line:
            raise next(iter(errors_by_first_line.values()))
        return None

    def _with_value_alias(self, header: Header) -> Header:
        """The column of an unfolded table's values answers to `value`, whatever it is called."""
        unfolded = self.grid.cells.hour_columns
        if not unfolded or unfolded.value_heading == VALUE_HEADING:
            return header
        value_index = next((column.index + 1 for column in header.columns if column.heading == TIME_HEADING), None)
        columns = [replace(c, alias=VALUE_HEADING) if c.index == value_index else c for c in header.columns]
        return replace(header, columns=columns)

    def _completed(self, plan: ReadPlan, frame: pl.DataFrame, earlier: ReadPlan | None) -> ReadPlan:
        plan = with_dates(plan, from_first_reading(frame, plan), self.grid, earlier)
        return with_tags_and_units(plan)

    def _settings_under_a_change(self, earlier: ReadPlan, names: Row) -> list[ReadSettings]:
        """Those to try in turn. A later header may have another name for its time, or no new start of elapsed time."""
        is_repeat = earlier.header.row is not None and names.cells == earlier.header.row.cells
        base = self.settings.model_copy(update={"header_row": [], "names": earlier.settings.names if is_repeat else []})
        attempts = [base]
        if self.settings.time_column:
            attempts.append(base.model_copy(update={"time_column": []}))
        if earlier.clock.is_elapsed:
            going_on = {"started": earlier.clock.origin, "time_unit_s": earlier.clock.unit_s}
            attempts.append(base.model_copy(update=going_on))
        return attempts

    def _changed_layout(self, earlier: ReadPlan, frame: pl.DataFrame, names: Row) -> ReadPlan | None:
        """The first pass of `replan`."""
        rows = rows_of(frame.head(names.number - frame["row"][0] + _ROWS_UNDER_A_CHANGE))
        attempts = self._settings_under_a_change(earlier, names)
        for settings in attempts:
            try:
                found = self._names_and_time(rows, settings)
            except InputError:
                has_readings = any(row.time_index is not None for row in rows if row.number > names.number)
                if settings is attempts[-1] and has_readings:
                    raise
                continue
            if found is None:
                return None
            plan, _ = found
            return self._completed(plan, frame, earlier) if _is_a_header(plan, names, earlier.header) else None
        return None

    def _layout_to_cache(self, plan: ReadPlan, frame: pl.DataFrame) -> CachedLayout | None:
        """A file must read alike whether or not another was read before it, so nothing may rest on this one's dates."""
        header = plan.header
        clock = plan.clock
        cells = plan.cells
        if header.row is None or plan.notes or plan["end_column"] or cells.hour_columns or cells.stamp_prefix:
            return None
        regular = regular_layout(header, clock, self.settings, cells.separator, wanted_numbers(self.settings))
        if regular is None:
            return None
        stamp = header.body[0].cell(HourlyRuns.columns_of(clock)[0].index)
        is_year_first = re.match(r"\d{4}\D", stamp)
        is_day_first = clock.order == "dmy" and re.match(r"\d\d?\.\d\d?\.\d{4}", stamp)
        if not (clock.formats or self.settings.date_order or is_year_first or is_day_first):
            return None
        if unread_readings(frame.head(header.body[0].number - 1), self.label):
            return None  # The quick parser starts below them, and would give no warning.
        head = self.grid.head(header.body[0].number - 1)
        # Plain ASCII does not show the next file's encoding.
        encoding = self.settings.encoding if head.isascii() else cells.encoding
        return CachedLayout(head, replace(plan, cells=replace(cells, encoding=encoding)), regular)


# --- The tables of one file


def _names(table: LogTable) -> list[str]:
    """Those by which two tables are alike: no time's, and none that holds a date."""
    return [column.name for column in table.plan.untimed_columns if not re.search(r"\d{4}", column.name)]


def _check_same_columns(table: LogTable, first: LogTable) -> None:
    if _names(table) == _names(first):
        return
    part = table.grid.part
    cause = Message(
        "tables_differ_in_columns",
        "{first!r} and {second!r} hold different columns",
        first=first.grid.part.inner[1:],
        second=part.inner[1:],
    )
    remedy = Message("choose_table_by_name", "Choose with `{key}`: a name, a list or a pattern", key=part.unchosen)
    raise InputError(part.file_label, cause, remedy)


def _overlap_in_time(table: LogTable, other: LogTable) -> bool:
    """Whether they share more than half of the shorter one's span."""
    if not table.span or not other.span:
        return False
    start, end = table.span
    other_start, other_end = other.span
    shared = min(end, other_end) - max(start, other_start)
    return 2 * shared > min(end - start, other_end - other_start)


def _check_no_overlap(table: LogTable, earlier: list[LogTable]) -> None:
    """Tables that cover the same time are of different stations or lanes, however alike they look."""
    part = table.grid.part
    for other in earlier:
        if _overlap_in_time(table, other):
            cause = Message(
                "tables_overlap_in_time",
                "{first!r} and {second!r} both have readings of the same time",
                first=other.grid.part.inner[1:],
                second=part.inner[1:],
            )
            remedy = Message(
                "choose_table_or_read_all",
                'Choose with `{key}`. If they are one log, give `{key} = "*"`',
                key=part.unchosen,
            )
            raise InputError(part.file_label, cause, remedy)


class FileTables:
    """The tables of a file, each with its plan. Each must be read through before the next is asked for.

    Args:
        path: The file.
        label: The file, as messages name it.
        settings: The user's keys, which win over what is detected.
        campaign_zone: The campaign's `timezone`, if there is a campaign and it has one.
        size: The file's length when it was hashed, in bytes.
        cached_layout: The layout of the logger's last file. Afterwards the attribute holds that of this one.

    Attributes:
        notes: What concerns the whole file. It is complete after the last table.
    """

    def __init__(
        self,
        path: Path,
        label: str,
        settings: ReadSettings,
        campaign_zone: str | None = None,
        size: int | None = None,
        cached_layout: CachedLayout | None = None,
    ) -> None:
        self._parts = parts_of(path, label, settings, size)
        self.label = label
        self.settings = settings
        self.campaign_zone = campaign_zone
        self.cached_layout = cached_layout
        self.notes: list[Note] = []

    def __iter__(self) -> Iterator[LogTable]:
        taken: list[LogTable] = []
        skipped: list[str] = []
        for part in self._parts:
            is_optional = part.unchosen or (part.member and self.settings.members == ["*"])
            if is_optional and PurePosixPath(part.member or "").suffix.lower() in OTHER_SUFFIXES:
                skipped.append(part.inner[1:])
                continue
            detector = _Detector(part, self.settings, self.campaign_zone)
            try:
                plan = detector.detect(None if part.unchosen else self.cached_layout)
            except _NoTableError:
                if not is_optional:
                    raise
                skipped.append(part.inner[1:])
                continue
            self.cached_layout = detector.cached_layout
            if plan is None:
                continue
            table = LogTable(detector.grid, plan, detector.replan)
            if part.unchosen and taken and _names(table):
                _check_same_columns(table, taken[0])
            yield table
            if part.unchosen and _names(table):
                _check_no_overlap(table, taken)
                taken.append(table)
        if skipped:
            warning = note(
                "warning",
                "data",
                "sheets_or_members_hold_no_table",
                "{file}: {names} hold no table with times, and are not read.",
                file=self.label,
                names=Joined(skipped),
            )
            self.notes.append(warning)
