"""A naturally ventilated shaft tunnel: its flows, and their supply against each code's demand."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from ..codes.evidence import weakest
from ..codes.steps import FLOORS
from ..design import Design
from ..errors import InputError
from ..notes import Note, note
from ..tunnel import Tunnel
from .junctions import DIVIDING_MAIN, SCREEN_LOSSES, TABLE_START, friction_factor
from .longitudinal import DEFAULTS, density_kg_m3, perimeter_m
from .piston import drag_area_m2
from .settings import Fan, Longitudinal, Shafts
from .shaft_buoyancy import JAM_SPEED_KMH, buoyant_flow_m3_s, vehicle_heat_w
from .shaft_layout import layout_rules
from .shaft_network import Network

SHAFT_FRICTION = 0.022  # Table 7.1.3
AIR_CHANGES_PER_H = 5  # 6.0.6
Row = dict[str, Any]


def build_network(
    tunnel: Tunnel,
    shafts: Shafts,
    duct: Longitudinal,
    fan: Fan | None,
    traffic_veh_h: dict[str, float],
    speed_kmh: float,
) -> Network:
    length_m, area_m2, density = tunnel.need("length_m"), tunnel.need("area_m2"), density_kg_m3(tunnel, duct)
    edges = np.concatenate([[0], shafts.places_m(length_m), [length_m]])
    if tunnel.two_way:
        raise InputError("tunnel.two_way", "the draft's shaft method is for one-way traffic", "Remove [shafts]")
    if edges[-2] >= length_m or max(shafts.fans_m, default=0) > length_m:
        raise InputError(
            "shafts", f"a shaft or fan lies beyond the tunnel's {length_m:g} m", "Give metres from the entrance"
        )
    if shafts.fans_m and fan is None:
        raise InputError("shafts.fans_m", "the fans are not described", "Add a [fan] table")
    diameter_m, (friction, entry) = 4 * area_m2 / perimeter_m(tunnel), DEFAULTS[False]
    shaft_friction, rough_mm = SHAFT_FRICTION, shafts.roughness_mm
    if rough_mm:
        friction, shaft_friction = (friction_factor(rough_mm, d) for d in (diameter_m, shafts.equivalent_diameter_m))
    screen = (
        np.interp(shafts.screen_open_pct, list(SCREEN_LOSSES), list(SCREEN_LOSSES.values()))
        if shafts.screen_open_pct
        else 0
    )
    fans = np.histogram(shafts.fans_m, edges)[0]
    drag_m2_h = sum(n * duct.drag_area_m2.get(t, drag_area_m2(t, False, False)) for t, n in traffic_veh_h.items())
    return Network(
        lengths_m=np.diff(edges),
        area_m2=area_m2,
        density_kg_m3=density,
        friction_per_m=(duct.friction_factor or friction) / diameter_m + duct.local_loss / length_m,
        entry_loss=entry if duct.entry_loss is None else duct.entry_loss,
        shaft_area_m2=shafts.area_m2,
        shaft_loss=1 + shafts.loss + float(screen) + shaft_friction * shafts.height_m / shafts.equivalent_diameter_m,
        drag_m2_per_m=drag_m2_h / speed_kmh / 1000,
        traffic_m_s=speed_kmh / 3.6,
        natural_wind_m_s=shafts.natural_wind_m_s,
        fan_pa=(lambda v: fans * fan.per_group * fan.installed_thrust_n(v, density) / area_m2)
        if fan
        else np.zeros_like,
    )


def _flow_rows(network: Network, speeds: np.ndarray) -> Iterator[Row]:
    ends_m, outflows = np.cumsum(network.lengths_m), [*network.shaft_flows_m3_s(speeds), None]
    for end_m, length_m, speed, outflow in zip(ends_m, network.lengths_m, speeds, outflows, strict=True):
        yield {"start_m": end_m - length_m, "end_m": end_m, "air_speed_m_s": speed, "shaft_outflow_m3_s": outflow}


def _against_demand(
    demands: pl.DataFrame, network: Network, supply_m3_s: float | None, tracer: np.ndarray | None
) -> Iterator[tuple[Row, list[Row]]]:
    """For each code and basis: supply against the worst pollutant and the air changes, and that pollutant's profile."""
    ends_m = np.cumsum(network.lengths_m)
    renewal_m3_s = AIR_CHANGES_PER_H * ends_m[-1] * network.area_m2 / 3600
    for own in demands.filter(~pl.col("criterion").is_in(FLOORS)).partition_by("code", "basis"):
        worst = own.row(own["air_m3_s"].arg_max() or 0, named=True)
        row = {key: worst[key] for key in ("code", "basis", "criterion")} | {"evidence": weakest(own["evidence"])}
        profile = [] if tracer is None else 100 * worst["air_m3_s"] * tracer.ravel()
        places_m = np.column_stack([ends_m - network.lengths_m, ends_m]).ravel()
        points = [
            row | {"position_m": x, "share_of_limit_pct": share} for x, share in zip(places_m, profile, strict=False)
        ]
        demand_m3_s, peak = max(worst["air_m3_s"], renewal_m3_s), max(profile, default=None)
        passed = None if supply_m3_s is None else bool(supply_m3_s >= demand_m3_s)
        row |= {"criterion": "air_change"} if renewal_m3_s > worst["air_m3_s"] else {}
        yield (
            row
            | {
                "supply_m3_s": supply_m3_s,
                "demand_m3_s": demand_m3_s,
                "passed": passed,
                "peak_share_of_limit_pct": peak,
            },
            points,
        )


