"""Counts summed over intervals."""

from collections.abc import Callable
from functools import partial

import polars as pl

from .averaging import Periods
from .count_streams import CountedStream, Counts
from .traffic import MEAN_SPEED


def interval_traffic(counts: Counts, interval_min: int, min_capture_pct: float, timezone: str) -> pl.DataFrame:
    return _flows(counts, partial(Periods.on_the_clock, interval_min=interval_min, timezone=timezone), min_capture_pct)


def traffic_over(counts: Counts, periods: Periods, min_capture_pct: float) -> pl.DataFrame:
    return _flows(counts, lambda _: periods, min_capture_pct)


def _stream_flows(
    stream: CountedStream, counts: pl.LazyFrame, periods_for: Callable[[pl.DataFrame], Periods]
) -> pl.DataFrame:
    rows = counts.select("time", "span_s", "count", "covered_s", speed="speed_kmh").collect()
    parts = periods_for(rows).spread(rows)
    sums = parts.with_columns(pl.col("count", "covered_s") * pl.col("share")).group_by("time", maintain_order=True)
    return sums.agg(
        flow_veh_h=3600 * pl.sum("count") / pl.sum("covered_s"),
        capture_pct=100 * pl.sum("covered_s") / pl.first("length_s"),
        speed=MEAN_SPEED.fill_nan(None),
        length_s=pl.first("length_s"),
    ).with_columns(pl.lit(text, pl.String).alias(name) for name, text in stream._asdict().items())


def _flows(counts: Counts, periods_for: Callable[[pl.DataFrame], Periods], min_capture_pct: float) -> pl.DataFrame:
    """Flow by type and direction over the counted part of each period; complete if every stream has its capture."""
    of_each = [_stream_flows(stream, rows, periods_for) for stream, rows in counts.items()]
    if not of_each or (streams := pl.concat(of_each)).is_empty():
        return pl.DataFrame()
    has_all = pl.len().over("time") == len(of_each)
    streams = streams.with_columns(
        count="flow_veh_h", capture_pct=pl.when(has_all).then(pl.min("capture_pct").over("time")).otherwise(0.0)
    )
    return (
        streams.group_by("time", "direction", "vehicle_type", maintain_order=True)
        .agg(
            pl.sum("flow_veh_h"),
            pl.first("capture_pct").clip(upper_bound=100),
            pl.first("length_s"),
            speed_kmh=MEAN_SPEED.fill_nan(None),
        )
        .with_columns(complete=pl.col("capture_pct") >= min_capture_pct - 1e-9)
        .sort("time", "direction", "vehicle_type")
    )
