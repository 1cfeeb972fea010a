"""One code, basis and year with its shafts in their places: the flows, the fans and the checks of every regime."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...codes.calculator import Airway
from ...codes.chinese.jtg_2014 import Jtg2014
from ...codes.demands import CodeCheck, Demand
from ...codes.evidence import Factor
from ...codes.second_hand.point_code import PointCode
from ...errors import InputError
from ..jet_fans.sizing import Balance, Sizing
from ..settings import Exchange
from .carrying import Flows
from .loads import Regime
from .shaft_fans import Shaft, ShaftDuty
from .solving import FlowProblem, least_flows
from .thrust import divided_balance

# Where the jet fans do not fit, the sections' speed is lowered by such steps, and the shafts take over.
SPEED_STEP_M_S = 0.25


def speed_limit(sizing: Sizing, demands: list[Demand]) -> Factor:
    """The code's own for a longitudinal section, or the user's if that is lower. A code known only from a few
    points takes that of JTG/T D70/2-02-2014, as it does its other limits."""
    is_borrowed = isinstance(sizing.code, PointCode) and not sizing.duct.by_sp298
    checks = (Jtg2014() if is_borrowed else sizing.code).checks(replace(sizing.task, airway=Airway()), demands)
    check = next(check for check in checks if check.check == "max_air_speed")
    assert check.limit is not None
    users_m_s = sizing.duct.settings.max_air_speed_m_s
    if users_m_s and users_m_s < check.limit:
        return Factor("max_air_speed_m_s", users_m_s, "design file", "user")
    return Factor("max_air_speed_m_s", check.limit, check.source, check.evidence)


@dataclass(frozen=True)
class Operation:
    """How the tunnel runs in one regime. A fire has no balance if the lanes for its standing traffic are not given."""

    regime: Regime
    flows: Flows
    is_within_limits: bool
    duties: list[ShaftDuty]
    balance: Balance | None


@dataclass(frozen=True)
class DividedTunnel:
    """`exchanges` are in driving order. With none, it is the single section."""

    sizing: Sizing
    regimes: list[Regime]
    most_speed: Factor
    exchanges: list[Exchange]

    @property
    def area_m2(self) -> float:
        return self.sizing.task.tunnel.need("area_m2")

    @cached_property
    def edges_m(self) -> np.ndarray:
        shafts_m = [exchange.position_m for exchange in self.exchanges]
        return np.array([0.0, *shafts_m, self.sizing.task.tunnel.need("length_m")])

    def _problem(self, regime: Regime, most_m_s: float) -> FlowProblem:
        of_shafts = [flow for each in self.exchanges for flow in (each.exhaust_m3_s, each.supply_m3_s)]
        given_m3_s = np.array([self.sizing.duct.settings.entry_air_m3_s, *of_shafts], dtype=float)
        return FlowProblem(
            given_m3_s, regime.between_m3_s(self.edges_m), regime.least_air_m3_s, most_m_s * self.area_m2
        )

    def _require_forward(self, flows: Flows) -> None:
        for exchange, after_m3_s in zip(self.exchanges, flows.air_m3_s[1:], strict=True):
            if after_m3_s <= 0:
                cause = f"after the shaft at {exchange.position_m:g} m the air would stand still or flow backwards"
                raise InputError("exchanges", cause, "Exhaust less, or leave a flow out so that it is solved for")

    def _operate(self, all_flows: list[Flows]) -> list[Operation]:
        sizing, operations = self.sizing, []
        most_exhaust_m3_s = np.max([flows.exhaust_m3_s for flows in all_flows], axis=0).tolist()
        most_supply_m3_s = np.max([flows.supply_m3_s for flows in all_flows], axis=0).tolist()
        shafts = [
            Shaft(*each, self.area_m2, sizing.duct.density_kg_m3)
            for each in zip(self.exchanges, most_exhaust_m3_s, most_supply_m3_s, strict=True)
        ]
        for regime, flows in zip(self.regimes, all_flows, strict=True):
            self._require_forward(flows)
            duties = [
                shaft.duty(float(flows.air_m3_s[k]), float(flows.exhaust_m3_s[k]), float(flows.supply_m3_s[k]))
                for k, shaft in enumerate(shafts)
            ]
            balance = None
            if regime.name != "fire" or sizing.task.tunnel.lanes:
                ((_, traffic),) = sizing.traffic(regime.name, regime.speed_kmh)
                rises_pa = sum(duty.pressure_rise_pa for duty in duties)
                balance = divided_balance(sizing, regime.name, traffic, np.diff(self.edges_m), flows.air_m3_s, rises_pa)
            is_within_limits = self._problem(regime, self.most_speed.value).is_met_by(flows)
            operations.append(Operation(regime, flows, is_within_limits, duties, balance))
        return operations

    def _fan_checks(self, operations: list[Operation]) -> list[CodeCheck]:
        balances = [operation.balance for operation in operations if operation.balance]
        return self.sizing.checks(balances, np.diff(self.edges_m).tolist())

    def _lacks_room(self, operation: Operation) -> bool:
        return any(not check.passed and check.check != "group_width" for check in self._fan_checks([operation]))

    @cached_property
    def operations(self) -> list[Operation]:
        """The least flows at the code's speed. Where those need more jet fans than fit, the least at a lower one."""
        speeds_m_s = [self.most_speed.value] * len(self.regimes)
        all_flows = [least_flows(self._problem(regime, self.most_speed.value)) for regime in self.regimes]
        while True:
            operations = self._operate(all_flows)
            crowded = [k for k, operation in enumerate(operations) if self._lacks_room(operation)]
            if not crowded or not self.exchanges:
                return operations
            for k in crowded:
                fastest_m_s = min(speeds_m_s[k], float(all_flows[k].air_m3_s.max()) / self.area_m2)
                speeds_m_s[k] = fastest_m_s - SPEED_STEP_M_S
                slower = self._problem(self.regimes[k], max(speeds_m_s[k], SPEED_STEP_M_S))
                all_flows[k] = least_flows(slower)
                if speeds_m_s[k] < SPEED_STEP_M_S or not slower.is_met_by(all_flows[k]):
                    return operations

    @cached_property
    def fan_checks(self) -> list[CodeCheck]:
        return self._fan_checks(self.operations)

    @property
    def is_within_limits(self) -> bool:
        return all(operation.is_within_limits for operation in self.operations)

    @property
    def is_buildable(self) -> bool:
        return self.is_within_limits and all(check.passed for check in self.fan_checks)
