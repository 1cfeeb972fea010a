"""One vehicle's emission under the Chinese codes' formula, on each of the three bases.

A basis is a function (vehicle type, speed, gradient) -> the factors whose product is g/km.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ..gases import EXTINCTION_M2_G
from ..parameters import Conditions, Parameters
from ..vehicles import FLEET, VEHICLE_TYPES, fuel_of, vehicle_classes
from .chinese_model import Edition, product
from .evidence import Factor, weakest

Emission = Callable[[str, float, float], list[Factor]]

# The codes have no NO2 emission. It follows the smoke factors, as in Chai et al. 2026, table 8.
SHAPES = {"co": "co", "no2": "smoke", "visibility": "smoke"}
MEASURED_AS = {"co": ("co",), "no2": ("no2",), "visibility": ("extinction", "pm25", "pm10")}
# The class whose factor the paper's second method puts in place of the code's base emission.
SUBSTITUTED_CLASS = {"co": "gasoline", "smoke": "diesel"}
TO_GRAMS = {
    "co": Factor("co_density_g_m3", 1250.0, "Chai et al. 2026 table 8", "printed"),
    "smoke": Factor("g_per_m2", 1 / EXTINCTION_M2_G, "Chai et al. 2026 table 3", "printed"),
}
BORROWED = Factor("borrowed_shape", 1.0, "the smoke factors, used where the code has no model", "extrapolated")


def measured_pollutant(parameters: Parameters, criterion: str) -> str | None:
    return next((p for p in MEASURED_AS[criterion] if parameters.factors.get(p)), None)


def code_emission(edition: Edition, shape: str, year: int, altitude_m: float) -> Emission:
    common = [
        edition.baseline(shape),
        TO_GRAMS[shape],
        edition.reduction(year),
        edition.condition(shape),
        edition.altitude(shape, altitude_m),
    ]
    return _scaled(edition, shape, common)


def _scaled(edition: Edition, shape: str, common: list[Factor]) -> Emission:
    def emission(vehicle_type: str, speed_kmh: float, gradient_pct: float) -> list[Factor]:
        size = edition.size(shape, vehicle_type)
        return [*common, edition.density(speed_kmh), edition.slope_speed(shape, speed_kmh, gradient_pct), size]

    return emission


@dataclass(frozen=True)
class Campaign:
    """The measured factors of one pollutant, seen through one edition's factors."""

    edition: Edition
    criterion: str
    parameters: Parameters
    conditions: Conditions
    pollutant: str

    @property
    def shape(self) -> str:
        return SHAPES[self.criterion]

    def classes(self) -> dict[str, list[str]]:
        """The types that each factor speaks for. The fleet factor serves only where classes are lacking."""
        factors = self.parameters.factors[self.pollutant]
        groups = vehicle_classes(VEHICLE_TYPES, self.parameters.classes)
        fitted = {name: types for name, types in groups.items() if name in factors and self.flows(types)}
        return fitted or ({FLEET: list(VEHICLE_TYPES)} if FLEET in factors else {})

    def flows(self, types: Iterable[str]) -> dict[str, float]:
        return {t: flow for t in types if (flow := self.conditions.flow_veh_h.get(t, 0.0)) > 0}

    def factor(self, vehicle_class: str) -> Factor:
        value = self.parameters.factors[self.pollutant][vehicle_class].ef_g_per_km
        return Factor("measured_g_km", value, self.parameters.origin or "parameters file", "user")

    def mean(self, symbol: str, at: Callable[[float], list[Factor]]) -> Factor:
        """A product of factors, averaged over the measured stretch and its two driving directions."""
        profile, back = self.conditions.profile(), self.conditions.reverse_share
        length_m = sum(s.length_m for s in profile)
        parts = [
            (share * s.length_m / length_m, at(sign * s.gradient_pct))
            for s in profile
            for sign, share in ((1, 1 - back), (-1, back))
            if share
        ]
        level = weakest(f.evidence for _, factors in parts for f in factors)
        return Factor(symbol, sum(w * product(fs) for w, fs in parts), "at the measured conditions", level)

    def slope_speed(self) -> Factor:
        speed_kmh = self.conditions.speed_kmh or 0.0
        return self.mean("f_iv", lambda g: [self.edition.slope_speed(self.shape, speed_kmh, g)])

    def size(self, vehicle_type: str, members: list[str]) -> list[Factor]:
        """A type's weight inside its class: f_m where the code has one for the whole class, else equal."""
        fuels = {fuel_of(t) for t in self.flows(members)} - {"electric"}
        if fuel_of(vehicle_type) == "electric":
            return [Factor("f_m", 0.0, "no exhaust", "printed")] if fuels else [BORROWED]
        if self.shape == "co" or (fuels == {"diesel"} and fuel_of(vehicle_type) == "diesel"):
            return [self.edition.size(self.shape, vehicle_type)]
        return [BORROWED]

    def measured_baseline(self, vehicle_class: str) -> Factor:
        """The class's factor with the code's speed, gradient, altitude and size factors divided out."""
        members = self.classes()[vehicle_class]
        flows = self.flows(members)
        sizes = {t: self.size(t, members) for t in flows}
        mean_size = sum(flows[t] * product(sizes[t]) for t in flows) / sum(flows.values())
        site = [
            self.edition.density(self.conditions.speed_kmh or 0.0),
            self.edition.altitude(self.shape, self.conditions.altitude_m or 0.0),
            self.slope_speed(),
        ]
        measured = self.factor(vehicle_class)
        level = weakest(f.evidence for f in [measured, *site, *(f for fs in sizes.values() for f in fs)])
        return Factor("baseline_g_km", measured.value / (product(site) * mean_size), measured.source, level)

    def substituted_baseline(self) -> Factor | None:
        """The paper's class factor with only f_iv divided out; none without classes by fuel."""
        vehicle_class = SUBSTITUTED_CLASS[self.shape]
        if vehicle_class not in self.parameters.factors[self.pollutant]:
            return None
        measured, f_iv = self.factor(vehicle_class), self.slope_speed()
        level = weakest([measured.evidence, f_iv.evidence])
        return Factor("baseline_g_km", measured.value / f_iv.value, measured.source, level)

    def _projection(self, year: int, altitude_m: float) -> list[Factor]:
        borrowed = [BORROWED] if self.criterion == "no2" else []
        reduction = self.edition.reduction(year, since=self.conditions.year)
        return [reduction, self.edition.altitude(self.shape, altitude_m), *borrowed]

    def uncovered(self, vehicle_types: Iterable[str]) -> list[str]:
        """The burning vehicle types that no measured class speaks for."""
        covered = {t for types in self.classes().values() for t in types}
        return [t for t in vehicle_types if t not in covered and fuel_of(t) != "electric"]

    def measured_emission(self, year: int, altitude_m: float) -> Emission:
        """Basis `measured`. f_a is left out, because the fleet's condition is part of what was measured."""
        classes, common = self.classes(), self._projection(year, altitude_m)
        by_type = {
            t: [self.measured_baseline(name), *self.size(t, members)]
            for name, members in classes.items()
            for t in members
        }

        def emission(vehicle_type: str, speed_kmh: float, gradient_pct: float) -> list[Factor]:
            own = by_type.get(vehicle_type, [Factor("f_m", 0.0, "no exhaust", "printed")])
            f_iv = self.edition.slope_speed(self.shape, speed_kmh, gradient_pct)
            return [*own, *common, self.edition.density(speed_kmh), f_iv]

        return emission

    def substituted_emission(self, year: int, altitude_m: float) -> Emission | None:
        """Basis `substituted`: Chai et al. 2026, section 4.2, second method."""
        baseline = self.substituted_baseline()
        if baseline is None:
            return None
        common = [baseline, self.edition.condition(self.shape), *self._projection(year, altitude_m)]
        return _scaled(self.edition, self.shape, common)
