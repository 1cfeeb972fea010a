"""What all codes share: traffic driving through the tunnel's sections, and the air that is needed regardless."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ..tunnel import Section, Tunnel
from .demands import PER_SECOND, POLLUTANT_OF, DesignEmission, Term, evidence_of, total
from .evidence import Factor, given

# (vehicle type, speed in km/h, gradient in %) -> the factors whose product is the vehicle's emission.
Emission = Callable[[str, float, float], list[Factor]]
# For each criterion, the parts that add up to its emission.
Emissions = dict[str, list[Emission]]
# For each vehicle type, the factors whose product is its number: in an hour, or in a kilometre.
Vehicles = dict[str, list[Factor]]


def with_factors(emission: Emission, *factors: Factor) -> Emission:
    """The emission times some more factors."""
    return lambda vehicle_type, speed_kmh, gradient_pct: [*emission(vehicle_type, speed_kmh, gradient_pct), *factors]


def hourly_flows(traffic_veh_h: dict[str, float]) -> Vehicles:
    return {vehicle_type: [given("flow_veh_h", flow)] for vehicle_type, flow in traffic_veh_h.items() if flow}


def floor_terms(tunnel: Tunnel, changes_per_h: Factor, min_speed_m_s: Factor | None) -> dict[str, list[Term]]:
    """Q = n L A / 3600 for the air changes, and Q = v A for the least speed (JTJ 026.1-1999, 3.4.6).

    >>> floors = floor_terms(Tunnel(length_m=6693.0, area_m2=63.96), given("n", 4), None)
    >>> round(total(floors["air_change"]), 1)  # Wuchiba, right bore
    475.6
    """
    area, length = given("area_m2", tunnel.need("area_m2")), given("length_m", tunnel.need("length_m"))
    floors = {"air_change": [Term("volume", [changes_per_h, length, area, PER_SECOND])]}
    if min_speed_m_s:
        floors["min_speed"] = [Term("section", [min_speed_m_s, area])]
    return floors


def uphill_sign(profile: list[Section]) -> int:
    """The driving direction with the longer climb: 1 from the entrance, -1 towards it."""
    up_m = sum(section.length_m for section in profile if section.gradient_pct > 0)
    down_m = sum(section.length_m for section in profile if section.gradient_pct < 0)
    rise = sum(section.length_m * section.gradient_pct for section in profile)
    return 1 if (up_m - down_m or rise) >= 0 else -1


class Direction(NamedTuple):
    # 1 from the entrance, -1 towards it.
    sign: int
    # Its share of the traffic; empty in a one-way tunnel.
    share: list[Factor]


@dataclass(frozen=True)
class Road:
    profile: list[Section]
    directions: list[Direction]

    @classmethod
    def of(cls, tunnel: Tunnel, uphill_share: Factor) -> "Road":
        profile = tunnel.profile()
        if not tunnel.two_way:
            return cls(profile, [Direction(1, [])])
        uphill = uphill_sign(profile)
        downhill_share = uphill_share._replace(symbol="downhill_share", value=1 - uphill_share.value)
        return cls(profile, [Direction(uphill, [uphill_share]), Direction(-uphill, [downhill_share])])

    def terms(
        self,
        parts: list[Emission],
        vehicles: Vehicles,
        speed_kmh: float,
        to_air: list[Factor],
        stretch: list[Section] | None = None,
    ) -> list[Term]:
        """A term for each part, vehicle type, direction and section: number x kilometres x emission x `to_air`."""
        terms = []
        for emission in parts:
            for vehicle_type, number in vehicles.items():
                for direction in self.directions:
                    for section in self.profile if stretch is None else stretch:
                        gradient_pct = direction.sign * section.gradient_pct
                        length = given("length_km", section.length_m / 1000)
                        each = emission(vehicle_type, speed_kmh, gradient_pct)
                        label = f"{vehicle_type}, {gradient_pct:+g}%, {speed_kmh:g} km/h"
                        terms.append(Term(label, [*number, *direction.share, length, *each, *to_air]))
        return [term for term in terms if not any(factor.power and not factor.value for factor in term.factors)]

    def mean_emission(
        self,
        basis: str,
        criterion: str,
        parts: list[Emission],
        vehicle_type: str,
        speed_kmh: float,
        to_g_km: list[Factor],
    ) -> DesignEmission:
        """One vehicle's mean over the tunnel."""
        terms = self.terms(parts, {vehicle_type: []}, speed_kmh, to_g_km)
        g_per_km = 1000 * total(terms) / sum(section.length_m for section in self.profile)
        return DesignEmission(basis, speed_kmh, POLLUTANT_OF[criterion], vehicle_type, g_per_km, evidence_of(terms))
