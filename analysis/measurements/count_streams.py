"""The table `traffic_counts` by stream, so that years of it need never be in memory at once."""

from typing import NamedTuple

import polars as pl


class CountedStream(NamedTuple):
    direction: str
    lane: str
    vehicle_type: str


STREAM = list(CountedStream._fields)
# Each stream's rows, which are read when they are collected.
Counts = dict[CountedStream, pl.LazyFrame]


def by_stream(table: pl.DataFrame | pl.LazyFrame) -> Counts:
    """The table keeps a stream's rows together, so only that stretch of it is read for each."""
    rows = table.lazy()
    if "time" not in rows.collect_schema():
        return {}
    extents = rows.select(STREAM).with_row_index().group_by(STREAM).agg(first=pl.min("index"), last=pl.max("index"))
    return {
        (stream := CountedStream(*names)): rows.slice(first, last + 1 - first).filter(**stream._asdict())
        for *names, first, last in extents.collect(engine="streaming").sort("first").iter_rows()
    }


def by_lane(counts: Counts) -> dict[tuple[str, str], dict[str, pl.LazyFrame]]:
    """For each direction and lane, the rows of each vehicle type."""
    lanes: dict[tuple[str, str], dict[str, pl.LazyFrame]] = {}
    for stream, rows in counts.items():
        lanes.setdefault((stream.direction, stream.lane), {})[stream.vehicle_type] = rows
    return lanes
