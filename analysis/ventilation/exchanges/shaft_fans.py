"""What one shaft does in one regime: the rise at its openings, and the duty of its axial fans."""

import math
from dataclasses import dataclass

from ..jet_fans.pressure import loss_pa
from ..settings import Exchange
from .openings import exhaust_rise_pa, supply_rise_pa

DISCHARGE_LOSS = 1.0


@dataclass(frozen=True)
class ShaftDuty:
    position_m: float
    exhaust_m3_s: float
    supply_m3_s: float
    passing_m3_s: float
    exhaust_rise_pa: float
    supply_rise_pa: float
    pressure_rise_pa: float
    exhaust_area_m2: float
    supply_area_m2: float
    exhaust_fan_pa: float
    supply_fan_pa: float
    exhaust_fan_kw: float
    supply_fan_kw: float


def duct_coefficient(exchange: Exchange, area_m2: float) -> float:
    """zeta + lambda L / D, for a round duct.

    >>> round(duct_coefficient(Exchange(position_m=1.0), math.pi * 9), 2)  # 3 + 0.022 * 300 / 6
    4.1
    """
    diameter_m = math.sqrt(4 * area_m2 / math.pi)
    return exchange.local_loss + exchange.friction_factor * exchange.shaft_length_m / diameter_m


def fan_power_kw(flow_m3_s: float, total_pa: float, efficiency: float) -> float:
    """Q p / eta, with eta from the wire to the air (SP 298.1325800.2017, 3.17).

    >>> fan_power_kw(300.0, 1000.0, 0.75)
    400.0
    """
    return flow_m3_s * total_pa / efficiency / 1000


@dataclass(frozen=True)
class Shaft:
    """Its ducts and openings are sized for the largest flows of any regime, so that a smaller flow is slower."""

    exchange: Exchange
    most_exhaust_m3_s: float
    most_supply_m3_s: float
    tunnel_area_m2: float
    density_kg_m3: float

    def _duct_pa(self, flow_m3_s: float, area_m2: float, discharge_loss: float = 0.0) -> float:
        if not flow_m3_s:
            return 0.0
        coefficient = duct_coefficient(self.exchange, area_m2) + discharge_loss
        return loss_pa(coefficient, flow_m3_s / area_m2, self.density_kg_m3)

    def duty(self, before_m3_s: float, exhaust_m3_s: float, supply_m3_s: float) -> ShaftDuty:
        """The exhaust fan makes up its duct's loss and its discharge. The supply fan makes up its duct's loss, its
        jet's velocity pressure, and the rise that it blows against. The tunnel is otherwise at the outside pressure."""
        exchange, in_tunnel = self.exchange, (self.tunnel_area_m2, self.density_kg_m3)
        exhaust_m_s = exhaust_m3_s and exchange.exhaust_speed_m_s * exhaust_m3_s / self.most_exhaust_m3_s
        supply_m_s = supply_m3_s and exchange.supply_speed_m_s * supply_m3_s / self.most_supply_m3_s
        passing_m3_s = before_m3_s - exhaust_m3_s
        at_exhaust_pa = exhaust_rise_pa(before_m3_s, exhaust_m3_s, exhaust_m_s, *in_tunnel)
        at_supply_pa = supply_rise_pa(passing_m3_s, supply_m3_s, supply_m_s, *in_tunnel)

        exhaust_area_m2 = self.most_exhaust_m3_s / exchange.shaft_speed_m_s
        supply_area_m2 = self.most_supply_m3_s / exchange.shaft_speed_m_s
        exhaust_fan_pa = self._duct_pa(exhaust_m3_s, exhaust_area_m2, DISCHARGE_LOSS)
        jet_pa = loss_pa(1.0, supply_m_s, self.density_kg_m3)
        supply_fan_pa = self._duct_pa(supply_m3_s, supply_area_m2) + jet_pa + max(0.0, at_supply_pa)
        return ShaftDuty(
            position_m=exchange.position_m,
            exhaust_m3_s=exhaust_m3_s,
            supply_m3_s=supply_m3_s,
            passing_m3_s=passing_m3_s,
            exhaust_rise_pa=at_exhaust_pa,
            supply_rise_pa=at_supply_pa,
            pressure_rise_pa=at_exhaust_pa + at_supply_pa,
            exhaust_area_m2=exhaust_area_m2,
            supply_area_m2=supply_area_m2,
            exhaust_fan_pa=exhaust_fan_pa,
            supply_fan_pa=supply_fan_pa,
            exhaust_fan_kw=fan_power_kw(exhaust_m3_s, exhaust_fan_pa, exchange.fan_efficiency),
            supply_fan_kw=fan_power_kw(supply_m3_s, supply_fan_pa, exchange.fan_efficiency),
        )
