"""Measured factors carried to a design by the Chinese codes' own factors: the bases `measured` and `substituted`."""

from dataclasses import dataclass

from ...parameters.parameter_set import Parameters
from ...vehicles import fuel_of
from ..calculator import DesignTask
from ..evidence import Factor, overridden
from ..measurement import NO_EXHAUST, Measurement, measurements
from ..reduction import reduction_factor
from ..road import Emission, Emissions
from .edition import SHAPES, Edition, in_range

# The class whose factor the paper's second method puts in place of the code's base emission.
SUBSTITUTED_CLASS = {"co": "gasoline", "smoke": "diesel"}
BORROWED = Factor("borrowed_shape", 1.0, "the smoke factors, used where the code has no model", "extrapolated", 0)


@dataclass(frozen=True)
class ChineseTransfer:
    """The measured factors behind one criterion, seen through one edition's factors."""

    edition: Edition
    criterion: str
    measurement: Measurement

    @property
    def shape(self) -> str:
        return SHAPES[self.criterion]

    def size_in_class(self, vehicle_type: str, members: list[str]) -> Factor:
        """A type's weight inside its class: f_m where the code has one for the whole class, else equal."""
        burnt = {fuel_of(t) for t in self.measurement.flows_veh_h(members)} - {"electric"}
        if fuel_of(vehicle_type) == "electric":
            return NO_EXHAUST if burnt else BORROWED
        if self.shape == "co" or (burnt == {"diesel"} and fuel_of(vehicle_type) == "diesel"):
            return self.edition.size(self.shape, vehicle_type)
        return BORROWED

    def _class_shape(self, members: list[str], altitude: Factor) -> Emission:
        """f_h * f_d * f_iv * f_m: how the code makes a class's emission vary."""
        sizes = {vehicle_type: self.size_in_class(vehicle_type, members) for vehicle_type in members}

        def shape(vehicle_type: str, speed_kmh: float, gradient_pct: float) -> list[Factor]:
            f_iv = self.edition.slope_speed(self.shape, speed_kmh, gradient_pct)
            return [altitude, self.edition.density(speed_kmh), f_iv, sizes[vehicle_type]]

        return shape

    def measured_baseline(self, vehicle_class: str) -> list[Factor]:
        """q = EF / (f_h f_d f_iv f_m), with the code's factors taken at the conditions of the measurement."""
        members = self.measurement.classes[vehicle_class]
        shape = self._class_shape(members, self.edition.site_altitude(self.shape, self.measurement.altitude_m))
        at_campaign = self.measurement.class_mean("campaign_f_h_f_d_f_iv_f_m", [shape], members)
        return [self.measurement.factor(vehicle_class), at_campaign.divisor]

    def substituted_baseline(self) -> list[Factor]:
        """q = EF / f_iv for the paper's class; empty without classes by fuel."""
        measurement, vehicle_class = self.measurement, SUBSTITUTED_CLASS[self.shape]
        if vehicle_class not in measurement.parameters.factors[measurement.pollutant]:
            return []

        def f_iv(gradient_pct: float) -> list[Factor]:
            return [self.edition.slope_speed(self.shape, measurement.speed_kmh, gradient_pct)]

        return [measurement.factor(vehicle_class), measurement.stretch_mean("campaign_f_iv", f_iv).divisor]

    def reduction(self, task: DesignTask) -> Factor:
        """From the year of the measurement to the design's."""
        rate_pct = overridden(self.edition.constant("annual_reduction_pct"), task.case.measured_reduction_pct)
        return reduction_factor(rate_pct, task.case.year - self.measurement.conditions.year)

    def _to_design_year(self, task: DesignTask) -> list[Factor]:
        return [self.reduction(task), BORROWED] if self.criterion == "no2" else [self.reduction(task)]

    def emissions(self, task: DesignTask) -> Emissions:
        """Basis `measured`. f_a is left out, because the fleet's condition is part of what was measured."""
        altitude = self.edition.altitude(self.shape, task.tunnel.need("altitude_m"))
        baselines, shapes = {}, {}
        for vehicle_class, members in self.measurement.classes.items():
            baselines |= dict.fromkeys(members, self.measured_baseline(vehicle_class) + self._to_design_year(task))
            shapes |= dict.fromkeys(members, self._class_shape(members, altitude))

        def emission(vehicle_type: str, speed_kmh: float, gradient_pct: float) -> list[Factor]:
            if vehicle_type not in baselines:
                return [NO_EXHAUST]
            return baselines[vehicle_type] + shapes[vehicle_type](vehicle_type, speed_kmh, gradient_pct)

        return {self.criterion: [emission]}

    def substituted_emissions(self, task: DesignTask) -> Emissions:
        """Basis `substituted`: Chai et al. 2026, section 4.2, second method."""
        if not (baseline := self.substituted_baseline()):
            return {}
        altitude = self.edition.altitude(self.shape, task.tunnel.need("altitude_m"))
        base_g_km = [*baseline, *self._to_design_year(task), self.edition.condition(self.shape), altitude]
        return {self.criterion: [self.edition.driven(self.shape, base_g_km)]}


def transfers(edition: Edition, parameters: Parameters | None) -> dict[str, ChineseTransfer]:
    """Each criterion's measurement, where the code's tables reach its conditions."""
    return {
        criterion: ChineseTransfer(edition, criterion, measurement)
        for criterion, measurement in measurements(parameters, "no2").items()
        if all(in_range(measurement.speed_kmh, section.gradient_pct) for section in measurement.conditions.profile())
    }
