"""The measured basis of a code with emission tables: the code's own shape, scaled to pass through the measurement."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...parameters.parameter_set import Baseline, Parameters
from ...parameters.trends import annual_reduction_pct
from ...vehicles import fuel_of
from ..calculator import DesignTask
from ..evidence import Factor, product, weakest
from ..lookup import Tables
from ..measurement import NO_EXHAUST, Measurement, measurements
from ..reduction import reduction_factor
from ..road import Emission, Emissions, with_factors
from .fleet import Fleet, Settings, first_year, to_g_km


@dataclass(frozen=True)
class TabularTransfer:
    """One criterion's measurement, and the code's fleet as it was where and when that was made."""

    criterion: str
    measurement: Measurement
    fleet: Fleet

    def expected_g_km(self, year: int) -> list[Emission]:
        units = to_g_km(self.criterion, self.measurement.speed_kmh)
        return [with_factors(part, *units) for part in replace(self.fleet, year=year).parts(self.criterion)]

    def _emitting(self, members: list[str]) -> list[str]:
        """In a fit, electric vehicles emit nothing unless they are a class of their own."""
        burning = [vehicle_type for vehicle_type in members if fuel_of(vehicle_type) != "electric"]
        return burning if self.measurement.flows_veh_h(burning) else members

    def scale(self, vehicle_class: str, year: int) -> list[Factor]:
        """The measured factor over what the code expects of that class in `year`; empty if it expects nothing."""
        members, flows_veh_h = self.measurement.classes[vehicle_class], self.measurement.flows_veh_h
        emitting = self._emitting(members)
        expected = self.measurement.class_mean("campaign_code_g_km", self.expected_g_km(year), emitting)
        if not expected.value:
            return []
        emitting_share = sum(flows_veh_h(emitting).values()) / sum(flows_veh_h(members).values())
        return [
            self.measurement.factor(vehicle_class),
            expected._replace(value=expected.value * emitting_share).divisor,
        ]

    def emissions(self, task: DesignTask) -> Emissions:
        """The code's year factors project the measurement, unless the user gives a rate."""
        design_fleet, users_reduction = Fleet.of(task), []
        if (rate_pct := task.case.measured_reduction_pct) is not None:
            rate = Factor("rate", rate_pct, "design file", "user")
            users_reduction = [reduction_factor(rate, task.case.year - self.fleet.year)]
            design_fleet = replace(design_fleet, year=self.fleet.year)
        scales = {}
        for vehicle_class, members in self.measurement.classes.items():
            if scale := self.scale(vehicle_class, self.fleet.year):
                scales |= dict.fromkeys(self._emitting(members), scale + users_reduction)

        def scaled(part: Emission, is_exhaust: bool) -> Emission:
            def emission(vehicle_type: str, speed_kmh: float, gradient_pct: float) -> list[Factor]:
                if vehicle_type in scales:
                    return scales[vehicle_type] + part(vehicle_type, speed_kmh, gradient_pct)
                # An electric vehicle that was not measured still sheds the code's particles.
                return [NO_EXHAUST] if is_exhaust else part(vehicle_type, speed_kmh, gradient_pct)

            return emission

        if self.criterion != "visibility":
            return {self.criterion: [scaled(design_fleet.exhaust(self.criterion), True)]}
        soot = scaled(design_fleet.exhaust("soot"), True)
        return {"visibility": [soot, scaled(design_fleet.non_exhaust, False)], "soot": [soot]}

    def baselines(self, code: str) -> Iterator[Baseline]:
        """In g/km at the measured conditions, beside the code's value there for its first year."""
        code_year = int(first_year(self.fleet.tables))
        for vehicle_class in self.measurement.classes:
            if not (scale := self.scale(vehicle_class, code_year)):
                continue
            measured, expected = scale
            yield Baseline(
                code=code,
                basis="measured",
                pollutant=self.measurement.pollutant,
                vehicle_class=vehicle_class,
                unit="g/km",
                year=self.fleet.year,
                baseline=measured.value,
                code_year=code_year,
                code_baseline=expected.value,
                annual_reduction_pct=annual_reduction_pct(product(scale), 1.0, self.fleet.year - code_year),
                evidence=weakest([measured.evidence, expected.evidence]),
            )


def transfers(tables: Tables, settings: Settings, parameters: Parameters | None) -> dict[str, TabularTransfer]:
    """Each criterion's measurement, where the code's tables reach its year and conditions."""
    pollutant, code_class, *_ = map(str, next(iter(tables.tables["base_emission"].cells)))
    by_criterion, nitrogen = {}, "nox" if tables.constant("no2_is_nox").value else "no2"
    for criterion, measurement in measurements(parameters, nitrogen).items():
        fleet = Fleet(tables, settings, measurement.conditions.year, measurement.altitude_m)
        gradients_pct = [
            sign * section.gradient_pct for section in measurement.conditions.profile() for sign in (1, -1)
        ]
        is_reached = all(fleet.reaches(measurement.speed_kmh, g, pollutant, code_class) for g in gradients_pct)
        if is_reached and fleet.year >= first_year(tables):
            by_criterion[criterion] = TabularTransfer(criterion, measurement, fleet)
    return by_criterion
