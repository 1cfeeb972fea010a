"""One year of a design, as a code's calculator is given it."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from ..notes import Note, note
from ..settings_model import Model, SettingError, require_known
from ..tunnel import Speed, Tunnel
from .cohb.limits import CohbLimit, solve_limit
from .design_traffic import PASSENGER_CAR_UNITS, DesignTraffic
from .evidence import Factor

SPEED_STEP_KMH = 20  # JTJ 026.1-1999, 3.4.1-2

# Up to here the Chinese codes treat a site as at sea level. Using that for the blood is our own rule.
COHB_MAX_ALTITUDE_M = 400.0
# SP 298.1325800.2017, table 5.2. For a heavy truck it gives 20 to 30.
DESIGN_FIRES_MW = {"car": 5.0, "bus": 20.0, "heavy_truck": 30.0, "tanker": 100.0}


def steps_down_kmh(top_kmh: float) -> list[float]:
    """
    >>> steps_down_kmh(80.0)
    [80.0, 60.0, 40.0, 20.0]
    """
    return [top_kmh - SPEED_STEP_KMH * i for i in range(max(1, int(top_kmh // SPEED_STEP_KMH)))]


class Maintenance(Model):
    """The traffic that passes while people work in the tunnel."""

    speed_kmh: float = Field(ge=20, le=120)
    traffic_pct: float = Field(default=100.0, gt=0, le=100)


class DesignCase(DesignTraffic):
    speeds_kmh: list[Speed] = []
    design_speed_kmh: Speed | None = None
    ventilation: Literal["longitudinal", "semi_transverse", "transverse"] = "longitudinal"
    pedestrians: bool = False
    fire_mw: float | None = Field(default=None, gt=0, le=500)
    fire: Literal["car", "bus", "heavy_truck", "tanker"] | None = None
    fire_air_speed_m_s: float | None = Field(default=None, gt=0, le=12)
    maintenance: Maintenance | None = None
    # In a two-way tunnel, the share that drives from the entrance. Default: whichever is worse.
    forward_share: float | None = Field(default=None, ge=0, le=1)
    pcu: dict[str, PositiveFloat] = {}
    cohb: CohbLimit | None = None
    measured_value: Literal["estimate", "upper"] = "estimate"
    measured_reduction_pct: float | None = Field(default=None, ge=0, lt=100)

    @model_validator(mode="after")
    def _one_list_of_speeds(self) -> Self:
        if bool(self.speeds_kmh) == (self.design_speed_kmh is not None):
            raise SettingError("the speeds are missing or given twice", "Give either speeds_kmh or design_speed_kmh")
        return self

    @model_validator(mode="after")
    def _one_fire_and_known_bodies(self) -> Self:
        if self.fire and self.fire_mw:
            raise SettingError("the fire is given twice", "Keep fire or fire_mw")
        require_known(self.pcu, PASSENGER_CAR_UNITS, "vehicle body")
        if self.pcu and self.fleet_split:
            raise SettingError("fleet_split has its own units", "Set its heavy_pcu instead", "pcu")
        return self

    @property
    def heat_release_mw(self) -> float | None:
        return DESIGN_FIRES_MW[self.fire] if self.fire else self.fire_mw

    @property
    def has_fire(self) -> bool:
        return bool(self.heat_release_mw or self.fire_air_speed_m_s)

    def traffic_veh_h(self) -> dict[str, float]:
        return self.peak_hour_veh_h(PASSENGER_CAR_UNITS | self.pcu)

    def during_maintenance(self) -> Self:
        """The same year with the traffic and the speed of the works."""
        assert self.maintenance is not None
        flows_veh_h = {t: flow * self.maintenance.traffic_pct / 100 for t, flow in self.traffic_veh_h().items()}
        traffic = dict(DesignTraffic(year=self.year, flow_veh_h=flows_veh_h))
        return self.model_copy(update=traffic | {"speeds_kmh": [self.maintenance.speed_kmh]})

    def speeds(self) -> list[float]:
        """The listed speeds, or every 20 km/h step down from the design speed, short of the jam."""
        if self.speeds_kmh:
            return list(dict.fromkeys(self.speeds_kmh))
        return steps_down_kmh(self.design_speed_kmh or 0.0)

    def cohb_doubts(self, tunnel: Tunnel) -> list[Note]:
        """Why the paper's limit may not hold for this tunnel."""
        if self.cohb is None:
            return []
        doubts = []
        if self.ventilation != ("transverse" if self.cohb.system == "transverse" else "semi_transverse"):
            text = (
                "The COHb limit is for another ventilation system than the design's, so it counts only where it is "
                "stricter than the code's. See `relax_anyway`."
            )
            doubts.append(note("warning", "design", text))
        if (tunnel.altitude_m or 0) > COHB_MAX_ALTITUDE_M:
            text = (
                "The COHb limit is for sea level, and blood takes up CO faster at altitude, so it counts only where "
                "it is stricter than the code's. See `relax_anyway`."
            )
            doubts.append(note("warning", "design", text))
        return [] if self.cohb.relax_anyway else doubts

    def co_limit(self, tunnel: Tunnel, speed_kmh: float, of_code: Factor, mg_m3_per_unit: float) -> Factor:
        """The code's limit in moving traffic, or what emission over air flow may be if it follows from blood COHb."""
        if self.cohb is None:
            return of_code
        value = solve_limit(self.cohb, tunnel.need("length_m"), speed_kmh).emission_over_air_mg_m3 / mg_m3_per_unit
        if value > of_code.value and self.cohb_doubts(tunnel):
            return of_code
        return Factor(of_code.symbol, value, f"Ye and Zhang 2012, for {self.cohb.cohb_pct:g}% COHb", "user")
