"""One year of a design, as a code's calculator is given it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ..settings_model import SettingError
from ..tunnel import Speed, Tunnel
from .cohb.limits import CohbLimit, solve_limit
from .design_traffic import DesignTraffic
from .evidence import Factor

SPEED_STEP_KMH = 20  # JTJ 026.1-1999, 3.4.1-2


class DesignCase(DesignTraffic):
    speeds_kmh: list[Speed] = []
    design_speed_kmh: Speed | None = None
    ventilation: Literal["longitudinal", "semi_transverse", "transverse"] = "longitudinal"
    pedestrians: bool = False
    fire_mw: float | None = Field(default=None, gt=0, le=500)
    cohb: CohbLimit | None = None
    measured_value: Literal["estimate", "upper"] = "estimate"
    measured_reduction_pct: float | None = Field(default=None, ge=0, lt=100)

    @model_validator(mode="after")
    def _one_list_of_speeds(self) -> Self:
        if bool(self.speeds_kmh) == (self.design_speed_kmh is not None):
            raise SettingError("the speeds are missing or given twice", "Give either speeds_kmh or design_speed_kmh")
        return self

    def speeds(self) -> list[float]:
        """The listed speeds, or every 20 km/h step down from the design speed, short of the jam."""
        if self.speeds_kmh:
            return list(dict.fromkeys(self.speeds_kmh))
        top = self.design_speed_kmh or 0.0
        return [top - SPEED_STEP_KMH * i for i in range(max(1, int(top // SPEED_STEP_KMH)))]

    def cohb_limit_mg_m3(self, tunnel: Tunnel, speed_kmh: float) -> Factor | None:
        """What emission over air flow may be, if the CO limit is to follow from blood COHb."""
        if self.cohb is None:
            return None
        value = solve_limit(self.cohb, tunnel.need("length_m"), speed_kmh).emission_over_air_mg_m3
        return Factor("co_limit_mg_m3", value, f"Ye and Zhang 2012, for {self.cohb.cohb_pct:g}% COHb", "user")
