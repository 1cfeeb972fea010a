"""The `[analysis]`, `[no2]` and `[limits]` tables."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from ..model import Model, SettingError
from ..vehicles import FLEET, VehicleType


class Analysis(Model):
    interval_min: int = Field(default=60, ge=1, le=1440)
    min_capture_pct: float = Field(default=75.0, gt=0, le=100)
    classes: dict[str, Annotated[list[VehicleType], Field(min_length=1)]] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if 1440 % self.interval_min:
            raise SettingError("intervals must divide the day", "Use, say, 15, 30 or 60", "interval_min")
        if FLEET in self.classes:
            raise SettingError("'fleet' stands for all vehicles together", "Choose another name", "classes")
        types = [t for members in self.classes.values() for t in members]
        if twice := next((t for t in types if types.count(t) > 1), None):
            raise SettingError(f"{twice} is in two classes", "Keep it in one", "classes")
        return self


class No2(Model):
    """How NO2 follows from NO where it is not measured. Chai et al. 2026, 3.2, take NO/NO2 = 4."""

    no_per_no2: PositiveFloat = 4.0
    ratio_by: Literal["volume", "mass"] = "volume"


class Limits(Model):
    """Limits for the hourly means. An absent key leaves the value of JTG/T D70/2-02-2014."""

    co_ppm: PositiveFloat | None = None
    no2_ppm: PositiveFloat | None = None
    extinction_per_m: float | None = Field(default=None, gt=0, le=0.05)
