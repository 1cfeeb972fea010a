"""Parcels averaged into the rows of a regression, from whichever pair of stations is best at each time."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from .grid import Sensor
from .parcels import Parcels, bridged
from .resolution import rounding_errors

BLOCK_MIN = 3
MIN_ROWS_OF_A_PAIR = 20


@dataclass(frozen=True)
class Rows:
    """Means over blocks of arrivals, in time order for each pair.

    `per_area` is X_k / A for each class and then for all vehicles, and `earlier` the same before the pair.
    `levels` holds what each sensor of the pair adds to `rise`, and `rounding` what their rounding might.
    """

    minute: np.ndarray
    pair: np.ndarray
    sign: np.ndarray
    rise: np.ndarray
    per_area: np.ndarray
    earlier: np.ndarray
    levels: np.ndarray
    rounding: np.ndarray

    def __len__(self) -> int:
        return len(self.minute)

    def where(self, chosen: np.ndarray) -> Self:
        return type(self)(*(getattr(self, f.name)[chosen] for f in fields(self)))


def rise_of(parcels: Parcels, at_a: np.ndarray, at_b: np.ndarray) -> np.ndarray:
    return parcels.downstream(at_a, at_b) - parcels.upstream(at_a, at_b)


def pair_rows(parcels: Parcels, a: Sensor, b: Sensor, area_m2: float, block_min: int, pair: int) -> Rows:
    at_a, at_b = bridged(a.values, 2), bridged(b.values, 2)
    nothing = np.zeros(len(at_a))
    levels = [rise_of(parcels, at_a, nothing), rise_of(parcels, nothing, at_b)]
    rounding = [
        rise_of(parcels, *errors) if any(np.abs(e).max() > 1e-3 * np.nanstd(at_b) for e in errors) else 0 * levels[0]
        for errors in zip(rounding_errors(at_a, a.step), rounding_errors(at_b, b.step), strict=True)
    ]
    columns = [parcels.sign, *levels, *rounding, *(parcels.vehicles.T / area_m2)]
    sound = np.logical_and.reduce([np.isfinite(column) for column in columns])
    block = parcels.arrival[sound] // block_min
    counts = np.bincount(block)
    kept = np.flatnonzero(counts >= 2 * block_min / 3)
    columns += list(parcels.earlier.T / area_m2)
    means = np.column_stack([np.bincount(block, column[sound])[kept] / counts[kept] for column in columns])
    sign, levels, rounding, vehicles = means[:, 0], means[:, 1:3], means[:, 3:5], np.hsplit(means[:, 5:], 2)
    return Rows(
        kept * block_min, np.full(len(kept), pair), sign, levels.sum(axis=1), vehicles[0], vehicles[1], levels, rounding
    )


def widest_first(pairs: list[Rows]) -> Rows:
    """The first pair's rows, then each later pair's for the times that are still open."""
    taken = [pairs[0]]
    for rows in pairs[1:]:
        fresh = rows.where(~np.isin(rows.minute, np.concatenate([t.minute for t in taken])))
        taken += [fresh] if len(fresh) >= MIN_ROWS_OF_A_PAIR else []
    return Rows(*(np.concatenate([getattr(rows, f.name) for rows in taken]) for f in fields(Rows)))
