"""How long each reading stands for."""

from dataclasses import dataclass

import numpy as np
import polars as pl


def ticks_us(times: pl.Series) -> np.ndarray:
    """The times that are known, since 1970. On one day's rows numpy is several times quicker than a query."""
    return (times.drop_nulls() if times.has_nulls() else times).to_numpy().view(np.int64)


def usual_step_s(times: pl.Series) -> float | None:
    """The median gap between distinct stamps; none if there is only one."""
    gaps_us = np.diff(np.sort(ticks_us(times.head(20_000 + times.null_count()))))
    gaps_us = np.sort(gaps_us[gaps_us > 0])
    return float(gaps_us[(len(gaps_us) - 1) // 2]) / 1e6 if len(gaps_us) else None


@dataclass(frozen=True)
class Pace:
    """`repeats` is how many different readings usually stand under one stamp."""

    step_s: float
    newest_first: bool
    repeats: float


def pace_of(frame: pl.DataFrame, channels: list[str]) -> Pace:
    """From the first rows of a file. The step is zero if no station has two stamps."""
    head = frame.head(2000)
    if head.height > 10 and not head["time"].has_nulls() and head["station"].n_unique() == 1:
        gaps_us = np.sort(np.diff(ticks_us(head["time"])))
        if gaps_us[0] > 0:
            return Pace(float(gaps_us[(len(gaps_us) - 1) // 2]) / 1e6, False, 1)
    timed = frame.select("station", "time", *channels).filter(pl.col("time").is_not_null())
    if timed.is_empty():
        return Pace(0.0, False, 1)
    head = timed.head(2000)
    moves = head.select(pl.col("time").diff().over("station").dt.total_microseconds().sign().sum()).item()
    # Rows in no order are sampled by time, not by place in the file.
    sample = head if abs(moves) > 0.9 * head.height else timed.sort("time", maintain_order=True).head(20_000)
    by_station = sample.partition_by("station")
    steps = sorted(step for part in by_station if (step := usual_step_s(part["time"])))
    stamps = sample.group_by("station", "time").agg(pl.len(), distinct=pl.struct(channels).n_unique())
    repeats = stamps.select(pl.col("len").median().floor()).item()
    # Rows written twice are one reading, not two.
    differing = (stamps["distinct"] > 1).sum() > 0.05 * stamps.height or repeats > 3
    # A table that lists only the classes that passed has gaps in each class, but not in all together.
    step_s = usual_step_s(sample["time"]) if "count" in channels else steps[(len(steps) - 1) // 2] if steps else None
    return Pace(step_s or 0.0, moves < 0, repeats if differing else 1)
