"""`tunnelef ui` serves the same assets on loopback, and a campaign launched there runs to its report."""

import json
import os
import socket
import sys
import time
import urllib.request

import pytest
from support import COMMAND, read_csv
from terminal import in_a_terminal

from tunnelef.pipelines.dagster.server import _run_together

pytest.importorskip("dagster_webserver")

LAUNCH = """mutation($location: String!) { launchRun(executionParams: {
  selector: {repositoryLocationName: $location, repositoryName: "__repository__", jobName: "campaign"},
  executionMetadata: {tags: [{key: "dagster/partition", value: "steady"}]}}) { __typename } }"""


def until(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if found := condition():
                return found
        except OSError:
            pass
        time.sleep(1)
    raise TimeoutError


def test_launch_a_campaign_from_the_web_interface(campaign, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(query, **variables):
        body = json.dumps({"query": query, "variables": variables}).encode()
        request = urllib.request.Request(f"http://127.0.0.1:{port}/graphql", body, {"Content-Type": "application/json"})
        with direct.open(request, timeout=60) as response:
            return json.load(response)["data"]

    with in_a_terminal([*COMMAND, "ui", campaign, "--out", tmp_path / "out", "--port", port]) as terminal:
        assets = until(lambda: ask("{ assetNodes { partitionKeys repository { location { name } } } }")["assetNodes"])
        assert {tuple(asset["partitionKeys"]) for asset in assets} == {("steady",)}
        launched = ask(LAUNCH, location=assets[0]["repository"]["location"]["name"])
        assert launched["launchRun"]["__typename"] == "LaunchRunSuccess"
        runs = "{ runsOrError { ... on Runs { results { status } } } }"
        assert until(lambda: {r["status"] for r in ask(runs)["runsOrError"]["results"]} & {"SUCCESS", "FAILURE"}) == {
            "SUCCESS"
        }
        status, said = terminal.press_ctrl_c()
    assert status == 0, said
    with pytest.raises(OSError):
        ask(runs)
    assert "diesel" in {row["vehicle_class"] for row in read_csv(tmp_path / "out/emission_factors.csv")}
    assert "enabled: false" in (tmp_path / "out/warehouse/dagster/dagster.yaml").read_text()


@pytest.mark.skipif(os.name == "nt", reason="Windows sends no SIGTERM")
def test_the_services_end_when_the_interface_is_terminated(tmp_path):
    """As by a service manager, which signals only the first process."""
    service = "import os, signal, time; open('pid', 'w').write(str(os.getpid())); time.sleep(0.5); "
    service += "os.kill(os.getppid(), signal.SIGTERM); time.sleep(600)"
    assert _run_together([[sys.executable, "-c", service]], dict(os.environ), tmp_path) == 0
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)
