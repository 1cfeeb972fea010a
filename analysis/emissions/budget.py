"""The uncertainty budget: every part as a 95% half-width in g/km, added in quadrature."""

import math
from dataclasses import dataclass
from typing import Any

from .settings import Uncertainty


@dataclass(frozen=True)
class Sensitivity:
    """How a factor moves with each sensor's gain: its change if that sensor read twice as much.

    The two add up to the factor itself. Each can be far larger, when the rise is small beside the level.
    """

    gain_a: float
    gain_b: float


def budget_of(row: dict[str, Any], gains: Sensitivity, stated: Uncertainty, ratio_by_volume: float) -> dict[str, float]:
    """The factor is proportional to the air speed and to the area. The sensors' gains err independently."""
    factor = abs(row["ef_g_per_km"])
    parts = {
        "sampling": (row["ci_high"] - row["ci_low"]) / 2,
        "air_speed": factor * stated.air_speed_pct / 100,
        "area": factor * stated.area_pct / 100,
        "sensor_gain": math.hypot(gains.gain_a, gains.gain_b) * stated.sensor_gain_pct / 100,
    }
    if row["derived"]:
        # NO2 = NO / r carries all of the ratio's error; NOx = NO (1 + 1/r) only its NO2 share.
        exposed = 1.0 if row["pollutant"] == "no2" else 1 / (1 + ratio_by_volume)
        parts["no2_ratio"] = factor * exposed * stated.no2_ratio_pct / 100
    return parts


def with_budget(row: dict[str, Any], parts: dict[str, float]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The factor's row with its total interval, and its rows of `uncertainty_budget`."""
    total = math.hypot(*parts.values())
    key = {name: row[name] for name in ("method", "pollutant", "vehicle_class", "derived")}
    lines = [
        key
        | {
            "source": source,
            "half_width_g_per_km": width,
            "variance_share_pct": 100 * (width / total) ** 2 if total else 0.0,
        }
        for source, width in parts.items()
    ]
    return row | {"total_low": row["ef_g_per_km"] - total, "total_high": row["ef_g_per_km"] + total}, lines
