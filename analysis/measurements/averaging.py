"""Readings to minutes, and minutes to clock-aligned intervals.

A *series* is one channel at one station. Each of its rows is a minute, or the longer span of a slow log or a sample:

    time           its start, in UTC
    span_s         its length
    covered_s      how much of that the readings cover
    value          their mean
    floor_share    the share of them that lie on the reporting floor
    floor_part     what those add to the mean
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ..common.arrays import repeated, ticks_us, utc_times
from ..common.messages import Message
from ..common.sums import ordered_mean, ordered_sum
from ..domain.pollutants import is_pollutant

MINUTE = timedelta(minutes=1)
MINUTE_US = 60_000_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
SERIES = ["station", "channel"]
# The values of those two columns.
SeriesKey = tuple[str, str]
# A frame for each station and channel. Apart, their labels take no memory, and they can be loaded one at a time.
Minutes = Mapping[SeriesKey, pl.DataFrame]


def label(rows: pl.DataFrame, name: str) -> Any:
    """The value of a column that is the same in every row, such as a series' station.

    Polars keeps such a column as a single value, until `rows[name]` spells it out for years of minutes.
    """
    return rows.head(1)[name].item()


def series_name(channel: str, station: str) -> Message:
    """How an error names a series."""
    return Message("channel_at_station", "{channel} at station {station}", channel=channel, station=station)


def in_order_of(rows: pl.DataFrame, column: str) -> pl.DataFrame:
    """A stable sort, which makes no copy of rows that are already in order."""
    return rows if rows[column].is_sorted() else rows.sort(column, maintain_order=True)


# --- Calendar months


def months_over(first: datetime, last: datetime, timezone: str) -> list[tuple[datetime, datetime]]:
    """The start and the end of each month from that of `first` to that of `last`, in UTC.

    Intervals divide the day, so none lies in two months.

    Args:
        first: A time in the first month.
        last: A time in the last month.
        timezone: The zone of the clock on which months begin.

    >>> may_day = datetime(2023, 4, 30, 20, tzinfo=UTC)
    >>> [str(edge) for edge in months_over(may_day, may_day, "Asia/Shanghai")[0]]
    ['2023-04-30 16:00:00+00:00', '2023-05-31 16:00:00+00:00']
    """
    zone = ZoneInfo(timezone)
    months = range(_month_number(first.astimezone(zone)), _month_number(last.astimezone(zone)) + 2)
    starts = (datetime(month // 12, month % 12 + 1, 1, tzinfo=zone) for month in months)
    return list(pairwise(start.astimezone(UTC) for start in starts))


def _month_number(moment: datetime) -> int:
    return 12 * moment.year + moment.month - 1


def by_month(rows: pl.DataFrame, timezone: str) -> list[pl.DataFrame]:
    """Rows in time order, by the month in which they start.

    Args:
        rows: At least one, sorted by `time`.
        timezone: The zone of the clock on which months begin.
    """
    time = rows["time"]
    starts = pl.Series([start for start, _ in months_over(time[0], time[-1], timezone)], dtype=time.dtype)
    edges = [0, *time.search_sorted(starts[1:], "left"), rows.height]
    return [rows.slice(first, end - first) for first, end in pairwise(edges) if end > first]


# --- Readings to minutes


def _to_middle(step_s: float) -> timedelta:
    return timedelta(seconds=min(step_s, 60) / 2 * 0.999)


def minute_of(time: pl.Expr, step_s: float) -> pl.Expr:
    """The minute that holds a reading's middle. One that lasts longer starts at the nearest minute.

    Args:
        time: The reading's start.
        step_s: How long it lasts.
    """
    return (time + _to_middle(step_s)).dt.truncate("1m")


def span_s(step_s: float) -> float:
    """The length of a series' rows, for readings that last `step_s`: whole minutes, and at least one."""
    return max(60.0, 60.0 * round(step_s / 60))


