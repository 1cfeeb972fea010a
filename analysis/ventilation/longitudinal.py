"""The pressure balance and jet fans of one longitudinal section: JTJ 026.1-1999, 3.5, or SP 298, 6.11 and annex Ж."""

import math
from dataclasses import dataclass
from typing import Any

from ..gases import air_density_kg_m3
from ..tunnel import Tunnel
from . import pressure
from .piston import Platoon
from .settings import Fan, Longitudinal

# Friction factor and entry loss: JTJ table 3.5.1-2, and SP 298 clause 9.3.
DEFAULTS = {False: (0.02, 0.6), True: (0.024, 0.5)}
EXIT_LOSS = 1.0


def perimeter_m(tunnel: Tunnel) -> float:
    """As given, or that of a half circle of the same area."""
    return tunnel.perimeter_m or (math.pi + 2) * math.sqrt(2 * tunnel.need("area_m2") / math.pi)


def density_kg_m3(tunnel: Tunnel, settings: Longitudinal) -> float:
    return settings.air_density_kg_m3 or air_density_kg_m3(tunnel.need("temperature_c"), tunnel.need("pressure_kpa"))


@dataclass(frozen=True)
class Duct:
    """A tunnel as a duct. Air speeds are in the direction in which the fans blow."""

    tunnel: Tunnel
    settings: Longitudinal
    by_sp298: bool

    @property
    def sign(self) -> int:
        return 1 if self.settings.direction == "forward" else -1

    def coefficients(self) -> dict[str, float]:
        """Each loss over the tunnel's velocity pressure."""
        own, (friction, entry), area_m2 = self.settings, DEFAULTS[self.by_sp298], self.tunnel.need("area_m2")
        friction, local = own.friction_factor or friction, own.local_loss
        for bay in own.lay_bys:
            local += pressure.rough_wall_losses(
                bay.expansion_loss, bay.contraction_loss, friction, density_kg_m3(self.tunnel, own)
            )
            local += (
                pressure.friction_coefficient(friction, bay.length_m, bay.area_m2, bay.perimeter_m)
                * (area_m2 / bay.area_m2) ** 2
            )
        return {
            "entry_pa": entry if own.entry_loss is None else own.entry_loss,
            "exit_pa": EXIT_LOSS,
            "friction_pa": pressure.friction_coefficient(
                friction, self.tunnel.need("length_m"), area_m2, perimeter_m(self.tunnel)
            ),
            "local_pa": local,
        }

    def draught_pa(self) -> dict[str, float]:
        """JTJ takes a natural wind against the fans. SP 298 works from the weather, with the wind against them."""
        weather, density = self.settings.weather, density_kg_m3(self.tunnel, self.settings)
        if not self.by_sp298:
            return {
                "wind_pa": pressure.loss_pa(sum(self.coefficients().values()), self.settings.natural_wind_m_s, density)
            }
        if weather is None:
            return {}
        rise_m, site_kpa = (
            sum(s.length_m * s.gradient_pct / 100 for s in self.tunnel.profile()),
            self.tunnel.need("pressure_kpa"),
        )
        upper_kpa, lower_kpa = weather.upper_portal_kpa or site_kpa, weather.lower_portal_kpa or site_kpa
        against = -self.sign * math.copysign(1, rise_m)
        return {
            "buoyancy_pa": against
            * pressure.buoyancy_pa(
                abs(rise_m), upper_kpa, lower_kpa, self.tunnel.need("temperature_c"), weather.lower_portal_c
            ),
            "barometric_pa": against
            * pressure.barometric_pa(
                weather.mountain_m, weather.mountain_kpa or 0, weather.upper_portal_c, weather.lower_portal_c
            ),
            "wind_pa": pressure.wind_pa(
                weather.wind_m_s, weather.wind_angle_deg, air_density_kg_m3(weather.lower_portal_c, lower_kpa)
            ),
        }

    def losses_pa(self, air_m_s: float, traffic: list[Platoon]) -> dict[str, float]:
        density, area_m2 = density_kg_m3(self.tunnel, self.settings), self.tunnel.need("area_m2")
        piston = sum(pressure.traffic_pa(drag, self.sign * speed, air_m_s, area_m2, density) for drag, speed in traffic)
        walls = {name: pressure.loss_pa(zeta, air_m_s, density) for name, zeta in self.coefficients().items()}
        return walls | self.draught_pa() | {"traffic_pa": piston}

    def free_speed_m_s(self, traffic: list[Platoon]) -> float:
        """The air speed at which the losses cancel with no fan running; negative against the fans' direction."""
        from scipy.optimize import brentq

        return float(brentq(lambda v: sum(self.losses_pa(v, traffic).values()), -200, 200))  # pyright: ignore[reportArgumentType]

    def balance(self, air_m3_s: float, traffic: list[Platoon], fan: Fan | None) -> dict[str, Any]:
        """A row of the `fans` table. Fans come in whole groups, and the reserve groups are added to those."""
        area_m2 = self.tunnel.need("area_m2")
        speed = air_m3_s / area_m2
        losses = self.losses_pa(speed, traffic)
        thrust_n = max(0.0, sum(losses.values())) * area_m2
        row = losses | {"air_speed_m_s": speed, "total_pa": sum(losses.values()), "thrust_n": thrust_n}
        row["free_air_speed_m_s"] = self.free_speed_m_s(traffic)
        if fan is None or speed >= fan.jet_speed_m_s:  # A fan cannot push air that is as fast as its jet.
            return row
        each_n = float(fan.installed_thrust_n(speed, density_kg_m3(self.tunnel, self.settings)))
        groups = math.ceil(thrust_n / each_n / fan.per_group - 1e-9)
        return row | {
            "fan_thrust_n": each_n,
            "fans_exact": thrust_n / each_n,
            "fans_running": groups * fan.per_group,
            "fans_installed": (groups + fan.reserve_groups) * fan.per_group if groups else 0,
            "power_kw": fan.power_kw and groups * fan.per_group * fan.power_kw,
        }
