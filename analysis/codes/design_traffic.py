"""The traffic of a design year, in each form in which it may be given."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from ..settings_model import Model, SettingError
from ..vehicles import VehicleType, body_of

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
    """One year's traffic through this tunnel, both directions together: in its peak hour, or in a day."""

    year: Year
    flow_veh_h: dict[VehicleType, NonNegativeFloat] = {}
    flow_pcu_h: PositiveFloat | None = None
    flow_veh_day: dict[VehicleType, NonNegativeFloat] = {}
    flow_pcu_day: PositiveFloat | None = None
    # No hour can be quieter than the mean one and still be the peak.
    peak_hour_pct: float | None = Field(default=None, ge=100 / 24, le=100)
    shares_pct: dict[VehicleType, NonNegativeFloat] = {}
    fleet_split: FleetSplit | None = None

    @model_validator(mode="after")
    def _one_traffic(self) -> Self:
        in_vehicles = [sum(flows.values()) > 0 for flows in (self.flow_veh_h, self.flow_veh_day)]
        in_pcu = [flow is not None for flow in (self.flow_pcu_h, self.flow_pcu_day)]
        splits = bool(self.shares_pct) + (self.fleet_split is not None)
        if sum(in_vehicles + in_pcu) != 1 or splits != any(in_pcu):
            remedy = "Give either flow_veh_h, or flow_pcu_h with shares_pct or fleet_split; or the same with _day"
            raise SettingError("the design traffic is missing or given twice", remedy)
        if (bool(self.flow_veh_day) or self.flow_pcu_day is not None) != (self.peak_hour_pct is not None):
            raise SettingError("a day's traffic and peak_hour_pct go together", "Give both or neither")
        total_pct = sum(self.shares_pct.values())
        if self.shares_pct and abs(total_pct - 100) > 0.5:
            raise SettingError(f"the shares add up to {total_pct:g}", "Make them add up to 100", "shares_pct")
        return self

    def peak_hour_veh_h(self, pcu_by_body: Mapping[str, float]) -> dict[str, float]:
        """Vehicles an hour by type. Shares are of vehicles, not of pcu.

        >>> day = DesignTraffic(year=2030, flow_pcu_day=14000.0, peak_hour_pct=10.0, shares_pct={"bus_diesel": 100.0})
        >>> day.peak_hour_veh_h({"bus": 2.0})
        {'bus_diesel': 700.0}
        """
        peak_share = (self.peak_hour_pct or 0.0) / 100
        flow_pcu_h = self.flow_pcu_h or (self.flow_pcu_day or 0.0) * peak_share
        if not flow_pcu_h:
            return {t: flow * peak_share for t, flow in self.flow_veh_day.items()} or self.flow_veh_h
        if self.fleet_split:
            return self.fleet_split.traffic_veh_h(flow_pcu_h)
        pcu = sum(share * pcu_by_body[body_of(t)] for t, share in self.shares_pct.items())
        return {t: flow_pcu_h * share / pcu for t, share in self.shares_pct.items()}
