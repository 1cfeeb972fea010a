"""What the order of the rows says about times that their own cells leave open."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from ...analysis.common.arrays import ticks_us
from ...analysis.common.notes import Note, note
from ..campaign.column_names import role_of
from ..layout.header import CellKind, Header, kind_of, row_of
from .bulk_parsing import NAIVE, cell, labelled_times
from .clock import DAY_US, Clock, TimeForm
from .durations import usual_step_s
from .preamble import dates_in
from .stamp_formats import split_stamp

# What stands for "as above": nothing, dashes, quotes, or the words.
DITTO = r"[\s\-–—_.\x22'″〃»]*|同上|то же|ditto"
_TIME_OF_DAY = r"^\s*(1899-12-3[01] )?[\d.,]+(:\d\d)*([\s\-~–]+\d\d?:?\d\d)?\D{0,5}$"
_MAX_DATED_LINES = 50_000

_DAY = timedelta(days=1)
HALF_DAY = timedelta(hours=12)
# A log runs on through midnight or noon if the step there is no longer than this.
_LONGEST_STEP = timedelta(hours=3)
_TIME = pl.col("time")
_HAS_TIME_OF_DAY = r"[:时時ч]|\d{10}|\d[ T_]\d\d?([.h-]\d\d)*$|\d[ T_]\d{4,6}$"


# --- Dates that are written once, for all the rows under them


def filled_down(text: pl.Expr, before: str | None) -> pl.Expr:
    """A column in which each blank or ditto mark repeats the cell above.

    Args:
        text: The column.
        before: The last cell of the frame before.
    """
    is_ditto = text.is_null() | text.str.contains(f"^({DITTO})$")
    return pl.when(~is_ditto).then(text).forward_fill().fill_null(pl.lit(before, pl.String))


def _dated_lines(frame: pl.DataFrame, at: str) -> pl.DataFrame:
    """The lines that give a date in the column `at` of times of day: each with it, and its time of day if any."""
    is_time_of_day = pl.col(at).str.contains(_TIME_OF_DAY).fill_null(False)
    others = frame.filter(~is_time_of_day | pl.col(at).str.contains(r"\d\.\d+\.\d{4}"))
    lines = []
    for row in map(row_of, others.select("row", pl.col(r"^c\d+$")).head(_MAX_DATED_LINES).iter_rows()):
        stamp = split_stamp(row.cell(int(at[1:])))
        days = dates_in(" ".join(row.cells))
        has_few_words = row.kinds.count(CellKind.TEXT) < row.kinds.count(CellKind.NUMBER) + 2
        has_numbers = CellKind.NUMBER in row.kinds[1:] and has_few_words
        if stamp and stamp.day and stamp.clock_s is not None and has_numbers:
            minutes, seconds = divmod(stamp.clock_s, 60)
            lines.append((row.number, stamp.day, f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}", False))
        elif len(days) == 1:
            lines.append((row.number, days[0], None, not has_numbers))
    schema = {"row": pl.UInt32, "stated": pl.String, "of_day": pl.String, "is_date_line": pl.Boolean}
    return pl.DataFrame(lines, schema=schema, orient="row").unique("row")


def with_days(frame: pl.DataFrame, clock: Clock, day_before: str | None) -> pl.DataFrame:
    """Add `day`, each row's date as text, and `day_stated`. Lines that give nothing but a date are left out.

    Args:
        frame: The cells.
        clock: Unless it carries its date, the frame stays as it is.
        day_before: The date of the rows above the first that states one.
    """
    if not clock.carries_date:
        return frame
    names = [f"c{column.index}" for column in clock.columns.values()]
    frame = frame.with_columns(pl.lit(None, pl.String).alias(name) for name in names if name not in frame.columns)
    if "date" in clock.columns:
        text = pl.col(names[0]).str.strip_chars()
        others = pl.col(r"^c\d+$").exclude(names[0])
        # A word such as "Total" is no date, and does not hold for the rows under it.
        stated = pl.when(text.str.contains(r"\d")).then(text)
        day = pl.when(text.str.contains(f"^({DITTO})$").not_()).then(text).otherwise(filled_down(stated, day_before))
        is_date_line = stated.is_not_null() & pl.all_horizontal(others.str.strip_chars().fill_null("") == "")
        frame = frame.with_columns(day=day, day_stated=stated.is_not_null(), is_date_line=is_date_line)
    else:
        frame = frame.join(_dated_lines(frame, names[0]), on="row", how="left", maintain_order="left")
        frame = frame.with_columns(
            pl.when(pl.col("stated").is_null()).then(names[0]).otherwise("of_day").alias(names[0]),
            day=filled_down(pl.col("stated"), day_before),
            day_stated=pl.col("stated").is_not_null(),
            is_date_line=pl.col("is_date_line").fill_null(False),
        ).drop("stated", "of_day")
    is_stated = pl.col("day_stated") | pl.col("is_date_line").shift(fill_value=False)
    return frame.with_columns(day_stated=is_stated).filter(~pl.col("is_date_line")).drop("is_date_line")


# --- Times that the neighbouring rows settle


def _direction(times: pl.Series) -> int:
    """1 if the times mostly rise, -1 if they mostly fall, and 0 if they are in no order."""
    signs = np.sign(np.diff(ticks_us(times)))
    rising = int((signs > 0).sum())
    falling = int((signs < 0).sum())
    if rising >= 3 * falling:
        return 1
    return -1 if falling >= 3 * rising else 0


def step_from(before: datetime | None = None) -> pl.Expr:
    """Each row's `time` less the last known one above it, which for the first row is `before`."""
    return _TIME - _TIME.forward_fill().shift().fill_null(pl.lit(before, NAIVE))


