"""Factors per kg of fuel for each class: its pollutant per km over its carbon per km.

The air's speed and the tunnel's area are in both, so an error in either cancels.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from scipy.special import stdtrit

from ...gases import MOLAR_MASS_G_MOL
from ...vehicles import FLEET
from ..class_factors import status_of
from ..method_results import MethodResult
from ..statistics.estimates import Estimate
from .carbon import CARBON_G_MOL, fuel_factor_g_kg

FUEL_UNRESOLVED = "the class's CO2 cannot be told from zero"


@dataclass(frozen=True)
class ClassFuelFactor:
    pollutant: str
    vehicle_class: str
    status: str
    method: str
    derived: bool
    ef_g_per_kg: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    fuel_g_per_km: float | None = None


def ratio_interval(above: Estimate, below: Estimate) -> tuple[float, float] | None:
    """The ratios r for which above - r * below is within its 95% interval of zero (Fieller 1954).

    There is none if `below` may be zero. With an exact `below` it is the interval of `above`, divided:

    >>> import pandas as pd
    >>> exact, noisy = Estimate(2.0, pd.Series({1: 0.0}), 10**6), Estimate(10.0, pd.Series({1: 1.0}), 10**6)
    >>> [round(end, 2) for end in ratio_interval(noisy, exact)]
    [4.02, 5.98]
    """
    t_squared = float(stdtrit(min(above.degrees_of_freedom, below.degrees_of_freedom), 0.975)) ** 2
    covariance = float(above.errors.mul(below.errors, fill_value=0.0).sum())
    a = below.value**2 - t_squared * below.std_error**2
    b = above.value * below.value - t_squared * covariance
    c = above.value**2 - t_squared * above.std_error**2
    if not (a > 0 and below.value > 0):
        return None
    root = math.sqrt(max(b**2 - a * c, 0.0))
    return (b - root) / a, (b + root) / a


def _as_reported(result: MethodResult, name: str) -> Estimate | None:
    """A class's estimate, with its errors grown to the reported interval, which may also hold rival fits."""
    estimate, factor = result.estimates.get(name), next((f for f in result.factors if f.vehicle_class == name), None)
    if estimate is None or factor is None or factor.ci_low is None or factor.ci_high is None:
        return None
    growth = max(factor.ci_high - estimate.value, estimate.value - factor.ci_low) / (estimate.half_width() or math.inf)
    return Estimate(estimate.value, estimate.errors * max(1.0, growth), estimate.degrees_of_freedom)


def class_fuel_factors(
    result: MethodResult, carbon: Mapping[str, MethodResult], carbon_share: float
) -> Iterator[ClassFuelFactor]:
    """`carbon` has the results for CO2, and for CO if it was measured, by the same method over the same intervals."""
    for name in (factor.vehicle_class for factor in result.factors if factor.vehicle_class != FLEET):
        emitted, gases = _as_reported(result, name), {gas: _as_reported(one, name) for gas, one in carbon.items()}
        if emitted is None or gases["co2"] is None:
            continue
        first, *others = (e.times(CARBON_G_MOL / MOLAR_MASS_G_MOL[gas]) for gas, e in gases.items() if e is not None)
        burnt = sum(others, first)
        labels = {
            "pollutant": result.pollutant,
            "vehicle_class": name,
            "method": result.method,
            "derived": result.derived,
        }
        if (ends := ratio_interval(emitted, burnt)) is None:
            yield ClassFuelFactor(status=FUEL_UNRESOLVED, **labels)
            continue
        value, low, high = (fuel_factor_g_kg(ratio, carbon_share) for ratio in (emitted.value / burnt.value, *ends))
        yield ClassFuelFactor(
            status=status_of(value),
            ef_g_per_kg=value,
            ci_low=low,
            ci_high=high,
            fuel_g_per_km=burnt.value / carbon_share,
            **labels,
        )
