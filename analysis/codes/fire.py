"""The critical velocity that holds back a fire's smoke: SP 298.1325800.2017, 6.12."""

import math

import numpy as np

from ..errors import InputError
from ..gases import ZERO_CELSIUS_K, air_density_kg_m3
from ..tunnel import Tunnel
from .evidence import Factor, given

GRAVITY_M_S2 = 9.81
FROUDE_FACTOR = 0.606
HEAT_CAPACITY_KJ_KG_K = 1.005
# k_g by downhill gradient: 6.12 gives the two ends, and annex И the point between.
GRADE_FACTORS = {0.0: 1.0, 2.0: 1.055, 6.0: 1.15}


def critical_velocity_m_s(
    fire_mw: float, area_m2: float, height_m: float, downhill_pct: float, temperature_c: float, density_kg_m3: float
) -> float:
    """Formulas 6.6 to 6.8, the closed form of Kennedy's equation. Formula 6.8 divides by S squared (printed A_2).

    >>> round(critical_velocity_m_s(100, 75, 8.5, 2, 20, 1.2), 2)  # annex И
    3.39
    """
    if downhill_pct > max(GRADE_FACTORS):
        raise InputError(
            "design.fire_mw",
            f"the formula ends at 6% downhill, and the tunnel has {downhill_pct:g}%",
            "Remove fire_mw, and study the fire separately",
        )
    grade = float(np.interp(downhill_pct, list(GRADE_FACTORS), list(GRADE_FACTORS.values())))
    s = 1000 * fire_mw / (3 * density_kg_m3 * HEAT_CAPACITY_KJ_KG_K * area_m2 * (temperature_c + ZERO_CELSIUS_K))
    r = 1.5 * GRAVITY_M_S2 * height_m * (FROUDE_FACTOR * grade) ** 3 / s**2
    if r < 2:  # The square root in 6.6 turns imaginary; this is the same root of the same cubic.
        return s * (2 * math.cos(math.acos(r - 1) / 3) - 1)
    root = math.sqrt(1 - 2 / r)
    return s * (math.cbrt(r * (1 + root) - 1) + math.cbrt(r * (1 - root) - 1) - 1)


def fire_factors(tunnel: Tunnel, fire_mw: float, is_own_formula: bool) -> list[Factor]:
    """The air for a fire on the steepest descent. It is blown with one-way traffic, and either way in two-way."""
    gradients = [s.gradient_pct for s in tunnel.profile()]
    downhill_pct = max(map(abs, gradients)) if tunnel.two_way else max(0.0, -min(gradients))
    temperature_c, area_m2, height_m = (tunnel.need(key) for key in ("temperature_c", "area_m2", "height_m"))
    density = air_density_kg_m3(temperature_c, tunnel.need("pressure_kpa"))
    velocity = critical_velocity_m_s(fire_mw, area_m2, height_m, downhill_pct, temperature_c, density)
    inputs = {"fire_mw": fire_mw, "height_m": height_m, "downhill_pct": downhill_pct, "density_kg_m3": density}
    return [
        Factor(
            "critical_velocity_m_s",
            velocity,
            "SP 298.1325800.2017 formula 6.6",
            "printed" if is_own_formula else "carried",
        ),
        given("area_m2", area_m2),
        *(given(name, value).recorded for name, value in inputs.items()),
    ]
