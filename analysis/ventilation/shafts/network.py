"""Air flow through a tunnel with shafts in moving traffic: the Jiangsu draft, annexes C and E.

Its n equations for n section speeds are written here section by section, with signs, so that shafts may
also draw air in. The sum over all sections is its formula C.0.4-1, and the sum up to a shaft C.0.4-3.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .junctions import Junction

TOLERANCE_PA = 1e-6


def _signed_square(values: np.ndarray) -> np.ndarray:
    return values * np.abs(values)


@dataclass(frozen=True)
class Network:
    """Losses are over the velocity pressure. `fan_pa` gives each section's fan pressure from its air speed."""

    lengths_m: np.ndarray
    area_m2: float
    density_kg_m3: float
    friction_per_m: float
    entry_loss: float
    shaft_area_m2: float
    shaft_loss: float
    drag_m2_per_m: float
    traffic_m_s: float
    natural_wind_m_s: float
    fan_pa: Callable[[np.ndarray], np.ndarray] = np.zeros_like
    wind_as_printed: bool = False

    @cached_property
    def junction(self) -> Junction:
        return Junction(self.shaft_area_m2 / self.area_m2)

    def shaft_flows_m3_s(self, speeds_m_s: np.ndarray) -> np.ndarray:
        """Positive out of the tunnel (C.0.4-4)."""
        return -np.diff(speeds_m_s) * self.area_m2

    @cached_property
    def wind_losses(self) -> np.ndarray:
        """The natural wind's resistance in each section: the whole tunnel's, shared out by length.

        Formula C.0.1-1 as printed gives every section an exit loss of its own, which grows without bound with the
        number of shafts.
        """
        lengths, friction = self.lengths_m, self.friction_per_m * self.lengths_m
        if self.wind_as_printed:
            return 1 + self.entry_loss * (np.arange(len(lengths)) == 0) + friction
        return (1 + self.entry_loss) * lengths / lengths.sum() + friction

    def imbalance_pa(self, speeds_m_s: np.ndarray) -> np.ndarray:
        """What is left over in each section to speed its air up."""
        v, lengths = speeds_m_s, self.lengths_m
        foot = self.shaft_loss * _signed_square(self.shaft_flows_m3_s(v) / self.shaft_area_m2)
        before, after = self.junction.pressures(v[:-1], v[1:])
        entrance = -self.entry_loss * v[0] ** 2 if v[0] > 0 else v[0] ** 2
        way_out = v[-1] ** 2 if v[-1] > 0 else -self.entry_loss * v[-1] ** 2
        ends = np.append(entrance, foot + after) - np.append(foot + before, way_out)
        piston = self.drag_m2_per_m * lengths / self.area_m2 * _signed_square(self.traffic_m_s - v)
        natural = self.wind_losses * self.natural_wind_m_s**2
        friction = self.friction_per_m * lengths * _signed_square(v)
        return self.density_kg_m3 / 2 * (ends + piston - natural - friction) + self.fan_pa(v)

    def _newton_step(self, speeds: np.ndarray, imbalance: np.ndarray, seconds: float) -> np.ndarray:
        """One implicit step of the air's own inertia.

        A section feels only its neighbours: three probes give the slopes.
        """
        from scipy.linalg import solve_banded

        count, probe = len(speeds), 1e-7
        bands = np.zeros((3, count))
        for first in range(min(3, count)):
            columns = np.arange(first, count, 3)
            slopes = np.pad(
                (self.imbalance_pa(speeds + probe * (np.arange(count) % 3 == first)) - imbalance) / probe, 1
            )
            bands[:, columns] = -slopes[columns + np.arange(3)[:, None]]
        bands[1] += self.density_kg_m3 * self.lengths_m / seconds
        return solve_banded((1, 1), bands, imbalance)

    def solve(self, steps: int = 3000) -> np.ndarray | None:
        """Each section's air speed, or none if the flow does not settle.

        The air is started from rest and followed in ever longer steps, so that of several possible
        solutions this is one that the tunnel can reach. scipy's root finders could land on any of them.
        """
        speeds, seconds = np.zeros(len(self.lengths_m)), 1.0
        imbalance = self.imbalance_pa(speeds)
        for _ in range(steps):
            if np.abs(imbalance).max() < TOLERANCE_PA:
                return speeds
            change = self._newton_step(speeds, imbalance, seconds)
            following = self.imbalance_pa(speeds + change)
            # The step is trusted if it nearly solves its own implicit equation.
            missed = following - self.density_kg_m3 * self.lengths_m * change / seconds
            if np.abs(change).max() < 1 and np.linalg.norm(missed) < 0.5 * np.linalg.norm(imbalance):
                speeds, imbalance, seconds = speeds + change, following, min(2 * seconds, 1e9)
            else:
                seconds /= 4
        return None

    def supply_m3_s(self, speeds_m_s: np.ndarray) -> float:
        """All the fresh air that comes in, by the portals and the shafts (C.0.4-4)."""
        portals = max(speeds_m_s[0], 0) + max(-speeds_m_s[-1], 0)
        return float(portals * self.area_m2 - np.minimum(self.shaft_flows_m3_s(speeds_m_s), 0).sum())

    def tracer_s_m3(self, speeds_m_s: np.ndarray) -> np.ndarray:
        """The concentration at each section's two ends, for a unit emission spread evenly along the tunnel."""
        flows, count = speeds_m_s * self.area_m2, len(speeds_m_s)
        added, ends = self.lengths_m / self.lengths_m.sum() / np.maximum(np.abs(flows), 1e-9), np.zeros((count, 2))
        for sign, order, inlet in ((1, range(count), 0), (-1, range(count - 1, -1, -1), 1)):
            for i in (i for i in order if sign * flows[i] >= 0):
                feeder = i - sign
                if 0 <= feeder < count and sign * flows[feeder] > 0:
                    ends[i, inlet] = ends[feeder, 1 - inlet] * min(1.0, abs(flows[feeder]) / max(abs(flows[i]), 1e-9))
                ends[i, 1 - inlet] = ends[i, inlet] + added[i]
        return ends
