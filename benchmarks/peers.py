"""What `tunnelef run` is timed against: `python benchmarks/peers.py pandas|polars FOLDER`."""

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


def with_polars(folder: Path) -> None:
    """A bare parse, which keeps nothing."""
    import polars as pl

    for name in SERIES:
        for path in folder.glob(f"logs/{name}_*.csv"):
            pl.scan_csv(path).with_columns(pl.col("time").str.to_datetime("%Y-%m-%d %H:%M:%S", cache=False)).collect()


if __name__ == "__main__":
    {"pandas": with_pandas, "polars": with_polars}[sys.argv[1]](Path(sys.argv[2]))