def shaft_tables(
    tunnel: Tunnel, design: Design, shafts: Shafts, duct: Longitudinal, fan: Fan | None, air: pl.DataFrame
) -> tuple[dict[str, list[Row]], list[Note]]:
    rows, notes = defaultdict[str, list[Row]](list), []
    for case in design.cases():
        traffic = case.traffic_veh_h()
        for regime, speed in [*(("normal", speed) for speed in case.speeds()), ("jam", JAM_SPEED_KMH)]:
            network, label = (
                build_network(tunnel, shafts, duct, fan, traffic, speed),
                {"year": case.year, "regime": regime, "speed_kmh": speed},
            )
            demands, supply, tracer = air.filter(year=case.year, regime=regime), None, None
            if regime == "jam":
                heat_w = (
                    vehicle_heat_w(shafts.fuel_kg_m) * sum(traffic.values()) * tunnel.need("length_m") / 1000 / speed
                )
                supply = buoyant_flow_m3_s(network, shafts.height_m, heat_w, tunnel.need("temperature_c"))
            else:
                demands, speeds = (
                    air.filter(pl.col("regime") != "jam", year=case.year, speed_kmh=speed),
                    network.solve(),
                )
                notes += _flow_notes(network, speeds, speed)
                if speeds is not None:
                    supply, tracer = network.supply_m3_s(speeds), network.tracer_s_m3(speeds)
                    rows["shaft_flows"] += [label | row for row in _flow_rows(network, speeds)]
            for row, points in _against_demand(demands, network, supply, tracer):
                rows["shaft_supply"].append(label | row)
                rows["shaft_profile"] += [label | point for point in points]
    if any((row["peak_share_of_limit_pct"] or 0) > 100 and row["passed"] for row in rows["shaft_supply"]):
        notes.append(
            note(
                "warning",
                "shafts",
                "The supply meets the demand in total, but a pollutant passes its limit in part of the tunnel.",
            )
        )
    if tunnel.width_m is None:
        notes.append(note("missing", "shafts", "The opening ratio of clause 4.0.9 needs the tunnel's width_m."))
    return rows | {"shaft_rules": layout_rules(tunnel, shafts)}, notes


def _flow_notes(network: Network, speeds: np.ndarray | None, speed_kmh: float) -> list[Note]:
    if speeds is None:
        return [
            note(
                "warning",
                "shafts",
                "The shaft network did not converge at {speed} km/h, so no flow is given for it.",
                speed=float(speed_kmh),
            )
        ]
    notes, main = [], np.maximum(np.abs(speeds[:-1]), np.abs(speeds[1:]))
    if (np.abs(np.diff(speeds)) < TABLE_START * main).any():
        text = (
            "Some shafts carry under a tenth of the tunnel's flow, where the draft's junction tables start. "
            "Their losses are extrapolated."
        )
        notes.append(note("warning", "shafts", text))
    if len(speeds) > 1 and not min(DIVIDING_MAIN) <= network.shaft_area_m2 / network.area_m2 <= max(DIVIDING_MAIN):
        text = (
            "A shaft's area is {ratio} of the tunnel's, outside the draft's junction tables. Their nearest rows "
            "are used."
        )
        notes.append(note("warning", "shafts", text, ratio=round(network.shaft_area_m2 / network.area_m2, 3)))
    return notes
