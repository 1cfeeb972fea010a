"""What all codes share: traffic driving through the tunnel's sections, and the air that is needed regardless."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ..common.messages import Phrase
from ..domain.tunnel import GradientSection, Tunnel
from .calculator import PER_SECOND, POLLUTANT_OF, DemandTerm, DesignEmission, DesignTask, evidence_of, total
from .evidence import Factor, given, users_factor

# (vehicle type, speed in km/h, gradient in %) -> the factors whose product is the vehicle's emission.
Emission = Callable[[str, float, float], list[Factor]]
# For each criterion, the parts that add up to its emission.
Emissions = dict[str, list[Emission]]
# For each vehicle type, the factors whose product is its number: in an hour, or in a kilometre.
VehicleCounts = dict[str, list[Factor]]


def with_factors(emission: Emission, *factors: Factor) -> Emission:
    """The emission times some more factors."""
    return lambda vehicle_type, speed_kmh, gradient_pct: [*emission(vehicle_type, speed_kmh, gradient_pct), *factors]


def hourly_flows(traffic_veh_h: dict[str, float]) -> VehicleCounts:
    """The flow of each type that has any, as a factor."""
    return {vehicle_type: [given("flow_veh_h", flow)] for vehicle_type, flow in traffic_veh_h.items() if flow}


def floor_terms(tunnel: Tunnel, changes_per_h: Factor, min_speed_m_s: Factor | None) -> dict[str, list[DemandTerm]]:
    """Q = n L A / 3600 for the air changes, and Q = v A for the least speed (JTJ 026.1-1999, 3.4.6).

    Args:
        tunnel: Gives L and A.
        changes_per_h: n.
        min_speed_m_s: v, or None where the code asks for none.

    Returns:
        The terms by criterion. The first factor of each is n or v.

    >>> floors = floor_terms(Tunnel(length_m=6693.0, area_m2=63.96), given("n", 4), None)
    >>> round(total(floors["air_change"]), 1)  # Wuchiba, right bore
    475.6
    """
    area = given("area_m2", tunnel.need("area_m2"))
    length = given("length_m", tunnel.need("length_m"))
    floors = {"air_change": [DemandTerm(Phrase("volume"), [changes_per_h, length, area, PER_SECOND])]}
    if min_speed_m_s:
        floors["min_speed"] = [DemandTerm(Phrase("section"), [min_speed_m_s, area])]
    return floors


def section_edges_m(profile: list[GradientSection]) -> list[float]:
    """The distance from the start of each change of gradient, and of both ends."""
    return [0.0, *itertools.accumulate(section.length_m for section in profile)]


class Direction(NamedTuple):
    """A driving direction.

    Attributes:
        sign: 1 from the entrance, -1 towards it.
        share: The factors of its share of the traffic; none in a one-way tunnel.
    """

    sign: int
    share: list[Factor]


@dataclass(frozen=True)
class Road:
    """The tunnel's gradients, with one way of sharing the traffic between the directions."""

    profile: list[GradientSection]
    directions: list[Direction]

    def terms(
        self,
        parts: list[Emission],
        vehicles: VehicleCounts,
        speed_kmh: float,
        to_air: list[Factor],
        stretch: list[GradientSection] | None = None,
    ) -> list[DemandTerm]:
        """A term for each part, vehicle type, direction and section: number x kilometres x emission x `to_air`.

        Terms that are zero are left out.

        Args:
            parts: The emissions that add up to the criterion's.
            vehicles: In an hour, for an emission a kilometre; or in a kilometre, for an emission an hour.
            speed_kmh: That of the traffic.
            to_air: The factors that turn the emission an hour into m3/s.
            stretch: The sections to take, if not the whole profile.
        """
        sections = self.profile if stretch is None else stretch
        spans_m = itertools.pairwise(section_edges_m(sections))
        placed_sections = zip(sections, spans_m, strict=True)
        combinations = itertools.product(parts, vehicles, self.directions, placed_sections)
        terms = []
        for emission, vehicle_type, direction, (section, along_m) in combinations:
            gradient_pct = direction.sign * section.gradient_pct
            length = given("length_km", section.length_m / 1000)
            per_vehicle = emission(vehicle_type, speed_kmh, gradient_pct)
            factors = [*vehicles[vehicle_type], *direction.share, length, *per_vehicle, *to_air]
            if any(factor.power and not factor.value for factor in factors):
                continue
            label = f"{vehicle_type}, {gradient_pct:+g}%, {speed_kmh:g} km/h"
            place_m = along_m if stretch is None else None
            terms.append(DemandTerm(label, factors, place_m, vehicle_type, gradient_pct, speed_kmh))
        return terms


