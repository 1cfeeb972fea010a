"""Whether 06/07/23 is in June or July: settled by the file, or refused."""

import re
from collections.abc import Iterable
from datetime import date
from itertools import pairwise

import polars as pl

from .stamp_formats import ORDERS, parse_day, split_stamp

_CLOCK_TEXT = r"(?i)\d\d?:\d\d?(:\d\d?([.,:]\d+)?)?(\s?[ap]\.?m\.?)?|[上下]午"
Run = tuple[str, int, str, str]


def runs_of(texts: pl.Series) -> list[Run]:
    """Stretches of rows on one date: the date's text, their number, and their first and last stamps."""
    frame = texts.drop_nulls().to_frame("text").with_columns(day=pl.col("text").str.replace_all(_CLOCK_TEXT, ""))
    runs = frame.group_by(pl.col("day").rle_id(), maintain_order=True).agg(
        pl.len(), first=pl.col("text").first(), last=pl.col("text").last()
    )
    return [(s.day, n, first, last) for _, n, first, last in runs.iter_rows() if (s := split_stamp(first))]


def _runs_through_midnight(runs: list[Run], days: dict[str, date | None]) -> bool:
    """Whether each change of date is to the neighbouring day, within three hours of midnight."""
    changes = [(a, b) for a, b in pairwise(runs) if days[a[0]] and days[b[0]] and days[a[0]] != days[b[0]]]
    for before, after in changes:
        last, first = split_stamp(before[3]), split_stamp(after[2])
        if not last or not first or last.clock_s is None or first.clock_s is None:
            return False
        step_days = ((days[after[0]] or date.min) - (days[before[0]] or date.min)).days
        if abs(step_days * 86400 + first.clock_s - last.clock_s) > 3 * 3600:
            return False
    return bool(changes)


def settle(runs: list[Run], year: int | None, hints: Iterable[date], whole_file: bool) -> tuple[str, str] | None:
    """The order and the reason for it, or none while more than one order fits."""
    days = {o: {run[0]: parse_day(run[0], o, year) for run in runs} for o in ORDERS}
    readable = {o: sum(n for text, n, _, _ in runs if days[o][text]) for o in ORDERS}
    most = max(readable.values())
    # One damaged row must not decide the order.
    orders = [
        o for o in sorted(ORDERS, key=lambda o: (-readable[o], o != "ymd")) if readable[o] >= max(1, most - (most > 20))
    ]
    distinct = [o for i, o in enumerate(orders) if all(days[o] != days[other] for other in orders[:i])]
    if len(distinct) < 2:
        # 01/01/2023 reads the same either way, and says nothing about the rows still to come.
        fixed = len(orders) < 2 or (len(orders) == len(ORDERS) and year is None and _has_long_year(runs))
        return (orders[0] if orders else "ymd", "the dates fit no other") if fixed or whole_file else None
    seen = {o: {day for day in days[o].values() if day} for o in distinct}
    hinted = [o for o in distinct if seen[o] & set(hints)]
    if len(hinted) == 1:
        return hinted[0], "a date above the table"
    if not whole_file or not _has_long_year(runs):
        return None
    unbroken = [o for o in distinct if _runs_through_midnight(runs, days[o])]
    if len(unbroken) == 1:
        return unbroken[0], "only so does the log run on through midnight"
    if "dmy" in distinct and any(re.search(r"\d\.\d\d?\.\d{4}", run[0]) for run in runs):
        return "dmy", "dates with dots and a full year are written day first"
    return None


def _has_long_year(runs: list[Run]) -> bool:
    return any(re.search(r"\d{4}", run[0]) for run in runs)
