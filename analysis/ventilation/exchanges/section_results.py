"""One regime's sections, their checks, and each pollutant along them. Each record is a row of a table."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...codes.demands import CodeCheck
from ...codes.evidence import Factor
from .carrying import Flows
from .divided import DividedTunnel, Operation
from .loads import AIR_CHANGE, Load
from .solving import ROUNDING

_BACKFLOW_SOURCE = "SP 298.1325800.2017 8.3"


@dataclass(frozen=True)
class SectionAir:
    section: int
    start_m: float
    end_m: float
    air_m3_s: float
    air_speed_m_s: float
    share_of_limit: float | None
    criterion: str | None
    passed: bool


@dataclass(frozen=True)
class ProfilePoint:
    section: int
    position_m: float
    share_of_limit: float


def end_shares(load: Load, flows: Flows, edges_m: np.ndarray) -> np.ndarray:
    """Each section's peak, which is at its end, over the limit. A jam stands wherever is worst for that section."""
    return flows.carried_m3_s(load.between_m3_s(edges_m)).max(axis=0) / flows.air_m3_s


def profile(load: Load, flows: Flows, edges_m: np.ndarray) -> Iterator[ProfilePoint]:
    """A point wherever the line bends, and one on each side of a shaft. For a jam, each point has it at its worst."""
    starts_m = load.jam_starts_m(edges_m)
    bends_m = np.concatenate([edges_m, load.edges_m, starts_m, starts_m + load.jam_length_m])
    points_m = np.union1d(edges_m, bends_m[np.abs(bends_m[:, None] - edges_m).min(axis=1) > 1e-6])
    arising_m3_s = load.between_m3_s(points_m)
    load_m3_s = np.zeros(len(arising_m3_s))
    for k, (start_m, end_m) in enumerate(pairwise(edges_m)):
        if k:
            load_m3_s = load_m3_s * flows.passing_share[k - 1]
        yield ProfilePoint(k + 1, float(start_m), max(0.0, float(load_m3_s.max() / flows.air_m3_s[k])))
        for i in np.flatnonzero((points_m > start_m) & (points_m <= end_m)):
            load_m3_s = load_m3_s + arising_m3_s[:, i - 1]
            yield ProfilePoint(k + 1, float(points_m[i]), float(load_m3_s.max() / flows.air_m3_s[k]))


def _at_most(check: str, value: float, limit: Factor, unit: str) -> CodeCheck:
    return CodeCheck.against(check, value, limit, unit, value <= limit.value * (1 + ROUNDING))


def _at_least(check: str, value: float, limit: Factor, unit: str) -> CodeCheck:
    return CodeCheck.against(check, value, limit, unit, value >= limit.value * (1 - ROUNDING))


def section_checks(divided: DividedTunnel, operation: Operation) -> list[list[CodeCheck]]:
    """For each section. A floor's first factor is the rate or the speed that the code asks for."""
    flows, regime = operation.flows, operation.regime
    checks: list[list[CodeCheck]] = [[] for _ in flows.air_m3_s]
    for load in (load for load in regime.loads if load.demand.terms):
        demand = load.demand
        for of_section, share in zip(checks, end_shares(load, flows, divided.edges_m).tolist(), strict=True):
            if demand.criterion == AIR_CHANGE:
                changes_per_h = demand.factors[0]
                of_section.append(_at_least(AIR_CHANGE, changes_per_h.value / share, changes_per_h, "1/h"))
            else:
                of_section.append(_at_most(demand.criterion, share, demand.limits[0]._replace(value=1.0), ""))
    for of_section, air_m3_s in zip(checks, flows.air_m3_s.tolist(), strict=True):
        speed_m_s = air_m3_s / divided.area_m2
        of_section += [_at_least(floor.criterion, speed_m_s, floor.factors[0], "m/s") for floor in regime.floors]
        of_section.append(_at_most("max_air_speed", speed_m_s, divided.most_speed, "m/s"))
    for k, duty in enumerate(operation.duties):
        arriving = Factor("air_m3_s", float(flows.air_m3_s[k]), _BACKFLOW_SOURCE, "derived")
        checks[k].append(_at_most("backflow", duty.exhaust_m3_s, arriving, "m3/s"))
    return checks


def sections(divided: DividedTunnel, operation: Operation, checks: list[list[CodeCheck]]) -> Iterator[SectionAir]:
    flows = operation.flows
    shares = {load.demand.criterion: end_shares(load, flows, divided.edges_m) for load in operation.regime.pollutants}
    for k, (start_m, end_m) in enumerate(pairwise(divided.edges_m.tolist())):
        worst = max(shares, key=lambda criterion: shares[criterion][k], default=None)
        yield SectionAir(
            section=k + 1,
            start_m=start_m,
            end_m=end_m,
            air_m3_s=float(flows.air_m3_s[k]),
            air_speed_m_s=float(flows.air_m3_s[k]) / divided.area_m2,
            share_of_limit=float(shares[worst][k]) if worst else None,
            criterion=worst,
            passed=all(check.passed for check in checks[k]),
        )
