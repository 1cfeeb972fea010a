"""Worker processes change no result, and outlive no run."""

import multiprocessing
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial

import pytest
from support import DESIGN, assert_true_factors, edit, snapshot, steady_campaign

import tunnelef.pipelines as tunnelef
from tunnelef.analysis.common.processes import (
    allowed_workers,
    begun_in_a_worker,
    in_processes,
    restart_workers,
    worker_processes,
)


@contextmanager
def one_allowed():
    token = allowed_workers.set(1)
    try:
        yield
    finally:
        allowed_workers.reset(token)


def test_results_and_errors_come_in_order_even_after_a_worker_has_died():
    with one_allowed(), worker_processes([]):
        assert begun_in_a_worker(os.getpid)() != os.getpid()
        assert in_processes(int, map(str, range(50))) == list(range(50))
        with pytest.raises(ValueError, match="first"):
            in_processes(int, ["1", "first", "second", "third"])

        under_way = begun_in_a_worker(partial(time.sleep, 0.5))
        (worker,) = multiprocessing.active_children()
        worker.kill()
        assert under_way() is None
        assert in_processes(int, "123") == [1, 2, 3]
        restart_workers()
        assert begun_in_a_worker(os.getpid)() not in (os.getpid(), worker.pid)
    assert not multiprocessing.active_children()


KILLED_WITH_A_WORKER = """
import os
from tunnelef.analysis.common.processes import *
allowed_workers.set(1)
with worker_processes([]):
    print(begun_in_a_worker(os.getpid)() != os.getpid(), flush=True)
    os._exit(9)
"""


def test_a_worker_ends_with_a_run_that_is_killed():
    """The output ends only when the worker, which shares it, has ended too."""
    done = subprocess.run([sys.executable, "-c", KILLED_WITH_A_WORKER], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout.strip()) == (9, "True")


def test_a_run_gives_the_same_files_with_a_worker_as_without(tmp_path):
    campaign = steady_campaign(tmp_path / "campaign", DESIGN)
    for name in ("A", "B", "traffic"):
        whole = campaign.with_name(f"{name}.csv")
        header, *lines = whole.read_text().splitlines(keepends=True)
        whole.unlink()
        for first in range(0, len(lines), 15):
            whole.with_stem(f"{name}{first:03}").write_text("".join([header, *lines[first : first + 15]]))
    alone = tunnelef.run(campaign, out=tmp_path / "one", lang="zh")
    with one_allowed():
        shared = tunnelef.run(campaign, out=tmp_path / "two", lang="zh")
        assert_true_factors(shared)
        files = [{k: v for k, v in snapshot(r.out).items() if k.parts[0] != "warehouse"} for r in (alone, shared)]
        assert files[0] == files[1]

        edit(campaign.with_name("B030.csv"), "wind", "wynd")
        with pytest.raises(tunnelef.InputError) as refused:
            tunnelef.run(campaign, out=tmp_path / "three")
    assert refused.value.code == "no_such_column" and "B030.csv" in refused.value.where
