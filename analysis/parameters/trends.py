"""Several campaigns and published studies together: their pooled factor, and its yearly fall."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files

import numpy as np
import polars as pl

from ..common.records import TableRows

Z_95 = 1.959964
_MIN_MONTHS = 3


def published_factors() -> pl.DataFrame:
    """The factors of other tunnel studies: a row for each study and pollutant, with its source.

    Their abstracts do not say what `plus_minus` means.
    """
    text = (files(str(__package__)) / "published_factors.toml").read_text(encoding="utf-8")
    rows = []
    for study in tomllib.loads(text)["study"]:
        factors = study.pop("factors")
        for pollutant, (value, *spread) in factors.items():
            plus_minus = spread[0] if spread else None
            rows.append(study | {"pollutant": pollutant, "ef_g_per_km": value, "plus_minus": plus_minus})
    return pl.DataFrame(rows)


def pooled_mean(values: np.ndarray, variances: np.ndarray) -> tuple[float, float]:
    """A random-effects mean (DerSimonian and Laird) and its 95% half-width.

    The width is the larger of the usual one and that from the sets' own scatter (Hartung and Knapp). If a
    set has no interval, all count equally and only their scatter is known: here t(0.975, 2) / sqrt(3).

    Args:
        values: One factor from each set of parameters, all in one unit.
        variances: Their squared standard errors; NaN for a set that has no interval.

    >>> [round(x, 2) for x in pooled_mean(np.array([1.0, 2.0, 3.0]), np.full(3, np.nan))]
    [2.0, 2.48]
    """
    from scipy.special import stdtrit

    if len(values) == 1:
        return float(values[0]), float(Z_95 * np.sqrt(variances[0]))
    t_95 = float(stdtrit(len(values) - 1, 0.975))
    if not (variances > 0).all():
        return float(values.mean()), t_95 * float(values.std(ddof=1) / np.sqrt(len(values)))

    fixed_weights = 1 / variances
    cochran_q = fixed_weights @ (values - np.average(values, weights=fixed_weights)) ** 2
    scaling = fixed_weights.sum() - (fixed_weights**2).sum() / fixed_weights.sum()
    # Sets that agree better than their own errors allow leave nothing between them, and the effect is a fixed one.
    between_sets = max(0.0, (cochran_q - (len(values) - 1)) / scaling)
    weights = 1 / (variances + between_sets)
    mean = float(np.average(values, weights=weights))
    usual_error = np.sqrt(1 / weights.sum())
    error_from_scatter = np.sqrt(np.average((values - mean) ** 2, weights=weights) / (len(values) - 1))
    return mean, float(max(Z_95 * usual_error, t_95 * error_from_scatter))


def annual_reduction_pct(emission: float, base_emission: float, years: float) -> float | None:
    """The steady yearly fall that leads from a base emission to a later one: 100 (1 - (q / q_base) ** (1 / t)).

    Args:
        emission: q, in any unit.
        base_emission: q_base, in the same unit.
        years: t, from the base year to that of q.

    Returns:
        None when no time has passed or nothing is emitted.

    >>> round(annual_reduction_pct(0.79, 10.5, 23), 1)  # Chai et al. 2026, table 8, CO
    10.6
    """
    if years <= 0 or emission <= 0:
        return None
    return 100 * (1 - (emission / base_emission) ** (1 / years))


@dataclass(frozen=True)
class Trend:
    """A yearly reduction, with the ends of its 95% interval in percent if it has one."""

    annual_reduction_pct: float
    ci_low: float | None = None
    ci_high: float | None = None


def _reduction_pct(log_slope: float) -> float:
    return float(100 * (1 - np.exp(min(log_slope, 50))))


def fitted_reduction(years: np.ndarray, emissions: np.ndarray) -> Trend | None:
    """The yearly reduction of a straight line through log emissions, with its 95% interval from three points on.

    For ln q = a + b t by least squares, the reduction is 100 (1 - exp(b)).

    Args:
        years: t, which may have fractions.
        emissions: q, in any unit. Those that are not positive are left out.

    Returns:
        None unless two different years remain.

    >>> round(fitted_reduction(np.array([2000.0, 2010]), np.array([10.0, 10 * 0.9**10])).annual_reduction_pct, 6)
    10.0
    """
    is_positive = emissions > 0
    years = years[is_positive]
    log_emissions = np.log(emissions[is_positive])
    if len(set(years)) < 2:
        return None
    if len(years) == 2:
        return Trend(_reduction_pct(float(np.diff(log_emissions)[0] / np.diff(years)[0])))
    from ..factors.regression import least_squares  # It loads scipy, which a design alone does not need.

    fit = least_squares(log_emissions, (years - years.mean())[:, None], intercept=True)
    # The steepest fall is the highest reduction, so the interval's ends change places.
    return Trend(
        _reduction_pct(fit.estimate[1]), ci_low=_reduction_pct(fit.ci_high[1]), ci_high=_reduction_pct(fit.ci_low[1])
    )


def _middle_of_month(month: str) -> float:
    """
    >>> _middle_of_month("2023-02")
    2023.125
    """
    return int(month[:4]) + (int(month[5:]) - 0.5) / 12


def monthly_trends(monthly: pl.DataFrame) -> pl.DataFrame:
    """The yearly reduction of each factor that was fitted in three months or more, and is positive in two.

    Args:
        monthly: The table `monthly_factors`.
    """
    rows = TableRows()
    keys = ["method", "pollutant", "vehicle_class", "derived"]
    for key, months in monthly.filter(status="ok").partition_by(keys, as_dict=True).items():
        years = np.array([_middle_of_month(month) for month in months["month"]])
        trend = fitted_reduction(years, months["ef_g_per_km"].to_numpy())
        if trend and months.height >= _MIN_MONTHS:
            rows.add([trend], **dict(zip(keys, key, strict=True)), months=months.height)
    return rows.frame()
