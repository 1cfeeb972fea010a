"""A code's demands, laid out along the tunnel.

A pollutant's *load* is the air that would dilute it to its limit, in m3/s. Load over air is its share of the limit.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from ...codes.demands import FLOORS, Demand, Term
from ...codes.evidence import product

AIR_CHANGE = "air_change"


def _up_to_each_m3_s(terms: list[Term], edges_m: np.ndarray) -> np.ndarray:
    """The terms' air from the entrance to each edge. One with no place of its own is spread over the whole tunnel."""
    load_m3_s = np.zeros(len(edges_m))
    for term in terms:
        load_m3_s += np.interp(edges_m, term.along_m or (0.0, edges_m[-1]), (0.0, product(term.factors)))
    return load_m3_s


@dataclass(frozen=True)
class Load:
    """One criterion's load, summed from the entrance to each change of gradient."""

    demand: Demand
    edges_m: np.ndarray
    moving_m3_s: np.ndarray
    # What a jam from the entrance to there would add to it.
    jam_adds_m3_s: np.ndarray
    jam_length_m: float

    @classmethod
    def of(cls, demand: Demand, edges_m: np.ndarray) -> "Load":
        if demand.movable_jam is None:
            return cls(demand, edges_m, _up_to_each_m3_s(demand.terms, edges_m), np.zeros(len(edges_m)), 0.0)
        jam = demand.movable_jam()
        moving_m3_s = _up_to_each_m3_s(jam.moving, edges_m)
        return cls(demand, edges_m, moving_m3_s, _up_to_each_m3_s(jam.jammed, edges_m) - moving_m3_s, jam.length_m)

    @property
    def latest_jam_start_m(self) -> float:
        return max(0.0, self.edges_m[-1] - self.jam_length_m)

    def jam_starts_m(self, positions_m: np.ndarray) -> np.ndarray:
        """A load is piecewise linear in the jam's place, so it peaks with an end of the jam on an edge or a shaft."""
        if not self.jam_length_m:
            return np.zeros(1)
        ends_m = np.concatenate([self.edges_m, positions_m])
        return np.unique(np.concatenate([ends_m, ends_m - self.jam_length_m]).clip(0, self.latest_jam_start_m))

    def between_m3_s(self, positions_m: np.ndarray) -> np.ndarray:
        """The load that arises between each position and the next: a row for each place of the jam."""
        starts_m = self.jam_starts_m(positions_m)[:, None]
        jammed_to_m = np.clip(positions_m, starts_m, starts_m + self.jam_length_m)
        moving_m3_s = np.interp(positions_m, self.edges_m, self.moving_m3_s)
        return np.diff(moving_m3_s + np.interp(jammed_to_m, self.edges_m, self.jam_adds_m3_s), axis=1)

    def worst_from_m3_s(self, start_m: float, ends_m: np.ndarray) -> np.ndarray:
        """The load that arises from one start to each of many ends, with the jam at its worst for that stretch."""
        moving_m3_s = np.interp(ends_m, self.edges_m, self.moving_m3_s)
        moving_m3_s -= np.interp(start_m, self.edges_m, self.moving_m3_s)
        if not self.jam_length_m:
            return moving_m3_s
        at_edges_m = np.tile(self.jam_starts_m(np.array([start_m]))[:, None], len(ends_m))
        starts_m = np.vstack([at_edges_m, ends_m, ends_m - self.jam_length_m]).clip(0, self.latest_jam_start_m)
        adds_m3_s = [
            np.interp(np.clip(jam_edge_m, start_m, ends_m), self.edges_m, self.jam_adds_m3_s)
            for jam_edge_m in (starts_m, starts_m + self.jam_length_m)
        ]
        return moving_m3_s + (adds_m3_s[1] - adds_m3_s[0]).max(axis=0)


@dataclass(frozen=True)
class Regime:
    """What one regime asks of every section.

    The air changes are a load too, since air that passes a shaft is no fresher for it: at their limit, the air has
    been in the tunnel for the time of one change. The least speed and a fire's speed are floors of each section's air.
    """

    name: str
    speed_kmh: float
    loads: list[Load]
    floors: list[Demand]

    @property
    def pollutants(self) -> list[Load]:
        return [load for load in self.loads if load.demand.criterion != AIR_CHANGE]

    @cached_property
    def least_air_m3_s(self) -> float:
        return max((floor.air_m3_s for floor in self.floors), default=0.0)

    @cached_property
    def governing(self) -> Demand:
        """The demand that would govern a single section."""
        return max([*(load.demand for load in self.loads), *self.floors], key=lambda demand: demand.air_m3_s)

    def between_m3_s(self, positions_m: np.ndarray) -> np.ndarray:
        """A row for each criterion and place of the jam."""
        nothing = np.zeros((1, len(positions_m) - 1))
        return np.vstack([load.between_m3_s(positions_m) for load in self.loads] or [nothing])


def regimes_of(demands: Iterable[Demand], gradient_edges_m: np.ndarray) -> list[Regime]:
    """The regimes of one basis."""
    regimes = []
    for (name, speed_kmh), group in groupby(demands, lambda demand: (demand.regime, float(demand.speed_kmh))):
        of_regime = list(group)
        floors = [demand for demand in of_regime if demand.criterion in FLOORS and demand.criterion != AIR_CHANGE]
        loads = [Load.of(demand, gradient_edges_m) for demand in of_regime if demand not in floors]
        regimes.append(Regime(name, speed_kmh, loads, floors))
    return regimes
