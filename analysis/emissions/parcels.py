"""Following the air from one station to the next, and counting the vehicles that it meets.

Every series is an array over one grid of minutes, with NaN where nothing is known. Times are in minutes
from the grid's start, so element i is the mean from i to i + 1.
"""

from dataclasses import dataclass, replace

import numpy as np

MAX_TRAVEL_MIN = 120.0
# How far single vehicles stray from the mean speed. It blurs their passage far from the counter.
SPEED_SPREAD = 0.1
# Gauss-Hermite points for the spread of the distance that dispersion adds or takes away.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


@dataclass(frozen=True)
class Stream:
    """Traffic counted at one place, going one way. `counts` has a column for each class, then one for all."""

    position_m: float
    direction: int
    speed_m_min: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True)
class Flow:
    air_m_min: np.ndarray
    streams: list[Stream]
    length_m: float | None = None

    def window(self, start: int, end: int) -> "Flow":
        cut = slice(start, end)
        streams = [replace(s, speed_m_min=s.speed_m_min[cut], counts=s.counts[cut]) for s in self.streams]
        return Flow(self.air_m_min[cut], streams, self.length_m)


@dataclass(frozen=True)
class Parcels:
    """The air that reaches one station of a pair from the other.

    `arrival` is the minute in which it does; `sign` is 1 if it travels towards the exit. `departure` has a
    column for each dispersed path. `vehicles` is X_k of the balance, with all vehicles in its last column.
    `earlier` is the same from the portal to the upstream station: only a guide to timing, and NaN where unknown.
    """

    arrival: np.ndarray
    sign: np.ndarray
    departure: np.ndarray
    vehicles: np.ndarray
    earlier: np.ndarray

    def upstream(self, at_a: np.ndarray, at_b: np.ndarray) -> np.ndarray:
        """The concentration with which each parcel set out."""
        centres, found = np.arange(len(at_a)) + 0.5, np.empty(len(self.arrival))
        for series, own in ((at_a, self.sign > 0), (at_b, self.sign < 0)):
            found[own] = np.interp(self.departure[own].T, centres, series, np.nan, np.nan).T @ _WEIGHTS / _WEIGHTS.sum()
        return found

    def downstream(self, at_a: np.ndarray, at_b: np.ndarray) -> np.ndarray:
        return np.where(self.sign > 0, at_b[self.arrival], at_a[self.arrival])


def bridged(values: np.ndarray, longest: int) -> np.ndarray:
    """A series with its gaps of up to `longest` minutes filled in along a straight line."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) in (0, len(values)):
        return values
    minutes = np.arange(len(values))
    after = np.searchsorted(known, minutes).clip(0, len(known) - 1)
    short = (known[after] - known[(after - 1).clip(0)] <= longest + 1) & (minutes > known[0]) & (minutes < known[-1])
    return np.where(short, np.interp(minutes, known, values[known]), values)


def _running(values: np.ndarray) -> np.ndarray:
    return np.concatenate([[0.0], np.cumsum(values)])


def _at(running: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.interp(times, np.arange(len(running)), running, np.nan, np.nan)


def _blurred(values: np.ndarray, sigma_min: float) -> np.ndarray:
    """The series spread over its neighbours with the given standard deviation."""
    passes = int(np.ceil(2 * sigma_min**2))
    side = sigma_min**2 / (2 * passes) if passes else 0.0
    for _ in range(min(passes, 200)):
        values = np.convolve(np.pad(values, 1, "edge"), [side, 1 - 2 * side, side], "valid")
    return values


def _vehicles_met(
    stream: Stream, path_m: tuple[float, float], departure: np.ndarray, arrival: np.ndarray
) -> np.ndarray:
    """Vehicles that passed each parcel, times tau / (tau - dx/V): their mean rate at the counter, times tau."""
    speed = stream.direction * stream.speed_m_min
    ends = []
    for at_m, times in zip(path_m, (departure, arrival[:, None]), strict=True):
        lag = (at_m - stream.position_m) / speed[times.astype(int).clip(0, len(speed) - 1)]
        ends.append(times - lag)
    # Traffic as slow as the air hardly passes it; the rate of the minute around them stands in.
    short = np.abs(ends[1] - ends[0]) < 1
    ends = [np.where(short, ends[1] - 0.5, ends[0]), np.where(short, ends[1] + 0.5, ends[1])]
    scale = (
        (arrival[:, None] - departure)
        / (ends[1] - ends[0])
        * (_WEIGHTS / _WEIGHTS.sum() if departure.shape[1] > 1 else 1)
    )
    unknown, typical = _running(np.isnan(stream.counts.sum(axis=1))), float(np.median(stream.speed_m_min))
    met = []
    for counts in np.nan_to_num(stream.counts).T:
        before, after = (
            _at(_running(_blurred(counts, SPEED_SPREAD * abs(at_m - stream.position_m) / typical)), end.T).T
            for at_m, end in zip(path_m, ends, strict=True)
        )
        met.append(((after - before) * scale).sum(axis=1))
    earliest, latest = np.minimum(*ends).min(axis=1), np.maximum(*ends).max(axis=1)
    counted = _at(unknown, np.floor(earliest) - 1) == _at(unknown, np.ceil(latest) + 1)
    return np.where(counted[:, None], np.column_stack(met), np.nan)


def trace(flow: Flow, a_m: float, b_m: float, dispersion_m2_s: float, min_air_speed_m_s: float) -> Parcels:
    """For each minute, find when the air now at the downstream station left the other: the integral of v dt is dx.

    A parcel counts only if the air kept its direction all the way, and was fast enough on average.
    """
    air, distance_m = np.nan_to_num(flow.air_m_min), b_m - a_m
    travelled, clock = _running(np.abs(air) + 1e-9), np.arange(len(air) + 1.0)
    now = np.arange(len(air)) + 0.5
    reached = _at(travelled, now)
    travel_min = now - np.interp(reached - distance_m, travelled, clock, np.nan)
    brisk = travel_min <= min(MAX_TRAVEL_MIN, distance_m / (60 * min_air_speed_m_s))
    now, reached = now[brisk], reached[brisk]
    spread_m = np.minimum(np.sqrt(120 * dispersion_m2_s * travel_min[brisk]), distance_m / 3)
    departure = np.interp(reached - distance_m + np.outer(_NODES, spread_m), travelled, clock, np.nan).T
    columns = flow.streams[0].counts.shape[1]
    found: list[tuple] = [
        (np.empty(0, int), np.empty(0, int), np.empty((0, len(_NODES))), *[np.empty((0, columns))] * 2)
    ]
    for sign, portal_m, path_m in ((1, 0.0, (a_m, b_m)), (-1, flow.length_m or a_m + b_m, (b_m, a_m))):
        against = _running(~(sign * flow.air_m_min > 0))
        own = _at(against, np.floor(departure[:, 0])) == _at(against, now + 0.5)
        if own.any():
            vehicles = sum(_vehicles_met(stream, path_m, departure[own], now[own]) for stream in flow.streams)
            entry = np.interp(reached[own] - abs(path_m[1] - portal_m), travelled, clock)[:, None]
            left = departure[own, len(_NODES) // 2]
            earlier = sum(_vehicles_met(stream, (portal_m, path_m[0]), entry, left) for stream in flow.streams)
            found.append((now[own].astype(int), np.full(own.sum(), sign), departure[own], vehicles, earlier))
    return Parcels(*(np.concatenate(parts) for parts in zip(*found, strict=True)))
