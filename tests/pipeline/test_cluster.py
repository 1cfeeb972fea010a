"""A real Dask scheduler and two worker processes, on loopback."""

import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import edit, steady_campaign

import tunnelef.pipelines as tunnelef
from tunnelef.pipelines.dagster.cluster import run_on_cluster
from tunnelef.pipelines.runs.campaign_job import Job

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    def start(*arguments):
        return subprocess.Popen([sys.executable, "-m", "dask", *arguments, *LOOPBACK], cwd=tmp_path)

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    scheduler = start("scheduler", "--port", str(port))
    workers = {name: start("worker", address, "--nthreads", "1", "--no-nanny", "--name", name) for name in "ab"}
    try:
        with distributed.Client(address, timeout=90) as client:
            client.wait_for_workers(2, timeout=90)
        yield address, workers
    finally:
        for process in [*workers.values(), scheduler]:
            process.kill()
            process.wait()


def test_six_campaigns_a_bad_one_and_a_killed_worker(cluster, tmp_path):
    (address, workers), files = cluster, []
    for i in range(7):
        files.append(steady_campaign(tmp_path / f"tunnel{i}"))
        edit(files[i], 'name = "steady"', f'name = "tunnel {i}"')
        edit(files[i], "area_m2 = 100", f"area_m2 = {50 + i}")
    edit(files[1], '"cars"', '"autos"')

    warehouse = tmp_path / "cluster/warehouse"
    with ThreadPoolExecutor() as pool:
        running = pool.submit(tunnelef.run_all, *files, out=tmp_path / "cluster", scheduler=address)
        # Two drafts at once: each worker is in the middle of a campaign.
        while not running.done() and len(list(warehouse.glob("campaigns/*/draft/minutes.json"))) < 2:
            time.sleep(0.02)
        assert not running.done(), running.result()
        workers["a"].kill()
        here, there = tunnelef.run_all(*files[:2], out=tmp_path / "here"), running.result()

    assert "autos" in str(there[1])
    assert str(there.pop(1)) == str(here.pop(1))
    for ours, theirs in zip(here, there[:1], strict=True):
        for path in ours.out.glob("*.csv"):
            assert path.read_bytes() == (theirs.out / path.name).read_bytes(), path
    query = "select ef_g_per_km from emission_factors where method = 'hourly' and vehicle_class = 'diesel' order by 1"
    expected = [2.4 * (50 + i) / 100 for i in range(7) if i != 1]
    assert tunnelef.sql(query, warehouse=warehouse)["ef_g_per_km"].to_list() == pytest.approx(expected)
    assert (warehouse / "views.duckdb").exists()


def test_an_address_that_dask_cannot_use(campaign):
    with pytest.raises(tunnelef.InputError, match="no working cluster answers"):
        tunnelef.run_all(campaign, scheduler="nonsense://127.0.0.1:1")


# Each worker loads this. It dies whenever it is given the campaign called "poison", and only marks the others as run.
POISON = """
import os
from tunnelef.pipelines.dagster import cluster
cluster.materialise = lambda job: os._exit(1) if job.campaign.name == "poison" else job.file.with_name("ran").touch()
"""


def test_a_campaign_that_kills_every_worker_fails_alone(tmp_path):
    """The others share its worker, so each is cut off or has not started when that dies."""
    names = ["a", "poison", "b"]
    files = [steady_campaign(tmp_path / name) for name in names]
    for name, file in zip(names, files, strict=True):
        edit(file, '"steady"', f'"{name}"')
    (tmp_path / "poison.py").write_text(POISON)
    (tmp_path / "warehouse").mkdir()
    jobs = [Job(file, file.with_name("out"), tmp_path / "warehouse") for file in files]
    options = {"host": "127.0.0.1", "dashboard_address": None, "preload": [str(tmp_path / "poison.py")]}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
        ) as local,
    ):
        outcomes = run_on_cluster(jobs, local.scheduler_address)
    errors = {name: str(error) for name, error in zip(names, outcomes, strict=True) if error}
    assert list(errors) == ["poison"] and "each worker that took it died" in errors["poison"], str(errors)
    assert sorted(path.parent.name for path in tmp_path.glob("*/ran")) == ["a", "b"]
