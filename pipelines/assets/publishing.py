"""The last steps: gather the notes, write the output folder, and publish the draft."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dagster as dg

from ...analysis.common.messages import Message
from ...analysis.common.notes import TableWithNotes
from ...reports.contents import Report
from ...warehouse.cache import code_version
from ...warehouse.identity import relative_campaign_path
from ...warehouse.owned_folder import hashes_of
from ...warehouse.schemas import TABLES
from ..runs import progress
from ..runs.campaign_job import Job
from ..runs.design_inputs import Designer, report_data_of, stored_parameters
from ..runs.output_folder import output_files
from ..runs.staleness import has_its_report, refresh_views, report_key
from . import design, factors, measurements
from .declare import CAMPAIGNS, current_job, tables

# Each may have notes, and the report publishes them all.
EARLIER_TABLES = tuple(
    key.path[-1]
    for module in (measurements, factors, design)
    for step in vars(module).values()
    if isinstance(step, dg.AssetsDefinition)
    for key in sorted(step.keys)
)


@tables("report", settings=None, after=EARLIER_TABLES)
def notes(job: Job) -> TableWithNotes:
    return TableWithNotes(job.store.notes())


@dg.asset(
    group_name="report",
    deps=[*EARLIER_TABLES, "notes"],
    code_version=code_version(),
    partitions_def=CAMPAIGNS,
    required_resource_keys={"workspace"},
    kinds={"plotly", "duckdb"},
)
def report(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
    """The result files and the offline report. Only this step changes what the warehouse's readers see."""
    job = current_job(context)
    store = job.store
    key = report_key(job)
    was_reused = has_its_report(job)
    simulated = Designer(job.file, job.campaign).simulated
    publish = partial(store.publish, simulated, job.campaign.clock, relative_campaign_path(job.file, store))
    if was_reused:
        publish(store.manifest()["results"])
    else:
        progress.report(Message("progress_writing_report", "writing the report"))
        frames = {name: store.read(name) for name, spec in TABLES.items() if spec.csv}
        data = report_data_of(job.campaign, frames, stored_parameters(store.read("parameters")), simulated)
        with ThreadPoolExecutor(1) as thread:
            flushing = thread.submit(store.flush_draft)
            files = output_files(Report(data, "run", job.options.lang), job.options)
        flushing.result()
        with job.results_folder(frames["sources"]).replaced_by(files):
            publish({"made_from": key, "files": hashes_of(files)})
    store.discard_draft()
    if not context.resources.workspace.lock_held:
        refresh_views(job.warehouse)
    metadata = {"report": dg.MetadataValue.path(str(job.out / "report.html")), "reused": was_reused}
    return dg.MaterializeResult(metadata=metadata, data_version=dg.DataVersion(key))
