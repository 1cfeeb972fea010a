"""The least flows through the shafts that keep every section within its limits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .carrying import Flows

# For the last digits of floating point, as a share of the air.
ROUNDING = 1e-9
# Of flows that are equally small, those that move least air through the tunnel are taken.
SECTION_AIR_WEIGHT = 1e-3
# Where no flows can meet every rule, these say which gives way first: the cheapest to break.
COST_OF_BREAKING = {"pollutant": 0.01, "least_air": 0.05, "most_air": 0.25, "backflow": 1.0}
_DIFFERENCE_STEP = 1e-5

# From the unknowns, on the last axis, to one number or several.
Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class FlowProblem:
    """One regime. `given_m3_s` is in the order of `Flows.of`, with NaN for each flow to be found."""

    given_m3_s: np.ndarray
    arising_m3_s: np.ndarray
    least_air_m3_s: float
    most_air_m3_s: float

    @cached_property
    def is_free(self) -> np.ndarray:
        return np.isnan(self.given_m3_s)

    def flows(self, free_m3_s: np.ndarray) -> Flows:
        values_m3_s = np.broadcast_to(self.given_m3_s, (*free_m3_s.shape[:-1], len(self.given_m3_s))).copy()
        values_m3_s[..., self.is_free] = free_m3_s
        return Flows.of(values_m3_s)

    def trial_m3_s(self, entry_m3_s: float, exchanged_m3_s: float) -> np.ndarray:
        """The free flows, if each shaft exchanged the same."""
        return np.append(entry_m3_s, np.full(len(self.is_free) - 1, exchanged_m3_s))[self.is_free]

    def room_m3_s(self, flows: Flows) -> dict[str, np.ndarray]:
        """How far the flows are inside each rule: a row for each case of it, and a column for each section or shaft."""
        air_m3_s = flows.air_m3_s[..., None, :]
        return {
            "pollutant": air_m3_s - flows.carried_m3_s(self.arising_m3_s),
            "least_air": air_m3_s - self.least_air_m3_s,
            "most_air": self.most_air_m3_s - air_m3_s,
            "backflow": flows.passing_m3_s[..., None, :],
        }

    def shortfalls_m3_s(self, flows: Flows) -> np.ndarray:
        """By how much each rule is missed in each section, rule after rule."""
        return np.concatenate([np.maximum(0.0, -room.min(axis=-2)) for room in self.room_m3_s(flows).values()])

    def room_allowing_m3_s(self, free_m3_s: np.ndarray, shortfalls_m3_s: np.ndarray) -> np.ndarray:
        """The room in every case of every rule, in one row, if each may be missed by its shortfall."""
        rooms = list(self.room_m3_s(self.flows(free_m3_s)).values())
        allowed = np.split(shortfalls_m3_s[..., None, :], np.cumsum([room.shape[-1] for room in rooms[:-1]]), axis=-1)
        rows = [(room + more).reshape(*free_m3_s.shape[:-1], -1) for room, more in zip(rooms, allowed, strict=True)]
        return np.concatenate(rows, axis=-1)

    def is_met_by(self, flows: Flows, allowed_m3_s: np.ndarray | float = 0.0) -> bool:
        return bool((self.shortfalls_m3_s(flows) <= allowed_m3_s + ROUNDING * abs(flows.air_m3_s).min()).all())

    def effort_m3_s(self, free_m3_s: np.ndarray) -> np.ndarray:
        """What is minimised."""
        flows = self.flows(free_m3_s)
        through_shafts_m3_s = flows.exhaust_m3_s.sum(axis=-1) + flows.supply_m3_s.sum(axis=-1)
        return through_shafts_m3_s + SECTION_AIR_WEIGHT * flows.air_m3_s.sum(axis=-1)


def _minimum(linear_cost: Function, room: Function, start_m3_s: np.ndarray, scale_m3_s: float) -> np.ndarray:
    """Sequential quadratic programming, for unknowns and room that may not be negative, in shares of the scale."""
    from scipy.optimize import minimize

    steps = np.eye(len(start_m3_s))
    cost_slopes = linear_cost(start_m3_s + steps) - linear_cost(start_m3_s)
    cost_slopes /= np.abs(cost_slopes).max()

    def scaled_room(unknowns: np.ndarray) -> np.ndarray:
        return room(unknowns * scale_m3_s) / scale_m3_s

    def room_slopes(unknowns: np.ndarray) -> np.ndarray:
        """Central differences. scipy would call for each unknown in turn, which is far slower."""
        above, below = scaled_room(unknowns + _DIFFERENCE_STEP * np.stack([steps, -steps]))
        return (above - below).T / (2 * _DIFFERENCE_STEP)

    solved = minimize(
        lambda unknowns: unknowns @ cost_slopes,
        start_m3_s / scale_m3_s,
        jac=lambda _: cost_slopes,
        method="SLSQP",
        bounds=[(0.0, None)] * len(start_m3_s),
        constraints={"type": "ineq", "fun": scaled_room, "jac": room_slopes},
        options={"ftol": 1e-12, "maxiter": 200},
    )
    return np.where(solved.x < 1e-11, 0.0, solved.x) * scale_m3_s


def _nearest_m3_s(problem: FlowProblem) -> np.ndarray:
    """Free flows that meet every rule or, if none do, that miss them least. Exchanging all the air usually does."""
    whole_m3_s = problem.trial_m3_s(problem.most_air_m3_s, problem.most_air_m3_s)
    if problem.is_met_by(problem.flows(whole_m3_s)):
        return whole_m3_s
    count, rooms = len(whole_m3_s), problem.room_m3_s(problem.flows(whole_m3_s))
    costs = np.concatenate([np.full(room.shape[-1], COST_OF_BREAKING[rule]) for rule, room in rooms.items()])

    def shortfalls_m3_s(free_m3_s: np.ndarray) -> np.ndarray:
        return problem.shortfalls_m3_s(problem.flows(free_m3_s))

    def descend(start_m3_s: np.ndarray) -> np.ndarray:
        """The unknowns are the free flows, and then the shortfalls."""
        return _minimum(
            lambda unknowns: unknowns[..., count:] @ costs,
            lambda unknowns: problem.room_allowing_m3_s(unknowns[..., :count], unknowns[..., count:]),
            np.concatenate([start_m3_s, shortfalls_m3_s(start_m3_s)]),
            problem.most_air_m3_s,
        )[:count]

    small_m3_s = problem.trial_m3_s(problem.most_air_m3_s, 0.3 * problem.most_air_m3_s)
    return min([whole_m3_s, descend(whole_m3_s), descend(small_m3_s)], key=lambda free: shortfalls_m3_s(free) @ costs)


def least_flows(problem: FlowProblem) -> Flows:
    """The flows with the least sum of exhaust and supply. If none meet every rule, the least that come nearest.

    >>> problem = FlowProblem(np.full(3, np.nan), np.array([[600.0, 400.0]]), 100.0, 600.0)
    >>> least_flows(problem).exhaust_m3_s.round(2).tolist()  # 200 of the first 600 may pass, beside the next 400
    [400.0]
    """
    one_section_m3_s = max(problem.least_air_m3_s, problem.arising_m3_s.sum(axis=1).max())
    at_rest = problem.flows(problem.trial_m3_s(one_section_m3_s, 0.0))
    has_nothing_to_solve = len(problem.is_free) == 1 or not problem.is_free.any()
    if has_nothing_to_solve or (not np.nansum(problem.given_m3_s[1:]) and problem.is_met_by(at_rest)):
        return at_rest

    nearest_m3_s = _nearest_m3_s(problem)
    allowed_m3_s = problem.shortfalls_m3_s(problem.flows(nearest_m3_s))
    candidates_m3_s = [nearest_m3_s]
    # The problem is not convex, so it is approached from two sides.
    for start_m3_s in (nearest_m3_s, problem.trial_m3_s(problem.most_air_m3_s, 0.3 * problem.most_air_m3_s)):
        least_m3_s = _minimum(
            problem.effort_m3_s,
            lambda free_m3_s: problem.room_allowing_m3_s(free_m3_s, allowed_m3_s),
            start_m3_s,
            problem.most_air_m3_s,
        )
        # The solver may stop just outside a rule. A small step towards the flows that are known to serve mends that.
        stepped_m3_s = (least_m3_s + step * (nearest_m3_s - least_m3_s) for step in (0, 1e-8, 1e-6, 1e-4, 1e-2, 1))
        candidates_m3_s.append(next(f for f in stepped_m3_s if problem.is_met_by(problem.flows(f), allowed_m3_s)))
    return problem.flows(min(candidates_m3_s, key=lambda free_m3_s: float(problem.effort_m3_s(free_m3_s))))
