"""Air drawn through a jammed shaft tunnel by the vehicles' heat: the Jiangsu draft, annexes D and F."""

from ...codes.fire import GRAVITY_M_S2, HEAT_CAPACITY_KJ_KG_K
from ...vehicles import fuel_of
from .network import Network

JAM_SPEED_KMH = 10.0  # 5.0.2-2
GASOLINE_J_KG = 44e6  # F.0.1


def vehicle_heat_w(fuel_kg_m: float, speed_kmh: float = JAM_SPEED_KMH) -> float:
    """Formula F.0.1.

    >>> round(vehicle_heat_w(7.5e-5), -1)  # D.0.2 prints 9170
    9170.0
    """
    return GASOLINE_J_KG * fuel_kg_m * speed_kmh / 3.6


def jam_heat_w(traffic_veh_h: dict[str, float], length_m: float, fuel_kg_m: float) -> float:
    """Of the whole tunnel, jammed (D.0.1). Annex F's heat is that of burnt fuel, so electric vehicles give none."""
    burning_veh_h = sum(flow for vehicle_type, flow in traffic_veh_h.items() if fuel_of(vehicle_type) != "electric")
    return burning_veh_h / JAM_SPEED_KMH * length_m / 1000 * vehicle_heat_w(fuel_kg_m)


def buoyant_flow_m3_s(network: Network, height_m: float, heat_w: float, outside_c: float) -> float:
    """Formulas D.0.2-3 to D.0.2-7. Air enters at both portals, travels a quarter of the length, and leaves by
    the shafts.

    D.0.2-3 prints L_r where its legend defines that quarter. The coefficient m cancels from the shafts' temperature.
    """
    from scipy.optimize import brentq

    outside, shafts_m2 = network.density_kg_m3, network.shaft_area_m2 * (len(network.lengths_m) - 1)
    if not shafts_m2 or not heat_w:
        return 0.0
    tunnel_loss = network.entry_loss + network.friction_per_m * network.lengths_m.sum() / 4

    def surplus_pa(flow_m3_s: float) -> float:
        warming_k = heat_w / (1000 * HEAT_CAPACITY_KJ_KG_K * flow_m3_s * outside)
        inside = outside * (273 + outside_c) / (273 + outside_c + warming_k)
        losses = (
            outside * (flow_m3_s / 2 / network.area_m2) ** 2 * tunnel_loss
            + inside * (flow_m3_s / shafts_m2) ** 2 * network.shaft_loss
        )
        return GRAVITY_M_S2 * height_m * (outside - inside) - losses / 2

    return float(brentq(surplus_pa, 1e-9, 1e6))  # pyright: ignore[reportArgumentType]
