"""Files to readings, minutes and intervals."""

from datetime import datetime
from functools import partial

import polars as pl

from ...analysis.common.notes import TableWithNotes
from ...analysis.common.resources import in_threads
from ...analysis.measurements import stored_readings
from ...analysis.measurements.accounting import quality_table
from ...analysis.measurements.averaging import SERIES, months_over
from ...analysis.measurements.minutes import campaign_minutes
from ...analysis.measurements.quality import find_floors, flag_counts, flag_table
from ...analysis.measurements.samples import SampledInputs, stored_intervals
from ...analysis.measurements.stored_readings import find_repeats
from ...analysis.measurements.traffic import CounterSettings, block_counts, by_stream, interval_traffic, joined_counts
from ...analysis.ventilation.exposure import concentration_table
from ...ingest.campaign.file_settings import Log, Traffic
from ...ingest.reading_index import Indexer
from ...warehouse.cache import Pieces, cache_key
from ...warehouse.identity import require_own_name
from ...warehouse.schemas import TABLES
from ...warehouse.series import StoredSeries, store_series
from ..runs import progress
from ..runs.campaign_job import FILES, SITE, Job
from ..runs.design_inputs import errors_in_file
from ..runs.output_folder import RUN_FILES
from ..runs.staleness import listed_sources
from .declare import StepOutput, tables


def _intervals_by_month(
    job: Job, minutes: pl.DataFrame, sampled: SampledInputs, interval_min: int, pieces: Pieces
) -> pl.DataFrame:
    """Means over intervals, put together from months, of which only those whose minutes changed are averaged again.

    `minutes` is the index of the stored series.
    """
    store = job.store
    site = job.campaign.site

    def means(index: pl.DataFrame, samples: SampledInputs) -> pl.DataFrame:
        return TABLES["intervals"].conform(stored_intervals(StoredSeries(store, index), samples, interval_min, site))

    def month(index: pl.DataFrame, start: datetime, end: datetime) -> pl.DataFrame:
        return means(index, SampledInputs()).filter(pl.col("time").is_between(start, end, "left"))

    def kept_month(edges: tuple[datetime, datetime]) -> pl.DataFrame:
        start, end = edges
        index = continuous.filter(pl.col("start") < end, pl.col("end") > start)
        inputs = index.rows(), start, end, interval_min, site.analysis.min_capture_pct, site.timezone
        return store.get(pieces.name_of(inputs, partial(month, index, start, end))) if index.height else pl.DataFrame()

    keys = sampled.among(StoredSeries(store, minutes)) if sampled.series else []
    of_samples = pl.DataFrame(keys, schema=dict.fromkeys(SERIES, pl.String), orient="row")
    continuous = minutes.join(of_samples, on=SERIES, how="anti", maintain_order="left")
    samples = minutes.join(of_samples, on=SERIES, how="semi", maintain_order="left")
    # An index that an earlier release wrote lists no months.
    if continuous.is_empty() or continuous["start"].has_nulls():
        return means(minutes, sampled)
    first, last = continuous.select(pl.min("start"), pl.max("end")).row(0)
    months = in_threads(kept_month, months_over(first, last, site.timezone))
    in_order = continuous.select(SERIES).unique(maintain_order=True)
    by_series = in_order.join(pl.concat(map(TABLES["intervals"].conform, months)), SERIES, maintain_order="left_right")
    return pl.concat([TABLES["intervals"].conform(by_series), means(samples, sampled)])


@tables("ingest", settings=None)
def sources(job: Job) -> TableWithNotes:
    listed = listed_sources(job)
    if not job.options.force:
        require_own_name(job.store, job.file, listed.frame)
    # Better now than after the work.
    job.results_folder(listed.frame).check(dict.fromkeys(RUN_FILES))
    return listed


@tables("ingest", settings=FILES, files=("logs", "traffic"))
def readings(job: Job, sources: pl.DataFrame) -> TableWithNotes:
    indexer = Indexer(job.file, job.campaign, job.store.put, cache_key, progress.detail)
    return indexer.index(sources, job.cache.readings())


