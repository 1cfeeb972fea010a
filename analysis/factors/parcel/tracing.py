"""Following the air from one station to the next, and counting the vehicles that it meets.

Times are in minutes from the start of the grid, and speeds in metres a minute.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from ..inputs.series import blurred, running_total, total_at

MAX_TRAVEL_MIN = 120.0
# How far single vehicles stray from the mean speed. It blurs their passage far from the counter.
SPEED_SPREAD = 0.1
# Dispersion lengthens or shortens a parcel's way by a normal deviate. Five Gauss-Hermite paths stand for them all.
PATH_DEVIATES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
PATH_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
LONGEST_PATH, MEAN_PATH = 0, 2


@dataclass(frozen=True)
class Stream:
    """Traffic counted at one place, going one way. `counts` has a column for each class, then one for all vehicles."""

    position_m: float
    direction: int
    speed_m_min: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True)
class Flow:
    """The air and the traffic. Positive is towards the exit."""

    air_m_min: np.ndarray
    streams: list[Stream]
    length_m: float | None = None

    def during(self, minutes: slice) -> "Flow":
        streams = [replace(s, speed_m_min=s.speed_m_min[minutes], counts=s.counts[minutes]) for s in self.streams]
        return Flow(self.air_m_min[minutes], streams, self.length_m)


@dataclass(frozen=True)
class Parcels:
    """The air that reaches one station of a pair from the other, a row for each minute."""

    arrival_min: np.ndarray
    # 1 if the parcel travels towards the exit, from A to B; -1 if from B to A.
    direction: np.ndarray
    # A column for each dispersed path.
    departure_min: np.ndarray
    # X_k of the balance, in the columns of `Stream.counts`.
    vehicles_met: np.ndarray
    # The same from the portal to the upstream station. It is only a guide to timing, and NaN where unknown.
    vehicles_met_before: np.ndarray

    @property
    def travel_min(self) -> np.ndarray:
        return self.arrival_min + 0.5 - self.departure_min[:, MEAN_PATH]

    def upstream(self, at_a: np.ndarray, at_b: np.ndarray) -> np.ndarray:
        """The concentration with which each parcel set out."""
        centres_min, level = np.arange(len(at_a)) + 0.5, np.empty(len(self.arrival_min))
        for series, starts_here in ((at_a, self.direction > 0), (at_b, self.direction < 0)):
            by_path = np.interp(self.departure_min[starts_here].T, centres_min, series, np.nan, np.nan)
            level[starts_here] = PATH_WEIGHTS @ by_path
        return level

    def downstream(self, at_a: np.ndarray, at_b: np.ndarray) -> np.ndarray:
        return np.where(self.direction > 0, at_b[self.arrival_min], at_a[self.arrival_min])

    def rise(self, at_a: np.ndarray, at_b: np.ndarray) -> np.ndarray:
        return self.downstream(at_a, at_b) - self.upstream(at_a, at_b)


def dispersion_spread_m(dispersion_m2_s: float, travel_min: np.ndarray) -> np.ndarray:
    """The standard deviation of a parcel's place after a time t: sqrt(2 D t).

    >>> dispersion_spread_m(30.0, np.array([4.0])).tolist()
    [120.0]
    """
    return np.sqrt(2 * dispersion_m2_s * 60 * travel_min)


def _time_at_counter_min(stream: Stream, position_m: float, time_min: np.ndarray) -> np.ndarray:
    """When the vehicle that is at a place at a time passed the counter."""
    speed_m_min = stream.direction * stream.speed_m_min[time_min.astype(int).clip(0, len(stream.speed_m_min) - 1)]
    return time_min - (position_m - stream.position_m) / speed_m_min


def _vehicles_met(
    stream: Stream, start_m: float, end_m: float, departure_min: np.ndarray, arrival_min: np.ndarray
) -> np.ndarray:
    """X_k = n_k tau / (tau - dx / V), averaged over the paths; NaN if any of those vehicles went uncounted.

    n_k vehicles overtake the parcel in its travel time tau. They passed the counter within tau - dx / V, so X_k
    is their mean rate at the counter times tau.
    """
    first_min = _time_at_counter_min(stream, start_m, departure_min)
    last_min = _time_at_counter_min(stream, end_m, arrival_min[:, None])
    # Traffic as slow as the air hardly passes it; the rate of the minute around them stands in.
    hardly_passes = np.abs(last_min - first_min) < 1
    first_min = np.where(hardly_passes, last_min - 0.5, first_min)
    last_min = np.where(hardly_passes, last_min + 0.5, last_min)
    path_weights = PATH_WEIGHTS if departure_min.shape[1] > 1 else 1.0
    per_vehicle = path_weights * (arrival_min[:, None] - departure_min) / (last_min - first_min)

    usual_speed_m_min = float(np.median(stream.speed_m_min))

    def counted_by(counts: np.ndarray, position_m: float, time_min: np.ndarray) -> np.ndarray:
        scatter_min = SPEED_SPREAD * abs(position_m - stream.position_m) / usual_speed_m_min
        return total_at(running_total(blurred(counts, scatter_min)), time_min.T).T

    by_class = [
        ((counted_by(counts, end_m, last_min) - counted_by(counts, start_m, first_min)) * per_vehicle).sum(axis=1)
        for counts in np.nan_to_num(stream.counts).T
    ]
    uncounted_min = running_total(np.isnan(stream.counts.sum(axis=1)))
    earliest_min = np.floor(np.minimum(first_min, last_min).min(axis=1)) - 1
    latest_min = np.ceil(np.maximum(first_min, last_min).max(axis=1)) + 1
    all_counted = total_at(uncounted_min, earliest_min) == total_at(uncounted_min, latest_min)
    return np.where(all_counted[:, None], np.column_stack(by_class), np.nan)


def trace(flow: Flow, a_m: float, b_m: float, dispersion_m2_s: float, min_air_speed_m_s: float) -> Parcels:
    """For each minute t, find when the air now at the downstream station left the other: the integral of v dt is dx.

    A parcel counts only if the air kept its direction all the way, and was fast enough on average.

    1,200 m at 4 m/s take 5 minutes, in which 10 vehicles a minute emit into the parcel:

    >>> cars = Stream(0.0, 1, np.full(100, 1200.0), np.full((100, 1), 10.0))
    >>> parcels = trace(Flow(np.full(100, 240.0), [cars]), 500, 1700, 0, 0.5)
    >>> round(float(parcels.travel_min[50]), 6), round(float(parcels.vehicles_met[50, 0]), 6)
    (5.0, 50.0)
    """
    distance_m = b_m - a_m
    # The tiny speed keeps the distance rising, so that it can be inverted.
    travelled_m = running_total(np.abs(np.nan_to_num(flow.air_m_min)) + 1e-9)
    clock_min = np.arange(len(travelled_m), dtype=float)

    now_min = clock_min[:-1] + 0.5
    reached_m = total_at(travelled_m, now_min)
    travel_min = now_min - np.interp(reached_m - distance_m, travelled_m, clock_min, np.nan)
    is_brisk = travel_min <= min(MAX_TRAVEL_MIN, distance_m / (60 * min_air_speed_m_s))
    now_min, reached_m = now_min[is_brisk], reached_m[is_brisk]

    spread_m = np.minimum(dispersion_spread_m(dispersion_m2_s, travel_min[is_brisk]), distance_m / 3)
    set_out_at_m = reached_m - distance_m + np.outer(PATH_DEVIATES, spread_m)
    departure_min = np.interp(set_out_at_m, travelled_m, clock_min, np.nan).T

    def going(direction: int, portal_m: float, start_m: float, end_m: float) -> Parcels:
        minutes_against = running_total(~(direction * flow.air_m_min > 0))
        against_before = total_at(minutes_against, np.floor(departure_min[:, LONGEST_PATH]))
        held = against_before == total_at(minutes_against, now_min + 0.5)
        met, met_before = np.zeros((2, held.sum(), flow.streams[0].counts.shape[1]))
        entry_min = np.interp(reached_m[held] - abs(end_m - portal_m), travelled_m, clock_min)
        for stream in flow.streams if held.any() else []:
            met += _vehicles_met(stream, start_m, end_m, departure_min[held], now_min[held])
            met_before += _vehicles_met(stream, portal_m, start_m, entry_min[:, None], departure_min[held, MEAN_PATH])
        return Parcels(now_min[held].astype(int), np.full(held.sum(), direction), departure_min[held], met, met_before)

    both_ways = [going(1, 0.0, a_m, b_m), going(-1, flow.length_m or a_m + b_m, b_m, a_m)]
    return Parcels(*(np.concatenate([getattr(way, f.name) for way in both_ways]) for f in fields(Parcels)))
