"""Losses where a shaft meets the tunnel: the Jiangsu draft, annex A.

Its tables start at a shaft flow of a tenth of the main flow, and give different losses on the two sides of
zero. Below a tenth the losses here fall along a straight line to nothing, as for a shut shaft; a jump there
would leave the equations with no solution.
"""

import math

import numpy as np

TABLE_START = 0.1
_SHARES = np.linspace(0, 1, 11)
# Table A.0.4-2, dividing flow, by the shaft's area over the tunnel's; a leading zero is ours.
DIVIDING_MAIN = {
    0.5: (0, 0.72, 0.48, 0.28, 0.13, 0.05, 0.04, 0.09, 0.18, 0.31, 0.5),
    1.0: (0, 0.05, 0.05, 0.05, 0.05, 0.06, 0.13, 0.22, 0.30, 0.38, 0.48),
}
DIVIDING_BRANCH = {
    0.25: (0, 0.55, 0.50, 0.60, 0.85, 1.20, 1.80, 3.10, 4.35, 6.00, 9.00),
    1.0: (0, 0.67, 0.55, 0.46, 0.37, 0.32, 0.29, 0.29, 0.30, 0.37, 0.48),
}
# Table A.0.4-1, merging flow: the loss of a stream that brings 0, 5, ... 100% of the merged flow.
MERGING = (
    *(0.55, 0.50, 0.46, 0.42, 0.38, 0.35, 0.33, 0.31, 0.29, 0.29, 0.31),
    *(0.34, 0.40, 0.46, 0.52, 0.58, 0.64, 0.71, 0.78, 0.84, 0.91),
)
# Table A.0.5: a wire screen's loss by its open share in percent.
SCREEN_LOSSES = {30: 6.2, 40: 3.0, 50: 1.44, 60: 0.97, 70: 0.58, 80: 0.32, 90: 0.14}


def friction_factor(roughness_mm: float, diameter_m: float) -> float:
    """Formula A.0.1-1.

    >>> round(friction_factor(1.0, 1.0), 5)  # 1 / 7.1138 ** 2
    0.01976
    """
    return 1 / (1.1138 - 2 * math.log10(roughness_mm / 1000 / diameter_m)) ** 2


def _row(table: dict[float, tuple[float, ...]], area_ratio: float) -> np.ndarray:
    """Between the table's two rows; outside them the nearer one holds."""
    weight = np.interp(area_ratio, list(table), [0, 1])
    return np.array([1 - weight, weight]) @ np.array(list(table.values()))


class Junction:
    def __init__(self, area_ratio: float) -> None:
        self.main, self.branch = _row(DIVIDING_MAIN, area_ratio), _row(DIVIDING_BRANCH, area_ratio)

    def _through(self, upstream: np.ndarray, downstream: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two sides' pressures over rho/2, for air that keeps its direction past the shaft."""
        larger = np.maximum(upstream, downstream)
        share = np.abs(upstream - downstream) / np.maximum(larger, 1e-12)
        fade, grid = np.minimum(share / TABLE_START, 1), np.linspace(0, 1, len(MERGING))
        joining, passing = (fade * np.interp(s, grid, MERGING) for s in (share, 1 - share))
        leaving = np.interp(share, _SHARES, self.branch)
        divides = upstream >= downstream
        before = np.where(divides, leaving, passing - joining)
        after = np.where(divides, leaving - np.interp(share, _SHARES, self.main), -joining)
        return before * larger**2, after * larger**2

    def pressures(self, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Total pressure over rho/2 on each side of the junctions, above that at the shafts' feet.

        Speeds are positive towards the exit. Where the two sides flow against each other, each is treated
        as if it alone fed, or drew on, the shaft.
        """
        forward = self._through(np.maximum(left, 0), np.maximum(right, 0))
        backward = self._through(np.maximum(-right, 0), np.maximum(-left, 0))
        return forward[0] + backward[1], forward[1] + backward[0]
