"""The emission formulas that JTJ 026.1-1999 (3.4.2, 3.4.4) and JTG/T D70/2-02-2014 share.

Per vehicle and km, both are q * f_a * f_d * f_h * f_iv * f_m, times the yearly reduction. `shape` names
which of the two sets of factors applies: `co` (q in m3) or `smoke` (q in m2).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from pydantic import Field, PositiveFloat

from ..errors import InputError
from ..model import Model
from ..vehicles import body_of, fuel_of
from . import lookup
from .evidence import Factor, overridden, weakest

SPEED_RANGE_KMH = (10, 120)
# The tables end at 4%. Past 6% the downhill smoke factor would extrapolate to nothing.
MAX_GRADIENT_PCT = 6
FIRST_EDITION = "jtj-1999"


class Settings(Model):
    """`[design.codes.jtj-1999]` and `[design.codes.jtg-2014]`. An absent key leaves the code's value."""

    base_year: int | None = Field(default=None, ge=1950, le=2200)
    annual_reduction_pct: float | None = Field(default=None, ge=0, lt=100)
    co_baseline_m3_km: PositiveFloat | None = None
    smoke_baseline_m2_km: PositiveFloat | None = None
    co_limit_ppm: PositiveFloat | None = None
    jam_co_limit_ppm: PositiveFloat | None = None
    no2_limit_ppm: PositiveFloat | None = None
    visibility_limit_per_m: float | None = Field(default=None, gt=0, le=0.05)
    jam_visibility_limit_per_m: float | None = Field(default=None, gt=0, le=0.05)
    air_changes_per_h: float | None = Field(default=None, ge=0)
    min_air_speed_m_s: float | None = Field(default=None, ge=0)
    co_condition_factor: PositiveFloat | None = None
    smoke_condition_factor: PositiveFloat | None = None
    co_altitude_factor: PositiveFloat | None = None
    smoke_altitude_factor: PositiveFloat | None = None
    container_smoke_factor: PositiveFloat | None = None
    jam_length_m: float | None = Field(default=None, ge=0)
    jam_rest_speed_kmh: float | None = Field(default=None, ge=10, le=120)
    lamp: Literal["sodium", "fluorescent"] = "sodium"


def product(factors: Iterable[Factor]) -> float:
    return math.prod(f.value for f in factors)


def in_range(speed_kmh: float, gradient_pct: float) -> bool:
    return SPEED_RANGE_KMH[0] <= speed_kmh <= SPEED_RANGE_KMH[1] and abs(gradient_pct) <= MAX_GRADIENT_PCT


def altitude_factor(shape: str, altitude_m: float) -> Factor:
    """f_h. The code's figures 3.4.2 and 3.4.4 are not in the text held; these lines fit published readings.

    Both are 1 at 400 m and are not taken below 1. The readings reach 1,430 m; the code's notes allow a
    straight extension.

    >>> round(altitude_factor("smoke", 1430).value, 2)
    1.31
    """
    value = altitude_m / 1800 + 7 / 9 if shape == "co" else 0.0003 * altitude_m + 0.88
    source = f"JTJ 026.1-1999 figure {'3.4.2' if shape == 'co' else '3.4.4'}, from published readings"
    return Factor(f"f_h_{shape}", max(value, 1.0), source, "derived" if altitude_m <= 1430 else "extrapolated")


@dataclass(frozen=True)
class Edition:
    """One edition's factors, with the user's overrides applied."""

    code: str
    settings: Settings

    def constant(self, name: str) -> Factor:
        return overridden(lookup.constant(self.code, name), getattr(self.settings, name, None))

    def _inherited(self, factor: Factor) -> Factor:
        """A 1999 factor, which in the 2014 edition is unconfirmed."""
        if self.code == FIRST_EDITION:
            return factor
        return factor._replace(evidence=weakest([factor.evidence, "carried"]))

    def baseline(self, shape: str) -> Factor:
        return self.constant("co_baseline_m3_km" if shape == "co" else "smoke_baseline_m2_km")

    def condition(self, shape: str) -> Factor:
        return self.constant(f"{shape}_condition_factor")

    def density(self, speed_kmh: float) -> Factor:
        return self._inherited(lookup.curve(FIRST_EDITION, "f_d", speed_kmh))

    def altitude(self, shape: str, altitude_m: float) -> Factor:
        factor = self._inherited(altitude_factor(shape, altitude_m))
        return overridden(factor, getattr(self.settings, f"{shape}_altitude_factor"))

    def slope_speed(self, shape: str, speed_kmh: float, gradient_pct: float) -> Factor:
        if not in_range(speed_kmh, gradient_pct):
            raise InputError(
                f"design.codes.{self.code}",
                f"{speed_kmh:g} km/h on a gradient of {gradient_pct:g}% is too far outside the code's tables",
                "Keep design.speeds_kmh from 10 to 120 and the tunnel's gradients within 6%",
            )
        return lookup.surface(self.code, f"f_iv_{shape}", speed_kmh, gradient_pct)

    def size(self, shape: str, vehicle_type: str) -> Factor:
        """f_m; zero for a vehicle that the formula leaves out."""
        fuel = fuel_of(vehicle_type)
        if fuel == "electric" or (shape == "smoke" and fuel != "diesel"):
            return Factor(f"f_m_{shape}", 0.0, "not counted by the code", "printed")
        factor = self._inherited(lookup.cells(FIRST_EDITION, f"f_m_{shape}")[(vehicle_type,)])
        is_container = shape == "smoke" and body_of(vehicle_type) == "container"
        return overridden(factor, self.settings.container_smoke_factor if is_container else None)

    def jam(self, shape: str) -> list[Factor]:
        """The higher base emission of idling traffic, where the edition has one."""
        return [self.constant("jam_co_factor")] if shape == "co" else []

    def reduction(self, year: int, since: int | None = None) -> Factor:
        """(1 - rate) ** years, from the code's base year or from the year of a measurement."""
        rate, base = self.constant("annual_reduction_pct"), self.constant("base_year")
        years = year - (base.value if since is None else since)
        if years == 0:
            return Factor("reduction", 1.0, "no years pass", "printed")
        levels = [rate.evidence, *([base.evidence] if since is None and rate.value else [])]
        levels += ["extrapolated"] if years < 0 and rate.value else []
        return Factor("reduction", (1 - rate.value / 100) ** years, rate.source, weakest(levels))