def _uphill_sign(profile: list[GradientSection]) -> int:
    """The driving direction with the longer climb: 1 from the entrance, -1 towards it, and 0 if neither has one."""
    up_m = sum(section.length_m for section in profile if section.gradient_pct > 0)
    down_m = sum(section.length_m for section in profile if section.gradient_pct < 0)
    net_climb = sum(section.length_m * section.gradient_pct for section in profile)
    difference = (up_m - down_m) or net_climb
    return (difference > 0) - (difference < 0)


def possible_roads(task: DesignTask) -> list[Road]:
    """Each way in which the traffic may be shared between the directions. A result takes the worse.

    JTJ 026.1-1999, 3.4.1-3, puts 60% on the longer climb. But the shorter may be the steeper, and either may oppose
    the fans, so both are tried unless the user has said which it is.
    """
    profile = task.tunnel.profile()
    if not task.tunnel.two_way:
        return [Road(profile, [Direction(1, [])])]
    uphill_sign = _uphill_sign(profile)
    up_sign = uphill_sign or 1

    def shared(uphill_share: float, origin: Factor, *recorded: Factor) -> Road:
        up = origin._replace(symbol="uphill_share", value=uphill_share)
        down = origin._replace(symbol="downhill_share", value=1 - uphill_share)
        return Road(profile, [Direction(up_sign, [up, *recorded]), Direction(-up_sign, [down, *recorded])])

    forward_share = task.case.forward_share
    if forward_share is not None:
        uphill_share = forward_share if up_sign > 0 else 1 - forward_share
        return [shared(uphill_share, users_factor("forward_share", forward_share))]

    share = task.tables.setting(task.settings, "uphill_share")
    user_has_said_which = uphill_sign != 0 and task.settings.uphill_share is not None
    if share.value == 0.5 or user_has_said_which:
        return [shared(share.value, share)]

    roads = []
    for uphill_share in (share.value, 1 - share.value):
        forward_share = uphill_share if up_sign > 0 else 1 - uphill_share
        choice = given("forward_share", forward_share, Phrase("the worse of the two directions"))
        roads.append(shared(uphill_share, share, choice.recorded))
    return roads


def worst_terms(candidates: Iterable[list[DemandTerm]]) -> list[DemandTerm]:
    """The terms that add up to most; the first of those that differ only by rounding, as a jam's places may."""
    with_totals = [(total(terms), terms) for terms in candidates]
    most = max(of_terms for of_terms, _ in with_totals)
    return next(terms for of_terms, terms in with_totals if math.isclose(of_terms, most, rel_tol=1e-12))


def worst_mean_emission(
    roads: list[Road],
    basis: str,
    criterion: str,
    parts: list[Emission],
    vehicle_type: str,
    speed_kmh: float,
    to_g_km: list[Factor],
) -> DesignEmission:
    """One vehicle's emission as a mean over the tunnel, on the road where it is highest.

    Args:
        roads: From `possible_roads`.
        basis: A label of the result.
        criterion: Names the result's pollutant.
        parts: The emissions that add up to the criterion's.
        vehicle_type: Such as `car_gasoline`.
        speed_kmh: Its speed.
        to_g_km: The factors that turn the parts into g/km.
    """
    terms = worst_terms(road.terms(parts, {vehicle_type: []}, speed_kmh, to_g_km) for road in roads)
    g_per_km = 1000 * total(terms) / sum(section.length_m for section in roads[0].profile)
    return DesignEmission(basis, speed_kmh, POLLUTANT_OF[criterion], vehicle_type, g_per_km, evidence_of(terms))
