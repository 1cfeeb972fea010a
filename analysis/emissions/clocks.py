"""Finding a logger whose clock disagrees with the others, from how the plumes line up."""

from collections.abc import Callable, Iterable

import numpy as np

from .parcels import Parcels

MAX_SHIFT_MIN = 129
MIN_SHIFT_MIN = 2
# A shift is believed only if it removes this share of what the fit leaves unexplained.
MIN_GAIN = 0.15
# Past this share unexplained, the traffic does not tell the time.
MAX_MISFIT = 0.8
# In air that stalls or turns, so that fewer minutes than this have a parcel, the traffic tells a false time.
MIN_TRACED_SHARE = 0.8
GROSS_SHIFT_MIN = 30
_BAND_MIN = (5, 61)


def shifted(values: np.ndarray, minutes: int) -> np.ndarray:
    """The series as it would be had its clock shown `minutes` more.

    >>> shifted(np.array([1.0, 2, 3]), 1).tolist()
    [nan, 1.0, 2.0]
    """
    moved = np.roll(values, minutes, axis=0)
    moved[slice(0, minutes) if minutes >= 0 else slice(minutes, None)] = np.nan
    return moved


def _band(values: np.ndarray) -> np.ndarray:
    """The swings of minutes to an hour, which tell time; the daily cycle does not."""
    known = np.isfinite(values)
    short, long = (
        np.convolve(np.nan_to_num(values), np.ones(n), "same") / np.maximum(np.convolve(known, np.ones(n), "same"), 1)
        for n in _BAND_MIN
    )
    return np.where(known, short - long, np.nan)


def _unexplained(swings: np.ndarray, x: np.ndarray) -> float:
    """The share of the swings that the columns of x leave unexplained."""
    known = np.isfinite(swings + x.sum(axis=1))
    x, y = x[known], swings[known]
    if len(y) < 240 or not y.any():
        return 1.0
    return max(1 - float(y @ x @ np.linalg.lstsq(x.T @ x, x.T @ y, rcond=None)[0] / (y @ y)), 1e-6)


def _best_shift(misfit: Callable[[int], float]) -> tuple[int, float]:
    """The shift that fits best, or zero if it is small or gains little; and its misfit."""
    coarse = min(range(-MAX_SHIFT_MIN, MAX_SHIFT_MIN + 1, 3), key=misfit)
    best = min(range(coarse - 2, coarse + 3), key=misfit)
    believed = abs(best) >= MIN_SHIFT_MIN and misfit(best) < (1 - MIN_GAIN) * misfit(0)
    return best if believed else 0, misfit(best)


def clock_shifts(parcels: Parcels, pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[int, int, int]:
    """The minutes to add to the clocks of A, of B and of the counter; `pairs` holds each pollutant at A and at B.

    Each station is timed against the traffic. If both are out alike, the counter is. Coarse counts or
    unsteady air leave only the two stations to set against each other, which shows a gross error and no finer one.
    """
    pairs, sign = list(pairs), 1 if parcels.sign.sum() >= 0 else -1
    own, length = parcels.sign == sign, len(pairs[0][0])
    if length <= _BAND_MIN[1] + MAX_SHIFT_MIN or not own.any():
        return 0, 0, 0

    def on_grid(values: np.ndarray) -> np.ndarray:
        series = np.full(length, np.nan)
        series[parcels.arrival[own]] = values[own]
        return _band(series)

    earlier, between = (
        np.column_stack([on_grid(column) for column in x.T]) for x in (parcels.earlier, parcels.vehicles)
    )
    downs, ups = [_band(b if sign > 0 else a) for a, b in pairs], [on_grid(parcels.upstream(a, b)) for a, b in pairs]

    def against(series: list[np.ndarray], xs: list[np.ndarray]) -> tuple[int, float]:
        return _best_shift(lambda m: min(_unexplained(shifted(s, m), x) for s, x in zip(series, xs, strict=True)))

    down, down_misfit = against(downs, [np.column_stack([earlier, between])] * len(pairs))
    up, up_misfit = against(ups, [earlier] * len(pairs))
    logged = np.isfinite(pairs[0][0] + pairs[0][1])[parcels.arrival.min() : parcels.arrival.max()].sum()
    if down_misfit > MAX_MISFIT or own.sum() < MIN_TRACED_SHARE * logged:
        up, down = 0, against(downs, [series[:, None] for series in ups])[0]
        down *= abs(down) >= GROSS_SHIFT_MIN
    elif down and (up_misfit > MAX_MISFIT or abs(up - down) < MIN_SHIFT_MIN):
        between_stations = against(downs, [series[:, None] for series in ups])[0] if up_misfit > MAX_MISFIT else 0
        if abs(between_stations) < abs(down) / 2:
            return 0, 0, -down
    up *= up_misfit <= MAX_MISFIT
    return (up, down, 0) if sign > 0 else (down, up, 0)
