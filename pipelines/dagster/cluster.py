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

from ...analysis.errors import InputError
from ..runs import progress
from ..runs.campaign_job import Job
from .in_process import QUIET, materialise
from .resources import Workspace
from .server import dagster_home, workspace_variable

WORKER_WAIT_S = 60
_ERROR_FIELDS = ("where", "cause", "remedy")


def _step(key: str, workspace: Workspace, name: str) -> dg.OpDefinition:
    @dg.op(name=key, description=name)
    def campaign() -> None:
        try:
            materialise(workspace.job(name))
        except InputError as error:
            raise dg.Failure(str(error), {field: getattr(error, field) for field in _ERROR_FIELDS}) from None

    return campaign


def cluster_job(name: str, settings: str) -> dg.JobDefinition:
    """The job, as each worker builds it again. Dask tells tasks apart by its name, so no two runs share one."""
    from dagster_dask import dask_executor

    workspace = Workspace(**json.loads(settings))
    steps = [_step(f"campaign_{i}", workspace, campaign) for i, campaign in enumerate(workspace.files)]
    return dg.GraphDefinition(name=name, node_defs=steps).to_job(executor_def=dask_executor)


def _check_cluster(scheduler: str) -> None:
    if importlib.util.find_spec("dagster_dask") is None:
        raise InputError("--scheduler", "Dask is not installed", 'In the checkout, run: pip install ".[cluster]"')
    from distributed import Client

    where, remedy = f"--scheduler {scheduler}", "Start the scheduler and its workers; see docs/monitoring.md"
    try:
        with Client(scheduler, timeout=10) as client:
            client.wait_for_workers(1, timeout=WORKER_WAIT_S)
    except (OSError, ValueError) as error:
        raise InputError(where, f"no working cluster answers ({error})", remedy) from None


@contextmanager
def _instance(warehouse: Path) -> Iterator[dg.DagsterInstance]:
    """The event log that the workers share: the user's own, or one that lasts for this run."""
    if os.environ.get("DAGSTER_HOME"):
        with dg.DagsterInstance.get() as instance:
            yield instance
        return
    with (
        tempfile.TemporaryDirectory(prefix="cluster-", dir=warehouse, ignore_cleanup_errors=True) as folder,
        dg.DagsterInstance.from_config(str(dagster_home(Path(folder), []))) as instance,
    ):
        yield instance


def _outcome(job: Job, events: list[dg.DagsterEvent]) -> InputError | None:
    if any(event.is_step_success for event in events):
        return None
    failure = next((event.step_failure_data for event in events if event.is_step_failure), None)
    metadata = failure.user_failure_data.metadata if failure and failure.user_failure_data else {}
    if all(field in metadata for field in _ERROR_FIELDS):
        return InputError(*(str(metadata[field].value) for field in _ERROR_FIELDS))
    cause = (failure.error.cause or failure.error).message.strip() if failure and failure.error else "no result came"
    return InputError(str(job.file), f"did not finish on the cluster ({cause})", "See the workers' logs, and run again")


def run_on_cluster(jobs: list[Job], scheduler: str) -> list[InputError | None]:
    """For each campaign, why it failed, if it did."""
    _check_cluster(scheduler)
    arguments = {"name": f"campaigns_{uuid.uuid4().hex}", "settings": workspace_variable(jobs)}
    job = dg.build_reconstructable_job(__name__, cluster_job.__name__, reconstructable_kwargs={**arguments})
    config = QUIET | {"execution": {"config": {"cluster": {"existing": {"address": scheduler}}}}}
    progress.report(f"running {len(jobs)} campaigns on {scheduler}")
    with _instance(jobs[0].warehouse.root) as instance, dg.execute_job(job, instance, run_config=config) as result:
        events = result.all_events
    return [_outcome(each_job, [e for e in events if e.step_key == f"campaign_{i}"]) for i, each_job in enumerate(jobs)]
