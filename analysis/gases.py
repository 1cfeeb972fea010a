"""The measured quantities, and conversions between their units."""

from collections.abc import Iterable
from typing import TypeVar

import polars as pl

Number = TypeVar("Number", float, pl.Expr)

ZERO_CELSIUS_K = 273.15
STANDARD_PRESSURE_KPA = 101.325
GAS_CONSTANT_J_MOL_K = 8.314462618
SECONDS_PER_HOUR = 3600.0
# Chai et al. 2026, table 3: 0.007 1/m is 1.49 mg/m3.
EXTINCTION_M2_G = 4.7

# NOx is counted as NO2.
MOLAR_MASS_G_MOL = {"co": 28.010, "no": 30.006, "no2": 46.006, "nox": 46.006, "co2": 44.009}
NITROGEN_OXIDES = ("nox", "no", "no2")
PARTICLES = ("pm25", "pm10")
POLLUTANTS = (*MOLAR_MASS_G_MOL, *PARTICLES, "extinction")
AIR_CHANNELS = ("air_speed", "air_flow", "temperature", "pressure")
CHANNELS = (*POLLUTANTS, *AIR_CHANNELS)
_NO_POLLUTANTS = (*AIR_CHANNELS, "count", "speed")
IS_POLLUTANT = ~pl.col("channel").is_in(_NO_POLLUTANTS)
SYMBOLS = {"co": "CO", "no": "NO", "no2": "NO2", "nox": "NOx", "co2": "CO2", "pm25": "PM2.5", "pm10": "PM10"}


def is_pollutant(channel: str) -> bool:
    """One of POLLUTANTS, or a species that the campaign declares."""
    return channel not in _NO_POLLUTANTS


def pollutants_among(channels: Iterable[str]) -> list[str]:
    """In the order of every table: ours, then the declared species by name.

    >>> pollutants_among(["nh3", "air_speed", "pm25", "bc", "co", "co"])
    ['co', 'pm25', 'bc', 'nh3']
    """
    present = set(filter(is_pollutant, channels))
    return [*(name for name in POLLUTANTS if name in present), *sorted(present - set(POLLUTANTS))]


def symbol(channel: str) -> str:
    """How a channel is written in a sentence."""
    return SYMBOLS.get(channel, channel)


def mg_m3_per_ppm(molar_mass_g_mol: float, temperature_c: Number, pressure_kpa: Number) -> Number:
    """Mass concentration of 1 ppm of an ideal gas: M p / (R T).

    >>> round(mg_m3_per_ppm(28.010, 0.0, 101.325), 2)  # CO at 1.25 kg/m3
    1.25
    """
    return pressure_kpa * molar_mass_g_mol / ((temperature_c + ZERO_CELSIUS_K) * GAS_CONSTANT_J_MOL_K)


def standard_pressure_kpa(altitude_m: float) -> float:
    """Pressure of the standard atmosphere's lowest layer (288.15 K, falling 6.5 K/km), valid to 11 km.

    >>> round(standard_pressure_kpa(2000), 1)
    79.5
    """
    return STANDARD_PRESSURE_KPA * (1 - 0.0065 * altitude_m / 288.15) ** 5.25588


def air_density_kg_m3(temperature_c: float, pressure_kpa: float) -> float:
    """Dry air as an ideal gas with R = 287 J/(kg K) (Jiangsu draft, D.0.2-6).

    >>> round(air_density_kg_m3(20, 101.325), 2)  # JTJ 026.1-1999, table 3.5.1-1
    1.2
    """
    return 1000 * pressure_kpa / (287.0 * (temperature_c + ZERO_CELSIUS_K))
