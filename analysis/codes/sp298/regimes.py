"""The traffic regimes of SP 298.1325800.2017, 5.2, and how many vehicles each puts in a kilometre (annex Е)."""

from ...vehicles import is_heavy
from ..calculator import DesignTask
from ..evidence import given
from ..road import Vehicles, hourly_flows


def mean_pcu(traffic_veh_h: dict[str, float], heavy_pcu: float) -> float:
    """Passenger-car units for each vehicle: 1 + (k - 1) * the heavy share (Е.15).

    >>> mean_pcu({"car_gasoline": 80.0, "bus_diesel": 20.0}, 3.0)
    1.4
    """
    units = sum(flow * (heavy_pcu if is_heavy(vehicle_type) else 1) for vehicle_type, flow in traffic_veh_h.items())
    return units / sum(traffic_veh_h.values())


def jammed_per_km(task: DesignTask) -> Vehicles:
    """Standing traffic, over all lanes: the jam's pcu/km over the mean pcu of a vehicle (Е.14, Е.15)."""
    traffic_veh_h, heavy_pcu = task.case.traffic_veh_h(), task.tables.setting(task.settings, "jam_heavy_pcu")
    density = [
        task.tables.setting(task.settings, "jam_pcu_km", f"{task.settings.location}_jam_pcu_km"),
        given("lanes", task.tunnel.need("lanes")),
        heavy_pcu._replace(symbol="mean_pcu", value=mean_pcu(traffic_veh_h, heavy_pcu.value)).divisor,
    ]
    everyone_veh_h = sum(traffic_veh_h.values())
    return {t: [*density, given("share", flow / everyone_veh_h)] for t, flow in traffic_veh_h.items() if flow}


def regime_at(task: DesignTask, speed_kmh: float) -> str:
    """А is `normal`, Б `slow`, В `crawl` and Г `jam`."""
    if not speed_kmh:
        return "jam"
    if speed_kmh >= task.tables.constant("slow_below_kmh").value:
        return "normal"
    return "slow" if speed_kmh >= task.tables.constant("crawl_below_kmh").value else "crawl"


def vehicles_per_km(task: DesignTask, speed_kmh: float) -> Vehicles:
    """Flow over speed (Е.1 to Е.6). Slow traffic is only a share of the peak flow."""
    regime = regime_at(task, speed_kmh)
    if regime == "jam":
        return jammed_per_km(task)
    per_km = [given("speed_kmh", speed_kmh).divisor]
    if regime != "normal":
        default = f"{task.settings.location}_{'two' if task.tunnel.two_way else 'one'}_way_slow_share"
        per_km.insert(0, task.tables.setting(task.settings, "slow_share", default))
    return {vehicle_type: flow + per_km for vehicle_type, flow in hourly_flows(task.case.traffic_veh_h()).items()}
