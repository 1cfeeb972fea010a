"""The Dagster code location, which `tunnelef ui` serves."""

import json
import os

import dagster as dg

from .assets import design, factors, measurements, publishing
from .dagster.resources import TableIO, Workspace
from .dagster.sensor import file_sensor

WORKSPACE_VARIABLE = "TUNNELEF_WORKSPACE"
JOB = "campaign"


def definitions(workspace: Workspace) -> dg.Definitions:
    return dg.Definitions(
        assets=dg.load_assets_from_modules([measurements, factors, design, publishing]),
        jobs=[dg.define_asset_job(JOB, description="From a campaign's files to its report.")],
        sensors=[file_sensor(JOB)],
        resources={"workspace": workspace, "io_manager": TableIO(workspace=workspace)},
        # A step takes less time than starting a process for it.
        executor=dg.in_process_executor,
    )


@dg.definitions
def defs() -> dg.Definitions:
    settings = json.loads(os.environ.get(WORKSPACE_VARIABLE, "{}"))
    return definitions(Workspace(**{"files": {}, "outs": {}, "warehouse": "warehouse"} | settings))