def _ordered_means(values: pl.DataFrame, channels: list[str], step_s: float) -> pl.DataFrame:
    """`minute_means` for one station's readings in time order, with no floor: a minute is then a run of rows."""
    middle_us = ticks_us(values["time"]) + _to_middle(step_s) // timedelta(microseconds=1)
    minute = middle_us // MINUTE_US
    starts = np.flatnonzero(np.append(True, minute[1:] != minute[:-1]))
    sums = []
    counts = []
    for name in channels:
        column = values[name].to_numpy()
        if values[name].has_nulls():
            sums.append(np.add.reduceat(np.nan_to_num(column), starts))
            counts.append(np.add.reduceat(~np.isnan(column), starts, dtype=int))
        else:
            sums.append(np.add.reduceat(column, starts))
            counts.append(np.diff(starts, append=len(column)))
    count = np.concatenate(counts)
    kept = np.flatnonzero(count)
    means = pl.DataFrame(
        {
            "time": utc_times(np.tile(minute[starts] * MINUTE_US, len(channels))[kept]),
            "span_s": np.full(len(kept), span_s(step_s)),
            "covered_s": count[kept] * float(step_s),
            "value": np.concatenate(sums)[kept] / count[kept],
            "floor_share": np.zeros(len(kept)),
            "floor_part": np.zeros(len(kept)),
        }
    )
    channel = pl.Series(channels).gather(kept // len(starts)) if len(channels) > 1 else pl.lit(channels[0])
    return means.select(pl.lit(label(values, "station")).alias("station"), channel.alias("channel"), pl.all())


def whole_minutes(rows: pl.DataFrame) -> pl.DataFrame:
    """Samples with their starts and ends at the nearest minute.

    Args:
        rows: With each sample's start in `time` and its length in `span_s`.
    """
    end = pl.col("time") + pl.duration(seconds=pl.col("span_s").round().cast(pl.Int64))
    length_s = (end.dt.round("1m") - pl.col("time").dt.round("1m")).dt.total_seconds().clip(60).cast(pl.Float64)
    return rows.with_columns(pl.col("time").dt.round("1m"), span_s=length_s, covered_s=length_s)


def _is_on_floor(name: str, floor: float) -> pl.Expr:
    return pl.col(name) <= floor * (1 + 1e-9)


def _sample_rows(values: pl.DataFrame, name: str, floor: float) -> pl.DataFrame:
    """`minute_means` for samples, which stay as they are."""
    on_floor = _is_on_floor(name, floor)
    return whole_minutes(values.drop_nulls(name)).select(
        "station",
        pl.lit(name).alias("channel"),
        "time",
        "span_s",
        "covered_s",
        value=name,
        floor_share=on_floor.cast(pl.Float64),
        floor_part=pl.col(name) * on_floor,
    )


def _held_means(values: pl.DataFrame, name: str, floor: float) -> pl.DataFrame:
    """`minute_means` for values that each last `held_s`: a minute's mean weights them by their time in it."""
    start = pl.col("time")
    end = start + pl.duration(microseconds=(pl.col("held_s") * 1e6).cast(pl.Int64))
    minutes = pl.datetime_ranges(start.dt.truncate("1m"), end, "1m", closed="left")
    pieces = values.drop_nulls(name).with_columns(end=end, minute=minutes).explode("minute").drop_nulls("minute")
    within = pl.min_horizontal("end", pl.col("minute") + MINUTE) - pl.max_horizontal("time", "minute")
    on_floor = _is_on_floor(name, floor)
    pieces = pieces.with_columns(
        time="minute",
        covered_s=within.dt.total_microseconds() / 1e6,
        value=name,
        floor_share=on_floor.cast(pl.Float64),
        floor_part=pl.col(name) * on_floor,
    )
    weighted = [_weighted(column, "covered_s") for column in ("value", "floor_share", "floor_part")]
    by_minute = pieces.filter(pl.col("covered_s") > 0).group_by("station", "time", maintain_order=True)
    means = by_minute.agg(pl.sum("covered_s"), *weighted)
    return means.select(
        "station",
        channel=pl.lit(name),
        time="time",
        span_s=60.0,
        covered_s="covered_s",
        value="value",
        floor_share="floor_share",
        floor_part="floor_part",
    )


def _grouped_means(
    values: pl.DataFrame, channels: list[str], step_s: float, floors: Mapping[str, float]
) -> pl.DataFrame:
    """`minute_means` for readings of a fixed step, in any order."""
    statistics = []
    for name in channels:
        value = pl.col(name)
        statistics.append(ordered_mean(value).alias(f"{name}.value"))
        statistics.append(value.count().alias(f"{name}.count"))
        if name in floors:
            on_floor = _is_on_floor(name, floors[name])
            statistics.append(on_floor.mean().alias(f"{name}.floor_share"))
            statistics.append(ordered_mean(value * on_floor).alias(f"{name}.floor_part"))
    wide = values.group_by("station", minute_of(pl.col("time"), step_s), maintain_order=True).agg(statistics)

    def of_channel(name: str) -> pl.DataFrame:
        means = wide.with_columns(
            channel=pl.lit(name),
            span_s=pl.lit(span_s(step_s)),
            covered_s=pl.col(f"{name}.count") * float(step_s),
            value=f"{name}.value",
            floor_share=pl.col(f"{name}.floor_share") if name in floors else pl.lit(0.0),
            floor_part=pl.col(f"{name}.floor_part") if name in floors else pl.lit(0.0),
        )
        means = means.select(*SERIES, "time", "span_s", "covered_s", "value", "floor_share", "floor_part")
        return means.drop_nulls("value")

    return pl.concat(map(of_channel, channels))


def minute_means(
    values: pl.DataFrame, step_s: float, floors: Mapping[str, float], in_order: bool = False
) -> pl.DataFrame:
    """One part's channels as a row for each station, channel and minute. A slower log keeps its own span.

    Args:
        values: Readings, with `time`, `station` and a column for each channel. Samples also have `span_s`, and values
            that hold until the next have `held_s`.
        step_s: How long any other reading lasts.
        floors: The reporting floor of each channel that has one, in its logged unit.
        in_order: Whether the readings are one station's and in time order, which allows a faster way.
    """
    channels = [name for name in values.columns if name not in ("row", "time", "station", "held_s", "span_s")]
    if "span_s" in values.columns:
        return pl.concat(_sample_rows(values, name, floors.get(name, -math.inf)) for name in channels)
    if "held_s" in values.columns:
        return pl.concat(_held_means(values, name, floors.get(name, -math.inf)) for name in channels)
    if in_order and not floors:
        return _ordered_means(values, channels, step_s)
    return _grouped_means(values, channels, step_s, floors)


def calibrated(means: pl.DataFrame, gain: float, offset: float) -> pl.DataFrame:
    """Minute means with a calibration applied: true = gain × logged + offset.

    The stored readings stay as they were logged.

    Args:
        means: Rows of one series.
        gain: With no unit.
        offset: In the unit of `value`.
    """
    if (gain, offset) == (1, 0):
        return means
    return means.with_columns(
        value=gain * pl.col("value") + offset, floor_part=gain * pl.col("floor_part") + offset * pl.col("floor_share")
    )


def _weighted(name: str, weight: str) -> pl.Expr:
    return (ordered_sum(pl.col(name) * pl.col(weight)) / ordered_sum(pl.col(weight))).alias(name)


def merge_minutes(series: pl.DataFrame) -> pl.DataFrame:
    """One series in time order, with the halves of a minute that two parts share put together."""
    series = in_order_of(series, "time")
    shared = (pl.col("time") == pl.col("time").shift()) | (pl.col("time") == pl.col("time").shift(-1))
    halves = series.filter(shared)
    if halves.height:
        means = [name for name in ("value", "mass_mg_m3", "floor_share", "floor_part") if name in series.columns]
        joined = halves.group_by("time", maintain_order=True).agg(
            pl.exclude("covered_s", *means).first(),
            pl.col("covered_s").sum(),
            *(_weighted(name, "covered_s") for name in means),
        )
        series = pl.concat([series.filter(~shared.fill_null(False)), joined.select(series.columns)]).sort("time")
    return series.with_columns(pl.min_horizontal("covered_s", "span_s").alias("covered_s"))


# --- Minutes to intervals


@lru_cache(maxsize=16)
def _interval_edges_us(first_hour: int, last_hour: int, interval_min: int, timezone: str) -> np.ndarray:
    """When the local clock shows a whole number of intervals since midnight, from and to these hours since 1970."""
    first, last = (_EPOCH + timedelta(hours=hour) for hour in (first_hour, last_hour))
    margin = timedelta(minutes=2 * interval_min + 1440)
    start = (first - margin).replace(minute=0)
    ticks = pl.datetime_range(start, last + margin, f"{math.gcd(interval_min, 15)}m", time_unit="us", eager=True)
    local = ticks.dt.convert_time_zone(timezone)
    return ticks_us(ticks.filter((local.dt.hour().cast(pl.Int32) * 60 + local.dt.minute()) % interval_min == 0))


@dataclass(frozen=True, eq=False)
class Periods:
    """Intervals in time order that do not overlap, as microseconds since 1970 (UTC). There may be gaps between them."""

    starts_us: np.ndarray
    ends_us: np.ndarray

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "Periods":
        """One for each row, which starts at `time` and lasts `length_s`."""
        starts_us = ticks_us(rows["time"])
        return cls(starts_us, starts_us + rows["length_s"].to_numpy().astype(np.int64) * 1_000_000)

    @classmethod
    def on_the_clock(cls, rows: pl.DataFrame, interval_min: int, timezone: str) -> "Periods":
        """The intervals of a zone's clock that cover the rows' `time` and `span_s`, with some to spare."""
        starts_s = ticks_us(rows["time"]) / 1e6
        end_s = starts_s.max() + rows["span_s"].to_numpy().max()
        edges_us = _interval_edges_us(int(starts_s.min() // 3600), math.ceil(end_s / 3600), interval_min, timezone)
        return cls(edges_us[:-1], edges_us[1:])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Periods) and self._bytes() == other._bytes()

    def __hash__(self) -> int:
        return hash(self._bytes())

    def _bytes(self) -> bytes:
        return self.starts_us.tobytes() + self.ends_us.tobytes()

    @property
    def lengths_s(self) -> np.ndarray:
        return (self.ends_us - self.starts_us) // 1_000_000

    def local_starts_s(self, timezone: str) -> np.ndarray:
        """The starts as seconds since 1970 on a zone's clock."""
        local = utc_times(self.starts_us).dt.convert_time_zone(timezone)
        return local.dt.replace_time_zone(None).dt.epoch("s").to_numpy()

    def _each_row_whole(self, starts_us: np.ndarray, ends_us: np.ndarray) -> "RowsByPeriod | None":
        """`spread` for the usual rows, which are in order and each lie within a period. None for any others."""
        if not len(starts_us) or (starts_us[1:] < starts_us[:-1]).any():
            return None
        firsts = np.searchsorted(starts_us, self.starts_us)
        counts = np.searchsorted(starts_us, self.ends_us) - firsts
        held = counts > 0
        if counts.sum() != len(starts_us) or (np.maximum.reduceat(ends_us, firsts[held]) > self.ends_us[held]).any():
            return None
        return RowsByPeriod(slice(None), 1.0, firsts[held], self.starts_us[held], self.lengths_s[held])

    def spread(self, rows: pl.DataFrame, least_share: float = 0.0) -> "RowsByPeriod":
        """Each row once for every period that holds more than `least_share` of its `span_s`."""
        start = ticks_us(rows["time"])
        span_us = rows["span_s"].to_numpy().astype(np.int64) * 1_000_000
        if whole := self._each_row_whole(start, start + span_us):
            return whole
        row = np.arange(len(start))
        period = np.searchsorted(self.ends_us, start, "right")
        touched = np.searchsorted(self.starts_us, start + span_us, "left") - period
        if (touched != 1).any():
            row = np.repeat(row, touched)
            first_part_of_row = np.cumsum(touched) - touched
            period = period[row] + np.arange(len(row)) - first_part_of_row[row]
            start = start[row]
            span_us = span_us[row]
        share = (
            np.minimum(start + span_us, self.ends_us[period]) - np.maximum(start, self.starts_us[period])
        ) / span_us
        kept = np.flatnonzero(share > least_share)
        kept = kept[np.argsort(period[kept], kind="stable")]
        period = period[kept]
        firsts = np.flatnonzero(np.diff(period, prepend=-1))
        return RowsByPeriod(
            row[kept], share[kept], firsts, self.starts_us[period[firsts]], self.lengths_s[period[firsts]]
        )


@dataclass(frozen=True)
class RowsByPeriod:
    """The parts of some rows, in the order of the periods that they lie in.

    Attributes:
        row, share: For each part: its row, and how much of that row it is. If each row is one part: all, and 1.
        firsts: For each period that has a part, the place of its first. The last two are of the same periods.
    """

    row: np.ndarray | slice
    share: np.ndarray | float
    firsts: np.ndarray
    starts_us: np.ndarray
    lengths_s: np.ndarray

    def parts_of(self, column: pl.Series) -> np.ndarray:
        """Each part's value in a column of the rows; NaN for null."""
        return column.to_numpy()[self.row]

    def sums(self, of_parts: np.ndarray) -> np.ndarray:
        return np.add.reduceat(of_parts, self.firsts)

    def frame(self, columns: Mapping[str, np.ndarray | pl.Series]) -> pl.DataFrame:
        """A row for each period: its `time` and `length_s`, and these columns, with null for NaN."""
        times = utc_times(self.starts_us)
        return pl.DataFrame({"time": times, "length_s": self.lengths_s, **columns}, nan_to_null=True)


def _series_means(
    series: pl.DataFrame, periods_for: Callable[[pl.DataFrame], Periods], is_sampled: bool
) -> pl.DataFrame:
    rows = series.filter(series["flag"].ne_missing("out_of_range")) if series["flag"].count() else series
    if rows.is_empty():
        return pl.DataFrame()
    # A sample serves only the period that holds most of it, and so is never two points.
    parts = periods_for(rows).spread(rows, least_share=0.5 if is_sampled else 0.0)
    if not len(parts.firsts):
        return pl.DataFrame()
    weight = parts.parts_of(rows["covered_s"]) * parts.share
    value = parts.parts_of(rows["value"])
    total = parts.sums(weight)
    means = ("value", "floor_share", "floor_part", "mass_mg_m3")
    statistics = {name: parts.sums(parts.parts_of(rows[name]) * weight) / total for name in means}
    statistics |= {
        "low": np.minimum.reduceat(value, parts.firsts),
        "high": np.maximum.reduceat(value, parts.firsts),
        "capture_pct": np.minimum(100 * total / parts.lengths_s, 100),
    }
    labels = {name: label(series, name) for name in (*SERIES, "unit", "derived")}
    return parts.frame(statistics | {name: repeated(value, len(total)) for name, value in labels.items()})


def _with_capture(means: list[pl.DataFrame], min_capture_pct: float) -> pl.DataFrame:
    means = [of_series for of_series in means if of_series.height]
    if not means:
        return pl.DataFrame()
    return pl.concat(means).with_columns(complete=pl.col("capture_pct") >= min_capture_pct - 1e-9)


def interval_means(minutes: Minutes, interval_min: int, min_capture_pct: float, timezone: str) -> pl.DataFrame:
    """Time-weighted means from each interval's start up to, but not including, its end.

    Args:
        minutes: The series. A minute that is flagged as out of range is left out.
        interval_min: The intervals' length, which divides the day.
        min_capture_pct: The share of an interval that readings must cover for it to be `complete`.
        timezone: The zone of the clock to which the intervals are aligned.

    Returns:
        A row for each series and interval that has a reading.
    """
    clock = partial(Periods.on_the_clock, interval_min=interval_min, timezone=timezone)
    return _with_capture([_series_means(series, clock, False) for series in minutes.values()], min_capture_pct)


def means_over(
    minutes: Minutes, periods: Periods, min_capture_pct: float, sampled: Collection[SeriesKey] = ()
) -> pl.DataFrame:
    """`interval_means` over any periods.

    Args:
        minutes: The series.
        periods: What they are averaged over.
        min_capture_pct: The share of a period that readings must cover for it to be `complete`.
        sampled: The series whose rows are samples.
    """
    means = []
    for station, channel in minutes:
        is_sampled = (station, channel) in sampled and is_pollutant(channel)
        means.append(_series_means(minutes[station, channel], lambda _: periods, is_sampled))
    return _with_capture(means, min_capture_pct)
