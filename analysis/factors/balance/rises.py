"""The rows of every fitted mass balance: how far the air's concentration rose, and how much traffic it met."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

BASE_BLOCK_MIN = 3
# A mean over a block needs this share of the block.
MIN_BLOCK_SHARE = 0.5
MIN_ROWS_OF_A_PAIR = 20
_PAIR_STRIDE = 10**9
_NOT_AVERAGED = ("classes", "block_min", "minute", "pair")


@dataclass(frozen=True)
class Rises:
    """Means over blocks of time, in time order for each pair of stations.

    The balance is  rise = direction * offset + sum over classes of EF_k * exposure_k,  where the exposure is
    X_k / A in vehicles per m2, and EF_k is in g/km, which is mg/m.
    """

    classes: tuple[str, ...]
    block_min: int
    # The block's start, in minutes since 1970 (UTC).
    minute: np.ndarray
    pair: np.ndarray
    # 1 where the air goes from A to B, and -1 where from B to A.
    direction: np.ndarray
    travel_min: np.ndarray
    # What each station's reading adds to the rise: the upstream one is negative.
    due_to_a_mg_m3: np.ndarray
    due_to_b_mg_m3: np.ndarray
    # Two columns: what the sensors' rounding might add.
    rounding_mg_m3: np.ndarray
    # A column for each class.
    class_exposure_per_m2: np.ndarray
    fleet_exposure_per_m2: np.ndarray
    # The same from the portal to the upstream station; NaN where unknown.
    upstream_class_exposure_per_m2: np.ndarray
    upstream_fleet_exposure_per_m2: np.ndarray

    def __len__(self) -> int:
        return len(self.minute)

    @property
    def rise_mg_m3(self) -> np.ndarray:
        return self.due_to_a_mg_m3 + self.due_to_b_mg_m3

    @property
    def slot(self) -> np.ndarray:
        """Numbers the rows in time. It skips where rows are missing, and between pairs."""
        return self.minute // self.block_min + self.pair * _PAIR_STRIDE

    def _arrays(self) -> dict[str, np.ndarray]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in ("classes", "block_min")}

    def where(self, chosen: np.ndarray) -> Self:
        """The rows that a mask picks."""
        return self if chosen.all() else self._at(np.flatnonzero(chosen))

    def _at(self, rows: np.ndarray) -> Self:
        return replace(self, **{name: values.take(rows, axis=0) for name, values in self._arrays().items()})

    def times(self, factor: float) -> Self:
        """The rises of a pollutant whose concentration is always this multiple."""
        scaled = {name: factor * getattr(self, name) for name in ("due_to_a_mg_m3", "due_to_b_mg_m3", "rounding_mg_m3")}
        return replace(self, **scaled)

    def in_blocks(self, block_min: int, min_share: float = MIN_BLOCK_SHARE) -> Self:
        """Means over longer blocks. Each row weighs as much as the air that it stands for, as 1 / travel time.

        So a block's mean is a balance of mass, and its exposure over its travel time is its mean traffic.
        """
        if block_min <= self.block_min:
            return self
        if not len(self):
            return replace(self, block_min=block_min)
        is_in_order = (np.diff(self.slot) >= 0).all()
        rows = self if is_in_order else self._at(np.lexsort((self.minute, self.pair)))
        block = rows.minute // block_min
        starts = np.flatnonzero(np.diff(block + rows.pair * _PAIR_STRIDE, prepend=-1))
        air = 1 / rows.travel_min
        block_air = np.add.reduceat(air, starts)

        def mean(values: np.ndarray) -> np.ndarray:
            return (np.add.reduceat(values.T * air, starts, axis=-1) / block_air).T

        means = {name: mean(values) for name, values in rows._arrays().items() if name not in _NOT_AVERAGED}
        blocks = replace(rows, block_min=block_min, minute=block[starts] * block_min, pair=rows.pair[starts], **means)
        return blocks.where(np.diff(starts, append=len(rows)) * self.block_min >= min_share * block_min)


def widest_first(pairs: Sequence[Rises]) -> Rises:
    """The first pair's rows, then each later pair's for the times that are still open."""
    taken = [pairs[0]]
    for rows in pairs[1:]:
        still_open = rows.where(~np.isin(rows.minute, np.concatenate([earlier.minute for earlier in taken])))
        if len(still_open) >= MIN_ROWS_OF_A_PAIR:
            taken.append(still_open)
    return end_to_end(taken)


def end_to_end(parts: Sequence[Rises]) -> Rises:
    if len(parts) == 1:
        return parts[0]
    arrays = [rows._arrays() for rows in parts]
    return replace(parts[0], **{name: np.concatenate([each[name] for each in arrays]) for name in arrays[0]})
