"""What `tunnelef run` costs, and what a rerun does: each figure is the median of some paired runs.

    python benchmarks/scale.py [--days 365] [--pairs 3] [CASE ...]

The cases are minutes, minutes-one-file, five-days, daily, one-file, three-times, unchanged, russian and start-up; with
none named, all are run. It needs Linux or macOS, the project's git history, and 12 GB in the temporary folder.
The logs are SIMULATED.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import NamedTuple, TypeVar

import psutil

HERE = Path(__file__).parent
TUNNELEF = ["-m", "tunnelef.pipelines"]
MORE_DAYS = 3
# The release that minute logs are timed against.
RELEASE = "9498001"
SAMPLING_S = 0.1
# One pair's figures, by what they are.
Figures = dict[str, float]
Result = TypeVar("Result")


class Cost(NamedTuple):
    time_s: float
    peak_gib: float


def _gib_together(process: psutil.Process) -> float:
    """With its workers. A library that several have loaded counts for each."""
    try:
        return sum(each.memory_info().rss for each in [process, *process.children()]) / 2**30
    except psutil.NoSuchProcess:
        return 0.0


def measured(*arguments: object, **environment: str) -> Cost:
    """Of one Python command. Its memory is sampled, and is at least that of its largest process."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    start = time.perf_counter()
    process = psutil.Popen([sys.executable, *map(str, arguments)], env=os.environ | environment, **quiet)
    peak_gib = 0.0
    with ThreadPoolExecutor(1) as thread:
        ending = thread.submit(os.wait4, process.pid, 0)
        while not wait([ending], SAMPLING_S).done:
            peak_gib = max(peak_gib, _gib_together(process))
    time_s = time.perf_counter() - start
    _, status, usage = ending.result()
    if status:
        sys.exit(f"Failed: {process.args}")
    return Cost(time_s, max(peak_gib, usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)))


def _write(folder: Path, days: int, one_file: bool, russian: bool, step_s: int) -> None:
    from year_logs import Writer

    writer = Writer(folder, one_file, russian, step_s)
    for day in range(days):
        writer.day(day)


def _unpack_release(folder: Path) -> Path:
    from released_readers import unpacked

    root = unpacked(RELEASE, folder)
    compileall.compile_dir(root, quiet=1)
    return root


def apart(function: Callable[..., Result], *arguments: object) -> Result:
    """In a process of its own, because a child's peak memory starts from its parent's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def write_logs(folder: Path, days: int, one_file: bool = False, russian: bool = False, step_s: int = 1) -> Path:
    apart(_write, folder, days, one_file, russian, step_s)
    os.sync()
    return folder


def rerun(folder: Path, **environment: str) -> Cost:
    return measured(*TUNNELEF, "run", folder / "campaign.toml", "--out", folder / "out", **environment)


def first_run(folder: Path, **environment: str) -> Cost:
    shutil.rmtree(folder / "out", ignore_errors=True)
    os.sync()
    return rerun(folder, **environment)


def beside_pandas(folder: Path) -> Figures:
    script, ours = measured(HERE / "peers.py", folder), first_run(folder)
    return {
        "speed over the pandas script's": script.time_s / ours.time_s,
        "seconds": ours.time_s,
        "GiB": ours.peak_gib,
        "the script's seconds": script.time_s,
        "the script's GiB": script.peak_gib,
    }


def beside_the_release(folder: Path, days: int, one_file: bool) -> Callable[[], Figures]:
    logs = write_logs(folder / "campaign", days, one_file, step_s=60)
    release = apart(_unpack_release, folder)

    def pair() -> Figures:
        theirs, ours = first_run(logs, PYTHONPATH=str(release)), first_run(logs)
        return {
            f"time over {RELEASE}'s": ours.time_s / theirs.time_s,
            "seconds": ours.time_s,
            "GiB": ours.peak_gib,
            f"{RELEASE}'s seconds": theirs.time_s,
        }

    return pair


def minutes(folder: Path, days: int) -> Callable[[], Figures]:
    return beside_the_release(folder, days, one_file=False)


def minutes_one_file(folder: Path, days: int) -> Callable[[], Figures]:
    return beside_the_release(folder, days, one_file=True)


def five_days(folder: Path, _: int) -> Callable[[], Figures]:
    return beside_the_release(folder, 5, one_file=False)


def daily(folder: Path, days: int) -> Callable[[], Figures]:
    write_logs(folder, days + MORE_DAYS)
    later = [path for day in range(days, days + MORE_DAYS) for path in folder.glob(f"logs/*_{day:04}.csv")]

    def pair() -> Figures:
        for path in later:
            path.rename(folder / path.name)
        figures = beside_pandas(folder)
        unchanged = rerun(folder)
        for path in later:
            (folder / path.name).rename(path)
        more = rerun(folder)
        campaign = (folder / "campaign.toml").read_text()
        (folder / "campaign.toml").write_text(campaign.replace("year = 2030", "year = 2035"))
        designed = rerun(folder)
        (folder / "campaign.toml").write_text(campaign)
        reruns = {"nothing changed": unchanged, f"{MORE_DAYS} more days": more, "[design] edited": designed}
        return figures | {
            f"{name}, share of the first run": c.time_s / figures["seconds"] for name, c in reruns.items()
        }

    return pair


def one_file(folder: Path, days: int) -> Callable[[], Figures]:
    write_logs(folder, days, one_file=True)
    return lambda: beside_pandas(folder)


def three_times(folder: Path, days: int) -> Callable[[], Figures]:
    write_logs(folder, 3 * days)
    return lambda: dict(zip(("seconds", "GiB"), first_run(folder), strict=True))


def unchanged(folder: Path, _: int) -> Callable[[], Figures]:
    """Three days."""
    write_logs(folder, 3)

    def pair() -> Figures:
        first, again = first_run(folder), rerun(folder)
        return {"rerun, share of the first run": again.time_s / first.time_s, "first run's seconds": first.time_s}

    return pair


def russian(folder: Path, _: int) -> Callable[[], Figures]:
    """Sixty days."""
    iso, other = write_logs(folder / "iso", 60), write_logs(folder / "russian", 60, russian=True)

    def pair() -> Figures:
        plain, ours = first_run(iso), first_run(other)
        return {"time over ISO's": ours.time_s / plain.time_s, "ISO's seconds": plain.time_s}

    return pair


def start_up(folder: Path, _: int) -> Callable[[], Figures]:
    log, example = folder / "log.csv", HERE.parent / "examples/wuchiba.toml"
    log.write_text("time,CO\n2023-06-18 00:00,1\n2023-06-18 00:01,2\n")

    def pair() -> Figures:
        peer_s = measured("-c", "import pandas").time_s
        commands = (["--help"], ["inspect", log], ["air", example, "--out", folder / "out"])
        return {f"{words[0]}, over `import pandas`": measured(*TUNNELEF, *words).time_s / peer_s for words in commands}

    return pair


CASES = {
    case.__name__.replace("_", "-"): case
    for case in (minutes, minutes_one_file, five_days, daily, one_file, three_times, unchanged, russian, start_up)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--pairs", type=int, default=3)
    options = parser.parse_args()
    for name in options.cases:
        with tempfile.TemporaryDirectory() as temporary:
            run_pair = CASES[name](Path(temporary), options.days)
            pairs = [run_pair() for _ in range(options.pairs)]
        print(name)
        for figure in pairs[0]:
            values = [pair[figure] for pair in pairs]
            print(f"  {figure}: {median(values):.2f} ({min(values):.2f} to {max(values):.2f})", flush=True)
