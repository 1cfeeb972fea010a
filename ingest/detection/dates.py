"""What the cells of a time leave open: its year, the order of day and month, AM or PM, and which day midnight is of."""

import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from ...analysis.common.arrays import ticks_us
from ...analysis.common.errors import InputError, at_line
from ...analysis.common.messages import Message
from ...analysis.common.notes import note
from ..layout.grid import SAMPLE_ROWS, CellGrid
from ..layout.header import LEAP_YEAR, TEMPORAL, Header, kind_of
from ..plan import FILE_DOES_NOT_SAY, FILE_NAME_HOLDS_DATE, PREAMBLE_GIVES_IT, Choice, ReadPlan, guessed, proved
from ..time.bulk_parsing import labelled_times, stamp_texts
from ..time.clock import DAY_S, Clock, TimeForm
from ..time.preamble import STATE_DATE_ORDER, dates_in, plain_dates_in, year_in
from ..time.row_order import HALF_DAY, starts_series, step_from, with_days
from ..time.stamp_formats import ORDERS, is_day, parse_day, split_stamp
from .time_candidates import has_date

_ISO_DATE = r"^\s*\d{4}-\d\d-\d\d"
_CLOCK_TEXT = r"(?i)\d\d?:\d\d?(:\d\d?([.,:]\d+)?)?(\s?[ap]\.?m\.?)?|[上下]午"
_OPENS_WITH_YEAR = r"^\s*\d{4}\D"
_ONLY_ORDER = Message("dates_fit_one_order", "the dates fit no other")


class DateRun(NamedTuple):
    """Consecutive rows on one date.

    Attributes:
        day: The date, as it is written.
        rows: Their number.
    """

    day: str
    rows: int
    first_stamp: str
    last_stamp: str


def _with_clock(plan: ReadPlan, **changes: object) -> ReadPlan:
    """Columns that have their own times write them as the table does."""
    own = {index: replace(clock, **changes) for index, clock in plan.clock.own.items()}
    return replace(plan, clock=replace(plan.clock, own=own, **changes))


# --- The year


def _lacks_year(header: Header, clock: Clock) -> bool:
    dated = clock.columns.get("stamp") or clock.columns.get("date")
    if any(map(has_date, clock.formats)):
        return not all(re.search("%[Yy]", time_format) for time_format in clock.formats)
    if not dated and not clock.date_above:
        return "year" not in clock.columns
    cells = header.sample(dated) if dated else [clock.date_above or ""]
    stamps = (split_stamp(text) for text in cells if kind_of(text) in TEMPORAL)
    days = {stamp.day for stamp in stamps if stamp}
    return not any(map(is_day, days)) and any(is_day(day, LEAP_YEAR) for day in days)


def with_year(plan: ReadPlan, file_name: str) -> ReadPlan:
    """The plan with `year`, for dates that have none: from the settings, from above the table, or from the file's name.

    Args:
        plan: With its header and clock.
        file_name: With that of the sheet or member. It counts only if the date is spread over several columns.
    """
    header = plan.header
    if "number" in plan.clock.columns or not _lacks_year(header, plan.clock):
        return plan
    in_name = {day[:4] for day in dates_in(file_name) if re.match(r"(19|20)\d\d", day)}
    if year := year_in(header.preamble):
        plan = plan.choosing(proved("year", year, PREAMBLE_GIVES_IT))
    elif len(in_name) == 1 and not {"stamp", "date"} & set(plan.clock.columns):
        plan = plan.choosing(guessed("year", int(in_name.pop()), FILE_NAME_HOLDS_DATE))
    if plan["year"] is None:
        cause = Message("dates_lack_year", "the dates have no year")
        raise InputError(header.place(plan.label), cause, Message("give_year_of_dates", "Give it as `year`"))
    return _with_clock(plan, year=plan["year"])


# --- The order of day and month


def date_runs(texts: pl.Series) -> list[DateRun]:
    """The stretches of rows that share a date.

    Args:
        texts: The stamps as they are written, in the order of the rows.
    """
    frame = texts.drop_nulls().to_frame("text").with_columns(day=pl.col("text").str.replace_all(_CLOCK_TEXT, ""))
    groups = frame.group_by(pl.col("day").rle_id(), maintain_order=True).agg(
        pl.len(), first=pl.col("text").first(), last=pl.col("text").last()
    )
    runs = []
    for _, rows, first, last in groups.iter_rows():
        if stamp := split_stamp(first):
            runs.append(DateRun(stamp.day, rows, first, last))
    return runs


