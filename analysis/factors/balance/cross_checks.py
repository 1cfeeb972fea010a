"""The tests by which fits are judged. The thresholds are ours; benchmarks/accuracy.py tries them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import fdtri

from ...vehicles import FLEET
from ..statistics.estimates import CONVINCING, Estimate
from .fit import BalanceFit
from .ladder import Ladder
from .terms import DAY_MIN, Scale, Zero

# Past these levels a difference is not proven, but neither can it be dismissed.
SUGGESTIVE, LIKELY = 0.9, 0.95
# A smaller change of a factor, or a smaller share of the rise, decides nothing however certain it is.
NOTABLE_CHANGE = 0.05
# A class's change is measured against at least this share of the fleet's factor.
SMALL_CLASS = 0.25
# The least daily wave that counts, as a share of the rise. A sample that leads its hour makes one by itself.
NOTABLE_WAVE = {Scale.SWINGS: 0.01, Scale.HOURS: 0.02, Scale.CYCLE: 0.1}
# Two shares of the rise are alike if neither is more than this many times the other.
ALIKE_RATIO = 2.5


def differ(one: BalanceFit, other: BalanceFit, confidence: float) -> bool:
    """Whether any factor differs by more than chance, and by enough to matter (a test of Hausman's kind)."""
    for name in one.estimates.keys() & other.estimates.keys():
        change = one.estimates[name] - other.estimates[name]
        size = max(abs(one.estimates[name].value), SMALL_CLASS * abs(one.estimates[FLEET].value))
        if abs(change.value) > NOTABLE_CHANGE * size and change.is_not_zero(confidence):
            return True
    return False


def is_notable(share: Estimate, confidence: float = CONVINCING) -> bool:
    return abs(share.value) > NOTABLE_CHANGE and share.is_not_zero(confidence)


def are_alike(share: float, other: float) -> bool:
    """Whether two shares have one sign and about one size.

    >>> are_alike(0.3, 0.5), are_alike(0.1, 0.5), are_alike(-0.3, 0.3)
    (True, False, False)
    """
    return share * other > 0 and 1 / ALIKE_RATIO <= share / other <= ALIKE_RATIO


def fits_at(ladders: Sequence[Ladder], scale: Scale, zero: Zero) -> list[BalanceFit]:
    return [fit for ladder in ladders if scale in ladder.scales and (fit := ladder.fit(scale, zero))]


def unexplained_at(ladder: Ladder, scale: Scale) -> Estimate | None:
    """What the traffic's changes at this scale leave of the mean rise. A drift of the zero does not disturb it."""
    if scale not in ladder.scales:
        return None
    zeros = (Zero.FREE, Zero.CONSTANT) if scale is Scale.SWINGS else (Zero.DAILY, Zero.CONSTANT)
    fit = ladder.first_fit(scale, *(zeros[1:] if scale is Scale.CYCLE else zeros))
    return fit.unexplained_share if fit else None


def shared_share(sensors: Sequence[Ladder], scale: Scale) -> float | None:
    """The share of the rise that most sensors leave unexplained alike; none if there is no such share."""
    shares = [share for ladder in sensors if (share := unexplained_at(ladder, scale))]
    for share in filter(is_notable, shares):
        alike = [s.value for s in shares if are_alike(s.value, share.value) and s.is_not_zero(SUGGESTIVE)]
        unlike = [s for s in shares if not are_alike(s.value, share.value) and (s - share).is_not_zero(LIKELY)]
        if len(alike) >= 2 and len(alike) > len(unlike):
            return float(np.median(alike))
    return None


def lean_one_way(sensors: Sequence[Ladder]) -> bool:
    """Whether all the swings' offsets have one sign and add up to something, though none may be sure alone."""
    shares = [fit.unexplained_share for fit in fits_at(sensors, Scale.SWINGS, Zero.CONSTANT)]
    if len(shares) < 2:
        return False
    mean = sum(shares[1:], shares[0]).times(1 / len(shares))
    return is_notable(mean, LIKELY) and all(are_alike(share.value, mean.value) for share in shares)


def witnesses(share: Estimate, peers: Sequence[Ladder], scale: Scale) -> int:
    """How many other sensors convincingly leave far less of their rise unexplained."""
    shares = [other for peer in peers if (other := unexplained_at(peer, scale))]
    return sum(
        abs(other.value) < abs(share.value) / ALIKE_RATIO and (share - other).is_not_zero(LIKELY) for other in shares
    )


def follows_the_day(fit: BalanceFit, group_min: int) -> bool:
    """Whether the residuals hold a wave with the day's period: Hotelling's test on the groups' sums."""
    rises = fit.rises
    angle = 2 * np.pi * (rises.minute % DAY_MIN) / DAY_MIN
    residuals = rises.direction * (rises.rise_mg_m3 - fit.fitted_mg_m3)
    waves = pd.DataFrame({"sin": residuals * np.sin(angle), "cos": residuals * np.cos(angle)})
    sums = waves.groupby(rises.minute // group_min).sum().to_numpy()
    groups, mean = len(sums), sums.mean(axis=0)
    t_squared = groups * mean @ np.linalg.pinv(np.cov(sums.T)) @ mean
    amplitude_mg_m3 = 2 * np.hypot(*waves.mean())
    is_large = amplitude_mg_m3 > NOTABLE_WAVE[fit.scale] * abs(rises.rise_mg_m3.mean())
    return bool(is_large and t_squared * (groups - 2) / (2 * (groups - 1)) > fdtri(2, groups - 2, CONVINCING))
