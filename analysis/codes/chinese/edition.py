"""The emission formulas that JTJ 026.1-1999 (3.4.2, 3.4.4) and JTG/T D70/2-02-2014 share.

Per vehicle and km, both are q * f_a * f_d * f_h * f_iv * f_m, times the yearly reduction. `shape` names
which of the two sets of factors applies: `co` (q in m3) or `smoke` (q in m2).
"""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field, PositiveFloat

from ...gases import EXTINCTION_M2_G
from ...vehicles import body_of, fuel_of
from ..calculator import CodeSettings
from ..evidence import Factor, overridden
from ..lookup import Tables
from ..reduction import reduction_factor
from ..road import Emission

SPEED_RANGE_KMH = (10, 120)
# The tables end at 4%. Past 6% the downhill smoke factor would extrapolate to nothing.
MAX_GRADIENT_PCT = 6
# The codes have no NO2 emission. On the substituted basis it follows the smoke factors (Chai et al. 2026, table 8).
SHAPES = {"co": "co", "no2": "smoke", "visibility": "smoke"}
CO_DENSITY = Factor("co_density_g_m3", 1250.0, "Chai et al. 2026 table 8", "printed")
EXTINCTION = Factor("extinction_m2_g", EXTINCTION_M2_G, "Chai et al. 2026 table 3", "printed")
TO_GRAMS = {"co": CO_DENSITY, "smoke": EXTINCTION.divisor}


class Settings(CodeSettings):
    """`[design.codes.jtj-1999]` and `[design.codes.jtg-2014]`. An absent key leaves the code's value."""

    base_year: int | None = Field(default=None, ge=1950, le=2200)
    annual_reduction_pct: float | None = Field(default=None, ge=0, lt=100)
    max_reduction_years: int | None = Field(default=None, ge=0)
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
    low_class_road: bool = False


def in_range(speed_kmh: float, gradient_pct: float) -> bool:
    return SPEED_RANGE_KMH[0] <= speed_kmh <= SPEED_RANGE_KMH[1] and abs(gradient_pct) <= MAX_GRADIENT_PCT


@dataclass(frozen=True)
class Edition:
    """One edition's factors, with the user's overrides applied."""

    tables: Tables
    settings: Settings

    def constant(self, name: str, default: str = "") -> Factor:
        return self.tables.setting(self.settings, name, default)

    def baseline(self, shape: str) -> Factor:
        """q, in the base year."""
        return self.constant("co_baseline_m3_km" if shape == "co" else "smoke_baseline_m2_km")

    def condition(self, shape: str) -> Factor:
        """f_a, for the vehicles' state of repair."""
        name = f"{shape}_condition_factor"
        return self.constant(name, f"low_class_{name}" if self.settings.low_class_road else name)

    def density(self, speed_kmh: float) -> Factor:
        """f_d: slower vehicles stay longer."""
        return self.tables.at("f_d", speed_kmh)

    def site_altitude(self, shape: str, altitude_m: float) -> Factor:
        """f_h. It is not taken below its lowest altitude's value; the code's notes allow a straight extension above."""
        return self.tables.at(f"f_h_{shape}", max(altitude_m, self.tables.points(f"f_h_{shape}")[0]))

    def altitude(self, shape: str, altitude_m: float) -> Factor:
        """f_h at the design's site, which the user may override."""
        return overridden(self.site_altitude(shape, altitude_m), getattr(self.settings, f"{shape}_altitude_factor"))

    def slope_speed(self, shape: str, speed_kmh: float, gradient_pct: float) -> Factor:
        """f_iv."""
        if not in_range(speed_kmh, gradient_pct):
            raise self.tables.refusal(
                f"{speed_kmh:g} km/h on a gradient of {gradient_pct:g}% is too far outside the code's tables",
                "Keep design.speeds_kmh from 10 to 120 and the tunnel's gradients within 6%",
            )
        return self.tables.at(f"f_iv_{shape}", speed_kmh, gradient_pct)

    def size(self, shape: str, vehicle_type: str) -> Factor:
        """f_m; zero for a vehicle that the formula leaves out."""
        fuel = fuel_of(vehicle_type)
        if fuel == "electric" or (shape == "smoke" and fuel != "diesel"):
            return Factor(f"f_m_{shape}", 0.0, "not counted by the code", "printed")
        is_container = shape == "smoke" and body_of(vehicle_type) == "container"
        return overridden(
            self.tables.at(f"f_m_{shape}", vehicle_type), self.settings.container_smoke_factor if is_container else None
        )

    def reduction(self, year: int) -> Factor:
        base = self.constant("base_year")
        return reduction_factor(self.constant("annual_reduction_pct"), self.capped(year - base.value), base)

    def capped(self, years: float) -> float:
        """The years for which emissions go on falling."""
        cap_years = self.settings.max_reduction_years
        return years if cap_years is None else min(years, cap_years)

    def driven(self, shape: str, base_g_km: list[Factor]) -> Emission:
        """A base emission times f_d, f_iv and f_m."""

        def emission(vehicle_type: str, speed_kmh: float, gradient_pct: float) -> list[Factor]:
            f_iv = self.slope_speed(shape, speed_kmh, gradient_pct)
            return [*base_g_km, self.density(speed_kmh), f_iv, self.size(shape, vehicle_type)]

        return emission

    def emission(self, shape: str, year: int, altitude: Factor) -> Emission:
        """The code's own emission in g/km: q * reduction * f_a * f_h * f_d * f_iv * f_m.

        Chai et al. 2026, table 5, print 4.95 g/km of CO for a car in 2023:

        >>> from ..evidence import given, product
        >>> co = Edition(Tables("jtg-2014"), Settings()).emission("co", 2023, given("f_h", 1.0))
        >>> round(product(co("car_gasoline", 80, 2)), 2)
        4.95
        """
        base = [self.baseline(shape), TO_GRAMS[shape], self.reduction(year), self.condition(shape), altitude]
        return self.driven(shape, base)
