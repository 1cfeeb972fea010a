"""Method `hourly`: the steady-state mass balance and regression of Chai et al. 2026, formulas 2 and 3."""

from typing import Any

import numpy as np
import polars as pl

from ..gases import SECONDS_PER_HOUR, Number
from ..vehicles import FLEET
from .regression import (
    MIN_SPARE_POINTS,
    NEGATIVE,
    TOO_FEW,
    Fit,
    collinearity,
    least_squares,
    non_negative,
    why_inseparable,
)
from .site import Site


def fleet_factor_g_km(
    rise_mg_m3: Number, distance_m: float, air_speed_m_s: Number, area_m2: float, flow_veh_h: Number
) -> Number:
    """EF = (c_B - c_A) / (x_B - x_A) * v * A / N. A milligram a metre is a gram a kilometre.

    >>> fleet_factor_g_km(1.0, 1000.0, 5.0, 100.0, 1800.0)
    1.0
    """
    return rise_mg_m3 / distance_m * air_speed_m_s * area_m2 / flow_veh_h * SECONDS_PER_HOUR


def _air(intervals: pl.DataFrame, factor: float) -> pl.DataFrame:
    """The mean of the anemometers that have a complete interval."""
    return (
        intervals.filter("complete", channel="air_speed")
        .group_by("time", maintain_order=True)
        .agg(air_speed_m_s=factor * pl.mean("value"), reverses=((pl.col("low") < 0) & (pl.col("high") > 0)).any())
    )


def balance_table(
    intervals: pl.DataFrame, traffic: pl.DataFrame, site: Site, stretches: dict[str, list[str]]
) -> pl.DataFrame:
    """The fleet's factor in each interval between the outermost stations, or why there is none."""
    flow = traffic.filter("complete").group_by("time", maintain_order=True).agg(pl.sum("flow_veh_h"))
    air, tables = _air(intervals, site.analysis.air_speed_factor), []
    for pollutant, (first, *_, last) in stretches.items():
        a, b = (
            intervals.filter(station=s, channel=pollutant).select(
                "time", "mass_mg_m3", "complete", "floor_share", "derived"
            )
            for s in (first, last)
        )
        rows = a.join(b, on="time", how="full", suffix="_b", coalesce=True)
        rows = rows.join(air, on="time", how="left").join(flow, on="time", how="left").sort("time")
        tests = {
            "excluded": site.is_excluded(),
            "incomplete_concentration": ~(pl.col("complete") & pl.col("complete_b")).fill_null(False),
            "reporting_floor": pl.col("floor_share") + pl.col("floor_share_b") > 0,
            "incomplete_air_speed": pl.col("air_speed_m_s").is_null(),
            "flow_reverses": pl.col("reverses") | (pl.col("air_speed_m_s") == 0),
            "incomplete_traffic": pl.col("flow_veh_h").is_null(),
            "no_traffic": pl.col("flow_veh_h") == 0,
        }
        status = pl.coalesce(*(pl.when(test).then(pl.lit(why)) for why, test in tests.items()), pl.lit("ok"))
        rise, distance_m = (
            pl.col("mass_mg_m3_b") - pl.col("mass_mg_m3"),
            site.stations_m[last] - site.stations_m[first],
        )
        factor, from_b = (
            fleet_factor_g_km(c, distance_m, pl.col("air_speed_m_s"), site.tunnel.area_m2 or 0, pl.col("flow_veh_h"))
            for c in (rise, pl.col("mass_mg_m3_b"))
        )
        tables.append(
            rows.with_columns(
                pollutant=pl.lit(pollutant),
                station_a=pl.lit(first),
                station_b=pl.lit(last),
                rise_mg_m3=rise,
                ef_from_b=from_b,
                ef_g_per_km=pl.when(status == "ok").then(factor),
                derived=(pl.col("derived") | pl.col("derived_b")).any(),
                status=status,
            )
        )
    return pl.concat(tables) if tables else pl.DataFrame()


def class_flows(times: pl.Series, traffic: pl.DataFrame, classes: dict[str, list[str]]) -> np.ndarray:
    """Vehicles an hour in each interval (rows) and class (columns)."""
    flows = traffic.group_by("time").agg(
        pl.col("flow_veh_h").filter(pl.col("vehicle_type").is_in(types)).sum().alias(str(i))
        for i, types in enumerate(classes.values())
    )
    joined = times.to_frame("time").join(flows, on="time", how="left", maintain_order="left")
    return joined.drop("time").to_numpy().reshape(len(times), len(classes))


def factor_rows(names: list[str], fit: Fit, non_negative_g_km: np.ndarray) -> list[dict[str, Any]]:
    return [
        {
            "vehicle_class": name,
            "ef_g_per_km": fit.estimate[i],
            "ci_low": fit.ci_low[i],
            "ci_high": fit.ci_high[i],
            "ef_nonnegative_g_per_km": non_negative_g_km[i],
            "r_squared": None if name == FLEET or np.isnan(fit.r_squared) else fit.r_squared,
            "status": "ok" if fit.estimate[i] >= 0 else NEGATIVE,
        }
        for i, name in enumerate(names)
    ]


def hourly_factors(
    used: pl.DataFrame, flows: np.ndarray, names: list[str]
) -> tuple[list[dict[str, Any]], np.ndarray | None]:
    """One pollutant's rows of `emission_factors`, and the fitted fleet factor of each usable interval.

    Electric vehicles count in N and, unless they are given a class, emit nothing. The fleet's factor is
    all that was emitted over all that was driven: the intervals weighted by their traffic.
    """
    y, flow = used["ef_g_per_km"].to_numpy(), used["flow_veh_h"].to_numpy()
    if len(y) < MIN_SPARE_POINTS:
        return [{"vehicle_class": n, "status": TOO_FEW} for n in [FLEET, *names]], None
    fleet = least_squares(y, np.ones((len(y), 1)), weights=flow)
    rows, shares = factor_rows([FLEET], fleet, np.maximum(fleet.estimate, 0)), flows / flow[:, None]
    if not names:
        return rows, fleet.fitted
    if reason := why_inseparable(shares):
        fit, by_class = fleet, [{"vehicle_class": name, "status": reason} for name in names]
    else:
        fit = least_squares(y, shares)
        by_class = factor_rows(names, fit, non_negative(y, shares))
    return rows + [row | extra for row, extra in zip(by_class, collinearity(shares), strict=True)], fit.fitted


def gain_sensitivities(used: pl.DataFrame, flows: np.ndarray, count: int) -> np.ndarray:
    """The part of each of the first `count` factors (the fleet's, then the classes') that is due to A, and to B."""
    if not count:
        return np.empty((0, 2))
    flow, due_to_b = used["flow_veh_h"].to_numpy(), used["ef_from_b"].to_numpy()
    parts = np.column_stack([used["ef_g_per_km"].to_numpy() - due_to_b, due_to_b])
    by_class = [np.linalg.lstsq(flows / flow[:, None], parts, rcond=None)[0]] if count > 1 else []
    return np.vstack([flow @ parts / flow.sum(), *by_class])
