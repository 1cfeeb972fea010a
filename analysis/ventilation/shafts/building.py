"""A shaft tunnel's settings as the network of its sections."""

import numpy as np

from ...errors import InputError
from ...tunnel import Tunnel
from ..jet_fans.duct import JTJ_WALLS, density_kg_m3, hydraulic_diameter_m
from ..jet_fans.piston import drag_area_m2
from ..settings import Fan, Longitudinal, Shafts
from .junctions import SCREEN_LOSSES, friction_factor
from .network import Network

SHAFT_FRICTION = 0.022  # The Jiangsu draft, table 7.1.3


def _shaft_loss(shafts: Shafts) -> float:
    """Its outlet, its foot, its screen and its walls, over its own velocity pressure."""
    diameter_m = shafts.equivalent_diameter_m
    friction = friction_factor(shafts.roughness_mm, diameter_m) if shafts.roughness_mm else SHAFT_FRICTION
    screen = 0.0
    if shafts.screen_open_pct:
        screen = float(np.interp(shafts.screen_open_pct, list(SCREEN_LOSSES), list(SCREEN_LOSSES.values())))
    return 1 + shafts.loss + screen + friction * shafts.height_m / diameter_m


def build_network(
    tunnel: Tunnel,
    shafts: Shafts,
    duct: Longitudinal,
    fan: Fan | None,
    traffic_veh_h: dict[str, float],
    speed_kmh: float,
) -> Network:
    length_m, area_m2, density = tunnel.need("length_m"), tunnel.need("area_m2"), density_kg_m3(tunnel, duct)
    edges_m = np.concatenate([[0], shafts.places_m(length_m), [length_m]])
    if tunnel.two_way:
        raise InputError("tunnel.two_way", "the draft's shaft method is for one-way traffic", "Remove [shafts]")
    if edges_m[-2] >= length_m or max(shafts.fans_m, default=0) > length_m:
        cause = f"a shaft or fan lies beyond the tunnel's {length_m:g} m"
        raise InputError("shafts", cause, "Give metres from the entrance")
    if shafts.fans_m and fan is None:
        raise InputError("shafts.fans_m", "the fans are not described", "Add a [fan] table")

    diameter_m = hydraulic_diameter_m(tunnel)
    friction = friction_factor(shafts.roughness_mm, diameter_m) if shafts.roughness_mm else JTJ_WALLS.friction_factor
    groups_by_section, _ = np.histogram(shafts.fans_m, edges_m)

    def fan_pa(speeds_m_s: np.ndarray) -> np.ndarray:
        if fan is None:
            return np.zeros_like(speeds_m_s)
        return groups_by_section * fan.per_group * fan.installed_thrust_n(speeds_m_s, density) / area_m2

    drag_m2_h = sum(flow * drag_area_m2(vehicle_type, duct) for vehicle_type, flow in traffic_veh_h.items())
    return Network(
        lengths_m=np.diff(edges_m),
        area_m2=area_m2,
        density_kg_m3=density,
        friction_per_m=(duct.friction_factor or friction) / diameter_m + duct.local_loss / length_m,
        entry_loss=JTJ_WALLS.entry_loss if duct.entry_loss is None else duct.entry_loss,
        shaft_area_m2=shafts.area_m2,
        shaft_loss=_shaft_loss(shafts),
        drag_m2_per_m=drag_m2_h / speed_kmh / 1000,
        traffic_m_s=speed_kmh / 3.6,
        natural_wind_m_s=shafts.natural_wind_m_s,
        fan_pa=fan_pa,
    )
