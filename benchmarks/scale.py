"""A year of 1 Hz logs: the whole `tunnelef run` beside a pandas script and a bare polars parse.

    python benchmarks/scale.py [--days 365]

It needs Linux or macOS, and 5 GB in the temporary folder. The logs are SIMULATED.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

HERE = Path(__file__).parent
TUNNELEF = ["-m", "tunnelef.pipelines"]


def measured(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak GiB of one Python process."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"Failed: {process.args}")
    return time.perf_counter() - start, usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def write_logs(folder: Path, days: int, one_file: bool) -> None:
    """With daily files, the day after the last is written to `next`."""
    from year_logs import Writer

    writer = Writer(folder, one_file)
    for day in range(days + (not one_file)):
        writer.day(day)
    (folder / "next").mkdir()
    for path in folder.glob(f"logs/*_{days:04}.csv"):
        path.rename(folder / "next" / path.name)


def case(days: int, one_file: bool) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # In a process of its own, because a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(write_logs, folder, days, one_file).result()
        size_gb = sum(path.stat().st_size for path in folder.glob("logs/*")) / 1e9
        script, parse = (measured(HERE / "peers.py", peer, folder) for peer in ("pandas", "polars"))
        run = [*TUNNELEF, "run", folder / "campaign.toml", "--out"]
        ours = measured(*run, folder / "out")
        print(
            f"{days} days, {'one file a logger' if one_file else 'daily files'}, {size_gb:.1f} GB: "
            f"tunnelef {ours[0]:.1f} s, {ours[1]:.2f} GiB; pandas {script[0]:.1f} s, {script[1]:.2f} GiB; "
            f"parse {parse[0]:.1f} s; {script[0] / ours[0]:.2f} times as fast as pandas, "
            f"{ours[0] / parse[0]:.1f} times the parse; report "
            f"{(folder / 'out/report.html').stat().st_size / 1e6:.1f} MB",
            flush=True,
        )
        if not one_file:
            for path in folder.glob("next/*"):
                path.rename(folder / "logs" / path.name)
            again, _ = measured(*run, folder / "out")
            measured(*run, folder / "fresh")
            same = all(p.read_bytes() == (folder / "out" / p.name).read_bytes() for p in folder.glob("fresh/*.csv"))
            print(f"  one more day: {again:.1f} s, {again / ours[0]:.2f} of the first run; same as a fresh run: {same}")


def start_up() -> None:
    with tempfile.TemporaryDirectory() as name:
        log = Path(name) / "log.csv"
        log.write_text("time,CO\n2023-06-18 00:00,1\n2023-06-18 00:01,2\n")
        peer = min(measured("-c", "import pandas")[0] for _ in range(3))
        for arguments in (["--help"], ["inspect", log], ["air", HERE.parent / "examples/wuchiba.toml", "--out", name]):
            seconds = min(measured(*TUNNELEF, *arguments)[0] for _ in range(3))
            print(f"{arguments[0]}: {seconds:.2f} s, {seconds / peer:.1f} times `import pandas`", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    days = parser.parse_args().days
    start_up()
    for length, is_one_file in ((days // 10, False), (days, False), (days, True)):
        case(length, is_one_file)
