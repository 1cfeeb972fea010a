"""The yearly rate at which emissions fell."""

import numpy as np

from ..factors.regression import least_squares


def annual_reduction_pct(emission: float, base_emission: float, years: float) -> float | None:
    """100 (1 - (q / q_base) ** (1 / years)); none when no time has passed or nothing is emitted.

    >>> round(annual_reduction_pct(0.79, 10.5, 23), 1)  # Chai et al. 2026, table 8, CO
    10.6
    """
    if years <= 0 or emission <= 0:
        return None
    return 100 * (1 - (emission / base_emission) ** (1 / years))


def fitted_reduction(years: np.ndarray, emissions: np.ndarray) -> dict[str, float | None] | None:
    """The yearly reduction of a straight line through log emissions, with its 95% interval from three points on.

    >>> round(fitted_reduction(np.array([2000.0, 2010]), np.array([10.0, 10 * 0.9**10]))["annual_reduction_pct"], 6)
    10.0
    """
    years, emissions = years[emissions > 0], emissions[emissions > 0]
    if len(set(years)) < 2:
        return None
    if len(years) == 2:
        slopes = [float(np.diff(np.log(emissions))[0] / np.diff(years)[0]), None, None]
    else:
        fit = least_squares(np.log(emissions), (years - years.mean())[:, None], intercept=True)
        slopes = [fit.estimate[1], fit.ci_high[1], fit.ci_low[1]]
    rates = [None if slope is None else float(100 * (1 - np.exp(min(slope, 50)))) for slope in slopes]
    return dict(zip(("annual_reduction_pct", "ci_low", "ci_high"), rates, strict=True))
