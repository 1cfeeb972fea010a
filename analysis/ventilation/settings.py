"""The `[longitudinal]`, `[fan]`, `[shafts]` and `[exposure]` tables."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from ..settings_model import Model, SettingError
from ..tunnel import Pressure, Temperature
from ..vehicles import VehicleType

# The Jiangsu draft, table E.0.1, which stands in for table 3.5.5 of JTJ 026.1-1999: eta by Z/D.
POSITION_FACTORS = {0.7: 0.85, 1.0: 0.87, 1.5: 0.91}


class Fan(Model):
    """A jet fan. `installation_factor` is SP 298's k2 k3 k4 k5, which exist only as figures, or JTJ's eta."""

    diameter_m: float = Field(ge=0.2, le=3)
    jet_speed_m_s: float = Field(ge=10, le=60)
    thrust_n: PositiveFloat | None = None
    power_kw: PositiveFloat | None = None
    installation_factor: float | None = Field(default=None, gt=0, le=1.2)
    wall_distance_diameters: float = Field(default=0.7, ge=0.7, le=1.5)
    per_group: int = Field(default=2, ge=1)
    reserve_groups: int = Field(default=1, ge=0)

    def installed_thrust_n(self, air_speed_m_s: float | np.ndarray, density_kg_m3: float) -> float | np.ndarray:
        """rho v_j^2 A_j (1 - v/v_j) eta: JTJ 026.1-1999, 3.5.5-3, and SP 298.1325800.2017, 6.3 and 6.4."""
        nominal_n = self.thrust_n or density_kg_m3 * math.pi * self.diameter_m**2 / 4 * self.jet_speed_m_s**2
        position = float(
            np.interp(self.wall_distance_diameters, list(POSITION_FACTORS), list(POSITION_FACTORS.values()))
        )
        return nominal_n * (1 - air_speed_m_s / self.jet_speed_m_s) * (self.installation_factor or position)


class LayBy(Model):
    """A widened stretch. The two smooth-wall losses are read from SP 298's figure Ж.1."""

    length_m: PositiveFloat
    area_m2: PositiveFloat
    perimeter_m: PositiveFloat
    expansion_loss: NonNegativeFloat
    contraction_loss: NonNegativeFloat


class Weather(Model):
    """For SP 298's natural draught (Ж.9 to Ж.11). `mountain_m` is measured from the upper portal."""

    upper_portal_c: Temperature
    lower_portal_c: Temperature
    upper_portal_kpa: Pressure | None = None
    lower_portal_kpa: Pressure | None = None
    mountain_m: float = Field(default=0.0, ge=0, le=5000)
    mountain_kpa: Pressure | None = None
    wind_m_s: NonNegativeFloat = 0.0
    wind_angle_deg: float = Field(default=0.0, ge=0, le=90)

    @model_validator(mode="after")
    def _mountain(self) -> Self:
        if self.mountain_m and self.mountain_kpa is None:
            raise SettingError("the mountain has no pressure", "Add mountain_kpa")
        return self


class Longitudinal(Model):
    """An absent key leaves the value of the code whose air is being moved."""

    direction: Literal["forward", "reverse"] = "forward"
    friction_factor: float | None = Field(default=None, gt=0, le=0.2)
    entry_loss: NonNegativeFloat | None = None
    local_loss: NonNegativeFloat = 0.0
    air_density_kg_m3: float | None = Field(default=None, ge=0.5, le=1.6)
    natural_wind_m_s: NonNegativeFloat = 3.0  # JTJ 026.1-1999, 3.5.2: the upper end of 2 to 3
    lay_bys: list[LayBy] = []
    weather: Weather | None = None
    drag_area_m2: dict[VehicleType, PositiveFloat] = {}
    fire_standing_share: float | None = Field(default=None, ge=0, le=1)


class Shafts(Model):
    """Equal shafts, at `positions_m` or `count` of them evenly spaced. `parts` are the compartments of each."""

    positions_m: list[PositiveFloat] = Field(default=[], max_length=1000)
    count: int | None = Field(default=None, ge=0, le=1000)
    area_m2: float = Field(ge=0.1, le=500)
    height_m: float = Field(gt=0, le=100)
    parts: int = Field(default=1, ge=1)
    diameter_m: PositiveFloat | None = None
    loss: NonNegativeFloat = 0.5  # Table A.0.3-1: a sudden contraction
    screen_open_pct: float | None = Field(default=None, ge=30, le=90)
    roughness_mm: float | None = Field(default=None, ge=0.1, le=30)
    natural_wind_m_s: NonNegativeFloat = 1.5  # C.0.1: the upper end of 0.5 to 1.5
    fans_m: list[NonNegativeFloat] = []
    fuel_kg_m: PositiveFloat = 7.5e-5  # Annex F

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if bool(self.positions_m) == (self.count is not None):
            raise SettingError("the shafts' places are missing or given twice", "Give either positions_m or count")
        if len(set(self.positions_m)) < len(self.positions_m):
            raise SettingError("two shafts stand in one place", "Give each its own", "positions_m")
        return self

    def places_m(self, length_m: float) -> np.ndarray:
        return np.sort(self.positions_m) if self.count is None else np.linspace(0, length_m, self.count + 2)[1:-1]

    @property
    def equivalent_diameter_m(self) -> float:
        """As given, or that of a square compartment."""
        return self.diameter_m or math.sqrt(self.area_m2 / self.parts)


class Exposure(Model):
    work_h: float = Field(default=8.0, gt=0, le=24)
    breath_l_min: float = Field(default=6.0, ge=3, le=60)  # Ye and Zhang 2012, table 4: at rest
