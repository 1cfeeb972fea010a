"""What `tunnelef run` is timed against: `python benchmarks/peers.py FOLDER`."""

import sys
from pathlib import Path

SERIES = ("A", "B", "wind")


def with_pandas(folder: Path) -> None:
    """A plain script that only reads the logs, stores them, and averages them by the minute and the hour."""
    import pandas as pd

    for name in SERIES:
        paths = sorted(folder.glob(f"logs/{name}_*.csv"))
        frame = pd.concat(pd.read_csv(path, parse_dates=["time"], index_col="time") for path in paths)
        frame.to_parquet(folder / f"{name}.parquet")
        minutes = frame.resample("1min").mean()
        minutes.to_parquet(folder / f"{name}_minutes.parquet")
        minutes.resample("1h").mean().to_csv(folder / f"{name}_hours.csv")


if __name__ == "__main__":
    with_pandas(Path(sys.argv[1]))
