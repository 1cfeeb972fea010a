"""A table's times, frame after frame, with what only the whole file can settle."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import polars as pl

from ...analysis.errors import InputError
from ...analysis.notes import Note, note
from ..campaign.file_settings import Layout
from ..layout.header import Header
from .bulk_parsing import labelled_times, stamp_texts
from .carried_dates import with_days
from .clock import Clock
from .date_order import runs_of, settle
from .preamble import STATE_DATE_ORDER, plain_dates_in
from .row_order import RowOrder, is_twelve_hour
from .stamp_formats import ORDERS

ORDER_SAMPLE_ROWS = 600
_YEAR_FIRST = r"^\s*\d{4}-\d\d-\d\d"


def _travelled_days(frame: pl.DataFrame, clock: Clock) -> float:
    """How far the times move from row to row, in all. A log in order travels least."""
    times = labelled_times(frame, clock)["time"].drop_nulls()
    return float(times.diff().abs().dt.total_seconds().sum()) / 86400


@dataclass
class Timekeeper:
    label: str
    layout: Layout
    # Reads the file again from its start.
    all_frames: Callable[[], Iterable[pl.DataFrame]]
    notes: list[Note]
    order_reason: str = ""
    _order: str | None = None
    _rows: RowOrder = field(init=False)
    _day: str | None = None

    def __post_init__(self) -> None:
        self._rows = RowOrder(self.label, self.notes)

    def begin(self, header: Header, clock: Clock, frame: pl.DataFrame) -> Clock:
        """The clock for the rows under a header, of which `frame` has the first."""
        self._day = clock.date_above or self._day
        self.notes += clock.doubts
        if "number" in clock.columns:
            return clock
        frame = with_days(frame, clock, self._day)
        if clock.form != "as stated":
            clock = replace(clock, swapped=self.layout.date_order == "ydm")
            clock = self._unswapped(self._ordered(header, clock, frame), frame)
            clock = replace(clock, own={index: replace(own, order=clock.order) for index, own in clock.own.items()})
        if self.layout.twelve_hour is None and self._may_be_twelve_hour(header, clock, frame):
            text = (
                "{file}: its clock shows 12 hours with no AM or PM. The afternoons are told from the order of the "
                "rows, and a day with no noon is taken for a morning. `twelve_hour` confirms or forbids that."
            )
            self.notes.append(note("warning", "data", text, file=self.label))
            return replace(clock, twelve_hour=True, settings=clock.settings | {"twelve_hour": True})
        return replace(clock, twelve_hour=bool(self.layout.twelve_hour))

    def _may_be_twelve_hour(self, header: Header, clock: Clock, frame: pl.DataFrame) -> bool:
        if "half_day" in clock.columns or re.search(
            "[AaPp][Mm]|[上下]午", " ".join(header.body[0].cell(c.index) for c in clock.columns.values())
        ):
            return False
        ends = labelled_times(frame.gather_every(max(1, frame.height // 50)), clock)["time"]
        return bool(ends.dt.hour().is_between(1, 12).all()) and is_twelve_hour(
            labelled_times(frame, clock), header, clock
        )

    def _ordered(self, header: Header, clock: Clock, frame: pl.DataFrame) -> Clock:
        """With its date order, for which the whole file is read if its start does not settle it."""
        if self.layout.date_order in ORDERS:
            self._order, self.order_reason = self.layout.date_order, "as set"
        if self._order is None:
            hints = plain_dates_in(header.preamble)
            runs = runs_of(stamp_texts(frame.head(ORDER_SAMPLE_ROWS), clock))
            order = settle(runs, clock.year, hints, whole_file=False)
            # Dates that are written year first say nothing of others further down.
            if order is None or (frame.height > ORDER_SAMPLE_ROWS and self._has_two_forms(frame, clock)):
                frames = (with_days(part, clock, None) for part in self.all_frames())
                runs = [run for part in frames for run in runs_of(stamp_texts(part, clock))]
                order = settle(runs, clock.year, hints, whole_file=True)
            self._order, self.order_reason = order or self._by_custom(header, clock, frame)
        return replace(clock, order=self._order)

    def _has_two_forms(self, frame: pl.DataFrame, clock: Clock) -> bool:
        texts = stamp_texts(frame.gather_every(max(1, frame.height // 200)), clock)
        return bool(texts.str.contains(_YEAR_FIRST).any() and texts.str.contains(r"^\s*\d\d?[./-]\d\d?[./-]\d\d").any())

    def _by_custom(self, header: Header, clock: Clock, frame: pl.DataFrame) -> tuple[str, str]:
        """Six digits run together usually have the year first. Any other date that is left open is refused."""
        column, example = clock.columns.get("date"), stamp_texts(frame.head(1), clock)[0]
        digits = header.body[0].cell(column.index) if column else ""
        if re.fullmatch(r"\d{6}", digits) and not labelled_times(frame.head(50), clock)["time"].has_nulls():
            text = "{file}: dates such as {text} are read year first. If that is wrong, give `date_order`."
            self.notes.append(note("warning", "data", text, file=self.label, text=digits))
            return "ymd", "digits run together"
        cause = f"the file does not settle the order of day, month and year in {example!r}"
        raise InputError(f"{self.label}, line {frame['row'][0]}", cause, STATE_DATE_ORDER)

    def _unswapped(self, clock: Clock, frame: pl.DataFrame) -> Clock:
        """A spreadsheet in another locale takes the days 1 to 12 for months, and leaves the later ones as text."""
        if clock.swapped or self.layout.date_order == "ymd" or not {"stamp", "date"} & set(clock.columns):
            return clock
        sample = frame.gather_every(max(1, frame.height // 2000))
        texts = stamp_texts(sample, clock)
        days = texts.str.extract(r"^\s*\d{4}-(\d\d-\d\d)").drop_nulls().unique()
        if not days.len() or (days.str.slice(3) > "12").any():
            return clock
        swapped = replace(clock, swapped=True, settings=clock.settings | {"date_order": "ydm"})
        has_two_forms = self._has_two_forms(sample, clock)
        if not (has_two_forms or days.len() > 1) or _travelled_days(sample, clock) <= 3 * _travelled_days(
            sample, swapped
        ):
            return clock
        if has_two_forms:
            text = (
                "{file}: a spreadsheet has swapped day and month in the days 1 to 12, and they are swapped back. "
                '`date_order = "ydm"` confirms that.'
            )
        else:
            text = (
                "{file}: its dates jump by months, and would run on if day and month were swapped. If a spreadsheet "
                'swapped them, give `date_order = "ydm"`; if not, `date_order = "ymd"`.'
            )
        self.notes.append(note("warning", "data", text, file=self.label))
        return swapped if has_two_forms else clock

    def labelled(self, frame: pl.DataFrame, clock: Clock) -> pl.DataFrame:
        """With `time` as each row's cells give it, and `time_<index>` for each column that has its own."""
        frame = with_days(frame, clock, self._day)
        timed = labelled_times(frame, clock)
        if clock.own:
            own = {f"time_{index}": labelled_times(frame, one)["time"] for index, one in clock.own.items()}
            timed = timed.with_columns(**own).with_columns(any_time=pl.coalesce("time", *own))
            timed = timed.rename({"time": "time_shared", "any_time": "time"})
        return timed

    def in_order(self, frame: pl.DataFrame, header: Header, clock: Clock) -> pl.DataFrame:
        """With `time` as the order of the rows mends it."""
        frame = self._rows.mended(frame, header, clock)
        if clock.carries_date and self._rows.last:
            self._day = self._rows.last.date().isoformat()
        return frame
