"""The pressure balance of one longitudinal section: JTJ 026.1-1999, 3.5, or SP 298, 6.11 and annex Ж."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...gases import air_density_kg_m3
from ...tunnel import Tunnel
from ..settings import Longitudinal
from . import pressure
from .piston import Platoon


class Walls(NamedTuple):
    friction_factor: float
    entry_loss: float


JTJ_WALLS = Walls(0.02, 0.6)  # Table 3.5.1-2
SP298_WALLS = Walls(0.024, 0.5)  # Clause 9.3
EXIT_LOSS = 1.0


@dataclass(frozen=True)
class Losses:
    """A positive pressure opposes the air. None is a term that the code, or the input, does not have."""

    entry_pa: float
    exit_pa: float
    friction_pa: float
    local_pa: float
    traffic_pa: float
    wind_pa: float | None = None
    buoyancy_pa: float | None = None
    barometric_pa: float | None = None
    exchanges_pa: float | None = None

    @property
    def total_pa(self) -> float:
        return sum(loss_pa or 0.0 for loss_pa in vars(self).values())


def perimeter_m(tunnel: Tunnel) -> float:
    """As given, or that of a half circle of the same area: (pi + 2) r.

    >>> round(perimeter_m(Tunnel(area_m2=math.pi * 50)), 2)  # r = 10 m
    51.42
    """
    return tunnel.perimeter_m or (math.pi + 2) * math.sqrt(2 * tunnel.need("area_m2") / math.pi)


def hydraulic_diameter_m(tunnel: Tunnel) -> float:
    return 4 * tunnel.need("area_m2") / perimeter_m(tunnel)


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

    @property
    def density_kg_m3(self) -> float:
        return density_kg_m3(self.tunnel, self.settings)

    def coefficients(self) -> dict[str, float]:
        """Each of the walls' losses over the tunnel's velocity pressure."""
        settings, area_m2, walls = (
            self.settings,
            self.tunnel.need("area_m2"),
            SP298_WALLS if self.by_sp298 else JTJ_WALLS,
        )
        friction, local = settings.friction_factor or walls.friction_factor, settings.local_loss
        for bay in settings.lay_bys:
            along_bay = pressure.friction_coefficient(friction, bay.length_m, bay.area_m2, bay.perimeter_m)
            local += pressure.rough_wall_losses(bay.expansion_loss, bay.contraction_loss, friction, self.density_kg_m3)
            local += along_bay * (area_m2 / bay.area_m2) ** 2
        along_tunnel = pressure.friction_coefficient(
            friction, self.tunnel.need("length_m"), area_m2, perimeter_m(self.tunnel)
        )
        entry = walls.entry_loss if settings.entry_loss is None else settings.entry_loss
        return {"entry_pa": entry, "exit_pa": EXIT_LOSS, "friction_pa": along_tunnel, "local_pa": local}

    def draught_pa(self) -> dict[str, float]:
        """JTJ takes a natural wind against the fans. SP 298 works from the weather, with the wind against them."""
        if not self.by_sp298:
            resistance = sum(self.coefficients().values())
            return {"wind_pa": pressure.loss_pa(resistance, self.settings.natural_wind_m_s, self.density_kg_m3)}
        if (weather := self.settings.weather) is None:
            return {}
        rise_m = sum(section.length_m * section.gradient_pct / 100 for section in self.tunnel.profile())
        site_kpa, tunnel_c = self.tunnel.need("pressure_kpa"), self.tunnel.need("temperature_c")
        upper_kpa, lower_kpa = weather.upper_portal_kpa or site_kpa, weather.lower_portal_kpa or site_kpa
        upper_c, lower_c = weather.upper_portal_c, weather.lower_portal_c
        # Both draughts blow towards the upper portal.
        against = -self.sign * math.copysign(1, rise_m)
        return {
            "buoyancy_pa": against * pressure.buoyancy_pa(abs(rise_m), upper_kpa, lower_kpa, tunnel_c, lower_c),
            "barometric_pa": against
            * pressure.barometric_pa(weather.mountain_m, weather.mountain_kpa or 0, upper_c, lower_c),
            "wind_pa": pressure.wind_pa(
                weather.wind_m_s, weather.wind_angle_deg, air_density_kg_m3(lower_c, lower_kpa)
            ),
        }

    def losses(self, air_m_s: float, traffic: list[Platoon]) -> Losses:
        density, area_m2 = self.density_kg_m3, self.tunnel.need("area_m2")
        walls_pa = {name: pressure.loss_pa(zeta, air_m_s, density) for name, zeta in self.coefficients().items()}
        traffic_pa = sum(
            pressure.traffic_pa(platoon.drag_area_m2, self.sign * platoon.speed_m_s, air_m_s, area_m2, density)
            for platoon in traffic
        )
        return Losses(**walls_pa, **self.draught_pa(), traffic_pa=traffic_pa)

    def design_losses(self, air_m_s: float, traffic: list[Platoon], regime: str) -> Losses:
        """The losses that the fans are sized for. In a jam and in two-way traffic the vehicles, taken together,
        count as a resistance only (JTJ 026.1-1999, 3.5.1-6). SP 298 has no such rule."""
        losses = self.losses(air_m_s, traffic)
        may_push = self.by_sp298 or self.settings.count_traffic_thrust or not (regime == "jam" or self.tunnel.two_way)
        return losses if may_push else replace(losses, traffic_pa=max(0.0, losses.traffic_pa))

    def free_speed_m_s(self, traffic: list[Platoon]) -> float:
        """The air speed at which the losses cancel with no fan running; negative against the fans' direction."""
        from scipy.optimize import brentq

        return float(brentq(lambda air_m_s: self.losses(air_m_s, traffic).total_pa, -200, 200))  # pyright: ignore[reportArgumentType]
