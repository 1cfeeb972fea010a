"""The tables of a tunnel's sections, shafts and fires."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, pairwise

import numpy as np

from ...codes.calculator import CodeCheck, evidence_of
from ...codes.evidence import Factor
from ...common.records import TableRows
from .flows import AIR_CHANGE, ROUNDING, DilutionLoad, ExchangeFlows
from .plant import DividedTunnel, OperatingPoint, PlantInYear

EXCHANGE_TABLES = (
    "sections",
    "section_profile",
    "section_checks",
    "exchanges",
    "exchange_fans",
    "exchange_designs",
    "axial_fans",
    "fire_cases",
)
_BACKFLOW_SOURCE = "SP 298.1325800.2017 8.3"

# --- One regime's sections, their checks, and each pollutant along them


@dataclass(frozen=True)
class SectionAir:
    """A row of the table `sections`.

    Attributes:
        section: Counted from 1, at the entrance.
        share_of_limit: The worst pollutant at the section's end, over its limit. None in a regime with no pollutant.
        criterion: That pollutant's.
        passed: Whether the section passes all of its checks.
    """

    section: int
    start_m: float
    end_m: float
    air_m3_s: float
    air_speed_m_s: float
    share_of_limit: float | None
    criterion: str | None
    passed: bool


@dataclass(frozen=True)
class SectionProfilePoint:
    """A row of the table `section_profile`: one pollutant at one place, over its limit."""

    section: int
    position_m: float
    share_of_limit: float


def _end_shares(load: DilutionLoad, flows: ExchangeFlows, edges_m: np.ndarray) -> np.ndarray:
    """Each section's peak, which is at its end, over the limit. A jam stands wherever is worst for that section."""
    return flows.carried_m3_s(load.between_m3_s(edges_m)).max(axis=0) / flows.air_m3_s


def _profile(load: DilutionLoad, flows: ExchangeFlows, edges_m: np.ndarray) -> Iterator[SectionProfilePoint]:
    """A point wherever the line bends, and one on each side of a shaft. For a jam, each point has it at its worst."""
    starts_m = load.jam_starts_m(edges_m)
    bends_m = np.concatenate([edges_m, load.edges_m, starts_m, starts_m + load.jam_length_m])
    is_between_edges = np.abs(bends_m[:, None] - edges_m).min(axis=1) > 1e-6
    points_m = np.union1d(edges_m, bends_m[is_between_edges])
    arising_m3_s = load.between_m3_s(points_m)
    load_m3_s = np.zeros(len(arising_m3_s))
    for k, (start_m, end_m) in enumerate(pairwise(edges_m)):
        if k:
            load_m3_s = load_m3_s * flows.passing_share[k - 1]
        yield SectionProfilePoint(k + 1, float(start_m), max(0.0, float(load_m3_s.max() / flows.air_m3_s[k])))
        for i in np.flatnonzero((points_m > start_m) & (points_m <= end_m)):
            load_m3_s = load_m3_s + arising_m3_s[:, i - 1]
            yield SectionProfilePoint(k + 1, float(points_m[i]), float(load_m3_s.max() / flows.air_m3_s[k]))


def _at_most(check: str, value: float, limit: Factor, unit: str) -> CodeCheck:
    return CodeCheck.against(check, value, limit, unit, value <= limit.value * (1 + ROUNDING))


def _at_least(check: str, value: float, limit: Factor, unit: str) -> CodeCheck:
    return CodeCheck.against(check, value, limit, unit, value >= limit.value * (1 - ROUNDING))


def _section_checks(divided: DividedTunnel, point: OperatingPoint) -> list[list[CodeCheck]]:
    """For each section. A floor's first factor is the rate or the speed that the code asks for."""
    flows = point.flows
    regime = point.regime
    checks: list[list[CodeCheck]] = [[] for _ in flows.air_m3_s]
    for load in regime.loads:
        demand = load.demand
        if not demand.terms:
            continue
        for of_section, share in zip(checks, _end_shares(load, flows, divided.edges_m).tolist(), strict=True):
            if demand.criterion == AIR_CHANGE:
                changes_per_h = demand.factors[0]
                of_section.append(_at_least(AIR_CHANGE, changes_per_h.value / share, changes_per_h, "1/h"))
            else:
                whole_limit = demand.limits[0]._replace(value=1.0)
                of_section.append(_at_most(demand.criterion, share, whole_limit, ""))
    for of_section, air_m3_s in zip(checks, flows.air_m3_s.tolist(), strict=True):
        speed_m_s = air_m3_s / divided.demands.area_m2
        # Beyond the shaft that draws out a fire's smoke, the air is meant to stand.
        floors = regime.floors if air_m3_s else []
        of_section += [_at_least(floor.criterion, speed_m_s, floor.factors[0], "m/s") for floor in floors]
        of_section.append(_at_most("max_air_speed", speed_m_s, divided.demands.max_speed, "m/s"))
    for k, duty in enumerate(point.duties):
        arriving = Factor("air_m3_s", float(flows.air_m3_s[k]), _BACKFLOW_SOURCE, "derived")
        checks[k].append(_at_most("backflow", duty.exhaust_m3_s, arriving, "m3/s"))
    return checks


