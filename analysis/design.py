"""The case to be designed: the `[design]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from .codes import CODE_NAMES, DEFAULT_CODES, code_named
from .codes.evidence import Factor
from .model import Model, SettingError, require_known
from .tunnel import Speed, Tunnel
from .vehicles import VehicleType, body_of
from .ventilation.cohb_limits import CohbLimit, solve_limit

# JTG B01-2014: small 1.0, medium 1.5, large 2.5, combination 4.0. Sorting the bodies into those is ours.
PASSENGER_CAR_UNITS = {
    "car": 1.0,
    "light_truck": 1.0,
    "medium_truck": 1.5,
    "bus": 1.5,
    "heavy_truck": 2.5,
    "trailer": 4.0,
    "container": 4.0,
}
SPEED_STEP_KMH = 20  # JTJ 026.1-1999, 3.4.1-2
Percent = Annotated[float, Field(ge=0, le=100)]
Year = Annotated[int, Field(ge=1950, le=2200)]


class FleetSplit(Model):
    """SP 298.1325800.2017, Е.7 to Е.13: Ψ, χ, ω, σ and β, with a heavy vehicle worth two or three cars."""

    heavy_pct: Percent
    light_trucks_per_100_cars: NonNegativeFloat
    diesel_car_pct: Percent
    diesel_light_truck_pct: Percent
    heavy_up_to_15t_pct: Percent
    heavy_pcu: float = Field(default=2.0, ge=1, le=5)

    def traffic_veh_h(self, flow_pcu_h: float) -> dict[str, float]:
        heavy_share = self.heavy_pct / 100
        flow = flow_pcu_h / (1 - heavy_share + heavy_share * self.heavy_pcu)
        cars = flow * (1 - heavy_share) / (1 + self.light_trucks_per_100_cars / 100)
        groups = [
            ("car_diesel", "car_gasoline", cars, self.diesel_car_pct),
            (
                "light_truck_diesel",
                "light_truck_gasoline",
                cars * self.light_trucks_per_100_cars / 100,
                self.diesel_light_truck_pct,
            ),
            ("medium_truck_diesel", "trailer_diesel", flow * heavy_share, self.heavy_up_to_15t_pct),
        ]
        return {t: n * share / 100 for first, rest, n, pct in groups for t, share in ((first, pct), (rest, 100 - pct))}


class DesignTraffic(Model):
    """One year's peak hour, both directions together."""

    year: Year
    flow_veh_h: dict[VehicleType, NonNegativeFloat] = {}
    flow_pcu_h: PositiveFloat | None = None
    shares_pct: dict[VehicleType, NonNegativeFloat] = {}
    fleet_split: FleetSplit | None = None

    @model_validator(mode="after")
    def _one_traffic(self) -> Self:
        forms = [sum(self.flow_veh_h.values()) > 0, bool(self.shares_pct), self.fleet_split is not None]
        if sum(forms) != 1 or forms[0] == (self.flow_pcu_h is not None):
            remedy = "Give either flow_veh_h, or flow_pcu_h with shares_pct or fleet_split"
            raise SettingError("the design traffic is missing or given twice", remedy)
        total_pct = sum(self.shares_pct.values())
        if self.shares_pct and abs(total_pct - 100) > 0.5:
            raise SettingError(f"the shares add up to {total_pct:g}", "Make them add up to 100", "shares_pct")
        return self

    def traffic_veh_h(self) -> dict[str, float]:
        """Vehicles an hour by type. Shares are of vehicles, not of pcu."""
        if self.flow_pcu_h is None:
            return self.flow_veh_h
        if self.fleet_split:
            return self.fleet_split.traffic_veh_h(self.flow_pcu_h)
        pcu = sum(share * PASSENGER_CAR_UNITS[body_of(t)] for t, share in self.shares_pct.items())
        return {t: self.flow_pcu_h * share / pcu for t, share in self.shares_pct.items()}


class Design(DesignTraffic):
    speeds_kmh: list[Speed] = []
    design_speed_kmh: Speed | None = None
    other_years: list[DesignTraffic] = []
    ventilation: Literal["longitudinal", "semi_transverse", "transverse"] = "longitudinal"
    pedestrians: bool = False
    fire_mw: float | None = Field(default=None, gt=0, le=500)
    cohb: CohbLimit | None = None
    parameters: str | None = None
    measured_value: Literal["estimate", "upper"] = "estimate"
    measured_reduction_pct: float | None = Field(default=None, ge=0, lt=100)
    codes: dict[str, Any] = {}

    @field_validator("codes")
    @classmethod
    def _code_settings(cls, tables: dict[str, Any]) -> dict[str, Any]:
        require_known(tables, CODE_NAMES, "design code")
        return {name: code_named(name).settings_from(table) for name, table in tables.items()}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.speeds_kmh) == (self.design_speed_kmh is not None):
            raise SettingError("the speeds are missing or given twice", "Give either speeds_kmh or design_speed_kmh")
        years = [self.year, *(other.year for other in self.other_years)]
        if len(set(years)) < len(years):
            raise SettingError("a year is given twice", "Give each year once", "other_years")
        return self

    def speeds(self) -> list[float]:
        """The listed speeds, or every 20 km/h step down from the design speed, short of the jam."""
        if self.speeds_kmh:
            return list(dict.fromkeys(self.speeds_kmh))
        top = self.design_speed_kmh or 0.0
        return [top - SPEED_STEP_KMH * i for i in range(max(1, int(top // SPEED_STEP_KMH)))]

    def cases(self) -> list[Self]:
        """The design once for each of its years."""
        return [
            self.model_copy(update={"other_years": []} | (dict(other) if other is not self else {}))
            for other in [self, *self.other_years]
        ]

    def selected_codes(self) -> dict[str, Any]:
        """Each selected code with its settings; the two Chinese national codes when none is named."""
        return self.codes or {name: code_named(name).settings_from({}) for name in DEFAULT_CODES}

    def cohb_limit_mg_m3(self, tunnel: Tunnel, speed_kmh: float) -> Factor | None:
        """What emission over air flow may be, if the CO limit is to follow from blood COHb."""
        if self.cohb is None:
            return None
        value = solve_limit(self.cohb, tunnel.need("length_m"), speed_kmh).emission_over_air_mg_m3
        return Factor("co_limit_mg_m3", value, f"Ye and Zhang 2012, for {self.cohb.cohb_pct:g}% COHb", "user")
