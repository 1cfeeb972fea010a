"""Required air under the Chinese codes: JTJ 026.1-1999, 3.4."""

from dataclasses import dataclass
from itertools import accumulate

from ..gases import EXTINCTION_M2_G, MOLAR_MASS_G_MOL, SECONDS_PER_HOUR, STANDARD_PRESSURE_KPA, ZERO_CELSIUS_K
from ..tunnel import Section, Tunnel, clip_profile
from .chinese_bases import SHAPES, TO_GRAMS, Emission
from .chinese_model import Edition, product
from .evidence import Factor

CODE_STANDARD_TEMPERATURE_K = 273.0  # 3.4.3
# Each criterion's pollutant at 0 C and 101.325 kPa; NO2 scales from the code's CO by molar mass.
NORMAL_DENSITY_G_M3 = {
    "co": TO_GRAMS["co"].value,
    "no2": TO_GRAMS["co"].value * MOLAR_MASS_G_MOL["no2"] / MOLAR_MASS_G_MOL["co"],
}

Air = tuple[float, list[Factor]]


def air_change_flow_m3_s(length_m: float, area_m2: float, changes_per_h: float) -> float:
    """Air that renews the tunnel's volume at the given rate (JTJ 026.1-1999, 3.4.6).

    >>> round(air_change_flow_m3_s(6693, 63.96, 4), 1)  # Wuchiba, right bore
    475.6
    """
    return length_m * area_m2 * changes_per_h / SECONDS_PER_HOUR


def limit_g_m3(criterion: str, limit: float, temperature_c: float, pressure_kpa: float) -> float:
    """A limit in ppm (3.4.3) or in 1/m (3.4.5) as a mass concentration at the site."""
    if criterion == "visibility":
        return limit / EXTINCTION_M2_G
    expansion = STANDARD_PRESSURE_KPA / pressure_kpa * (temperature_c + ZERO_CELSIUS_K) / CODE_STANDARD_TEMPERATURE_K
    return limit * 1e-6 * NORMAL_DENSITY_G_M3[criterion] / expansion


@dataclass(frozen=True)
class Case:
    """A tunnel and its traffic under one edition."""

    edition: Edition
    tunnel: Tunnel
    flow_veh_h: dict[str, float]

    def directions(self) -> list[tuple[int, Factor]]:
        """Each driving direction with its share: 60% take the longer uphill way (3.4.1-3)."""
        if not self.tunnel.two_way:
            return [(1, Factor("direction_share", 1.0, "one-way traffic", "printed"))]
        profile = self.tunnel.profile()
        uphill_m = sum(s.length_m * ((s.gradient_pct > 0) - (s.gradient_pct < 0)) for s in profile)
        rise = sum(s.length_m * s.gradient_pct for s in profile)
        sign = 1 if (uphill_m or rise) >= 0 else -1
        share = self.edition.constant("uphill_share")
        return [(sign, share), (-sign, share._replace(value=1 - share.value))]

    def per_vehicle(self, emission: Emission, vehicle_type: str, speed_kmh: float, part: list[Section]) -> Air:
        """Grams that one vehicle leaves in a part of the tunnel."""
        grams, used = 0.0, []
        for sign, share in self.directions():
            for section in part:
                factors = [share, *emission(vehicle_type, speed_kmh, sign * section.gradient_pct)]
                value = product(factors)
                grams += value * section.length_m / 1000
                used += factors if value else []
        return grams, used

    def dilution(self, criterion: str, emission: Emission, speed_kmh: float, limit: Factor, part: list[Section]) -> Air:
        """Air that keeps a part of the tunnel's emission at the limit (3.4.3, 3.4.5)."""
        grams_h, used = 0.0, [limit]
        for vehicle_type, flow in self.flow_veh_h.items():
            grams, factors = self.per_vehicle(emission, vehicle_type, speed_kmh, part)
            grams_h += flow * grams
            used += factors if flow else []
        site = self.tunnel.need("temperature_c"), self.tunnel.need("pressure_kpa")
        return grams_h / SECONDS_PER_HOUR / limit_g_m3(criterion, limit.value, *site), used

    def jam(self, criterion: str, emission: Emission, jam_limit: Factor, rest_limit: Factor) -> Air:
        """The jammed stretch at its own limit (3.3.2-2) plus the moving rest, with the jam at its worst place."""
        profile, length_m = self.tunnel.profile(), self.tunnel.need("length_m")
        settings = [self.edition.constant(n) for n in ("jam_length_m", "jam_speed_kmh", "jam_rest_speed_kmh")]
        jam_m, jam_kmh, rest_kmh = min(settings[0].value, length_m), settings[1].value, settings[2].value

        def idling(vehicle_type: str, speed_kmh: float, gradient_pct: float) -> list[Factor]:
            return [*emission(vehicle_type, speed_kmh, gradient_pct), *self.edition.jam(SHAPES[criterion])]

        def placed(start_m: float) -> Air:
            stuck = clip_profile(profile, start_m, start_m + jam_m)
            rest = clip_profile(profile, 0, start_m) + clip_profile(profile, start_m + jam_m, length_m)
            stuck_air, stuck_used = self.dilution(criterion, idling, jam_kmh, jam_limit, stuck)
            rest_air, rest_used = self.dilution(criterion, emission, rest_kmh, rest_limit, rest)
            return stuck_air + rest_air, [*settings, *stuck_used, *rest_used]

        # The demand is piecewise linear in the jam's position, so it peaks with an end on a section's edge.
        edges_m = [0.0, *accumulate(s.length_m for s in profile)]
        starts_m = {min(max(x - back, 0.0), length_m - jam_m) for x in edges_m for back in (0.0, jam_m)}
        return max((placed(x) for x in sorted(starts_m)), key=lambda air: air[0])

    def floors(self, longitudinal: bool) -> dict[str, Air]:
        """The air that is needed whatever the vehicles emit (3.4.6)."""
        length_m, area_m2 = self.tunnel.need("length_m"), self.tunnel.need("area_m2")
        is_long = length_m > self.edition.constant("extra_long_m").value
        default = "extra_long_air_changes_per_h" if is_long else "air_changes_per_h"
        changes = self.edition.constant(
            default if self.edition.settings.air_changes_per_h is None else "air_changes_per_h"
        )
        floors = {"air_change": (air_change_flow_m3_s(length_m, area_m2, changes.value), [changes])}
        if longitudinal or self.edition.settings.min_air_speed_m_s is not None:
            speed = self.edition.constant("min_air_speed_m_s")
            floors["min_speed"] = (speed.value * area_m2, [speed])
        return floors
