"""Simulated logs through the analysis, as the pipeline runs it from minute means on."""

from datetime import UTC, datetime

import numpy as np
import polars as pl

from tunnelef.analysis.campaign_settings import No2
from tunnelef.analysis.factors.estimation import estimate_factors
from tunnelef.analysis.measurements.averaging import interval_means
from tunnelef.analysis.measurements.minutes import campaign_minutes
from tunnelef.analysis.measurements.traffic import interval_traffic
from tunnelef.analysis.notes import notes_frame
from tunnelef.analysis.site import Site
from tunnelef.warehouse.schemas import TABLES

START = datetime(2023, 6, 18, tzinfo=UTC)
TYPES = {"gasoline": "car_gasoline", "diesel": "heavy_truck_diesel", "electric": "car_electric"}


def _timed(columns: dict[str, np.ndarray], span_min: int, **labels: object) -> pl.DataFrame:
    time = pl.duration(minutes=span_min * pl.int_range(pl.len()), time_unit="us") + START
    constants = {name: pl.lit(value) for name, value in labels.items()}
    frame = pl.DataFrame(columns, nan_to_null=True)
    return frame.with_columns(time=time, span_s=60.0 * span_min, covered_s=60.0 * span_min, **constants)


def log_frame(values: np.ndarray, station: str, channel: str, unit: str, span_min: int = 1) -> pl.DataFrame:
    """Values by the minute, as means over `span_min`."""
    means = {"value": values.reshape(-1, span_min).mean(axis=1)}
    return _timed(means, span_min, station=station, channel=channel, unit=unit, floor_share=0.0, floor_part=0.0)


def count_frame(counts: dict[str, np.ndarray], speed_kmh: np.ndarray, way: int = 1, span_min: int = 1) -> pl.DataFrame:
    """Each fuel's counts by the minute, as sums over `span_min`."""

    def summed(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, span_min).sum(axis=1).astype(float)

    vehicles = sum(counts.values())
    timed = summed(vehicles * np.isfinite(speed_kmh))
    mean_kmh = summed(vehicles * np.nan_to_num(speed_kmh)) / np.where(timed, timed, np.nan)
    labels = {"block": "traffic[1]", "lane": "", "direction": "forward" if way > 0 else "reverse", "position_m": None}
    return pl.concat(
        _timed({"count": summed(count), "speed_kmh": mean_kmh}, span_min, vehicle_type=TYPES[fuel], **labels)
        for fuel, count in counts.items()
    )


def analysed(logs: list[pl.DataFrame], counts: pl.DataFrame, site: Site) -> dict[str, pl.DataFrame]:
    """The tables of the factors' stage, and its `notes`."""
    minutes, _ = campaign_minutes({(log["station"][0], log["channel"][0]): log for log in logs}, site, No2())
    intervals, traffic = interval_means(minutes, 60, 75, "UTC"), interval_traffic(counts, 60, 75, "UTC")
    tables, notes = estimate_factors(minutes, counts, intervals, traffic, site)
    return {name: TABLES[name].conform(table) for name, table in tables.items()} | {"notes": notes_frame(notes)}


def errors_of(factors: pl.DataFrame, true_g_km: dict[tuple[str, str], float]) -> pl.DataFrame:
    """Each factor's error, and whether its intervals hold the truth."""
    keys, true = ["pollutant", "vehicle_class"], pl.col("true")
    truths = pl.DataFrame([(*key, value) for key, value in true_g_km.items()], schema=[*keys, "true"], orient="row")
    return factors.join(truths, on=keys, maintain_order="left").select(
        "method",
        *keys,
        error_pct=100 * (pl.col("ef_g_per_km") / true - 1),
        half_width_pct=50 * (pl.col("ci_high") - pl.col("ci_low")) / true,
        covered=true.is_between("ci_low", "ci_high"),
        total_covered=true.is_between("total_low", "total_high"),
    )
