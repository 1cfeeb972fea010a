"""The stored parts of `readings`, fetched in the shapes that the analysis takes."""

import polars as pl

from ..analysis.emissions.averaging import calibrated, minute_means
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


def log_minutes(store: Store, index: pl.DataFrame, repeats: pl.DataFrame, floors: pl.DataFrame) -> pl.DataFrame:
    """Every part's minute means. They are made again only for a part with repeats or a floor."""
    repeated, means = repeats.partition_by(_PART, as_dict=True), []
    index = index.drop_nulls("minutes_part").drop("floor")
    index = index.join(floors, on=["block", "channel", "unit"], how="left", maintain_order="left")
    for key, own in index.group_by(_PART, maintain_order=True):
        own_floors = dict(own.drop_nulls("floor").select("channel", "floor").iter_rows())
        if key in repeated or own_floors:
            values = _without_repeats(store, str(key[-1]), repeated.get(key, repeats.clear()))
            part = minute_means(values, own["step_s"][0], own_floors)
        else:
            part = store.get(own["minutes_part"][0])
        part = part.join(own.select("channel", "unit", "gain", "offset"), on="channel", maintain_order="left")
        means.append(calibrated(part))
    return pl.concat(means) if means else pl.DataFrame()


def traffic_rows(store: Store, index: pl.DataFrame, repeats: pl.DataFrame) -> pl.DataFrame:
    """One block's count readings. `count` is null where it was unreadable or is a repeat."""
    repeated = repeats.partition_by(_PART, as_dict=True)
    frames = [
        _without_repeats(
            store, part, repeated.get((block, file, part), repeats.clear()).filter(channel="count")
        ).with_columns(file=pl.lit(file), unit=pl.lit(unit), step_s=pl.lit(step_s))
        for block, file, part, unit, step_s in index.filter(channel="count")
        .select(*_PART, "unit", "step_s")
        .iter_rows()
    ]
    return pl.concat([*frames, pl.DataFrame(schema={"speed": pl.Float64})], how="diagonal")
