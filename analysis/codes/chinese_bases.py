"""One vehicle's emission in g/km under the Chinese codes' formula, on each of the three bases."""

from dataclasses import dataclass

from ..gases import EXTINCTION_M2_G
from ..parameters import Parameters
from ..vehicles import fuel_of
from .chinese_model import Edition, in_range
from .driving import Emission
from .evidence import Factor
from .measured import NO_EXHAUST, Measurement, measurements

# The codes have no NO2 emission. It follows the smoke factors, as in Chai et al. 2026, table 8.
SHAPES = {"co": "co", "no2": "smoke", "visibility": "smoke"}
# The class whose factor the paper's second method puts in place of the code's base emission.
SUBSTITUTED_CLASS = {"co": "gasoline", "smoke": "diesel"}
EXTINCTION = Factor("extinction_m2_g", EXTINCTION_M2_G, "Chai et al. 2026 table 3", "printed")
TO_GRAMS = {"co": Factor("co_density_g_m3", 1250.0, "Chai et al. 2026 table 8", "printed"), "smoke": EXTINCTION.divisor}
BORROWED = Factor("borrowed_shape", 1.0, "the smoke factors, used where the code has no model", "extrapolated", 0)


def scaled(edition: Edition, shape: str, common: list[Factor]) -> Emission:
    """`common` times the code's f_d, f_iv and f_m."""

    def emission(vehicle_type: str, speed_kmh: float, gradient_pct: float) -> list[Factor]:
        f_iv = edition.slope_speed(shape, speed_kmh, gradient_pct)
        return [*common, edition.density(speed_kmh), f_iv, edition.size(shape, vehicle_type)]

    return emission


def code_emission(edition: Edition, shape: str, year: int, altitude: Factor) -> Emission:
    return scaled(
        edition,
        shape,
        [edition.baseline(shape), TO_GRAMS[shape], edition.reduction(year), edition.condition(shape), altitude],
    )


@dataclass(frozen=True)
class Campaign:
    """The measured factors behind one criterion, seen through one edition's factors."""

    edition: Edition
    criterion: str
    measured: Measurement

    @property
    def shape(self) -> str:
        return SHAPES[self.criterion]

    def size(self, vehicle_type: str, members: list[str]) -> Factor:
        """A type's weight inside its class: f_m where the code has one for the whole class, else equal."""
        fuels = {fuel_of(t) for t in self.measured.flows(members)} - {"electric"}
        if fuel_of(vehicle_type) == "electric":
            return NO_EXHAUST if fuels else BORROWED
        if self.shape == "co" or (fuels == {"diesel"} and fuel_of(vehicle_type) == "diesel"):
            return self.edition.size(self.shape, vehicle_type)
        return BORROWED

    def _shape_of(self, members: list[str], altitude: Factor) -> Emission:
        sizes = {t: self.size(t, members) for t in members}

        def emission(vehicle_type: str, speed_kmh: float, gradient_pct: float) -> list[Factor]:
            f_iv = self.edition.slope_speed(self.shape, speed_kmh, gradient_pct)
            return [altitude, self.edition.density(speed_kmh), f_iv, sizes[vehicle_type]]

        return emission

    def measured_baseline(self, vehicle_class: str) -> list[Factor]:
        """The class's factor with the code's speed, gradient, altitude and size factors divided out."""
        members, altitude = (
            self.measured.classes[vehicle_class],
            self.edition.site_altitude(self.shape, self.measured.altitude_m),
        )
        site = self.measured.class_mean("campaign_f_h_f_d_f_iv_f_m", [self._shape_of(members, altitude)], members)
        return [self.measured.factor(vehicle_class), site.divisor]

    def substituted_baseline(self) -> list[Factor]:
        """The paper's class factor with only f_iv divided out; empty without classes by fuel."""
        measured, vehicle_class = self.measured, SUBSTITUTED_CLASS[self.shape]
        if vehicle_class not in measured.parameters.factors[measured.pollutant]:
            return []
        f_iv = measured.mean("campaign_f_iv", lambda g: [self.edition.slope_speed(self.shape, measured.speed_kmh, g)])
        return [measured.factor(vehicle_class), f_iv.divisor]

    def _borrowed(self) -> list[Factor]:
        return [BORROWED] if self.criterion == "no2" else []

    def measured_emission(self, reduction: Factor, altitude: Factor) -> Emission:
        """Basis `measured`. f_a is left out, because the fleet's condition is part of what was measured."""
        by_class = {
            name: ([*self.measured_baseline(name), reduction, *self._borrowed()], self._shape_of(members, altitude))
            for name, members in self.measured.classes.items()
        }
        by_type = {t: by_class[name] for name, members in self.measured.classes.items() for t in members}

        def emission(vehicle_type: str, speed_kmh: float, gradient_pct: float) -> list[Factor]:
            if vehicle_type not in by_type:
                return [NO_EXHAUST]
            baseline, shape = by_type[vehicle_type]
            return [*baseline, *shape(vehicle_type, speed_kmh, gradient_pct)]

        return emission

    def substituted_emission(self, reduction: Factor, altitude: Factor) -> Emission | None:
        """Basis `substituted`: Chai et al. 2026, section 4.2, second method."""
        if not (baseline := self.substituted_baseline()):
            return None
        return scaled(
            self.edition,
            self.shape,
            [*baseline, reduction, *self._borrowed(), self.edition.condition(self.shape), altitude],
        )


def campaigns(edition: Edition, parameters: Parameters | None) -> dict[str, Campaign]:
    """Each criterion's measurement, where the code's tables reach its conditions."""
    return {
        criterion: Campaign(edition, criterion, found)
        for criterion, found in measurements(parameters, "no2").items()
        if all(in_range(found.speed_kmh, section.gradient_pct) for section in found.conditions.profile())
    }
