"""From campaign files to their results, in this process or on a cluster."""

import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ...analysis.common.errors import InputError, in_file, require_plain_path
from ...analysis.common.messages import Joined, Message
from ...analysis.common.processes import has_workers, worker_processes
from ...reports.contents import Report
from ...warehouse.identity import duplicate_campaigns
from ...warehouse.schemas import TABLES
from ..api.results import OutputOptions, PathLike, Results
from . import progress
from .asset_checks import failed_checks
from .campaign_job import Job, default_out
from .design_inputs import report_data_of, stored_parameters
from .output_folder import require_possible, warn_of_older_reports
from .staleness import hash_large_logs, is_up_to_date, refresh_views

# What the workers import while this process imports Dagster.
_FOR_WORKERS = (
    *("tunnelef.ingest.reading_index", "tunnelef.warehouse.cache", "scipy.optimize"),
    *("tunnelef.pipelines.runs.output_folder", "tunnelef.reports.sections", "tunnelef.reports.renderers.html"),
    "plotly.offline",
)


def _require_runnable(job: Job, files_by_name: dict[str, Path]) -> None:
    for folder in (job.out, job.warehouse_folder):
        require_plain_path(folder.resolve())
    name = job.campaign.name
    if name in files_by_name:
        cause = Message("campaign_name_taken", "{file} is also called {name!r}", file=files_by_name[name], name=name)
        raise InputError(in_file(job.file, "name"), cause, Message("give_each_its_name", "Give each its own name"))
    if not job.campaign.blocks() and job.campaign.design is None:
        cause = Message("campaign_is_empty", "names no logs, traffic or design")
        raise InputError(str(job.file), cause, Message("add_logs_or_design", "Add a [[logs]] or [design] table"))


def jobs_for(
    files: Sequence[PathLike],
    out: PathLike | None,
    warehouse: PathLike | None,
    options: OutputOptions,
    rehash: bool = False,
) -> Iterator[Job | InputError]:
    """Each file's job, or why it has none. Several share one warehouse, and each takes a folder under `out`.

    The arguments are those of `tunnelef.run_all`.
    """
    require_possible(options)
    folder = Path(warehouse) if warehouse else Path(out or default_out(Path(files[0]))) / "warehouse"
    files_by_name: dict[str, Path] = {}
    for path in map(Path, files):
        job = Job(path, Path(out or default_out(path)), folder, options, rehash)
        try:
            _require_runnable(job, files_by_name)
        except InputError as error:
            yield error
            continue
        files_by_name[job.campaign.name] = path
        yield replace(job, out=job.out / job.store.folder.name) if out and len(files) > 1 else job


def _materialise(job: Job, until_all_end: ExitStack) -> None:
    """While this process imports Dagster, the workers import what they need, and the logs are hashed."""
    if not has_workers():
        until_all_end.enter_context(worker_processes(_FOR_WORKERS))
    with ThreadPoolExecutor(1) as thread:
        if not job.rehash and not job.store.seen_files.exists():
            thread.submit(hash_large_logs, job)
        from ..dagster.in_process import materialise
    materialise(job)


def _run_here(job: Job, count: int, until_all_end: ExitStack) -> InputError | None:
    """Dagster takes seconds to start, so it is not started only to skip every step."""
    if count > 1:
        progress.report(Message("progress_campaign", "campaign {name}", name=job.campaign.name))
    try:
        with job.locked():
            if not is_up_to_date(job):
                _materialise(job, until_all_end)
    except InputError as error:
        return error
    return None


def _results(job: Job) -> Results:
    frames = {name: job.store.published(name) for name, spec in TABLES.items() if spec.csv}
    simulated = job.store.manifest()["simulated"]
    data = report_data_of(job.campaign, frames, stored_parameters(job.store.published("parameters")), simulated)
    failed = failed_checks(lambda name: frames[name] if name in frames else job.store.published(name))
    report = Report(data, "run", job.options.lang, failed)
    return Results(job.campaign.name, job.out, simulated, data.public_tables, report)


def _warn_of_duplicates(jobs: list[Job]) -> None:
    """Not among a campaign's notes, since its results must not depend on what else the warehouse holds."""
    for name, others in duplicate_campaigns(jobs[0].warehouse, [job.campaign.name for job in jobs]).items():
        if others:
            warning = Message(
                "measurement_stored_twice",
                "{name!r} is the same measurement as {others} in this warehouse. `tunnelef compare` counts it once.",
                name=name,
                others=Joined(map(repr, others)),
            )
            warnings.warn(warning, stacklevel=4)


def run_jobs(planned: list[Job | InputError], scheduler: str | None) -> list[Results | InputError]:
    """Each job's results, or its error. Only this process writes the DuckDB file, once, when all have ended.

    Args:
        planned: As `jobs_for` gives them.
        scheduler: The address of a Dask cluster; with none, they run in this process.
    """
    jobs = [job for job in planned if isinstance(job, Job)]
    if scheduler and jobs:
        from ..dagster.cluster import run_on_cluster

        errors = dict(zip(jobs, run_on_cluster(jobs, scheduler), strict=True))
    else:
        with ExitStack() as until_all_end:
            errors = {job: _run_here(job, len(planned), until_all_end) for job in jobs}
    if None in errors.values():
        refresh_views(jobs[0].warehouse)
        finished = [job for job in jobs if errors[job] is None]
        _warn_of_duplicates(finished)
        for job in finished:
            warn_of_older_reports(job.out, job.options.formats)
    return [(errors[job] or _results(job)) if isinstance(job, Job) else job for job in planned]
