"""The jet fans that a divided tunnel still needs: one balance from portal to portal, of a single section's terms."""

from dataclasses import replace

import numpy as np

from ..jet_fans.piston import Platoon
from ..jet_fans.sizing import Balance, Sizing, count_fans

# Their traffic may stand anywhere.
QUEUES = ("jam", "fire")


def divided_balance(
    sizing: Sizing, regime: str, traffic: list[Platoon], lengths_m: np.ndarray, air_m3_s: np.ndarray, rises_pa: float
) -> Balance:
    """Friction and moving traffic count section by section. Whatever has no place of its own is put in the fastest
    section: a queue, the local losses, and the jet fans themselves, whose thrust is least there."""
    duct, area_m2 = sizing.duct, sizing.task.tunnel.need("area_m2")
    speeds_m_s = air_m3_s / area_m2
    if_whole = [duct.design_losses(float(speed_m_s), traffic, regime) for speed_m_s in speeds_m_s]
    fastest = if_whole[int(speeds_m_s.argmax())]

    def by_length(pressures_pa: list[float]) -> float:
        return float(np.average(pressures_pa, weights=lengths_m))

    losses = replace(
        fastest,
        entry_pa=if_whole[0].entry_pa,
        # Beside static rises, the velocity pressure to be paid is the entrance's; it is usually booked at the exit.
        # The larger of the two is taken.
        exit_pa=max(if_whole[0].exit_pa, if_whole[-1].exit_pa),
        friction_pa=by_length([each.friction_pa for each in if_whole]),
        traffic_pa=fastest.traffic_pa if regime in QUEUES else by_length([each.traffic_pa for each in if_whole]),
        exchanges_pa=0.0 - rises_pa,
    )
    thrust_n, fastest_m_s = max(0.0, losses.total_pa) * area_m2, float(speeds_m_s.max())
    count = count_fans(sizing.fan, thrust_n, fastest_m_s, duct.density_kg_m3) if sizing.fan else None
    return Balance(fastest_m_s, 1.0, None, losses.total_pa, thrust_n, losses, count)
