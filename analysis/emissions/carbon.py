"""The carbon balance: grams emitted per kilogram of fuel, from the rise of CO2. It needs no air speed or counts."""

import numpy as np
import polars as pl

from ..gases import MOLAR_MASS_G_MOL
from .site import Site

CARBON_G_MOL = 12.011
GROUP_HOURS = 3


def fuel_factor_g_kg(rise_mg_m3: float, carbon_rise_mg_m3: float, carbon_share: float) -> float:
    """EF = rise of the pollutant / rise of carbon in CO2 and CO * carbon's share of the fuel's mass.

    >>> fuel_factor_g_kg(2.0, 100.0, 0.85)
    17.0
    """
    return 1000 * carbon_share * rise_mg_m3 / carbon_rise_mg_m3


def carbon_balance(
    intervals: pl.DataFrame, site: Site, stretches: dict[str, list[str]], factors: pl.DataFrame
) -> pl.DataFrame:
    """Ratios of summed rises, with jackknife intervals. Whichever station has more CO2 is taken as downstream."""
    from scipy.special import stdtrit

    rows = []
    usable = intervals.filter("complete", pl.col("floor_share") == 0, ~site.is_excluded())

    def rises(pollutant: str, a: str, b: str) -> pl.DataFrame:
        both = usable.filter(station=a, channel=pollutant).join(usable.filter(station=b, channel=pollutant), on="time")
        return both.select("time", "derived", rise=pl.col("mass_mg_m3_right") - pl.col("mass_mg_m3"))

    for pollutant, stations in stretches.items():
        shared = [s for s in stations if s in stretches.get("co2", [])]
        if pollutant == "co2" or len(shared) < 2:
            continue
        carbon = {
            gas: rises(gas, shared[0], shared[-1]).select("time", pl.col("rise").alias(gas)) for gas in ("co2", "co")
        }
        frame = (
            rises(pollutant, shared[0], shared[-1])
            .join(carbon["co2"], on="time")
            .join(carbon["co"], on="time", how="left")
        )
        mass = sum(pl.col(gas).fill_null(0) * CARBON_G_MOL / MOLAR_MASS_G_MOL[gas] for gas in carbon)
        signed = frame.sort("time").select(
            "time", rise=pl.col("rise") * pl.col("co2").sign(), carbon=mass * pl.col("co2").sign()
        )
        sums = signed.group_by(pl.col("time").dt.truncate(f"{GROUP_HOURS}h"), maintain_order=True).sum()
        rise, carbon_rise = sums["rise"].to_numpy(), sums["carbon"].to_numpy()
        if len(rise) < 2 or (carbon_rise > 0).sum() < 2:
            continue
        share = site.analysis.fuel_carbon_share
        value = fuel_factor_g_kg(rise.sum(), carbon_rise.sum(), share)
        others = np.array(
            [
                fuel_factor_g_kg(rise.sum() - r, carbon_rise.sum() - c, share)
                for r, c in zip(rise, carbon_rise, strict=True)
            ]
        )
        reach = float(stdtrit(len(rise) - 1, 0.975)) * np.sqrt((len(rise) - 1) * others.var())
        per_km = (
            factors.filter(pollutant=pollutant, vehicle_class="fleet", status="ok").sort("method")
            if factors.height
            else factors
        )
        row = {
            "pollutant": pollutant,
            "ef_g_per_kg": value,
            "ci_low": value - reach,
            "ci_high": value + reach,
            "derived": frame["derived"].any(),
        }
        rows.append(
            row
            | {"implied_fuel_g_per_km": 1000 * per_km["ef_g_per_km"][-1] / value if per_km.height and value else None}
        )
    return pl.DataFrame(rows)
