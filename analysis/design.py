"""The case to be designed: the `[design]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from .codes import CODE_NAMES, code_named
from .model import Model, SettingError, require_known
from .tunnel import Speed
from .vehicles import VehicleType, body_of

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


class Design(Model):
    year: int = Field(ge=1950, le=2200)
    speeds_kmh: Annotated[list[Speed], Field(min_length=1)]
    flow_veh_h: dict[VehicleType, NonNegativeFloat] = {}
    flow_pcu_h: PositiveFloat | None = None
    shares_pct: dict[VehicleType, NonNegativeFloat] = {}
    ventilation: Literal["longitudinal", "semi_transverse", "transverse"] = "longitudinal"
    fire_mw: PositiveFloat | None = None
    parameters: str | None = None
    codes: dict[str, Any] = {}

    @field_validator("codes")
    @classmethod
    def _code_settings(cls, tables: dict[str, Any]) -> dict[str, Any]:
        require_known(tables, CODE_NAMES, "design code")
        return {name: code_named(name).settings_from(table) for name, table in tables.items()}

    @model_validator(mode="after")
    def _one_traffic(self) -> Self:
        by_pcu = self.flow_pcu_h is not None or bool(self.shares_pct)
        if bool(self.flow_veh_h) == by_pcu or (by_pcu and self.flow_pcu_h is None):
            remedy = "Give either flow_veh_h, or flow_pcu_h with shares_pct"
            raise SettingError("the design traffic is missing or given twice", remedy)
        total_pct = sum(self.shares_pct.values())
        if by_pcu and abs(total_pct - 100) > 0.5:
            raise SettingError(f"the shares add up to {total_pct:g}", "Make them add up to 100", "shares_pct")
        return self

    def traffic_veh_h(self) -> dict[str, float]:
        """Vehicles an hour by type, both directions together. Shares are of vehicles, not of pcu."""
        if self.flow_pcu_h is None:
            return self.flow_veh_h
        pcu = sum(share * PASSENGER_CAR_UNITS[body_of(t)] for t, share in self.shares_pct.items())
        return {t: self.flow_pcu_h * share / pcu for t, share in self.shares_pct.items()}

    def selected_codes(self) -> dict[str, Any]:
        """Each selected code with its settings; the two Chinese national codes when none is named."""
        return self.codes or {name: code_named(name).settings_from({}) for name in ("jtj-1999", "jtg-2014")}
