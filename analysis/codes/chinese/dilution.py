"""Required air under the Chinese codes: JTJ 026.1-1999, 3.4."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from ...gases import MOLAR_MASS_G_MOL, STANDARD_PRESSURE_KPA, ZERO_CELSIUS_K
from ...tunnel import Tunnel, clip_profile
from ..calculator import DesignTask
from ..demands import PER_SECOND, MovableJam, Term
from ..evidence import Factor, given
from ..road import Emission, Road, floor_terms, hourly_flows, possible_roads, with_factors, worst_terms
from .edition import CO_DENSITY, EXTINCTION, Edition

CODE_STANDARD_TEMPERATURE_K = 273.0  # 3.4.3
PER_MILLION = given("ppm_per_unit", 1e6, "parts per million")
# Each gas at 0 C and 101.325 kPa; NO2 scales from the code's CO by molar mass.
NO2_DENSITY_G_M3 = CO_DENSITY.value * MOLAR_MASS_G_MOL["no2"] / MOLAR_MASS_G_MOL["co"]
NORMAL_DENSITY = {"co": CO_DENSITY, "no2": given("no2_density_g_m3", NO2_DENSITY_G_M3, "CO's, by molar mass")}


def expansion(temperature_c: float, pressure_kpa: float) -> Factor:
    """(p0 / p) (T / T0): a gas's volume at the site over its volume at the standard state (3.4.3).

    >>> round(expansion(24.8, 88.61).value, 3)  # Wuchiba: 101.325 / 88.61 * 297.95 / 273
    1.248
    """
    value = STANDARD_PRESSURE_KPA / pressure_kpa * (temperature_c + ZERO_CELSIUS_K) / CODE_STANDARD_TEMPERATURE_K
    return given("p0_T_over_p_T0", value, "JTJ 026.1-1999 3.4.3")


@dataclass(frozen=True)
class Dilution:
    """A tunnel and its traffic under one edition. Emissions are in g/km."""

    task: DesignTask

    @property
    def tunnel(self) -> Tunnel:
        return self.task.tunnel

    @cached_property
    def edition(self) -> Edition:
        return Edition(self.task.tables, self.task.settings)

    @cached_property
    def flow_veh_h(self) -> dict[str, float]:
        return self.task.case.traffic_veh_h()

    @cached_property
    def roads(self) -> list[Road]:
        return possible_roads(self.task)

    @property
    def jam_length(self) -> Factor:
        """At most 1 km (3.3.2-2); but a tunnel with shafts is jammed whole."""
        if self.task.airway.has_shafts and self.edition.settings.jam_length_m is None:
            return given("jam_length_m", self.tunnel.need("length_m"), "Jiangsu draft 5.0.2-2 and D.0.1")
        return self.edition.constant("jam_length_m")

    def _to_air(self, criterion: str, limit: Factor) -> list[Factor]:
        """From g/h to m3/s. Smoke: Q = Q_VI / K (3.4.5). A gas: Q = Q_gas / limit * (p0 / p) (T / T0) * 1e6 (3.4.3)."""
        if criterion == "visibility":
            return [PER_SECOND, EXTINCTION, limit.divisor]
        at_site = expansion(self.tunnel.need("temperature_c"), self.tunnel.need("pressure_kpa"))
        return [PER_SECOND, NORMAL_DENSITY[criterion].divisor, at_site, PER_MILLION, limit.divisor]

    def moving(self, criterion: str, parts: list[Emission], speed_kmh: float, limit: Factor) -> list[Term]:
        """The air that keeps the tunnel's emission at the limit."""
        vehicles, to_air = hourly_flows(self.flow_veh_h), self._to_air(criterion, limit)
        return worst_terms(road.terms(parts, vehicles, speed_kmh, to_air) for road in self.roads)

    def _in_jam(self, criterion: str, parts: list[Emission]) -> list[Emission]:
        constant = self.edition.constant
        idling = [constant("jam_co_factor")] if criterion == "co" else []
        recorded = self.jam_length.recorded, constant("jam_speed_kmh").recorded
        return [with_factors(part, *idling, *recorded) for part in parts]

    def movable_jam(self, criterion: str, parts: list[Emission], jam_limit: Factor, rest_limit: Factor) -> MovableJam:
        length_m, constant = self.tunnel.need("length_m"), self.edition.constant
        jammed = self.moving(criterion, self._in_jam(criterion, parts), constant("jam_speed_kmh").value, jam_limit)
        if self.jam_length.value >= length_m:
            return MovableJam(length_m, jammed, [])
        moving = self.moving(criterion, parts, constant("jam_rest_speed_kmh").value, rest_limit)
        return MovableJam(self.jam_length.value, jammed, moving)

    def jam(self, criterion: str, parts: list[Emission], jam_limit: Factor, rest_limit: Factor) -> list[Term]:
        """The jammed stretch at its own limit (3.3.2-2) plus the moving rest, with the jam at its worst place."""
        profile, length_m, constant = self.tunnel.profile(), self.tunnel.need("length_m"), self.edition.constant
        jam_speed, rest_speed = constant("jam_speed_kmh"), constant("jam_rest_speed_kmh")
        jam_m, vehicles = min(self.jam_length.value, length_m), hourly_flows(self.flow_veh_h)
        in_jam = self._in_jam(criterion, parts)
        in_rest = [with_factors(part, rest_speed.recorded) for part in parts]

        def starting_at(start_m: float, road: Road) -> list[Term]:
            jammed = clip_profile(profile, start_m, start_m + jam_m)
            rest = clip_profile(profile, 0, start_m) + clip_profile(profile, start_m + jam_m, length_m)
            place = given("jam_start_m", start_m, "the place at which the jam needs most air").recorded
            jam_terms = road.terms(
                in_jam, vehicles, jam_speed.value, [*self._to_air(criterion, jam_limit), place], jammed
            )
            return jam_terms + road.terms(
                in_rest, vehicles, rest_speed.value, self._to_air(criterion, rest_limit), rest
            )

        # The demand is piecewise linear in the jam's position, so it peaks with an end on a section's edge.
        edges_m = [0.0, *accumulate(section.length_m for section in profile)]
        starts_m = {min(max(edge_m - back_m, 0.0), length_m - jam_m) for edge_m in edges_m for back_m in (0.0, jam_m)}
        return worst_terms(starting_at(start_m, road) for start_m in sorted(starts_m) for road in self.roads)

    def floors(self, is_longitudinal: bool) -> dict[str, list[Term]]:
        """The air that is needed whatever the vehicles emit (3.4.6)."""
        constant = self.edition.constant
        is_extra_long = self.tunnel.need("length_m") > constant("extra_long_m").value
        changes_per_h = constant("air_changes_per_h", "extra_long_air_changes_per_h" if is_extra_long else "")
        has_min_speed = is_longitudinal or self.edition.settings.min_air_speed_m_s is not None
        return floor_terms(self.tunnel, changes_per_h, constant("min_air_speed_m_s") if has_min_speed else None)