def _sections(divided: DividedTunnel, point: OperatingPoint, checks: list[list[CodeCheck]]) -> Iterator[SectionAir]:
    flows = point.flows
    shares = {load.demand.criterion: _end_shares(load, flows, divided.edges_m) for load in point.regime.pollutants}
    for k, (start_m, end_m) in enumerate(pairwise(divided.edges_m.tolist())):
        worst = max(shares, key=lambda criterion: shares[criterion][k], default=None)
        yield SectionAir(
            section=k + 1,
            start_m=start_m,
            end_m=end_m,
            air_m3_s=float(flows.air_m3_s[k]),
            air_speed_m_s=float(flows.air_m3_s[k]) / divided.demands.area_m2,
            share_of_limit=float(shares[worst][k]) if worst else None,
            criterion=worst,
            passed=all(check.passed for check in checks[k]),
        )


# --- The tables


@dataclass
class ExchangeTables:
    """Gathers the rows of each of `EXCHANGE_TABLES`."""

    rows: dict[str, TableRows] = field(default_factory=lambda: {name: TableRows() for name in EXCHANGE_TABLES})

    def add(self, plant: PlantInYear, nitrogen: str, **labels: object) -> None:
        """Add one code, basis and year.

        Args:
            plant: The tunnel in that year.
            nitrogen: What the code means by NO2.
            labels: The cells that say whose rows these are.
        """
        for point in plant.operating_points:
            self._add_regime(plant, point, nitrogen, **labels)
        if not plant.tunnel.exchanges:
            return
        self.rows["section_checks"].add([*plant.fan_checks, *plant.opening_checks, plant.tunnel.smoke_path], **labels)
        self.rows["exchange_designs"].add([plant.summary], **labels)
        self.rows["axial_fans"].add(plant.axial_fans, **labels)
        for fire, point in zip(plant.fires, plant.in_fires, strict=True):
            of_jet_fans = vars(fire.balance) | fire.balance.details() if fire.balance else {}
            cells = {name: cell for name, cell in of_jet_fans.items() if name not in ("losses", "count")}
            self.rows["fire_cases"].add([fire], **labels, **cells, all_fans_kw=point.all_fans_kw)

    def _add_regime(self, plant: PlantInYear, point: OperatingPoint, nitrogen: str, **labels: object) -> None:
        divided = plant.tunnel
        regime = point.regime
        labels |= {"regime": regime.name, "speed_kmh": regime.speed_kmh}

        def substance(criterion: str | None) -> str | None:
            return nitrogen if criterion == "no2" else criterion

        checks = _section_checks(divided, point)
        for section, of_section in zip(_sections(divided, point, checks), checks, strict=True):
            self.rows["sections"].add([section], **labels, substance=substance(section.criterion))
            self.rows["section_checks"].add(of_section, **labels, section=section.section)
        for load in regime.pollutants:
            criterion = load.demand.criterion
            profile = _profile(load, point.flows, divided.edges_m)
            self.rows["section_profile"].add(profile, **labels, criterion=criterion, substance=substance(criterion))
        self.rows["exchanges"].add(point.duties, **labels)
        if divided.exchanges and point.balance:
            speed_checks = [check for check in chain(*checks) if check.check == "max_air_speed"]
            self.rows["exchange_fans"].add(
                [point.balance],
                **labels,
                **point.balance.details(),
                criterion=regime.governing.criterion,
                substance=substance(regime.governing.criterion),
                evidence=evidence_of(regime.governing.terms),
                air_m3_s=float(point.flows.air_m3_s.max()),
                too_fast=not all(check.passed for check in speed_checks),
                buildable=plant.is_buildable,
                axial_kw=point.axial_kw,
                all_fans_kw=point.all_fans_kw,
            )
