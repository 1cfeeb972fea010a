"""The last steps: gather the notes, write the output folder, and publish the draft."""

import dagster as dg

from ...analysis.notes import Noted
from ...warehouse.atomic import staged, sweep
from ...warehouse.schemas import TABLES
from ...warehouse.store import Warehouse
from ...warehouse.views import DATABASE, refresh_database
from ..runs import progress
from ..runs.campaign_job import Job
from ..runs.design_inputs import Designer, stored_parameters
from ..runs.output_folder import output_files, protect_inputs, subject_of
from .declare import CAMPAIGNS, current_job, tables


def refresh_views(warehouse: Warehouse) -> None:
    if not refresh_database(warehouse):
        progress.report(
            f"warning: {DATABASE} is in use or cannot be written, and is out of date; `tunnelef sql` is not"
        )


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
    progress.report("report")
    job = current_job(context)
    frames = {name: job.store.read(name) for name, spec in TABLES.items() if spec.csv}
    parameters = stored_parameters(job.store.read("parameters"))
    simulated = Designer(job.file, job.campaign).simulated
    files = output_files(subject_of(job.campaign, frames, parameters, simulated), "run", job.lang, job.export)
    protect_inputs(job.out, files, [job.file.parent / name for name in frames["sources"]["file"]])
    sweep(job.out)
    with staged({job.out / name: data for name, data in files.items()}):
        job.store.publish(simulated, job.campaign.clock)
    if not context.resources.workspace.lock_held:
        refresh_views(job.warehouse)
    return dg.MaterializeResult(metadata={"report": dg.MetadataValue.path(str(job.out / "report.html"))})
