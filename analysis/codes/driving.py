"""What all codes share: traffic driving through the tunnel's sections, and the air that is needed regardless."""

from collections.abc import Callable
from dataclasses import dataclass

from ..tunnel import Section, Tunnel
from .code import PER_SECOND, POLLUTANT_OF, Row, Term, evidence_of, total
from .evidence import Factor, given

# (vehicle type, speed, gradient) -> the factors whose product is the vehicle's emission.
Emission = Callable[[str, float, float], list[Factor]]


def by_speed(free_flow: Emission, congested: Emission, is_congested: Callable[[float], bool]) -> Emission:
    """One emission or the other, as the speed decides."""
    return lambda vehicle_type, speed_kmh, gradient_pct: (congested if is_congested(speed_kmh) else free_flow)(
        vehicle_type, speed_kmh, gradient_pct
    )


def floor_terms(tunnel: Tunnel, changes: Factor, min_speed: Factor | None) -> dict[str, list[Term]]:
    area = given("area_m2", tunnel.need("area_m2"))
    floors = {"air_change": [Term("volume", [changes, given("length_m", tunnel.need("length_m")), area, PER_SECOND])]}
    return floors | ({"min_speed": [Term("section", [min_speed, area])]} if min_speed else {})


def uphill_sign(profile: list[Section]) -> int:
    """The driving direction with the longer climb: 1 from the entrance, -1 towards it."""
    uphill_m = sum(s.length_m * ((s.gradient_pct > 0) - (s.gradient_pct < 0)) for s in profile)
    return 1 if (uphill_m or sum(s.length_m * s.gradient_pct for s in profile)) >= 0 else -1


@dataclass(frozen=True)
class Road:
    profile: list[Section]
    # Each driving direction's sign, and its share of the traffic where there are two.
    directions: list[tuple[int, list[Factor]]]

    @classmethod
    def of(cls, tunnel: Tunnel, uphill_share: Factor) -> "Road":
        profile = tunnel.profile()
        sign, rest = uphill_sign(profile), uphill_share._replace(symbol="downhill_share", value=1 - uphill_share.value)
        return cls(profile, [(sign, [uphill_share]), (-sign, [rest])] if tunnel.two_way else [(1, [])])

    def terms(
        self,
        emission: Emission,
        vehicles: dict[str, list[Factor]],
        speed_kmh: float,
        common: list[Factor],
        part: list[Section] | None = None,
    ) -> list[Term]:
        """One term for each vehicle type, direction and section: its number, times kilometres, times its emission."""
        terms = [
            Term(
                f"{vehicle_type}, {sign * section.gradient_pct:+g}%, {speed_kmh:g} km/h",
                [
                    *number,
                    *share,
                    given("length_km", section.length_m / 1000),
                    *emission(vehicle_type, speed_kmh, sign * section.gradient_pct),
                    *common,
                ],
            )
            for vehicle_type, number in vehicles.items()
            for sign, share in self.directions
            for section in (self.profile if part is None else part)
        ]
        return [term for term in terms if all(factor.value or not factor.power for factor in term.factors)]

    def emission_row(
        self, criterion: str, parts: list[Emission], vehicle_type: str, speed_kmh: float, to_g_km: list[Factor]
    ) -> Row:
        """A row of `design_emissions`: one vehicle's mean over the tunnel."""
        terms = [term for emission in parts for term in self.terms(emission, {vehicle_type: []}, speed_kmh, to_g_km)]
        return {
            "speed_kmh": speed_kmh,
            "pollutant": POLLUTANT_OF[criterion],
            "vehicle_type": vehicle_type,
            "ef_g_per_km": 1000 * total(terms) / sum(s.length_m for s in self.profile),
            "evidence": evidence_of(terms),
        }


def flows(traffic_veh_h: dict[str, float]) -> dict[str, list[Factor]]:
    return {vehicle_type: [given("flow_veh_h", flow)] for vehicle_type, flow in traffic_veh_h.items() if flow}
