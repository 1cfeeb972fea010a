"""Required air under the Chinese codes: JTJ 026.1-1999, 3.4."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from ..gases import MOLAR_MASS_G_MOL, STANDARD_PRESSURE_KPA, ZERO_CELSIUS_K
from ..tunnel import Section, Tunnel, clip_profile
from .chinese_bases import EXTINCTION, TO_GRAMS
from .chinese_model import Edition
from .code import PER_SECOND, Term, total
from .driving import Emission, Road, floor_terms, flows
from .evidence import Factor, given

CODE_STANDARD_TEMPERATURE_K = 273.0  # 3.4.3
PER_MILLION = given("ppm_per_unit", 1e6, "parts per million")
# Each gas at 0 C and 101.325 kPa; NO2 scales from the code's CO by molar mass.
NORMAL_DENSITY = {
    "co": TO_GRAMS["co"],
    "no2": given(
        "no2_density_g_m3",
        TO_GRAMS["co"].value * MOLAR_MASS_G_MOL["no2"] / MOLAR_MASS_G_MOL["co"],
        "CO's, by molar mass",
    ),
}


@dataclass(frozen=True)
class Case:
    """A tunnel and its traffic under one edition."""

    edition: Edition
    tunnel: Tunnel
    flow_veh_h: dict[str, float]

    @cached_property
    def road(self) -> Road:
        """In two-way traffic, 60% take the longer uphill way (3.4.1-3)."""
        return Road.of(self.tunnel, self.edition.constant("uphill_share"))

    @cached_property
    def expansion(self) -> Factor:
        kelvin = self.tunnel.need("temperature_c") + ZERO_CELSIUS_K
        value = STANDARD_PRESSURE_KPA / self.tunnel.need("pressure_kpa") * kelvin / CODE_STANDARD_TEMPERATURE_K
        return given("p0_T_over_p_T0", value, "JTJ 026.1-1999 3.4.3")

    def dilution(
        self, criterion: str, emission: Emission, speed_kmh: float, limit: Factor, part: list[Section] | None = None
    ) -> list[Term]:
        """Air that keeps a part of the tunnel's emission at the limit, in ppm (3.4.3) or 1/m (3.4.5)."""
        to_limit = (
            [EXTINCTION]
            if criterion == "visibility"
            else [NORMAL_DENSITY[criterion].divisor, self.expansion, PER_MILLION]
        )
        return self.road.terms(
            emission, flows(self.flow_veh_h), speed_kmh, [PER_SECOND, *to_limit, limit.divisor], part
        )

    def jam(self, criterion: str, emission: Emission, jam_limit: Factor, rest_limit: Factor) -> list[Term]:
        """The jammed stretch at its own limit (3.3.2-2) plus the moving rest, with the jam at its worst place."""
        profile, length_m = self.road.profile, self.tunnel.need("length_m")
        length, speed, rest_speed = (
            self.edition.constant(n) for n in ("jam_length_m", "jam_speed_kmh", "jam_rest_speed_kmh")
        )
        jam_m, idle = min(length.value, length_m), [self.edition.constant("jam_co_factor")] if criterion == "co" else []

        def placed(start_m: float) -> list[Term]:
            stuck = clip_profile(profile, start_m, start_m + jam_m)
            rest = clip_profile(profile, 0, start_m) + clip_profile(profile, start_m + jam_m, length_m)
            idling = self.dilution(
                criterion,
                lambda *at: [*emission(*at), *idle, length.recorded, speed.recorded],
                speed.value,
                jam_limit,
                stuck,
            )
            return idling + self.dilution(
                criterion, lambda *at: [*emission(*at), rest_speed.recorded], rest_speed.value, rest_limit, rest
            )

        # The demand is piecewise linear in the jam's position, so it peaks with an end on a section's edge.
        edges_m = [0.0, *accumulate(s.length_m for s in profile)]
        starts_m = {min(max(x - back, 0.0), length_m - jam_m) for x in edges_m for back in (0.0, jam_m)}
        return max((placed(x) for x in sorted(starts_m)), key=total)

    def floors(self, longitudinal: bool) -> dict[str, list[Term]]:
        """The air that is needed whatever the vehicles emit (3.4.6)."""
        is_long = self.tunnel.need("length_m") > self.edition.constant("extra_long_m").value
        changes = self.edition.constant("air_changes_per_h", "extra_long_air_changes_per_h" if is_long else "")
        has_speed = longitudinal or self.edition.settings.min_air_speed_m_s is not None
        return floor_terms(self.tunnel, changes, self.edition.constant("min_air_speed_m_s") if has_speed else None)
