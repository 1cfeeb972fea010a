"""A naturally ventilated shaft tunnel: its flows, and their supply against each code's demand."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from ...codes.demands import FLOORS
from ...codes.design import Design
from ...codes.evidence import weakest
from ...gases import SECONDS_PER_HOUR
from ...notes import Note, note
from ...records import Rows
from ...tunnel import Tunnel
from ..settings import Fan, Longitudinal, Shafts
from .building import build_network
from .buoyancy import JAM_SPEED_KMH, buoyant_flow_m3_s, vehicle_heat_w
from .junctions import DIVIDING_MAIN, TABLE_START
from .layout import layout_rules
from .network import Network

AIR_CHANGES_PER_H = 5  # The Jiangsu draft, 6.0.6


@dataclass(frozen=True)
class SectionFlow:
    start_m: float
    end_m: float
    air_speed_m_s: float
    shaft_outflow_m3_s: float | None


@dataclass(frozen=True)
class ProfilePoint:
    criterion: str
    position_m: float
    share_of_limit_pct: float


@dataclass(frozen=True)
class Supply:
    criterion: str
    supply_m3_s: float | None
    demand_m3_s: float
    passed: bool | None
    peak_share_of_limit_pct: float | None
    profile: list[ProfilePoint]


def _section_flows(network: Network, speeds_m_s: np.ndarray) -> Iterator[SectionFlow]:
    ends_m, outflows_m3_s = np.cumsum(network.lengths_m), [*network.shaft_flows_m3_s(speeds_m_s), None]
    for end_m, length_m, speed_m_s, outflow_m3_s in zip(
        ends_m, network.lengths_m, speeds_m_s, outflows_m3_s, strict=True
    ):
        yield SectionFlow(end_m - length_m, end_m, speed_m_s, outflow_m3_s)


def _against_demand(
    demands: pl.DataFrame, network: Network, supply_m3_s: float | None, speeds_m_s: np.ndarray | None
) -> Supply:
    """The supply against the worst pollutant and the air changes, with that pollutant along the tunnel."""
    criterion, dilution_m3_s = demands.select("criterion", "air_m3_s").row(demands["air_m3_s"].arg_max() or 0)
    ends_m, profile = np.cumsum(network.lengths_m), []
    if speeds_m_s is not None:
        places_m = np.column_stack([ends_m - network.lengths_m, ends_m]).ravel()
        shares_pct = 100 * dilution_m3_s * network.tracer_s_m3(speeds_m_s).ravel()
        profile = [ProfilePoint(criterion, *point) for point in zip(places_m, shares_pct, strict=True)]
    renewal_m3_s = AIR_CHANGES_PER_H * ends_m[-1] * network.area_m2 / SECONDS_PER_HOUR
    demand_m3_s = max(dilution_m3_s, renewal_m3_s)
    return Supply(
        criterion="air_change" if renewal_m3_s > dilution_m3_s else criterion,
        supply_m3_s=supply_m3_s,
        demand_m3_s=demand_m3_s,
        passed=None if supply_m3_s is None else bool(supply_m3_s >= demand_m3_s),
        peak_share_of_limit_pct=max((point.share_of_limit_pct for point in profile), default=None),
        profile=profile,
    )


def _flow_notes(network: Network, speeds_m_s: np.ndarray | None, speed_kmh: float) -> list[Note]:
    if speeds_m_s is None:
        text = "The shaft network did not converge at {speed} km/h, so no flow is given for it."
        return [note("warning", "shafts", text, speed=float(speed_kmh))]
    notes, main_m_s = [], np.maximum(np.abs(speeds_m_s[:-1]), np.abs(speeds_m_s[1:]))
    if (np.abs(np.diff(speeds_m_s)) < TABLE_START * main_m_s).any():
        text = (
            "Some shafts carry under a tenth of the tunnel's flow, where the draft's junction tables start. "
            "Their losses are extrapolated."
        )
        notes.append(note("warning", "shafts", text))
    area_ratio = network.shaft_area_m2 / network.area_m2
    if len(speeds_m_s) > 1 and not min(DIVIDING_MAIN) <= area_ratio <= max(DIVIDING_MAIN):
        text = (
            "A shaft's area is {ratio} of the tunnel's, outside the draft's junction tables. Their nearest rows "
            "are used."
        )
        notes.append(note("warning", "shafts", text, ratio=round(area_ratio, 3)))
    return notes


def shaft_tables(
    tunnel: Tunnel, design: Design, shafts: Shafts, duct: Longitudinal, fan: Fan | None, air: pl.DataFrame
) -> tuple[dict[str, pl.DataFrame], list[Note]]:
    flows, supplies, profiles, notes, passes_unevenly = Rows(), Rows(), Rows(), [], False
    pollutants = air.filter(~pl.col("criterion").is_in(FLOORS))
    for case in design.cases():
        traffic_veh_h = case.traffic_veh_h()
        for regime, speed_kmh in [*(("normal", speed) for speed in case.speeds()), ("jam", JAM_SPEED_KMH)]:
            network = build_network(tunnel, shafts, duct, fan, traffic_veh_h, speed_kmh)
            labels = {"year": case.year, "regime": regime, "speed_kmh": speed_kmh}
            if regime == "jam":
                demands, speeds_m_s = pollutants.filter(year=case.year, regime="jam"), None
                vehicles = sum(traffic_veh_h.values()) * tunnel.need("length_m") / 1000 / speed_kmh
                heat_w = vehicles * vehicle_heat_w(shafts.fuel_kg_m)
                supply_m3_s = buoyant_flow_m3_s(network, shafts.height_m, heat_w, tunnel.need("temperature_c"))
            else:
                demands = pollutants.filter(pl.col("regime") != "jam", year=case.year, speed_kmh=speed_kmh)
                speeds_m_s, supply_m3_s = network.solve(), None
                notes += _flow_notes(network, speeds_m_s, speed_kmh)
                if speeds_m_s is not None:
                    supply_m3_s = network.supply_m3_s(speeds_m_s)
                    flows.add(_section_flows(network, speeds_m_s), **labels)

            for (code, basis), of_basis in demands.partition_by("code", "basis", as_dict=True).items():
                supply = _against_demand(of_basis, network, supply_m3_s, speeds_m_s)
                whose = labels | {"code": code, "basis": basis, "evidence": weakest(of_basis["evidence"])}
                supplies.add([supply], **whose)
                profiles.add(supply.profile, **whose)
                passes_unevenly |= bool(supply.passed) and (supply.peak_share_of_limit_pct or 0) > 100

    if passes_unevenly:
        text = "The supply meets the demand in total, but a pollutant passes its limit in part of the tunnel."
        notes.append(note("warning", "shafts", text))
    if tunnel.width_m is None:
        notes.append(note("missing", "shafts", "The opening ratio of clause 4.0.9 needs the tunnel's width_m."))
    rules = Rows(layout_rules(tunnel, shafts))
    rows = {"shaft_flows": flows, "shaft_supply": supplies, "shaft_profile": profiles, "shaft_rules": rules}
    return {name: table.frame() for name, table in rows.items()}, notes
