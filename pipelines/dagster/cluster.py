"""Campaigns on a Dask cluster, through dagster-dask.

One Dask task runs all of a campaign's assets. Its worker then holds the campaign's lock from first to last, and
when a worker dies, Dask gives the whole campaign to another, which finds the last published state.
"""

import importlib.util
import json
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dagster as dg

from ...analysis.common.errors import InputError
from ...analysis.common.messages import Message, from_json, to_json
from ...warehouse.long_paths import plain
from ..runs import progress
from ..runs.campaign_job import Job
from .in_process import QUIET, materialise
from .resources import Workspace
from .server import dagster_home, workspace_variable

WORKER_WAIT_S = 60
# Nobody reads a temporary instance's copy of the workers' output, and making it starts four processes a campaign.
_NO_CAPTURE = {
    "compute_logs": {"module": "dagster._core.storage.noop_compute_log_manager", "class": "NoOpComputeLogManager"}
}
_ERROR_FIELDS = ("where", "cause", "remedy")


def _step(key: str, workspace: Workspace, name: str) -> dg.OpDefinition:
    @dg.op(name=key, description=name)
    def campaign() -> None:
        try:
            materialise(workspace.job(name))
        except InputError as error:
            raise dg.Failure(str(error), {field: to_json(getattr(error, field)) for field in _ERROR_FIELDS}) from None

    return campaign


def cluster_job(name: str, settings: str) -> dg.JobDefinition:
    """The job, as each worker builds it again. Dask tells tasks apart by its name, so no two runs share one."""
    from dagster_dask import dask_executor

    workspace = Workspace(**json.loads(settings))
    steps = [_step(f"campaign_{i}", workspace, campaign) for i, campaign in enumerate(workspace.files)]
    return dg.GraphDefinition(name=name, node_defs=steps).to_job(executor_def=dask_executor)


def _check_cluster(scheduler: str) -> None:
    if importlib.util.find_spec("dagster_dask") is None:
        cause = Message("dask_not_installed", "Dask is not installed")
        remedy = Message("install_cluster_tools", 'In the checkout, run: pip install ".[cluster]"')
        raise InputError("--scheduler", cause, remedy)
    from distributed import Client

    try:
        with Client(scheduler, timeout=10) as client:
            client.wait_for_workers(1, timeout=WORKER_WAIT_S)
    except (OSError, ValueError) as error:
        cause = Message("no_cluster_answers", "no working cluster answers ({reason})", reason=error)
        remedy = Message("start_cluster", "Start the scheduler and its workers; see docs/monitoring.md")
        raise InputError(f"--scheduler {scheduler}", cause, remedy) from None


@contextmanager
def _instance(warehouse: Path) -> Iterator[dg.DagsterInstance]:
    """The event log that the workers share: the user's own, or one that lasts for this run."""
    if os.environ.get("DAGSTER_HOME"):
        with dg.DagsterInstance.get() as instance:
            yield instance
        return
    with (
        tempfile.TemporaryDirectory(prefix="cluster-", dir=warehouse, ignore_cleanup_errors=True) as folder,
        dg.DagsterInstance.local_temp(str(dagster_home(Path(folder), [])), _NO_CAPTURE) as instance,
    ):
        yield instance


def _outcome(job: Job, events: list[dg.DagsterEvent]) -> InputError | None:
    if any(event.is_step_success for event in events):
        return None
    failure = next((event.step_failure_data for event in events if event.is_step_failure), None)
    metadata = failure.user_failure_data.metadata if failure and failure.user_failure_data else {}
    if all(field in metadata for field in _ERROR_FIELDS):
        return InputError(*(from_json(str(metadata[field].value)) for field in _ERROR_FIELDS))
    error = failure and failure.error and (failure.error.cause or failure.error)
    died = Message("cluster_workers_died", "each worker that took it died, or the cluster stopped")
    reason = error.message.strip() if error else died
    cause = Message("unfinished_on_cluster", "did not finish on the cluster ({reason})", reason=reason)
    return InputError(str(job.file), cause, Message("see_workers_logs", "See the workers' logs, and run again"))


def _events_by_campaign(jobs: list[Job], scheduler: str, instance: dg.DagsterInstance) -> list[list[dg.DagsterEvent]]:
    """From the shared log, which also has the events of steps whose worker died."""
    arguments = {"name": f"campaigns_{uuid.uuid4().hex}", "settings": workspace_variable(jobs)}
    job = dg.build_reconstructable_job(__name__, cluster_job.__name__, reconstructable_kwargs={**arguments})
    config = QUIET | {"execution": {"config": {"cluster": {"existing": {"address": scheduler}}}}}
    with dg.execute_job(job, instance, run_config=config) as result:
        logged = [entry.dagster_event for entry in instance.all_logs(result.run_id) if entry.dagster_event]
        events = [*result.all_events, *logged]
    return [[event for event in events if event.step_key == f"campaign_{i}"] for i in range(len(jobs))]


def run_on_cluster(jobs: list[Job], scheduler: str) -> list[InputError | None]:
    """For each campaign, why it failed, if it did.

    Dask gives up on a task whose workers keep dying, and on those that were beside it; dagster-dask then drops all
    the rest. So each campaign that was cut off is run again alone, and those that never started, together.
    """
    _check_cluster(scheduler)
    progress.report(
        Message(
            "progress_on_cluster",
            ("running {count} campaign on {scheduler}", "running {count} campaigns on {scheduler}"),
            count=len(jobs),
            scheduler=scheduler,
        )
    )
    outcomes = {}
    batches = [jobs]
    with _instance(plain(jobs[0].warehouse.root)) as instance:
        while batches:
            batch = batches.pop(0)
            cut_off = []
            waiting = []
            for job, events in zip(batch, _events_by_campaign(batch, scheduler, instance), strict=True):
                if len(batch) == 1 or any(event.is_step_success or event.is_step_failure for event in events):
                    outcomes[job] = _outcome(job, events)
                elif any(event.is_step_start for event in events):
                    cut_off.append(job)
                else:
                    waiting.append(job)
            if len(waiting) == len(batch):
                cut_off, waiting = waiting, []
            if waiting:
                batches.append(waiting)
            batches += [[job] for job in cut_off]
    return [outcomes[job] for job in jobs]
