"""The last steps: gather the notes, write the output folder, and publish the draft."""

import dagster as dg

from ...analysis.notes import Noted
from ...warehouse.identity import place_of
from ...warehouse.schemas import TABLES
from ...warehouse.store import Warehouse
from ...warehouse.views import refresh_database
from ..runs import progress
from ..runs.campaign_job import Job
from ..runs.design_inputs import Designer, stored_parameters
from ..runs.output_folder import output_files, subject_of
from .declare import CAMPAIGNS, current_job, tables


def refresh_views(warehouse: Warehouse) -> None:
    for warning in refresh_database(warehouse):
        progress.report(f"warning: {warning}")


@tables("report", after=("concentrations", "factor_trends", "code_factors", "fans", "exposure"))
def notes(job: Job) -> Noted:
    return Noted(job.store.notes())


@dg.asset(
    group_name="report",
    deps=["notes"],
    partitions_def=CAMPAIGNS,
    required_resource_keys={"workspace"},
    kinds={"plotly", "duckdb"},
)
def report(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
    """The result files and the offline report. Only this step changes what the warehouse's readers see."""
    progress.report("writing the report")
    job = current_job(context)
    frames = {name: job.store.read(name) for name, spec in TABLES.items() if spec.csv}
    parameters = stored_parameters(job.store.read("parameters"))
    simulated = Designer(job.file, job.campaign).simulated
    files = output_files(subject_of(job.campaign, frames, parameters, simulated), "run", job.lang, job.export)
    with job.results_folder(frames["sources"]).replaced_by(files):
        job.store.publish(simulated, job.campaign.clock, place_of(job.file, job.store))
    job.store.discard_draft()
    if not context.resources.workspace.lock_held:
        refresh_views(job.warehouse)
    return dg.MaterializeResult(metadata={"report": dg.MetadataValue.path(str(job.out / "report.html"))})
