"""The regimes that are alike under every code: maintenance, and a fire."""

from dataclasses import replace

from .calculator import Code, DesignTask
from .demands import CodeResult, Demand, Term
from .fire import fire_factors

MAINTENANCE, FIRE = "maintenance", "fire"


def during_maintenance(code: Code, task: DesignTask) -> DesignTask:
    return replace(task, case=task.case.during_maintenance(), stricter_limits=code.maintenance_limits(task))


def in_every_regime(code: Code, task: DesignTask, moving_only: bool = False) -> CodeResult:
    """A code's result, with the works, and the fire that a longitudinal system must hold back."""
    result = code.evaluate(task, moving_only)
    bases = list(dict.fromkeys(demand.basis for demand in result.demands))
    if task.case.maintenance and not moving_only:
        works = code.evaluate(during_maintenance(code, task), moving_only=True)
        result.demands += [replace(demand, regime=MAINTENANCE) for demand in works.demands if demand.basis in bases]
    if task.case.has_fire and task.case.ventilation == "longitudinal":
        terms = [Term("critical velocity", fire_factors(task, code.name == "sp298-2017"))]
        result.demands += [Demand(basis, FIRE, 0.0, FIRE, terms) for basis in bases]
    result.demands.sort(key=lambda demand: bases.index(demand.basis))
    return result
