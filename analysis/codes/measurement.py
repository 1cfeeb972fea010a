"""One pollutant's measured factors, and what a code expects at the conditions of their measurement."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from ..parameters.parameter_set import Conditions, Parameters
from ..vehicles import FLEET, VEHICLE_TYPES, fuel_of, vehicle_classes
from .demands import CodeFactor
from .evidence import Factor, lookups_in, product, weakest
from .road import Emission

PARTICLE_PROXIES = ("extinction", "pm25", "pm10")
NO_EXHAUST = Factor("f_m", 0.0, "no exhaust", "printed")


def _combined(symbol: str, value: float, factors: list[Factor]) -> Factor:
    evidence = weakest(factor.evidence for factor in factors)
    return Factor(symbol, value, "the code at the measured conditions", evidence, lookups=lookups_in(factors))


@dataclass(frozen=True)
class Measurement:
    parameters: Parameters
    conditions: Conditions
    pollutant: str

    @property
    def speed_kmh(self) -> float:
        return self.conditions.speed_kmh or 0.0

    @property
    def altitude_m(self) -> float:
        return self.conditions.altitude_m or 0.0

    @cached_property
    def classes(self) -> dict[str, list[str]]:
        """The types that each factor speaks for. The fleet factor serves only where classes are lacking."""
        factors = self.parameters.factors[self.pollutant]
        groups = vehicle_classes(VEHICLE_TYPES, self.parameters.classes)
        if fitted := {name: types for name, types in groups.items() if name in factors and self.flows_veh_h(types)}:
            return fitted
        return {FLEET: list(VEHICLE_TYPES)} if FLEET in factors else {}

    def flows_veh_h(self, types: Iterable[str]) -> dict[str, float]:
        """Of these types, those that were counted."""
        return {t: flow for t in types if (flow := self.conditions.flow_veh_h.get(t, 0.0)) > 0}

    def factor(self, vehicle_class: str) -> Factor:
        value = self.parameters.factors[self.pollutant][vehicle_class].ef_g_per_km
        return Factor("measured_g_km", value, self.parameters.origin or "parameters file", "user")

    def uncovered(self, traffic_veh_h: Mapping[str, float]) -> list[str]:
        """The design's vehicles that burn fuel, and that no factor speaks for."""
        covered = {t for types in self.classes.values() for t in types}
        return [t for t, flow in traffic_veh_h.items() if flow and t not in covered and fuel_of(t) != "electric"]

    def has_no_factor_for(self, vehicle_type: str) -> bool:
        """An electric vehicle has one only in a class where nothing burns fuel."""
        members = next((types for types in self.classes.values() if vehicle_type in types), None)
        if members is None:
            return True
        return fuel_of(vehicle_type) == "electric" and any(fuel_of(t) != "electric" for t in self.flows_veh_h(members))

    def stretch_mean(self, symbol: str, at_gradient: Callable[[float], list[Factor]]) -> Factor:
        """A product of factors, averaged over the measured stretch and its two driving directions."""
        profile, reverse_share = self.conditions.profile(), self.conditions.reverse_share
        length_m = sum(section.length_m for section in profile)
        mean, used = 0.0, []
        for section in profile:
            for sign, share in ((1, 1 - reverse_share), (-1, reverse_share)):
                if share and product(factors := at_gradient(sign * section.gradient_pct)):
                    mean += share * section.length_m / length_m * product(factors)
                    used += factors
        return _combined(symbol, mean, used)

    def class_mean(self, symbol: str, parts: Sequence[Emission], types: Iterable[str]) -> Factor:
        """A code's emission, averaged also over the vehicles of these types that were counted."""
        flows_veh_h = self.flows_veh_h(types)
        emitted, used = 0.0, []
        for vehicle_type, flow_veh_h in flows_veh_h.items():
            for emission in parts:
                mean = self.stretch_mean(symbol, partial(emission, vehicle_type, self.speed_kmh))
                emitted += flow_veh_h * mean.value
                used.append(mean)
        return _combined(symbol, emitted / sum(flows_veh_h.values()), used)

    def code_factors(self, parts_g_km: Sequence[Emission]) -> list[CodeFactor]:
        """A code's emission for the fleet and for each class that it models."""
        counted = list(self.flows_veh_h(self.conditions.flow_veh_h))
        groups = {FLEET: counted} | vehicle_classes(counted, self.parameters.classes)
        means = {name: self.class_mean("g_km", parts_g_km, types) for name, types in groups.items()}
        return [
            CodeFactor(self.pollutant, name, mean.value, mean.evidence) for name, mean in means.items() if mean.value
        ]


def measurements(parameters: Parameters | None, nitrogen: str) -> dict[str, Measurement]:
    """The measured pollutant behind each criterion; `nitrogen` is what the code means by NO2."""
    if parameters is None or parameters.conditions is None or parameters.conditions.lacking():
        return {}
    by_criterion = {}
    for criterion, candidates in {"co": ("co",), "no2": (nitrogen,), "visibility": PARTICLE_PROXIES}.items():
        pollutant = next((name for name in candidates if parameters.factors.get(name)), None)
        if pollutant and (measurement := Measurement(parameters, parameters.conditions, pollutant)).classes:
            by_criterion[criterion] = measurement
    return by_criterion
