"""Readings to minutes, and minutes to clock-aligned intervals."""

import math
from collections.abc import Mapping
from datetime import datetime, timedelta

import polars as pl

MINUTE = timedelta(minutes=1)
SERIES = ["station", "channel"]


def minute_of(time: pl.Expr, step_s: float) -> pl.Expr:
    """The minute that holds a reading's middle. One that lasts longer starts at the nearest minute."""
    return (time + timedelta(seconds=min(step_s, 60) / 2 * 0.999)).dt.truncate("1m")


def span_s(step_s: float) -> float:
    return max(60.0, 60.0 * round(step_s / 60))


def minute_means(values: pl.DataFrame, step_s: float, floors: Mapping[str, float]) -> pl.DataFrame:
    """One part's channels as a row for each station, channel and minute. A slower log keeps its own span."""
    channels = [c for c in values.columns if c not in ("row", "time", "station")]

    def statistics(name: str) -> list[pl.Expr]:
        value = pl.col(name)
        on_floor = value <= floors[name] * (1 + 1e-9) if name in floors else None
        return [
            value.mean().alias(f"{name}.value"),
            value.count().alias(f"{name}.count"),
            *(
                []
                if on_floor is None
                else [
                    on_floor.mean().alias(f"{name}.floor_share"),
                    (value * on_floor).mean().alias(f"{name}.floor_part"),
                ]
            ),
        ]

    wide = values.group_by("station", minute_of(pl.col("time"), step_s), maintain_order=True).agg(
        e for name in channels for e in statistics(name)
    )
    return pl.concat(
        wide.with_columns(
            channel=pl.lit(name),
            span_s=pl.lit(span_s(step_s)),
            covered_s=pl.col(f"{name}.count") * float(step_s),
            value=f"{name}.value",
            floor_share=pl.col(f"{name}.floor_share") if name in floors else pl.lit(0.0),
            floor_part=pl.col(f"{name}.floor_part") if name in floors else pl.lit(0.0),
        )
        .select(*SERIES, "time", "span_s", "covered_s", "value", "floor_share", "floor_part")
        .drop_nulls("value")
        for name in channels
    )


def calibrated(means: pl.DataFrame) -> pl.DataFrame:
    """Minute means with their `gain` and `offset` applied. The stored readings stay as they were logged."""
    gain, offset = pl.col("gain"), pl.col("offset")
    return means.with_columns(
        value=gain * pl.col("value") + offset, floor_part=gain * pl.col("floor_part") + offset * pl.col("floor_share")
    ).drop("gain", "offset")


def _weighted(name: str, weight: str) -> pl.Expr:
    return ((pl.col(name) * pl.col(weight)).sum() / pl.col(weight).sum()).alias(name)


def merge_minutes(series: pl.DataFrame) -> pl.DataFrame:
    """One series in time order, with the halves of a minute that two parts share put together."""
    series = series.sort("time", maintain_order=True)
    shared = (pl.col("time") == pl.col("time").shift()) | (pl.col("time") == pl.col("time").shift(-1))
    if (halves := series.filter(shared)).height:
        means = [c for c in ("value", "mass_mg_m3", "floor_share", "floor_part") if c in series.columns]
        joined = halves.group_by("time", maintain_order=True).agg(
            pl.exclude("covered_s", *means).first(),
            pl.col("covered_s").sum(),
            *(_weighted(c, "covered_s") for c in means),
        )
        series = pl.concat([series.filter(~shared.fill_null(False)), joined.select(series.columns)]).sort("time")
    return series.with_columns(pl.min_horizontal("covered_s", "span_s").alias("covered_s"))


def interval_edges(first: datetime, last: datetime, interval_min: int, timezone: str) -> pl.Series:
    """The UTC times at which the local clock shows a whole number of intervals since midnight."""
    margin = timedelta(minutes=2 * interval_min + 1440)
    start = (first - margin).replace(minute=0, second=0, microsecond=0)
    ticks = pl.datetime_range(start, last + margin, f"{math.gcd(interval_min, 15)}m", time_unit="us", eager=True)
    local = ticks.dt.convert_time_zone(timezone)
    return ticks.filter((local.dt.hour().cast(pl.Int32) * 60 + local.dt.minute()) % interval_min == 0)


def spread(rows: pl.DataFrame, edges: pl.Series) -> pl.DataFrame:
    """Each row once for every interval that it touches: `time` is the interval's start, `share` the row's part."""
    end = pl.col("time") + pl.duration(seconds=pl.col("span_s").cast(pl.Int64), time_unit="us")
    rows = rows.with_columns(end=end)
    first, last = edges.search_sorted(rows["time"], "right") - 1, edges.search_sorted(rows["end"], "left")
    if (last - first == 1).all():
        rows = rows.with_columns(bin=first)
    else:
        rows = rows.with_columns(bin=pl.int_ranges(first, last, eager=True)).explode("bin")
    rows = rows.with_columns(left=edges.gather(rows["bin"]), right=edges.gather(rows["bin"] + 1))
    overlap = pl.min_horizontal("end", "right") - pl.max_horizontal("time", "left")
    return rows.with_columns(
        share=overlap.dt.total_seconds() / pl.col("span_s"),
        length_s=(pl.col("right") - pl.col("left")).dt.total_seconds(),
        time="left",
    ).drop("end", "bin", "left", "right")


def edges_for(rows: pl.DataFrame, interval_min: int, timezone: str) -> pl.Series:
    first, last = rows.select(pl.min("time"), last=pl.max("time")).row(0)
    return interval_edges(first, last, interval_min, timezone)


def interval_means(minutes: pl.DataFrame, interval_min: int, min_capture_pct: float, timezone: str) -> pl.DataFrame:
    """Time-weighted means from each interval's start up to, but not including, its end."""
    if minutes.is_empty():
        return pl.DataFrame()
    edges, means = edges_for(minutes, interval_min, timezone), []
    for _, series in minutes.group_by(SERIES, maintain_order=True):
        series = series.filter(pl.col("flag").ne_missing("out_of_range"))
        parts = spread(series, edges).with_columns(weight=pl.col("covered_s") * pl.col("share"))
        means.append(
            parts.group_by("time", maintain_order=True).agg(
                pl.col(*SERIES, "unit", "derived", "length_s").first(),
                *(_weighted(c, "weight") for c in ("value", "floor_share", "floor_part")),
                pl.when(pl.col("mass_mg_m3").null_count() == 0).then(_weighted("mass_mg_m3", "weight")),
                low=pl.min("value"),
                high=pl.max("value"),
                capture_pct=(100 * pl.sum("weight") / pl.first("length_s")).clip(upper_bound=100),
            )
        )
    return pl.concat(means).with_columns(complete=pl.col("capture_pct") >= min_capture_pct - 1e-9)
