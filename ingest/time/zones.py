"""Labelled times to UTC, through both clock changes."""

import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from ...analysis.common.arrays import ticks_us, utc_times
from ...analysis.common.errors import InputError, at_line
from ...analysis.common.messages import Message
from .stamp_formats import offset_s

_SECOND = timedelta(seconds=1)


def span_of(times: pl.Series) -> tuple[datetime, datetime] | None:
    """The earliest and the latest time; none if no time is known."""
    first, last = times.min(), times.max()
    return (first, last) if isinstance(first, datetime) and isinstance(last, datetime) else None


def zone_name(offset_s: int) -> str:
    """The fixed zone that lies `offset_s` seconds east of UTC, as `timezone` is written.

    >>> zone_name(0), zone_name(-18000), zone_name(19800)
    ('UTC', 'UTC-5', 'UTC+5:30')
    """
    if not offset_s:
        return "UTC"
    sign = "-" if offset_s < 0 else "+"
    hours, minutes = divmod(abs(offset_s) // 60, 60)
    return f"UTC{sign}{hours}:{minutes:02}" if minutes else f"UTC{sign}{hours}"


def _fixed_offset_s(zone: str) -> int | None:
    return offset_s(zone) if re.fullmatch(r"UTC([+-][\d:]+)?", zone) else None


def offset_at(zone: str, time: datetime) -> int:
    """Seconds east of UTC.

    Args:
        zone: A name of the IANA database, or one that `zone_name` gives.
        time: On that zone's clock.
    """
    fixed_s = _fixed_offset_s(zone)
    if fixed_s is not None:
        return fixed_s
    return (ZoneInfo(zone).utcoffset(time) or timedelta()) // _SECOND


def _steady_offset(span: tuple[datetime, datetime], zone: str) -> timedelta | None:
    """The zone's offset, if no clock change is near."""
    fixed_s = _fixed_offset_s(zone)
    if fixed_s is not None:
        return timedelta(seconds=fixed_s)
    days = range(-1, (span[1] - span[0]).days + 3)
    offsets = {ZoneInfo(zone).utcoffset(span[0] + timedelta(days=day)) for day in days[:400]}
    return offsets.pop() if len(offsets) == 1 and len(days) <= 400 else None


def _localised(time: pl.Expr, zone: str, ambiguous: pl.Expr | str) -> pl.Expr:
    local = time.dt.replace_time_zone(zone, ambiguous=ambiguous, non_existent="null")  # pyright: ignore[reportArgumentType]
    return local.dt.convert_time_zone("UTC")


def _exists(time: pl.Expr, zone: str) -> pl.Expr:
    return _localised(time, zone, "earliest").is_not_null()


def _refuse_skipped_hour(frame: pl.DataFrame, zone: str, label: str) -> None:
    time = pl.col("time")
    skipped = frame.filter(time.is_not_null(), pl.col("utc").is_null(), ~_exists(time, zone))
    if skipped.height:
        cause = Message(
            "time_in_skipped_hour",
            "{time} does not exist in {zone}, where the clock went forward",
            time=skipped["time"][0],
            zone=zone,
        )
        remedy = Message(
            "give_fixed_timezone",
            'If this logger ignores summer time, give its files a fixed zone, such as `timezone = "UTC+1"`',
        )
        raise InputError(at_line(label, skipped["row"][0]), cause, remedy)


def to_utc(frame: pl.DataFrame, zone: str, label: str, ends: bool) -> pl.DataFrame:
    """Add `utc`. It is null, beside a time that is not, in the hour that the clock repeats.

    A time in the hour that the clock skips is refused.

    Args:
        frame: `row`, `time` as labelled, and `offset_s` if any stamp states its own offset.
        zone: That of the other stamps.
        label: The file, as messages name it.
        ends: Whether the times are the ends of intervals.
    """
    time = pl.col("time")
    span = span_of(frame["time"])
    shift = _steady_offset(span, zone) if span else _SECOND  # With no time to shift, any offset serves.
    if shift is not None and "offset_s" not in frame.columns and not frame["time"].has_nulls():
        ticks = ticks_us(frame["time"]) - shift // timedelta(microseconds=1)
        return frame.hstack([utc_times(ticks).alias("utc")])
    if shift is None:
        utc = _localised(time, zone, "null")
        if ends:  # An interval may end at 02:00 on the night when 02:00 becomes 03:00.
            just_before = _localised(time - _SECOND, zone, "null")
            utc = pl.when(_exists(time, zone)).then(utc).otherwise(just_before + _SECOND)
    else:
        utc = (time - shift).dt.replace_time_zone("UTC")
    if "offset_s" in frame.columns:
        stated = time - pl.duration(seconds=pl.col("offset_s"), time_unit="us")
        utc = pl.coalesce(stated.dt.replace_time_zone("UTC"), utc)
    frame = frame.with_columns(utc=utc)
    if shift is None:
        _refuse_skipped_hour(frame, zone, label)
    return frame


def resolve_repeated_hour(frame: pl.DataFrame, zone: str, newest_first: bool) -> pl.DataFrame:
    """Fill in `utc` for the repeated hour from the order of the rows. It stays null unless they go back exactly once.

    Args:
        frame: `row`, `station` and `time` of all a table's rows in such hours.
        zone: A name of the IANA database.
        newest_first: Whether the file runs back in time.
    """
    time = pl.col("time")
    night = ["station", time.dt.date()]
    frame = frame.sort("row", descending=newest_first)
    back = (time < time.shift()).fill_null(False)
    same = (time == time.shift()).fill_null(False)
    # An hourly log does not go back: it writes the same stamp twice.
    fold = pl.when(back.any()).then(back).otherwise(same)
    frame = frame.with_columns(folds=fold.sum().over(night), second=(fold.cum_sum() > 0).over(night))
    which = pl.when("second").then(pl.lit("latest")).otherwise(pl.lit("earliest"))
    utc = pl.when(pl.col("folds") == 1).then(_localised(time, zone, which))
    return frame.with_columns(utc=utc).drop("folds", "second").sort("row")