def _has_long_year(runs: list[DateRun]) -> bool:
    return any(re.search(r"\d{4}", run.day) for run in runs)


def _continues_through_midnight(runs: list[DateRun], days: dict[str, date | None]) -> bool:
    """Whether the date changes, and the stamps on the two sides of each change lie within three hours."""
    has_changes = False
    for before, after in pairwise(runs):
        day_before = days[before.day]
        day_after = days[after.day]
        if not day_before or not day_after or day_before == day_after:
            continue
        has_changes = True
        last = split_stamp(before.last_stamp)
        first = split_stamp(after.first_stamp)
        if not last or not first or last.clock_s is None or first.clock_s is None:
            return False
        if abs((day_after - day_before).days * DAY_S + first.clock_s - last.clock_s) > 3 * 3600:
            return False
    return has_changes


def infer_date_order(runs: list[DateRun], year: int | None, hints: Iterable[date], whole_file: bool) -> Choice | None:
    """The choice of `date_order`, which says whether 06/07/23 is in June or July; none while more than one order fits.

    Args:
        runs: From `date_runs`.
        year: That of dates which have none.
        hints: Dates above the table that can be read only one way.
        whole_file: Whether no more rows are to come, so that weaker evidence must do.
    """
    days = {order: {run.day: parse_day(run.day, order, year) for run in runs} for order in ORDERS}
    readable = {order: sum(run.rows for run in runs if days[order][run.day]) for order in ORDERS}
    most = max(readable.values())
    # One damaged row must not decide the order.
    fewest = most - 1 if most > 20 else max(1, most)
    ranked = sorted(ORDERS, key=lambda order: (-readable[order], order != "ymd"))
    orders = [order for order in ranked if readable[order] >= fewest]
    distinct = [order for i, order in enumerate(orders) if all(days[order] != days[other] for other in orders[:i])]
    if len(distinct) < 2:
        # 01/01/2023 reads the same either way, and says nothing about the rows still to come.
        is_final = len(orders) < 2 or (len(orders) == len(ORDERS) and year is None and _has_long_year(runs))
        if not (is_final or whole_file):
            return None
        return proved("date_order", orders[0] if orders else "ymd", _ONLY_ORDER)
    hinted = [order for order in distinct if set(days[order].values()) & set(hints)]
    if len(hinted) == 1:
        return proved("date_order", hinted[0], Message("preamble_date_shows_order", "a date above the table"))
    if not whole_file or not _has_long_year(runs):
        return None
    continuous = [order for order in distinct if _continues_through_midnight(runs, days[order])]
    if len(continuous) == 1:
        evidence = Message("log_continues_through_midnight", "only so does the log run on through midnight")
        return proved("date_order", continuous[0], evidence)
    if "dmy" in distinct and any(re.search(r"\d\.\d\d?\.\d{4}", run.day) for run in runs):
        evidence = Message("dotted_dates_are_day_first", "dates with dots and a full year are written day first")
        return proved("date_order", "dmy", evidence)
    return None


def _has_two_forms(texts: pl.Series) -> bool:
    """Whether some dates have the year first, and others last."""
    return bool(texts.str.contains(_ISO_DATE).any() and texts.str.contains(r"^\s*\d\d?[./-]\d\d?[./-]\d\d").any())


def _conventional_order(plan: ReadPlan, frame: pl.DataFrame) -> Choice:
    """Six digits run together usually have the year first. Any other date that is left open is refused."""
    clock = plan.clock
    column = clock.columns.get("date") or clock.columns.get("stamp")
    digits = column and re.match(r"\d{6}(?=(\d{6})?(?!\d))", plan.header.body[0].cell(column.index))
    if digits and not labelled_times(frame.head(1), clock)["time"].has_nulls():
        warning = note(
            "warning",
            "data",
            "six_digit_dates_read_year_first",
            "{file}: dates such as {text} are read year first. If that is wrong, give `date_order`.",
            file=plan.label,
            text=digits[0],
        )
        evidence = Message("six_digits_usually_year_first", "six digits usually have the year first")
        return guessed("date_order", "ymd", evidence, warning)
    cause = Message(
        "date_order_ambiguous",
        "the file does not settle the order of day, month and year in {text!r}",
        text=stamp_texts(frame.head(1), clock)[0],
    )
    raise InputError(at_line(plan.label, frame["row"][0]), cause, STATE_DATE_ORDER)


