"""The tables of a tunnel's sections, for every code, basis and year."""

from dataclasses import dataclass, field
from itertools import accumulate, groupby

import numpy as np
import polars as pl

from ...codes.calculator import Code, DesignTask
from ...codes.demands import evidence_of
from ...codes.regimes import in_every_regime
from ...notes import Note
from ...records import Rows
from ..jet_fans.sizing import Sizing, with_design_value
from ..settings import Exchange
from . import remarks
from .divided import DividedTunnel, Operation, speed_limit
from .loads import regimes_of
from .proposing import propose
from .scope import USUAL_FROM_M
from .section_results import profile, section_checks, sections

EXCHANGE_TABLES = ("sections", "section_profile", "section_checks", "exchanges", "exchange_fans", "exchange_designs")


@dataclass(frozen=True)
class ExchangeDesign:
    """Each figure is that of the regime which needs most."""

    shafts: int
    shaft_area_m2: float
    exhaust_m3_s: float
    supply_m3_s: float
    air_speed_m_s: float
    fans_running: int | None
    fans_installed: int | None
    axial_kw: float
    power_kw: float | None
    buildable: bool
    evidence: str


def _axial_kw(operation: Operation) -> float:
    return sum(duty.exhaust_fan_kw + duty.supply_fan_kw for duty in operation.duties)


def _all_fans_kw(operation: Operation) -> float | None:
    """None if the jet fans' power is not known."""
    count = operation.balance and operation.balance.count
    return None if count is None or count.power_kw is None else count.power_kw + _axial_kw(operation)


def summary(divided: DividedTunnel) -> ExchangeDesign:
    operations = divided.operations
    balanced = [operation for operation in operations if operation.balance]
    counts = [operation.balance.count for operation in balanced if operation.balance and operation.balance.count]
    powers_kw = [power_kw for operation in balanced if (power_kw := _all_fans_kw(operation)) is not None]
    is_counted = len(counts) == len(balanced)
    governing = max((operation.regime.governing for operation in operations), key=lambda demand: demand.air_m3_s)
    return ExchangeDesign(
        shafts=len(divided.exchanges),
        shaft_area_m2=sum(duty.exhaust_area_m2 + duty.supply_area_m2 for duty in operations[0].duties),
        exhaust_m3_s=max(float(operation.flows.exhaust_m3_s.sum()) for operation in operations),
        supply_m3_s=max(float(operation.flows.supply_m3_s.sum()) for operation in operations),
        air_speed_m_s=max(float(operation.flows.air_m3_s.max()) for operation in operations) / divided.area_m2,
        fans_running=max(count.fans_running for count in counts) if is_counted else None,
        fans_installed=max(count.fans_installed for count in counts) if is_counted else None,
        axial_kw=max(map(_axial_kw, operations)),
        power_kw=max(powers_kw) if len(powers_kw) == len(balanced) else None,
        buildable=divided.is_buildable,
        evidence=evidence_of(governing.terms),
    )


@dataclass
class ExchangeTables:
    rows: dict[str, Rows] = field(default_factory=lambda: {name: Rows() for name in EXCHANGE_TABLES})
    notes: list[Note] = field(default_factory=list)

    def _add_operation(self, divided: DividedTunnel, operation: Operation, nitrogen: str, **whose: object) -> None:
        regime, rows = operation.regime, self.rows
        whose |= {"regime": regime.name, "speed_kmh": regime.speed_kmh}

        def substance(criterion: str | None) -> str | None:
            return nitrogen if criterion == "no2" else criterion

        checks = section_checks(divided, operation)
        for section, of_section in zip(sections(divided, operation, checks), checks, strict=True):
            rows["sections"].add([section], **whose, substance=substance(section.criterion))
            rows["section_checks"].add(of_section, **whose, section=section.section)
        for load in regime.pollutants:
            criterion, points = load.demand.criterion, profile(load, operation.flows, divided.edges_m)
            rows["section_profile"].add(points, **whose, criterion=criterion, substance=substance(criterion))
        rows["exchanges"].add(operation.duties, **whose)
        if divided.exchanges and (balance := operation.balance):
            rows["exchange_fans"].add(
                [balance],
                **whose,
                **vars(balance.losses),
                **(vars(balance.count) if balance.count else {}),
                criterion=regime.governing.criterion,
                substance=substance(regime.governing.criterion),
                evidence=evidence_of(regime.governing.terms),
                air_m3_s=float(operation.flows.air_m3_s.max()),
                too_fast=any(c.check == "max_air_speed" and not c.passed for each in checks for c in each),
                buildable=divided.is_buildable,
                axial_kw=_axial_kw(operation),
                all_fans_kw=_all_fans_kw(operation),
            )

    def _add(self, divided: DividedTunnel, nitrogen: str, **whose: object) -> None:
        for operation in divided.operations:
            self._add_operation(divided, operation, nitrogen, **whose)
        if divided.exchanges:
            self.rows["section_checks"].add(divided.fan_checks, **whose)
            self.rows["exchange_designs"].add([summary(divided)], **whose)
            self.notes += remarks.assumptions(divided)

    def add(self, code: Code, task: DesignTask, sizing: Sizing, given: list[Exchange], unbuildable: list[str]) -> None:
        """One code and year. With no exchanges given, some are proposed where the single section cannot serve."""
        gradient_edges_m = np.array([0.0, *accumulate(section.length_m for section in task.tunnel.profile())])
        is_long = task.tunnel.need("length_m") > USUAL_FROM_M
        in_order, failing, unserved = sorted(given, key=lambda exchange: exchange.position_m), [], []
        for basis, group in groupby(in_every_regime(code, task).demands, lambda demand: demand.basis):
            demands = list(group)
            regimes = regimes_of(demands, gradient_edges_m)
            divided = DividedTunnel(sizing, regimes, speed_limit(sizing, demands), in_order)
            needs_shafts = not given and ((basis in unbuildable and is_long) or not divided.is_within_limits)
            proposal = propose(divided) if needs_shafts else None
            whose = {"code": code.name, "basis": basis, "year": task.case.year, "proposed": proposal is not None}
            self._add(proposal or divided, code.nitrogen(task.tables), **whose)
            if proposal:
                self.notes.append(remarks.outline())
            elif needs_shafts:
                unserved.append(basis)
            elif given and not divided.is_buildable:
                failing.append(basis)
        if failing:
            self.notes.append(remarks.fails(code.title, failing))
        if unserved:
            self.notes.append(remarks.no_outline(code.title, unserved))

    def frames(self) -> dict[str, pl.DataFrame]:
        frames = {name: rows.frame() for name, rows in self.rows.items()}
        return frames | {"exchange_fans": with_design_value(frames["exchange_fans"])}