@tables("ingest", settings=("timezone",))
def repeats(job: Job, readings: pl.DataFrame) -> TableWithNotes:
    return find_repeats(readings, job.store.scan, job.campaign.clock)


@tables("ingest")
def quality(job: Job, readings: pl.DataFrame, repeats: pl.DataFrame) -> TableWithNotes:
    return quality_table(readings, stored_readings.set_aside_counts(job.store, readings), repeats)


@tables("measurements", settings=FILES)
def floors(job: Job, readings: pl.DataFrame) -> TableWithNotes:
    logs = {key: block for key, block in job.campaign.blocks().items() if isinstance(block, Log)}
    none = [(key, name) for key, log in logs.items() for name, c in log.channels.items() if c.floor is False]
    return find_floors(readings, none)


@tables("measurements", "flags", settings=SITE, after=("quality",))
def minutes(
    job: Job, readings: pl.DataFrame, repeats: pl.DataFrame, floors: pl.DataFrame, *, pieces: Pieces
) -> StepOutput:
    store = job.store
    site = job.campaign.site
    logged = stored_readings.LoggedMinutes(store, readings, repeats, floors, pieces.name_of)
    kept, notes = campaign_minutes(
        logged, site, job.campaign.no2, lambda series: (store_series(store, series, site.timezone), flag_counts(series))
    )
    flags = flag_table([counts for _, counts in kept.values()], site.timezone)
    index = pl.concat([months for months, _ in kept.values()] or [pl.DataFrame()])
    return {"minutes": index, "flags": flags.frame}, notes + flags.notes


@tables("measurements", settings=SITE)
def intervals(job: Job, readings: pl.DataFrame, minutes: pl.DataFrame, *, pieces: Pieces) -> TableWithNotes:
    return TableWithNotes(_means(job, readings, minutes, job.campaign.analysis.interval_min, pieces))


def _means(job: Job, readings: pl.DataFrame, minutes: pl.DataFrame, interval_min: int, pieces: Pieces) -> pl.DataFrame:
    with errors_in_file(job.file):
        return _intervals_by_month(job, minutes, SampledInputs.of(readings, interval_min), interval_min, pieces)


@tables("measurements", settings=(*SITE, "limits"))
def concentrations(
    job: Job, readings: pl.DataFrame, minutes: pl.DataFrame, intervals: pl.DataFrame, *, pieces: Pieces
) -> TableWithNotes:
    hours = intervals
    if job.campaign.analysis.interval_min != 60:
        hours = _means(job, readings, minutes, 60, pieces)
    return concentration_table(hours, job.campaign.limits)


def _counter(key: str, block: Traffic) -> CounterSettings:
    return CounterSettings(
        key=key,
        types={label: vehicle_type for vehicle_type, labels in block.counts.items() for label in labels},
        is_long=block.count_column is not None,
        per_vehicle=block.per_vehicle,
        speed_kmh=None if isinstance(block.speed_kmh, str) else block.speed_kmh,
        position_m=block.position_m,
        max_gap_min=block.max_gap_min,
        stated_interval=block.interval_s is not None,
    )


@tables("measurements", settings=FILES, after=("quality",))
def traffic_counts(job: Job, readings: pl.DataFrame, repeats: pl.DataFrame) -> TableWithNotes:
    blocks = []
    notes = []
    for key, block in job.campaign.blocks().items():
        if isinstance(block, Traffic):
            index = readings.filter(block=key)
            rows_of = partial(stored_readings.traffic_rows, job.store, index, repeats)
            streams, remarks = block_counts(index["stations"].explode().drop_nulls(), rows_of, _counter(key, block))
            blocks.append(streams)
            notes += remarks
    return TableWithNotes(joined_counts(blocks), notes)


@tables("measurements", settings=("timezone", "analysis"))
def traffic_flows(job: Job, traffic_counts: pl.LazyFrame) -> TableWithNotes:
    counts = by_stream(traffic_counts)
    analysis = job.campaign.analysis
    return TableWithNotes(interval_traffic(counts, analysis.interval_min, analysis.min_capture_pct, job.campaign.clock))