def _date_order(plan: ReadPlan, frame: pl.DataFrame, spread: pl.Series, grid: CellGrid) -> Choice:
    """The whole file is read if its start does not settle it. `spread` has stamps from all over `frame`."""
    if spread.str.contains(_OPENS_WITH_YEAR).all():
        return proved("date_order", "ymd", _ONLY_ORDER)
    clock = plan.clock
    hints = plain_dates_in(plan.header.preamble)
    runs = date_runs(stamp_texts(frame.head(SAMPLE_ROWS), clock))
    order = infer_date_order(runs, clock.year, hints, whole_file=False)
    # Dates that are written year first say nothing of others further down.
    if order is None or (frame.height > SAMPLE_ROWS and _has_two_forms(spread)):
        runs = []
        for block in grid.reopened().frames():
            runs += date_runs(stamp_texts(with_days(block, clock, None), clock))
        order = infer_date_order(runs, clock.year, hints, whole_file=True)
    return order or _conventional_order(plan, frame)


def _total_variation_days(frame: pl.DataFrame, clock: Clock) -> float:
    """The sum of the absolute steps from row to row. It is least for a log that is in order."""
    times = labelled_times(frame, clock)["time"].drop_nulls()
    return float(times.diff().abs().dt.total_seconds().sum()) / DAY_S


def _day_month_swap(plan: ReadPlan, sample: pl.DataFrame, texts: pl.Series) -> Choice | None:
    """A spreadsheet in another locale takes the days 1 to 12 for months, and leaves the later ones as text."""
    clock = plan.clock
    days = texts.str.extract(r"^\s*\d{4}-(\d\d-\d\d)").drop_nulls().unique()
    if not {"stamp", "date"} & set(clock.columns) or not days.len() or (days.str.slice(3) > "12").any():
        return None
    has_two_forms = _has_two_forms(texts)
    if not has_two_forms and days.len() < 2:
        return None
    if _total_variation_days(sample, clock) <= 3 * _total_variation_days(sample, replace(clock, swapped=True)):
        return None
    if has_two_forms:
        warning = note(
            "warning",
            "data",
            "day_and_month_swapped_back",
            "{file}: a spreadsheet has swapped day and month in the days 1 to 12, and they are swapped back. "
            '`date_order = "ydm"` confirms that.',
            file=plan.label,
        )
        evidence = Message("log_continues_from_day_to_day", "only so does the log run on from day to day")
        return guessed("date_order", "ydm", evidence, warning)
    warning = note(
        "warning",
        "data",
        "day_and_month_may_be_swapped",
        "{file}: its dates jump by months, and would run on if day and month were swapped. If a spreadsheet "
        'swapped them, give `date_order = "ydm"`; if not, `date_order = "ymd"`.',
        file=plan.label,
    )
    return guessed("date_order", "ymd", FILE_DOES_NOT_SAY, warning)