def starts_series(frame: pl.DataFrame, header: Header, clock: Clock) -> pl.Expr:
    """Whether a station's, lane's or class's label changes at each row, so that time may start again.

    Args:
        frame: The cells.
        header, clock: The table's columns, and those of them that hold its time.
    """
    first = header.body[0]
    changes = []
    for column in header.columns:
        role = role_of(column.name)
        if column in clock.all_columns or role == "status":
            continue
        if role in ("station", "lane", "direction", "class") or kind_of(first.cell(column.index)) is CellKind.TEXT:
            label = cell(frame, column.index).cast(pl.String).forward_fill()
            changes.append((label != label.shift()).fill_null(False))
    return pl.any_horizontal(pl.lit(False), *changes)


def midnight_as_end(time: pl.Expr) -> pl.Expr:
    """The times, with each 00:00 moved to the end of its date."""
    return time + (time.dt.time().to_physical() == 0).cast(pl.Int64) * pl.duration(days=1, time_unit="us")


def _is_sum_of_day(frame: pl.DataFrame, header: Header) -> pl.Expr:
    """Whether a row's largest number is the sum of that column over the rest of its day."""
    numbers = [cell(frame, c.index).str.strip_chars().cast(pl.Float64, strict=False) for c in header.columns]
    largest = pl.max_horizontal(numbers)
    day = _TIME.dt.date()
    sums = [(n == largest) & (n > 10) & ((2 * n - n.sum().over(day)).abs() < 1e-6) for n in numbers]
    return pl.any_horizontal(sums).fill_null(False) & (pl.len().over(day) > 3)


def _day_totals(frame: pl.DataFrame, header: Header, clock: Clock) -> pl.Series | None:
    """Rows dated with no time of day that are no reading of midnight: out of place, or the sum of their day."""
    if clock.form != TimeForm.DATE_AND_TIME:
        return None
    ticks = ticks_us(frame["time"])
    midnights = np.flatnonzero(ticks % DAY_US == 0)
    if not midnights.size:
        return None
    steps = np.diff(ticks)
    is_each_in_place = len(ticks) == frame.height > 1 and steps.min() == steps.max() > 0
    stamps = frame[f"c{clock.columns['stamp'].index}"]
    if is_each_in_place and stamps.gather(midnights).str.contains(_HAS_TIME_OF_DAY).all():
        return None
    at_midnight = frame["time"].dt.time().to_physical().eq_missing(0)
    step_s = usual_step_s(frame["time"])
    direction = _direction(frame["time"])
    if step_s is None or step_s >= _DAY.total_seconds():
        return None
    text = cell(frame, clock.columns["stamp"].index)
    is_next_to = [
        (gap * (direction or 1)).is_between(timedelta(), timedelta(seconds=1.5 * step_s)).fill_null(False)
        for gap in (step_from(), step_from().shift(-1))
    ]
    frame = frame.with_columns(midnight=at_midnight, out_of_place=~pl.any_horizontal(is_next_to) & bool(direction))
    frame = frame.with_columns(
        bare=pl.when("midnight").then(text).str.contains(_HAS_TIME_OF_DAY).not_().fill_null(False)
    )
    # A workbook's date cell reads as midnight, however it is shown.
    is_doubtful = pl.col("bare") | (pl.col("midnight") & (pl.col("out_of_place") | _TIME.is_duplicated()))
    if not frame.select(is_doubtful.any()).item():
        return None
    shares_time = (~pl.col("bare")).any().over("time")
    is_total = (pl.col("bare") & (pl.col("out_of_place") | shares_time)) | (is_doubtful & _is_sum_of_day(frame, header))
    return frame.select(is_total).to_series().fill_null(False)


