"""The stored parts of `readings`, fetched in the shapes that the analysis takes."""

from collections import defaultdict
from itertools import groupby

import numpy as np
import polars as pl

from ..analysis.emissions.averaging import SERIES, Minutes, calibrated, minute_means
from ..warehouse.store import Store

_PART = ["block", "file", "part"]


def _without_repeats(store: Store, part: str, repeats: pl.DataFrame) -> pl.DataFrame:
    values = store.get(part)
    return values.with_columns(
        pl.when(~pl.col("row").is_in(own["row"].cast(pl.UInt32).implode())).then(str(channel)).alias(str(channel))
        for (channel,), own in repeats.group_by("channel")
    )


def set_aside_counts(store: Store, index: pl.DataFrame) -> pl.DataFrame:
    """For each part, channel and reason: how many readings, and the first."""
    counts = [
        store.get(aside)
        .group_by("channel", "status", maintain_order=True)
        .agg(pl.len().cast(pl.Int64).alias("count"), pl.col("row", "text").first())
        .with_columns(block=pl.lit(block), file=pl.lit(file), part=pl.lit(part))
        for block, file, part, aside in index.drop_nulls("aside_part")
        .select(*_PART, "aside_part")
        .unique(maintain_order=True)
        .iter_rows()
    ]
    schema = dict.fromkeys([*_PART, "channel", "status", "text"], pl.String) | {"count": pl.Int64, "row": pl.UInt32}
    return pl.concat(counts) if counts else pl.DataFrame(schema=schema)


def log_minutes(store: Store, index: pl.DataFrame, repeats: pl.DataFrame, floors: pl.DataFrame) -> Minutes:
    """Every part's minute means, by series. They are made again only for a part with repeats or a floor."""
    repeated = repeats.partition_by(_PART, as_dict=True)
    index = index.drop_nulls("minutes_part").drop("floor")
    index = index.join(floors, on=["block", "channel", "unit"], how="left", maintain_order="left")
    parts = index.group_by(_PART, maintain_order=True).agg(
        pl.first("minutes_part", "step_s"), scales=pl.struct("channel", "unit", "gain", "offset", "floor")
    )
    series: dict[tuple[str, str], list[pl.DataFrame]] = defaultdict(list)
    for (_, scales), alike in groupby(parts.iter_rows(named=True), lambda row: (row["block"], row["scales"])):
        own_floors = {scale["channel"]: scale["floor"] for scale in scales if scale["floor"] is not None}
        stored, means = [], []
        for row in alike:
            if (key := tuple(row[name] for name in _PART)) in repeated or own_floors:
                values = _without_repeats(store, row["part"], repeated.get(key, repeats.clear()))
                means.append(minute_means(values, row["step_s"], own_floors))
            else:
                stored.append(row["minutes_part"])
        means += [store.get_all(stored)] if stored else []
        for (station, channel), rows in pl.concat(means).partition_by(SERIES, as_dict=True, include_key=False).items():
            scale = next(scale for scale in scales if scale["channel"] == channel)
            labels = {"station": pl.lit(station), "channel": pl.lit(channel), "unit": pl.lit(scale["unit"])}
            series[str(station), str(channel)].append(
                calibrated(rows, scale["gain"], scale["offset"]).with_columns(**labels)
            )
    return {key: pl.concat(frames) for key, frames in series.items()}


def traffic_rows(store: Store, index: pl.DataFrame, repeats: pl.DataFrame) -> pl.DataFrame:
    """One block's count readings. `count` is null where it was unreadable or is a repeat."""
    repeated, index = repeats.filter(channel="count").partition_by(_PART, as_dict=True), index.filter(channel="count")
    frames = [
        _without_repeats(store, key[-1], repeated[key]) if key in repeated else store.get(key[-1])
        for key in index.select(_PART).iter_rows()
    ]
    own = np.repeat(np.arange(len(frames)), [frame.height for frame in frames])
    labels = index.select(pl.col("file", "unit").cast(pl.Categorical), "step_s")[own]
    return pl.concat([*frames, pl.DataFrame(schema={"speed": pl.Float64})], how="diagonal", rechunk=True).hstack(labels)