def _with_date_order(plan: ReadPlan, frame: pl.DataFrame, grid: CellGrid, earlier: ReadPlan | None) -> ReadPlan:
    given = plan.settings.date_order
    plan = _with_clock(plan, swapped=given == "ydm")
    sample = frame.gather_every(max(1, frame.height // 2000))
    texts = stamp_texts(sample, plan.clock)
    if given in ORDERS:
        plan = _with_clock(plan, order=given)
    elif earlier and earlier["date_order"]:
        plan = _with_clock(plan.choosing(earlier.choices["date_order"]), order=earlier.clock.order)
    else:
        order = _date_order(plan, frame, texts, grid)
        plan = _with_clock(plan.choosing(order), order=order.value)
    # "dmy" and "mdy" speak only of the dates that were left as text, so they do not forbid a swap.
    if given in ("ymd", "ydm"):
        return plan
    swap = _day_month_swap(plan, sample, texts)
    if swap is None:
        return plan
    plan = plan.remarking(swap.warning) if given and swap.warning else plan.choosing(swap)
    return _with_clock(plan, swapped=swap.value == "ydm")


# --- The time of day


def may_be_twelve_hour(times: pl.Series) -> bool:
    """Whether every hour is from 1 to 12.

    Args:
        times: As labelled.
    """
    return bool(times.dt.hour().is_between(1, 12).all())


def _is_twelve_hour(frame: pl.DataFrame, header: Header, clock: Clock) -> bool:
    """No AM or PM, no hour but 1 to 12, and on one date 1 o'clock follows 12."""
    first_stamp = " ".join(header.body[0].cell(column.index) for column in clock.columns.values())
    if "half_day" in clock.columns or re.search("[AaPp][Mm]|[上下]午", first_stamp):
        return False
    first = split_stamp(first_stamp)
    if first and first.clock_s is not None and not 1 <= first.clock_s // 3600 <= 12:
        return False
    spread = frame.gather_every(max(1, frame.height // 50))
    if not may_be_twelve_hour(labelled_times(spread, clock)["time"]):
        return False
    timed = labelled_times(frame, clock)
    hour = pl.col("time").dt.hour()
    is_next = (step_from() + HALF_DAY).is_between(timedelta(seconds=0.1), timedelta(hours=1))
    wraps = (hour == 1) & (hour.shift() == 12) & is_next & ~starts_series(timed, header, clock)
    return may_be_twelve_hour(timed["time"]) and bool(timed.select(wraps.any()).item())


def with_midnight(plan: ReadPlan, times: pl.Series) -> ReadPlan:
    """The plan with `midnight_ends_day`, if more of the rows then follow each other by the usual step.

    Args:
        plan: From the first pass. The same object is returned if nothing changes.
        times: Those of the sample as labelled, in the order of the rows.
    """
    seconds = ticks_us(times) // 1_000_000
    if (np.diff(seconds) >= 0).all():
        return plan
    differs_from_last = np.append(True, np.diff(seconds) != 0)[: len(seconds)]
    seconds = seconds[differs_from_last]
    is_midnight = seconds % DAY_S == 0
    if plan.is_given("midnight_ends_day") or "number" in plan.clock.columns or not 0 < is_midnight.sum() < len(seconds):
        return plan
    written_steps_s = np.abs(np.diff(seconds))
    moved_steps_s = np.abs(np.diff(seconds + DAY_S * is_midnight))
    step_s = np.median(written_steps_s)
    if step_s >= DAY_S / 4 or (moved_steps_s <= 1.5 * step_s).sum() <= (written_steps_s <= 1.5 * step_s).sum():
        return plan
    evidence = Message("midnight_follows_its_own_date", "00:00 follows the last hour of its own date")
    return _with_clock(plan.choosing(proved("midnight_ends_day", True, evidence)), midnight_ends_day=True)


def with_dates(plan: ReadPlan, frame: pl.DataFrame, grid: CellGrid, earlier: ReadPlan | None) -> ReadPlan:
    """The plan with its order of dates, and its 12-hour clock if it has one.

    Args:
        plan: With its header, clock and year.
        frame: The cells from the first reading on, to the end of their block.
        grid: The whole table, which is read if `frame` leaves the order open.
        earlier: The plan under the header before, whose order of dates still holds.
    """
    if "number" in plan.clock.columns:
        return plan
    frame = with_days(frame, plan.clock, plan.clock.date_above)
    if plan.clock.form != TimeForm.AS_STATED:
        plan = _with_date_order(plan, frame, grid, earlier)
    if plan["twelve_hour"] is None and _is_twelve_hour(frame, plan.header, plan.clock):
        warning = note(
            "warning",
            "data",
            "twelve_hour_clock_guessed",
            "{file}: its clock shows 12 hours with no AM or PM. The afternoons are told from the order of the "
            "rows, and a day with no noon is taken for a morning. `twelve_hour` confirms or forbids that.",
            file=plan.label,
        )
        evidence = Message("one_oclock_follows_twelve", "on one date, 1 o'clock follows 12")
        plan = plan.choosing(guessed("twelve_hour", True, evidence, warning))
    return _with_clock(plan, twelve_hour=bool(plan["twelve_hour"]), midnight_ends_day=bool(plan["midnight_ends_day"]))