@dataclass
class RowOrder:
    """Gives a table's rows their times. It must be given them in their order, a frame at a time.

    Attributes:
        label: The file, as messages name it.
        notes: The table's, to which it adds.
        last: The time of the last row so far.
        day: The date that is carried down into the next frame.
    """

    label: str
    notes: list[Note]
    last: datetime | None = None
    day: str | None = None
    # The origins of elapsed time that has started again.
    _restarted: set[datetime | None] = field(default_factory=set)
    _origin: datetime | None = None

    def labelled(self, frame: pl.DataFrame, clock: Clock) -> pl.DataFrame:
        """With `time` as each row's cells give it, and `time_<index>` for each column that has its own."""
        frame = with_days(frame, clock, self.day)
        timed = labelled_times(frame, clock)
        if clock.own:
            own = {f"time_{index}": labelled_times(frame, one)["time"] for index, one in clock.own.items()}
            timed = timed.with_columns(**own).with_columns(any_time=pl.coalesce("time", *own))
            timed = timed.rename({"time": "time_shared", "any_time": "time"})
        return timed

    def corrected(self, frame: pl.DataFrame, header: Header, clock: Clock) -> pl.DataFrame:
        """A frame from `labelled`, with each `time` as the order of the rows shows it. A day's total loses its time."""
        if not frame["time"].count():
            return frame
        if clock.twelve_hour:
            frame = self._on_24_hours(frame)
        if clock.midnight_ends_day:
            frame = frame.with_columns(midnight_as_end(pl.col(r"^time(_.*)?$")))
        if clock.carries_date:
            frame = self._past_midnight(frame, header, clock)
        if clock.is_elapsed:
            frame = self._until_restart(frame, header, clock)
        is_total = _day_totals(frame, header, clock)
        if is_total is not None and is_total.any():
            warning = note(
                "warning",
                "data",
                "rows_taken_for_day_totals",
                "{file}: rows such as line {line} have a date but no place in the log, and are taken for a day's "
                "total.",
                file=self.label,
                line=frame.filter(is_total)["row"][0],
            )
            self.notes.append(warning)
            frame = frame.with_columns(time=pl.when(~is_total).then(_TIME))
        if frame["time"].count():
            self.last = frame["time"].drop_nulls()[-1]
        if clock.carries_date and self.last:
            self.day = self.last.date().isoformat()
        return frame

    def _on_24_hours(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The afternoon begins where the hours start again. A log's first day ends in its afternoon."""
        date = _TIME.dt.date()
        days = frame["time"].dt.date().drop_nulls()
        frame = frame.with_columns(time=pl.when(_TIME.dt.hour() == 12).then(_TIME - HALF_DAY).otherwise(_TIME))
        before = self.last - HALF_DAY * (self.last.hour // 12) if self.last else None
        comes_round = (step_from(before) < -timedelta(hours=6)).fill_null(False)
        frame = frame.with_columns(round=comes_round)
        is_afternoon = pl.col("round").cum_sum().over(date) > 0
        if self.last and self.last.hour >= 12:
            is_afternoon |= date == self.last.date()
        elif not self.last and days[0] != days[-1]:
            is_afternoon |= (date == days[0]) & ~pl.col("round").any().over(date)
        return frame.with_columns(time=pl.when(is_afternoon).then(_TIME + HALF_DAY).otherwise(_TIME)).drop("round")

    def _past_midnight(self, frame: pl.DataFrame, header: Header, clock: Clock) -> pl.DataFrame:
        """A date that is carried down moves on at midnight, unless the next one stated contradicts that."""
        direction = _direction(frame["time"]) or 1
        step_through_midnight = step_from(self.last) * direction + _DAY
        rolls = step_through_midnight.is_between(timedelta(microseconds=1), _LONGEST_STEP).fill_null(False)
        rolls &= ~pl.col("day_stated") & ~starts_series(frame, header, clock)
        # The rows under one stated date make a group.
        rolled = frame.with_columns(rolls=rolls, group=pl.col("day_stated").cum_sum())
        days = direction * pl.col("rolls").cum_sum().over("group").cast(pl.Int64)
        rolled = rolled.with_columns(time=_TIME + pl.duration(days=days, time_unit="us"))
        follows_roll = pl.col("day_stated") & pl.col("rolls").any().over("group").shift()
        goes_back = (step_from() * direction < timedelta()) & follows_roll
        return frame if rolled.select(goes_back.any()).item() else rolled.drop("rolls", "group")

    def _until_restart(self, frame: pl.DataFrame, header: Header, clock: Clock) -> pl.DataFrame:
        """Elapsed time that falls back to its start belongs to a run whose own start is not known."""
        before = self.last if clock.origin == self._origin else None
        self._origin = clock.origin
        since = _TIME - pl.lit(clock.origin, NAIVE)
        restarts = (-step_from(before) > since).fill_null(False) & ~starts_series(frame, header, clock)
        is_later_run = frame.select(restarts.cum_sum() > 0).to_series() | (clock.origin in self._restarted)
        if _direction(frame["time"]) != 1 or not is_later_run.any():
            return frame
        if clock.origin not in self._restarted:
            warning = note(
                "warning",
                "data",
                "elapsed_time_restarts",
                "{file}: elapsed time starts again at line {line}, with no new start. The rows from there on are set "
                "aside. To read them, give them a table of their own, with `lines` and `started`.",
                file=self.label,
                line=frame.filter(is_later_run)["row"][0],
            )
            self.notes.append(warning)
        self._restarted.add(clock.origin)
        return frame.with_columns(time=pl.when(~is_later_run).then(_TIME))
