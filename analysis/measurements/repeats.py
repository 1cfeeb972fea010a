"""Readings that occur more than once: overlapping downloads count once, and conflicting ones not at all."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from itertools import pairwise

import polars as pl

from ..errors import InputError
from ..notes import Note, Noted, note

Window = tuple[datetime, datetime]
Loader = Callable[[str], pl.LazyFrame]
WINDOW = timedelta(days=7)
TICK = timedelta(microseconds=1)


def _contested(parts: pl.DataFrame) -> Iterator[Window]:
    """The stretches that two parts cover, or in which one repeats a time; merged, and at most a week each."""
    spans, reach = [], None
    for first, last, repeats in parts.sort("first").select("first", "last", "has_repeats").iter_rows():
        end = last if repeats else min(last, reach) if reach else None
        if end is not None and first <= end:
            if spans and first <= spans[-1][1]:
                spans[-1][1] = max(spans[-1][1], end)
            else:
                spans.append([first, end])
        reach = max(reach or last, last)
    for first, last in spans:
        edges = [first + WINDOW * i for i in range((last - first) // WINDOW + 1)]
        yield from pairwise([*edges, last + TICK])


def _repeats_in(parts: pl.DataFrame, station: str, channel: str, window: Window, load: Loader) -> pl.DataFrame:
    inside = parts.filter(pl.col("first") < window[1], pl.col("last") >= window[0]).sort("file", "block", "part")
    rows = (
        pl.concat(
            load(part)
            .filter(pl.col("station") == station, pl.col("time").is_between(*window, closed="left"))
            .select(
                "row",
                "time",
                "station",
                value=channel,
                part=pl.lit(part),
                file=pl.lit(file),
                block=pl.lit(block),
                order=order,
            )
            for order, (part, file, block) in enumerate(inside.select("part", "file", "block").iter_rows())
        )
        .drop_nulls("value")
        .collect()
    )
    rows = rows.filter(pl.col("time").is_duplicated()).sort("order", "row")
    value = pl.col("value")
    differs = (value.max() - value.min() > 1e-9 * value.abs().max()).over("time")
    status = (
        pl.when(differs).then(pl.lit("conflict")).when(~pl.col("time").is_first_distinct()).then(pl.lit("duplicate"))
    )
    return rows.with_columns(channel=pl.lit(channel), status=status).drop_nulls("status").drop("order")


def find_repeats(index: pl.DataFrame, load: Loader, timezone: str) -> Noted:
    """The readings to set aside. Of equal ones the first, by file name and row, is kept."""
    series = index.filter(pl.col("rows_kept") > 0).explode("stations").sort("stations", "channel")
    repeated = [
        _repeats_in(parts, str(station), str(channel), window, load)
        for (station, channel), parts in series.group_by("stations", "channel", maintain_order=True)
        for window in _contested(parts)
    ]
    if not repeated:
        return Noted(pl.DataFrame())
    repeats = pl.concat(repeated)
    return Noted(repeats, _conflict_notes(repeats.filter(status="conflict"), index, timezone))


def _conflict_notes(conflicts: pl.DataFrame, index: pl.DataFrame, timezone: str) -> list[Note]:
    notes = []
    for (channel,), rows in conflicts.group_by("channel", maintain_order=True):
        pair = rows.filter(time=rows["time"][0], station=rows["station"][0]).sort("value")[[0, -1]]
        places = [f"{file}:{row} ({value:g})" for file, row, value in pair.select("file", "row", "value").iter_rows()]
        time = pair["time"].dt.convert_time_zone(timezone).dt.strftime("%Y-%m-%d %H:%M:%S")[0]
        involved = index.filter(pl.col("file").is_in(rows["file"].implode()), channel=channel)
        within_file = rows.select(pl.struct("file", "station", "time").is_duplicated().sum()).item()
        if within_file > max(20, 0.2 * int(involved["rows_kept"].sum())):
            cause = f"{rows.height} {channel} readings share a time but differ, as {places[0]} and {places[1]} do"
            remedy = "Check the time column (AM and PM, seconds), or name the column that tells the series apart"
            raise InputError(f"{pair['file'][0]}, line {pair['row'][0]}", cause, remedy)
        text = (
            "{count} {channel} readings share a station and time but differ, and are all set aside. "
            "The first, at {time}: {one} and {other}."
        )
        notes.append(
            note("warning", "data", text, count=rows.height, channel=channel, time=time, one=places[0], other=places[1])
        )
    return notes
