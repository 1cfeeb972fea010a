"""The `[analysis]`, `[uncertainty]`, `[background]`, `[tracer]`, `[no2]` and `[limits]` tables."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from .periods import Period
from .settings_model import Model, SettingError
from .vehicles import FLEET, CountedClass


class Excluded(Period):
    reason: str = ""


class Colocation(Period):
    """A period in which the stations' sensors stood side by side. The others are matched to `reference`."""

    reference: str


class Uncertainty(Model):
    """95% half-widths. The defaults are our assumptions, not any standard's: replace them from your calibrations."""

    air_speed_pct: NonNegativeFloat = 10.0
    area_pct: NonNegativeFloat = 2.0
    sensor_gain_pct: NonNegativeFloat = 5.0
    tracer_pct: NonNegativeFloat = 30.0
    # NO/NO2 may be this many times larger or smaller: 4 may be 9, at which NO2 is 10% of NOx.
    no2_ratio_factor: float = Field(default=2.25, ge=1, le=100)
    # A symmetric half-width in its place.
    no2_ratio_pct: NonNegativeFloat | None = None

    @model_validator(mode="after")
    def _one_ratio(self) -> Self:
        if {"no2_ratio_factor", "no2_ratio_pct"} <= self.model_fields_set:
            raise SettingError(
                "the NO/NO2 ratio's uncertainty is given twice", "Keep no2_ratio_factor or no2_ratio_pct"
            )
        return self


class Level(Model):
    """A concentration in the air that enters the tunnel."""

    value: NonNegativeFloat
    unit: str


class Tracer(Model):
    """A pollutant whose fleet factor is known, and the stations between which it rises."""

    pollutant: str
    ef_g_per_km: PositiveFloat
    station: str | None = None
    background: str | None = None

    @model_validator(mode="after")
    def _two_places(self) -> Self:
        if self.station is not None and self.station == self.background:
            raise SettingError("the station is its own background", "Name two stations", "background")
        return self


class Analysis(Model):
    interval_min: int = Field(default=60, ge=1, le=1440)
    min_capture_pct: float = Field(default=75.0, gt=0, le=100)
    classes: dict[str, Annotated[list[CountedClass], Field(min_length=1)]] = {}
    method: Literal["auto", "parcel", "hourly", "tracer"] = "auto"
    congested_below_kmh: float | None = Field(default=None, ge=0, le=200)
    air_speed_factor: float = Field(default=1.0, gt=0, le=3)
    min_air_speed_m_s: PositiveFloat = 0.5
    dispersion_m2_s: float = Field(default=30.0, ge=0, le=2000)
    fit_offset: bool = True
    correct_clocks: bool = True
    exclude: list[Excluded] = []
    colocation: Colocation | None = None
    # Of a fuel that is CH2 throughout: 12.011 / 14.027.
    fuel_carbon_share: float = Field(default=0.856, gt=0, le=1)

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
