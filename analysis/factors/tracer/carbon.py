"""The carbon balance: the tracer method with the fuel's carbon as the tracer. It gives grams per kg of fuel."""

from dataclasses import dataclass

import polars as pl

from ...gases import MOLAR_MASS_G_MOL
from ...site import Site
from .ratio import oriented, rises_between, tracer_ratio
from .stations import StationPair

CARBON_G_MOL = 12.011


@dataclass(frozen=True)
class FuelFactor:
    pollutant: str
    ef_g_per_kg: float
    ci_low: float
    ci_high: float
    derived: bool
    implied_fuel_g_per_km: float | None


def fuel_factor_g_kg(rise_per_carbon: float, carbon_share: float) -> float:
    """EF = rise of the pollutant / rise of carbon in CO2 and CO * carbon's share of the fuel's mass.

    >>> fuel_factor_g_kg(0.02, 0.85)
    17.0
    """
    return 1000 * carbon_share * rise_per_carbon


def fuel_factor(
    intervals: pl.DataFrame,
    pollutant: str,
    pair: StationPair,
    site: Site,
    offsets_mg_m3: dict[str, float],
    fleet_g_per_km: float | None,
) -> FuelFactor | None:
    """`offsets_mg_m3` are the sensors' offsets, the station's against the background's, that a mass balance proved."""

    def rises_of(gas: str) -> pl.DataFrame:
        return rises_between(intervals, gas, pair, site).with_columns(
            pl.col("rise_mg_m3") - offsets_mg_m3.get(gas, 0.0)
        )

    def carbon_in(gas: str) -> pl.DataFrame:
        return rises_of(gas).select("time", (pl.col("rise_mg_m3") * CARBON_G_MOL / MOLAR_MASS_G_MOL[gas]).alias(gas))

    rises = (
        rises_of(pollutant)
        .join(carbon_in("co2"), on="time", maintain_order="left")
        .join(carbon_in("co"), on="time", how="left", maintain_order="left")
        .with_columns(tracer_mg_m3=pl.col("co2") + pl.col("co").fill_null(0))
    )
    ratio = tracer_ratio(oriented(rises, intervals, pair))
    if isinstance(ratio, str):
        return None
    # Without a mass balance to test the sensors' zeros, the interval also holds what an offset would make of it.
    held = [ratio.of_sums, ratio.slope] if ratio.slope and pollutant not in offsets_mg_m3 else [ratio.of_sums]
    value, low, high = (
        fuel_factor_g_kg(per_carbon, site.analysis.fuel_carbon_share)
        for per_carbon in (ratio.of_sums.value, min(e.low for e in held), max(e.high for e in held))
    )
    implied_g_per_km = 1000 * fleet_g_per_km / value if fleet_g_per_km and value else None
    return FuelFactor(pollutant, value, low, high, bool(rises["derived"].any()), implied_g_per_km)
