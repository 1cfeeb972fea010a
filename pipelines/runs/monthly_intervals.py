"""The table `intervals`, put together from months, of which only those whose minutes changed are averaged again."""

from datetime import datetime
from functools import partial

import polars as pl

from ...analysis.measurements.averaging import SERIES
from ...analysis.measurements.months import months_over
from ...analysis.measurements.samples import Sampled, stored_intervals
from ...warehouse.pieces import Pieces
from ...warehouse.schemas import TABLES
from ...warehouse.series import StoredSeries
from .campaign_job import Job


def intervals_of(job: Job, minutes: pl.DataFrame, sampled: Sampled, interval_min: int, pieces: Pieces) -> pl.DataFrame:
    """`minutes` is the index of the stored series."""
    store, site = job.store, job.campaign.site

    def means(index: pl.DataFrame, samples: Sampled) -> pl.DataFrame:
        return TABLES["intervals"].conform(stored_intervals(StoredSeries(store, index), samples, interval_min, site))

    def month(index: pl.DataFrame, start: datetime, end: datetime) -> pl.DataFrame:
        return means(index, Sampled()).filter(pl.col("time").is_between(start, end, "left"))

    keys = sampled.among(StoredSeries(store, minutes)) if sampled.series else []
    of_samples = pl.DataFrame(keys, schema=dict.fromkeys(SERIES, pl.String), orient="row")
    continuous, samples = (
        minutes.join(of_samples, on=SERIES, how=how, maintain_order="left") for how in ("anti", "semi")
    )
    # An index that an earlier release wrote lists no months.
    if continuous.is_empty() or continuous["start"].has_nulls():
        return means(minutes, sampled)
    first, last = continuous.select(pl.min("start"), pl.max("end")).row(0)
    months = []
    for start, end in months_over(first, last, site.timezone):
        if (index := continuous.filter(pl.col("start") < end, pl.col("end") > start)).height:
            ingredients = index.rows(), start, end, interval_min, site.analysis.min_capture_pct, site.timezone
            months.append(store.get(pieces.name_of(ingredients, partial(month, index, start, end))))
    in_order = continuous.select(SERIES).unique(maintain_order=True)
    by_series = in_order.join(pl.concat(map(TABLES["intervals"].conform, months)), SERIES, maintain_order="left_right")
    return pl.concat([TABLES["intervals"].conform(by_series), means(samples, sampled)])
