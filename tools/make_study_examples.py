"""Write the simulated logs of examples/studies: python tools/make_study_examples.py examples/studies

The air is in steady state in each minute. Counts are Poisson, each vehicle's emission scatters by 60%, and every
instrument has noise. None of this uses tunnelef.
"""

import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl

START, DISTANCE_M, AREA_M2, MINUTES = datetime(2024, 5, 6), 1000.0, 60.0, 4 * 1440
# Per km, of a light vehicle, a heavy one and a motorcycle: grams, or particles for `pn`.
TRUE = {
    "nox": (0.5, 8.0, 0.2),
    "co2": (200.0, 1000.0, 80.0),
    "ec": (0.004, 0.06, 0.002),
    "nh3": (0.03, 0.005, 0.01),
    "pn": (3e13, 6e14, 5e13),
}
OUTSIDE_MG_M3 = {"nox": 0.05, "co2": 750.0, "ec": 0.002, "nh3": 0.004, "pn": 8e12}
CLASSES = ("light", "heavy", "motorcycle")
# NH3 at 20 C and 101.325 kPa: 17.031 g/mol over 24.055 l/mol.
NH3_PPB_PER_MG_M3 = 1000 * 24.055 / 17.031


def tunnel_minutes(rng: np.random.Generator, motorcycles: bool) -> pl.DataFrame:
    hour = np.arange(MINUTES) / 60
    day = 0.5 - 0.5 * np.cos(2 * np.pi * (hour - 2) / 24)
    hourly = np.repeat(rng.lognormal(0, 0.3, (3, MINUTES // 60)), 60, axis=1)
    rates = hourly * [3 + 16 * day, 4 - 1.5 * day, motorcycles * (0.5 + 6 * np.sin(np.pi * hour / 12) ** 2)]
    counts, air_m_s = rng.poisson(rates), 3 + 2 * day
    columns = dict(zip(CLASSES, counts, strict=True)) | {"wind": air_m_s}
    for name, factors in TRUE.items():
        # The sum of n emissions that each scatter by 60%.
        emitted = rng.gamma(counts / 0.36 + 1e-12, 0.36).T @ factors
        columns[name] = OUTSIDE_MG_M3[name] + emitted / 60 * DISTANCE_M / (air_m_s * AREA_M2)
    return pl.DataFrame(columns).with_columns(time=pl.int_range(pl.len()) * timedelta(minutes=1) + START)


def sampled(minutes: pl.DataFrame, periods: list[tuple[int, int]], rng: np.random.Generator) -> pl.DataFrame:
    """Each period, as its first minute and its length, with 3% of noise on each instrument."""
    rows = pl.concat(
        minutes.slice(first, length).select(
            pl.sum(*CLASSES), pl.mean("wind", *TRUE), start=pl.first("time"), end=pl.last("time") + timedelta(minutes=1)
        )
        for first, length in periods
    )

    def noisy(value: pl.Expr, share: float = 0.03) -> pl.Expr:
        return (value * (1 + share * pl.Series(rng.standard_normal(rows.height)))).round_sig_figs(5)

    outside = {
        f"{name}_out": noisy(pl.lit(level), 0.003 if name == "co2" else 0.03) for name, level in OUTSIDE_MG_M3.items()
    }
    inside = {name: noisy(pl.col(name), 0.003 if name == "co2" else 0.03) for name in TRUE}
    return rows.with_columns(**inside, **outside, wind=noisy(pl.col("wind")))


def study_files(rng: np.random.Generator) -> dict[str, pl.DataFrame]:
    minutes = tunnel_minutes(rng, motorcycles=False)
    periods = [(460 * i + 10 * int(rng.integers(12)), 60 * int(rng.integers(1, 4))) for i in range(12)]
    samples = sampled(minutes, periods, rng)
    during = pl.concat(minutes.slice(first, length) for first, length in periods)
    probes = {
        f"probe {i}": (pl.col("wind") * share + pl.Series(rng.normal(0, 0.2, during.height))).round(1)
        for i, share in enumerate((0.85, 1.2, 0.95), 1)
    }
    hours = sampled(tunnel_minutes(rng, motorcycles=True), [(60 * i, 60) for i in range(72)], rng)
    return {
        "samples.csv": samples.select("start", "end", "nox_out", "nox", "co2_out", "co2", "wind", "light", "heavy"),
        "filters.csv": samples.select("start", "end", (pl.col("ec_out", "ec") * 1000).round(2)),
        "minutes.csv": during.select("time", "light", "heavy", **probes),
        "hours.csv": hours.select(
            pl.col("start").alias("time"),
            (pl.col("nh3_out", "nh3") * NH3_PPB_PER_MG_M3).round(1),
            (pl.col("pn_out", "pn") / 1e9).round().cast(pl.Int64),
            *("nox_out", "nox", "co2_out", "co2", *CLASSES),
            total=pl.sum_horizontal(CLASSES),
            flow=(pl.col("wind") * AREA_M2).round(),
        ),
    }


def write(folder: Path, seed: int) -> None:
    for name, frame in study_files(np.random.default_rng(seed)).items():
        text = frame.write_csv(datetime_format="%Y-%m-%d %H:%M")
        (folder / name).write_text(f"# SIMULATED DATA, from tools/make_study_examples.py\n{text}", encoding="utf-8")


if __name__ == "__main__":
    write(Path(sys.argv[1]), seed=1)
