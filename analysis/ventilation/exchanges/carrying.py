"""The balances of air and of pollutant at each shaft. Shaft k stands between sections k and k + 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

_SOME_AIR_M3_S = 1e-9
# With backflow nothing passes. But the solver needs a smooth slope just past the point at which all air is exhausted.
_TRACE_OF_BACKFLOW = 1e-4


@dataclass(frozen=True)
class Flows:
    """The last axis runs over the shafts. Any before it hold several trials at once."""

    entry_m3_s: np.ndarray
    exhaust_m3_s: np.ndarray
    supply_m3_s: np.ndarray

    @classmethod
    def of(cls, values_m3_s: np.ndarray) -> "Flows":
        """From the entry's air, then each shaft's exhaust and supply in turn."""
        return cls(values_m3_s[..., :1], values_m3_s[..., 1::2], values_m3_s[..., 2::2])

    @cached_property
    def air_m3_s(self) -> np.ndarray:
        """Of each section: Q_after = Q_before - Q_exhaust + Q_supply.

        >>> Flows.of(np.array([396.6, 169.2, 0, 177.1, 353.4])).air_m3_s.round(1).tolist()  # Wuchiba, 2028
        [396.6, 227.4, 403.7]
        """
        return np.cumsum(np.concatenate([self.entry_m3_s, self.supply_m3_s - self.exhaust_m3_s], axis=-1), axis=-1)

    @property
    def passing_m3_s(self) -> np.ndarray:
        """The air between each shaft's two openings. Below zero it flows back, from the supply into the exhaust."""
        return self.air_m3_s[..., :-1] - self.exhaust_m3_s

    @property
    def passing_share(self) -> np.ndarray:
        """An exhaust takes the same share of every pollutant as of the air, so alone it dilutes nothing."""
        share = self.passing_m3_s / np.maximum(self.air_m3_s[..., :-1], _SOME_AIR_M3_S)
        return np.where(share < -_TRACE_OF_BACKFLOW, 0.0, share)

    def carried_m3_s(self, arising_m3_s: np.ndarray) -> np.ndarray:
        """The load at each section's end: what passed the shaft before it, plus what arose in it.

        `arising_m3_s` has a row for each criterion and a column for each section, and so has the result.

        >>> flows = Flows.of(np.array([396.6, 169.2, 0, 177.1, 353.4]))
        >>> (flows.carried_m3_s(np.array([[326.3, 191.8, 353.4]])) / flows.air_m3_s).round(2).tolist()  # Wuchiba
        [[0.82, 1.67, 1.08]]
        """
        passing_share = self.passing_share[..., None, :]
        at_ends = [arising_m3_s[:, 0] + np.zeros_like(self.entry_m3_s)]
        for shaft in range(passing_share.shape[-1]):
            at_ends.append(at_ends[-1] * passing_share[..., shaft] + arising_m3_s[:, shaft + 1])
        return np.stack(at_ends, axis=-1)
