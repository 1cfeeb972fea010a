"""The stored parts of `readings`, fetched in the shapes that the analysis takes."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import Protocol

import polars as pl

from .averaging import SERIES, Minutes, calibrated, minute_means, split_by

_PART = ["block", "file", "part"]
# A dead sensor sets aside whole files, so only this many parts are in memory at once.
ASIDE_BATCH = 32


class PartStore(Protocol):
    """Where the parts are kept."""

    def get(self, name: str) -> pl.DataFrame: ...

    def get_all(self, names: Sequence[str], source: str | None = None) -> pl.DataFrame: ...


def _without_repeats(store: PartStore, part: str, repeats: pl.DataFrame) -> pl.DataFrame:
    """A line with a column for each hour has many readings, so a repeat is known by its line and its time."""
    values = store.get(part)
    for (channel,), of_channel in repeats.group_by("channel"):
        marks = of_channel.select(pl.col("row").cast(pl.UInt32), "time", repeated=True).unique()
        values = values.join(marks, on=["row", "time"], how="left", maintain_order="left")
        values = values.with_columns(pl.when(pl.col("repeated").is_null()).then(str(channel))).drop("repeated")
    return values


def set_aside_counts(store: PartStore, index: pl.DataFrame) -> pl.DataFrame:
    """For each part, channel and reason: how many readings, and the first."""
    index = index.drop_nulls("aside_part").select(*_PART, "aside_part").unique(maintain_order=True)
    names, counts = index["aside_part"].unique(maintain_order=True), []
    for batch in (names.slice(at, ASIDE_BATCH) for at in range(0, len(names), ASIDE_BATCH)):
        rows = store.get_all(batch.to_list(), "at").group_by("at", "channel", "status", maintain_order=True)
        rows = rows.agg(pl.len().cast(pl.Int64).alias("count"), pl.col("row", "text").first())
        counts.append(rows.with_columns(aside_part=batch.gather(rows["at"])).drop("at"))
    if counts:
        return index.join(pl.concat(counts), on="aside_part", maintain_order="left_right").drop("aside_part")
    return pl.DataFrame(
        schema=dict.fromkeys([*_PART, "channel", "status", "text"], pl.String) | {"count": pl.Int64, "row": pl.UInt32}
    )


def log_minutes(store: PartStore, index: pl.DataFrame, repeats: pl.DataFrame, floors: pl.DataFrame) -> Minutes:
    """Every part's minute means, by series. They are made again only for a part with repeats or a floor."""
    repeated = repeats.partition_by(_PART, as_dict=True)
    index = index.drop_nulls("minutes_part").drop("floor")
    index = index.join(floors, on=["block", "channel", "unit"], how="left", maintain_order="left")
    parts = index.group_by(_PART, maintain_order=True).agg(
        pl.first("minutes_part", "step_s"), scales=pl.struct("channel", "unit", "gain", "offset", "floor")
    )
    series: dict[tuple[str, str], list[pl.DataFrame]] = defaultdict(list)
    for (_, scales), alike in groupby(parts.iter_rows(named=True), lambda row: (row["block"], row["scales"])):
        part_floors = {scale["channel"]: scale["floor"] for scale in scales if scale["floor"] is not None}
        stored, means = [], []
        for row in alike:
            if (key := tuple(row[name] for name in _PART)) in repeated or part_floors:
                values = _without_repeats(store, row["part"], repeated.get(key, repeats.clear()))
                means.append(minute_means(values, row["step_s"], part_floors))
            else:
                stored.append(row["minutes_part"])
        means += [store.get_all(stored)] if stored else []
        for (station, channel), rows in split_by(pl.concat(means), *SERIES).items():
            scale = next(scale for scale in scales if scale["channel"] == channel)
            labels = {"station": pl.lit(station), "channel": pl.lit(channel), "unit": pl.lit(scale["unit"])}
            series[str(station), str(channel)].append(
                calibrated(rows.drop(SERIES).rechunk(), scale["gain"], scale["offset"]).with_columns(**labels)
            )
    return {key: pl.concat(frames) for key, frames in series.items()}


def traffic_rows(store: PartStore, index: pl.DataFrame, repeats: pl.DataFrame) -> pl.DataFrame:
    """One block's count readings. `count` is null where it was unreadable or is a repeat."""
    index = index.filter(channel="count")
    names = index["part"].unique(maintain_order=True)
    rows = store.get_all(names.to_list(), "at")
    # Copies of a file share a part, and each has its rows.
    files = index.select(
        *_PART, "unit", "step_s", at=pl.col("part").replace_strict(names, range(len(names)), return_dtype=pl.UInt32)
    )
    files = files.with_row_index("source")
    rows = (
        rows.join(files.select("at", "source"), on="at", maintain_order="left")
        if len(names) < files.height
        else rows.with_columns(source="at")
    )
    if (repeated := repeats.filter(channel="count").join(files, on=_PART)).height:
        marks = repeated.select("source", pl.col("row").cast(pl.UInt32), "time", repeated=True).unique()
        rows = rows.join(marks, on=["source", "row", "time"], how="left", maintain_order="left")
        rows = rows.with_columns(pl.when(pl.col("repeated").is_null()).then("count")).drop("repeated")
    labels = files.select(pl.col("file", "unit").cast(pl.Categorical), "step_s")[rows["source"]]
    rows = rows.drop("at", "source").hstack(labels)
    return rows if "speed" in rows.columns else rows.with_columns(speed=pl.lit(None, pl.Float64))
