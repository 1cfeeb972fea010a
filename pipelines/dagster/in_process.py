"""Running one campaign's assets in this process, with no server and no telemetry."""

import dagster as dg
from dagster._core.errors import DagsterExecutionInterruptedError

from ..assets.declare import CAMPAIGNS
from ..definitions import JOB, definitions
from ..runs.campaign_job import Job
from .resources import Workspace

QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def _prepare_for_one_run(instance: dg.DagsterInstance, campaign: str) -> None:
    """The instance ends with the run, and its database would take nearly half of a small campaign's time.

    So it stores no step's events, and is not asked again and again for what cannot change.
    """
    instance.add_dynamic_partitions(CAMPAIGNS.name or "", [campaign])
    instance.should_store_event = lambda event: event.step_key is None
    instance.has_dynamic_partition = lambda partitions_def_name, partition_key: partition_key == campaign
    instance.get_asset_records = lambda *_, **__: []
    no_records = dg.EventRecordsResult([], cursor="", has_more=False)
    instance.fetch_observations = lambda *_, **__: no_records
    instance.fetch_materializations = lambda *_, **__: no_records


def materialise(job: Job) -> None:
    """All assets or none: a failure leaves the published state as it was."""
    name, store = job.campaign.name, job.store
    workspace = Workspace(**Workspace.settings_for([job]), lock_held=True)
    with job.locked(), dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}}) as instance:
        _prepare_for_one_run(instance, name)
        try:
            definitions(workspace).resolve_job_def(JOB).execute_in_process(QUIET, instance, partition_key=name)
        except BaseException as error:
            store.discard_draft()
            if isinstance(error, DagsterExecutionInterruptedError):
                raise KeyboardInterrupt from None
            raise
