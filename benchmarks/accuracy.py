"""The accuracy study: `parcel` against `hourly`, on simulated campaigns whose true factors are known.

    python benchmarks/accuracy.py [--campaigns 400] [--first-seed 1000]

Both methods run as the pipeline runs them, from minute means on. Seeds under 1000 were used to develop the method.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from multiprocessing import get_context

import numpy as np
import polars as pl
from scenarios import Logged, campaign

from tunnelef.analysis.emissions.averaging import interval_means
from tunnelef.analysis.emissions.factors import estimate_factors
from tunnelef.analysis.emissions.minutes import campaign_minutes
from tunnelef.analysis.emissions.sensors import NO_PER_NO2
from tunnelef.analysis.emissions.settings import No2
from tunnelef.analysis.emissions.site import Site
from tunnelef.analysis.emissions.traffic import interval_traffic
from tunnelef.analysis.tunnel import Tunnel
from tunnelef.warehouse.schemas import TABLES

TYPES = {"gasoline": "car_gasoline", "diesel": "heavy_truck_diesel", "electric": "car_electric"}
UNITS = {"co": "ppm", "no": "mg/m3", "pm25": "mg/m3"}
SIX = ["pollutant", "vehicle_class"]


def _series(values: dict[str, np.ndarray], **labels: object) -> pl.DataFrame:
    time = pl.duration(minutes=pl.int_range(pl.len()), time_unit="us") + datetime(2023, 6, 18, tzinfo=UTC)
    constants = {name: pl.lit(value) for name, value in labels.items()}
    return pl.DataFrame(values, nan_to_null=True).with_columns(time=time, span_s=60.0, covered_s=60.0, **constants)


def estimates(logged: Logged, logs: dict[str, dict[str, np.ndarray]], channels: list[str]) -> tuple[pl.DataFrame, bool]:
    """Both methods' factors, and whether a clock shift was (wrongly) found."""
    s = logged.scenario
    site = Site(
        Tunnel(length_m=s.length_m, area_m2=s.area_m2, temperature_c=s.temperature_c, pressure_kpa=s.pressure_kpa),
        s.stations_m,
    )
    means = [
        _series({"value": log[c]}, station=name, channel=c, unit=UNITS[c])
        for name, log in logs.items()
        for c in channels
    ]
    means.append(_series({"value": logged.air_speed_m_s}, station="B", channel="air_speed", unit="m/s"))
    series = (
        pl.concat(means).with_columns(floor_share=0.0, floor_part=0.0).partition_by("station", "channel", as_dict=True)
    )
    minutes, _ = campaign_minutes(series, site, No2())
    counts = pl.concat(
        _series(
            {"count": log[fuel].astype(float), "speed_kmh": log["speed_kmh"]},
            vehicle_type=kind,
            lane="",
            direction="forward" if way > 0 else "reverse",
            position_m=None,
        )
        for way, log in logged.counts.items()
        for fuel, kind in TYPES.items()
    )
    tables, _ = estimate_factors(
        minutes, counts, interval_means(minutes, 60, 75, "UTC"), interval_traffic(counts, 60, 75, "UTC"), site
    )
    return TABLES["emission_factors"].conform(tables["emission_factors"]), bool(
        tables["diagnostics"].filter(check="clock_shift")["value"].sum()
    )


def trial_of(logged: Logged) -> pl.DataFrame:
    true = [
        (pollutant, fuel, own[species] / (1 + NO_PER_NO2 if pollutant == "no2" else 1))
        for fuel, own in logged.scenario.factors_g_km.items()
        for pollutant, species in {"co": "co", "no2": "nox", "pm25": "pm25"}.items()
    ]
    plain, shifted = estimates(logged, logged.logs, list(UNITS))
    offset, _ = estimates(logged, logged.logs | {"B": logged.offset_logs}, ["co"])
    found = pl.concat([plain.with_columns(offset=False), offset.with_columns(offset=True)], how="diagonal_relaxed")
    found = found.join(pl.DataFrame(true, schema=[*SIX, "true"], orient="row"), on=SIX)
    return found.select(
        *SIX,
        "method",
        "offset",
        error=pl.col("ef_g_per_km") / pl.col("true") - 1,
        covered=pl.col("true").is_between("ci_low", "ci_high"),
        two_way=logged.scenario.reverse_share > 0,
        shifted=shifted,
    )


def trial(seed: int) -> pl.DataFrame:
    return trial_of(campaign(seed)).with_columns(seed=seed)


def _paired(trials: pl.DataFrame) -> pl.DataFrame:
    """Errors in percent, over the campaigns in which both methods give the factor."""
    both = trials.filter(pl.col("error").count().over("seed", "offset", *SIX) == 2)
    error = 100 * pl.col("error")
    statistics = {
        "rms": (error**2).mean().sqrt(),
        "median": error.abs().median(),
        "bias": error.mean(),
        "cover": 100 * pl.mean("covered"),
    }
    table = both.group_by("method", *SIX).agg(**statistics).pivot("method", index=SIX).sort(SIX)
    return table.with_columns(
        ratio=pl.col("rms_parcel") / pl.col("rms_hourly"),
        median_ratio=pl.col("median_parcel") / pl.col("median_hourly"),
    )


def summarise(trials: pl.DataFrame) -> None:
    plain = trials.filter(~pl.col("offset"))
    columns = [*SIX, "rms_hourly", "rms_parcel", "ratio", "bias_parcel", "cover_hourly", "cover_parcel"]
    with pl.Config(
        tbl_formatting="ASCII_MARKDOWN",
        tbl_hide_dataframe_shape=True,
        tbl_hide_column_data_types=True,
        float_precision=2,
        tbl_cols=-1,
        tbl_width_chars=200,
    ):
        print("SIMULATED DATA; errors and coverage in percent", _paired(plain).select(columns), sep="\n")
    for name, rows in {
        "all": plain,
        "one-way": plain.filter(~pl.col("two_way")),
        "two-way": plain.filter("two_way"),
    }.items():
        if rows.height:
            rms, median = _paired(rows).select(pl.col("ratio", "median_ratio").log().mean().exp()).row(0)
            print(
                f"{name} ({rows['seed'].n_unique()}): geometric mean ratio of RMS error {rms:.2f}, of median "
                f"error {median:.2f}"
            )
    bias = _paired(trials.filter("offset")).filter(vehicle_class="diesel").row(0, named=True)
    print(
        f"Bias of diesel CO with B reading 0.5 ppm high: hourly {bias['bias_hourly']:+.1f}%, parcel "
        f"{bias['bias_parcel']:+.1f}%"
    )
    for method in ("hourly", "parcel"):
        print(
            f"Campaigns with a factor that {method} does not give:",
            plain.filter(pl.col("error").is_null(), method=method)["seed"].n_unique(),
        )
    print("Campaigns with a clock shift wrongly found:", plain.filter("shifted")["seed"].n_unique())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=400)
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), "1")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        summarise(pl.concat(pool.map(trial, range(arguments.first_seed, arguments.first_seed + arguments.campaigns))))


if __name__ == "__main__":
    main()
