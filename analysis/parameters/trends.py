"""The yearly rate at which emissions fell."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ..factors.statistics.regression import least_squares
from ..records import Rows

MIN_MONTHS = 3


def annual_reduction_pct(emission: float, base_emission: float, years: float) -> float | None:
    """100 (1 - (q / q_base) ** (1 / years)); none when no time has passed or nothing is emitted.

    >>> round(annual_reduction_pct(0.79, 10.5, 23), 1)  # Chai et al. 2026, table 8, CO
    10.6
    """
    if years <= 0 or emission <= 0:
        return None
    return 100 * (1 - (emission / base_emission) ** (1 / years))


@dataclass(frozen=True)
class Trend:
    annual_reduction_pct: float
    ci_low: float | None = None
    ci_high: float | None = None


def _reduction_pct(log_slope: float) -> float:
    return float(100 * (1 - np.exp(min(log_slope, 50))))


def fitted_reduction(years: np.ndarray, emissions: np.ndarray) -> Trend | None:
    """The yearly reduction of a straight line through log emissions, with its 95% interval from three points on.

    >>> round(fitted_reduction(np.array([2000.0, 2010]), np.array([10.0, 10 * 0.9**10])).annual_reduction_pct, 6)
    10.0
    """
    years, log_emissions = years[emissions > 0], np.log(emissions[emissions > 0])
    if len(set(years)) < 2:
        return None
    if len(years) == 2:
        return Trend(_reduction_pct(float(np.diff(log_emissions)[0] / np.diff(years)[0])))
    fit = least_squares(log_emissions, (years - years.mean())[:, None], intercept=True)
    (_, slope), (_, steepest), (_, flattest) = fit.estimate, fit.ci_low, fit.ci_high
    return Trend(_reduction_pct(slope), _reduction_pct(flattest), _reduction_pct(steepest))


def monthly_trends(monthly: pl.DataFrame) -> pl.DataFrame:
    """The yearly reduction of each factor that is positive in three months or more."""
    rows, keys = Rows(), ["method", "pollutant", "vehicle_class", "derived"]
    for key, months in monthly.filter(status="ok").partition_by(keys, as_dict=True).items():
        years = np.array([int(month[:4]) + (int(month[5:]) - 0.5) / 12 for month in months["month"]])
        trend = fitted_reduction(years, months["ef_g_per_km"].to_numpy())
        if trend and months.height >= MIN_MONTHS:
            rows.add([trend], **dict(zip(keys, key, strict=True)), months=months.height)
    return rows.frame()
