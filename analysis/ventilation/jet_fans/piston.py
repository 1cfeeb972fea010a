"""The vehicles in a tunnel in each regime, as the drag areas that push or brake its air."""

from dataclasses import replace
from typing import NamedTuple

from ...codes.calculator import DesignTask
from ...codes.evidence import product
from ...codes.lookup import Tables
from ...codes.road import Road, Vehicles
from ...codes.sp298.fleet import Settings
from ...codes.sp298.regimes import jammed_per_km, vehicles_per_km
from ...vehicles import body_of, is_heavy
from ..settings import Longitudinal

# Frontal area times drag coefficient: JTJ 026.1-1999, 3.5.3, and the Jiangsu draft, C.0.2.
SMALL_M2, LARGE_M2 = 2.13 * 0.5, 5.37 * 1.0


class Body(NamedTuple):
    area_m2: float
    moving_drag: float
    standing_drag: float


# SP 298.1325800.2017, table 9.5. A heavy truck takes the larger class.
SP298_BODIES = {
    "car": Body(2, 0.35, 0.4),
    "light_truck": Body(3, 0.35, 0.4),
    "medium_truck": Body(5, 0.8, 1.0),
    "bus": Body(5, 0.8, 1.0),
}
SP298_LARGEST = Body(7, 0.8, 1.0)


class Platoon(NamedTuple):
    """Vehicles at one speed, which is positive towards the exit."""

    drag_area_m2: float
    speed_m_s: float


def drag_area_m2(vehicle_type: str, settings: Longitudinal, by_sp298: bool = False, standing: bool = False) -> float:
    if vehicle_type in settings.drag_area_m2:
        return settings.drag_area_m2[vehicle_type]
    if not by_sp298:
        return LARGE_M2 if is_heavy(vehicle_type) else SMALL_M2
    body = SP298_BODIES.get(body_of(vehicle_type), SP298_LARGEST)
    return body.area_m2 * (body.standing_drag if standing else body.moving_drag)


def _numbers(vehicles: Vehicles) -> dict[str, float]:
    return {vehicle_type: product(factors) for vehicle_type, factors in vehicles.items()}


def platoons(
    task: DesignTask, road: Road, by_sp298: bool, regime: str, speed_kmh: float, settings: Longitudinal
) -> list[Platoon]:
    length_km = task.tunnel.need("length_m") / 1000

    def platoon(per_km: dict[str, float], stretch_km: float, speed_kmh: float) -> Platoon:
        drag_m2_km = sum(n * drag_area_m2(t, settings, by_sp298, standing=not speed_kmh) for t, n in per_km.items())
        return Platoon(stretch_km * drag_m2_km, speed_kmh / 3.6)

    def flowing(stretch_km: float, speed_kmh: float) -> Platoon:
        return platoon({t: flow / speed_kmh for t, flow in task.case.traffic_veh_h().items()}, stretch_km, speed_kmh)

    def constant(name: str) -> float:
        return task.tables.setting(task.settings, name).value

    if regime == "fire":
        # Traffic stands at SP 298's jam density: all the way if one-way, and half if two-way (И.5).
        sp298_task = task if by_sp298 else replace(task, settings=Settings(), tables=Tables("sp298-2017"))
        standing_share = settings.fire_standing_share
        if standing_share is None:
            standing_share = 0.5 if task.tunnel.two_way else 1.0
        return [platoon(_numbers(jammed_per_km(sp298_task)), standing_share * length_km, 0.0)]

    if by_sp298:
        both_ways = [platoon(_numbers(vehicles_per_km(task, speed_kmh)), length_km, speed_kmh)]
    elif regime == "jam":
        jam_km = min(constant("jam_length_m") / 1000, length_km)
        both_ways = [flowing(jam_km, speed_kmh), flowing(length_km - jam_km, constant("jam_rest_speed_kmh"))]
    else:
        both_ways = [flowing(length_km, speed_kmh)]
    return [
        Platoon(each.drag_area_m2 * product(direction.share), direction.sign * each.speed_m_s)
        for each in both_ways
        for direction in road.directions
    ]
