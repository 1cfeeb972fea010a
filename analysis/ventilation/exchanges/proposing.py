"""An outline for a tunnel that one section cannot serve: the fewest shafts that do, and where."""

from dataclasses import replace

import numpy as np

from ..settings import Exchange
from .divided import DividedTunnel
from .loads import Regime
from .scope import MAX_EXCHANGES, SHORTEST_SECTION_M

# Shafts are placed on whole multiples of this.
GRID_M = 10.0


def _worst_load_m3_s(regimes: list[Regime], start_m: float, ends_m: np.ndarray) -> np.ndarray:
    """The most that arises from one start to each end, in any regime and with the jam anywhere."""
    worst_m3_s = np.zeros(len(ends_m))
    for load in (load for regime in regimes for load in regime.loads):
        worst_m3_s = np.maximum(worst_m3_s, load.worst_from_m3_s(start_m, ends_m))
    return worst_m3_s


def _furthest_shafts_m(regimes: list[Regime], length_m: float, air_m3_s: float) -> list[float] | None:
    """Each shaft as far on as that much fresh air lasts, which takes the fewest. None if too many are needed."""
    shafts_m: list[float] = []
    while len(shafts_m) <= MAX_EXCHANGES:
        start_m = shafts_m[-1] if shafts_m else 0.0
        ends_m = np.append(np.arange(start_m + SHORTEST_SECTION_M, length_m - SHORTEST_SECTION_M, GRID_M), length_m)
        reached_m = ends_m[_worst_load_m3_s(regimes, start_m, ends_m) <= air_m3_s]
        if not len(reached_m):
            return None
        if reached_m[-1] == length_m:
            return shafts_m
        shafts_m.append(float(reached_m[-1]))
    return None


def even_shafts_m(regimes: list[Regime], length_m: float, count: int) -> list[float]:
    """The places for at most so many shafts at which the worst section's load is least, found by bisection."""
    too_little_m3_s, enough_m3_s = 0.0, float(_worst_load_m3_s(regimes, 0.0, np.array([length_m]))[0])
    shafts_m: list[float] = []
    while enough_m3_s - too_little_m3_s > 1e-4 * enough_m3_s:
        air_m3_s = (too_little_m3_s + enough_m3_s) / 2
        trial_m = _furthest_shafts_m(regimes, length_m, air_m3_s)
        if trial_m is None or len(trial_m) > count:
            too_little_m3_s = air_m3_s
        else:
            enough_m3_s, shafts_m = air_m3_s, trial_m
    return shafts_m


def propose(undivided: DividedTunnel) -> DividedTunnel | None:
    """The count starts at the fewest that keep the air within its speed, and rises until the jet fans fit."""
    regimes, length_m = undivided.regimes, float(undivided.edges_m[-1])
    most_air_m3_s = undivided.most_speed.value * undivided.area_m2
    fewest_m = _furthest_shafts_m(regimes, length_m, most_air_m3_s)
    if fewest_m is None or any(regime.least_air_m3_s > most_air_m3_s for regime in regimes):
        return None
    for count in range(max(1, len(fewest_m)), MAX_EXCHANGES + 1):
        exchanges = [Exchange(position_m=position_m) for position_m in even_shafts_m(regimes, length_m, count)]
        divided = replace(undivided, exchanges=exchanges)
        if exchanges and divided.is_buildable:
            return divided
        if any(check.check == "group_width" and not check.passed for check in divided.fan_checks):
            return None
    return None
