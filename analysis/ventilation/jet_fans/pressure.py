"""Pressure losses in a tunnel, in Pa. A positive loss opposes the air."""

import math

from ...codes.fire import GRAVITY_M_S2
from ...gases import STANDARD_PRESSURE_KPA

MMHG_PER_KPA = 760 / STANDARD_PRESSURE_KPA
PORTAL_SHAPE_FACTOR = 0.7  # SP 298.1325800.2017, 9.3


def loss_pa(coefficient: float, speed_m_s: float, density_kg_m3: float) -> float:
    """zeta rho v |v| / 2 (JTJ 026.1-1999, 3.5.4; SP 298.1325800.2017, Ж.2 and Ж.4).

    >>> round(loss_pa(0.5, 3.4, 1.23), 2), round(loss_pa(1.0, 3.4, 1.23), 2)  # annex И's portals
    (3.55, 7.11)
    """
    return coefficient * density_kg_m3 * speed_m_s * abs(speed_m_s) / 2


def friction_coefficient(friction_factor: float, length_m: float, area_m2: float, perimeter_m: float) -> float:
    """lambda L / D with D = 4 A / U (3.5.2-2; Ж.5).

    >>> round(loss_pa(friction_coefficient(0.031, 1200, 75, 31), 3.4, 1.2), 1)  # annex И
    26.7
    """
    return friction_factor * length_m * perimeter_m / (4 * area_m2)


def rough_wall_losses(expansion: float, contraction: float, friction_factor: float, density_kg_m3: float) -> float:
    """A widening's two local losses, corrected for the wall's roughness (Ж.7, Ж.8).

    >>> round(rough_wall_losses(0.045, 0.09, 0.031, 1.2), 3)  # annex И: 0.066 + 0.122
    0.188
    """
    return expansion * (1 + 12.5 * density_kg_m3 * friction_factor) + contraction * (
        1 + 9.62 * density_kg_m3 * friction_factor
    )


def traffic_pa(drag_area_m2: float, traffic_m_s: float, air_m_s: float, area_m2: float, density_kg_m3: float) -> float:
    """The loss to vehicles with this total drag area; negative where they outrun the air (3.5.3-1; Ж.12, Ж.13).

    >>> round(traffic_pa(103 * 2 * 0.4 + 11 * 5 + 28 * 7, 0, 3.4, 75, 1.22), 1)  # annex И, standing
    31.3
    """
    return loss_pa(drag_area_m2 / area_m2, air_m_s - traffic_m_s, density_kg_m3)


def wind_pa(wind_m_s: float, angle_deg: float, density_kg_m3: float) -> float:
    """Wind on a portal (Ж.9).

    >>> round(wind_pa(5, 60, 1.22), 1)  # annex И
    2.7
    """
    return loss_pa(PORTAL_SHAPE_FACTOR, wind_m_s * math.cos(math.radians(angle_deg)), density_kg_m3)


def buoyancy_pa(rise_m: float, upper_kpa: float, lower_kpa: float, tunnel_c: float, lower_c: float) -> float:
    """The draught of warm tunnel air towards the upper portal (Ж.10).

    >>> round(buoyancy_pa(24, 755 / MMHG_PER_KPA, 757.5 / MMHG_PER_KPA, 20, 16), 1)  # annex И
    3.9
    """
    pressures_mmhg = (upper_kpa + lower_kpa) * MMHG_PER_KPA
    return 0.232 * GRAVITY_M_S2 * rise_m * pressures_mmhg * (tunnel_c - lower_c) / ((273 + tunnel_c) * (273 + lower_c))


def barometric_pa(mountain_m: float, mountain_kpa: float, upper_c: float, lower_c: float) -> float:
    """The draught towards the upper portal from unlike air on the mountain's two sides (Ж.11).

    >>> round(barometric_pa(200, 734 / MMHG_PER_KPA, 15, 16), 2)  # annex И prints -4.06
    -4.15
    """
    common = 546 - 0.042 * mountain_m
    push = 0.93 * GRAVITY_M_S2 * mountain_m * (upper_c - lower_c) * mountain_kpa * MMHG_PER_KPA
    return push / ((2 * upper_c + common) * (upper_c + lower_c + common))
