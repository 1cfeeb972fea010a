"""The vehicles in a tunnel in each regime, as the drag areas that push or brake its air."""

from dataclasses import replace

from ..codes.chinese_model import Edition
from ..codes.code import Brief
from ..codes.driving import Road
from ..codes.evidence import product
from ..codes.lookup import Tables
from ..codes.tabular_code import fleet_of, is_heavy, jammed, regime_of
from ..codes.tabular_model import Settings
from ..vehicles import body_of
from .settings import Longitudinal

# Frontal area times drag coefficient: JTJ 026.1-1999, 3.5.3, and the Jiangsu draft, C.0.2.
SMALL_M2, LARGE_M2 = 2.13 * 0.5, 5.37 * 1.0
# SP 298.1325800.2017, table 9.5: area, and drag when moving and when standing. A heavy truck takes the larger class.
_LIGHT, _HEAVY = (0.35, 0.4), (0.8, 1.0)
SP298_BODIES = {"car": (2, *_LIGHT), "light_truck": (3, *_LIGHT), "medium_truck": (5, *_HEAVY), "bus": (5, *_HEAVY)}
SP298_LARGEST = (7, *_HEAVY)

# (total drag area in m2, speed in m/s, positive towards the exit)
Platoon = tuple[float, float]


def drag_area_m2(vehicle_type: str, by_sp298: bool, standing: bool) -> float:
    if not by_sp298:
        return LARGE_M2 if is_heavy(vehicle_type) else SMALL_M2
    area_m2, *drags = SP298_BODIES.get(body_of(vehicle_type), SP298_LARGEST)
    return area_m2 * drags[standing]


def platoons(brief: Brief, by_sp298: bool, regime: str, speed_kmh: float, settings: Longitudinal) -> list[Platoon]:
    """In a fire, traffic stands at SP 298's jam density: all the way if one-way, and half if two-way (И.5)."""
    length_km, traffic = brief.tunnel.need("length_m") / 1000, brief.design.traffic_veh_h()

    def drag(per_km: dict[str, float], km: float, standing: bool = False) -> float:
        return km * sum(
            n * settings.drag_area_m2.get(t, drag_area_m2(t, by_sp298, standing)) for t, n in per_km.items()
        )

    if regime == "fire":
        standing = jammed(brief if by_sp298 else replace(brief, settings=Settings(), tables=Tables("sp298-2017")))
        share = settings.fire_standing_share
        share = share if share is not None else 0.5 if brief.tunnel.two_way else 1.0
        return [(drag({t: product(n) for t, n in standing.items()}, share * length_km, True), 0.0)]
    if by_sp298:
        constant, per_km = fleet_of(brief).constant, {t: product(n) for t, n in regime_of(brief, speed_kmh)[1].items()}
        groups = [(drag(per_km, length_km, not speed_kmh), speed_kmh)]
    else:
        constant, stretches = Edition(brief.tables, brief.settings).constant, [(length_km, speed_kmh)]
        if regime == "jam":
            jam_km = min(constant("jam_length_m").value / 1000, length_km)
            stretches = [(jam_km, speed_kmh), (length_km - jam_km, constant("jam_rest_speed_kmh").value)]
        groups = [(drag({t: n / kmh for t, n in traffic.items()}, km), kmh) for km, kmh in stretches]
    directions = Road.of(brief.tunnel, constant("uphill_share")).directions
    return [(area * product(share), sign * kmh / 3.6) for area, kmh in groups for sign, share in directions]
