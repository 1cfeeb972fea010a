"""Dagster's web interface over a set of campaigns, on loopback and with telemetry off."""

import importlib.util
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import dagster as dg

from ...analysis.common.errors import InputError
from ...analysis.common.messages import Message
from ...warehouse.atomic import write_files
from ...warehouse.long_paths import plain
from .. import definitions
from ..assets.declare import CAMPAIGNS
from ..definitions import WORKSPACE_VARIABLE
from ..runs.campaign_job import Job
from .resources import Workspace

HOST = "127.0.0.1"
# Windows sends no SIGTERM. There Ctrl-Break stands for it, and reaches the services too, as Ctrl-C does.
_STOP = getattr(signal, "SIGBREAK", signal.SIGTERM)
_TIME_TO_STOP_S = 15
_SETTINGS = b"telemetry:\n  enabled: false\nnux:\n  enabled: false\n"


def dagster_home(warehouse: Path, names: list[str]) -> Path:
    """The instance that keeps the run history, with a partition for each campaign."""
    home = warehouse / "dagster"
    if not (home / "dagster.yaml").exists():
        write_files({home / "dagster.yaml": _SETTINGS})
    with dg.DagsterInstance.from_config(str(home)) as instance:
        instance.add_dynamic_partitions(CAMPAIGNS.name or "", names)
    return home


def workspace_variable(jobs: list[Job]) -> str:
    """The workspace as another process, in another folder, must be told it."""
    return json.dumps(
        Workspace.settings_for([replace(job, file=job.file.resolve(), out=job.out.resolve()) for job in jobs])
    )


def serve(jobs: list[Job], port: int) -> int:
    if importlib.util.find_spec("dagster_webserver") is None:
        cause = Message("web_interface_not_installed", "the web interface is not installed")
        remedy = Message("install_web_interface", 'In the checkout, run: pip install ".[ui]"')
        raise InputError("tunnelef ui", cause, remedy)
    try:
        socket.create_server((HOST, port)).close()
    except (OSError, OverflowError) as error:
        cause = Message("port_unusable", "cannot be used ({reason})", reason=error)
        raise InputError(f"--port {port}", cause, Message("choose_another_port", "Choose another")) from None
    home = dagster_home(plain(jobs[0].warehouse.root), [job.campaign.name for job in jobs])
    settings = {
        "DAGSTER_HOME": str(home),
        "DAGSTER_DISABLE_TELEMETRY": "1",
        WORKSPACE_VARIABLE: workspace_variable(jobs),
    }
    # The daemon runs the sensor and starts queued runs. `dg dev` starts the same two, but needs Dagster's cloud tools.
    services = (
        ["dagster_webserver", "-h", HOST, "-p", str(port), "--dagster-log-level", "warning"],
        ["dagster._daemon", "run", "--log-level", "warning"],
    )
    commands = [[sys.executable, "-W", "ignore", "-m", *service, "-m", definitions.__name__] for service in services]
    return _run_together(commands, os.environ | settings, home)


def _run_together(commands: list[list[str]], environment: dict[str, str], folder: Path) -> int:
    """Until one of them ends, or this process is told to stop. Gives the exit status of one that ended by itself."""
    before = signal.signal(_STOP, signal.default_int_handler)
    processes: list[subprocess.Popen[bytes]] = []
    try:
        processes += (subprocess.Popen(command, env=environment, cwd=folder) for command in commands)
        while all(process.poll() is None for process in processes):
            time.sleep(0.5)
        return next(process.returncode for process in processes if process.returncode is not None)
    except KeyboardInterrupt:
        # On Windows `terminate` would give them no chance to stop their own processes.
        for process in processes if os.name == "nt" else ():
            with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
                process.wait(_TIME_TO_STOP_S)
        return 0
    finally:
        signal.signal(_STOP, before)
        for process in processes:
            process.terminate()
        for process in processes:
            process.wait()
