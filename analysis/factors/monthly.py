"""Factors month by month, for continuous monitoring."""

from collections.abc import Callable, Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ..common.arrays import ticks_us
from ..measurements.averaging import months_over
from .balance.model import BalanceFit, fit_balance
from .class_factors import ClassFactor
from .minute_grid import times_of
from .regression import jackknife_group_min

MIN_DAYS = 45
# The factors from the rows that a mask picks.
Refit = Callable[[np.ndarray], list[ClassFactor]]


def by_month(times: pl.Series, timezone: str, refit: Refit) -> Iterator[tuple[str, list[ClassFactor]]]:
    """Each calendar month, as in "2024-01", with its factors. A record of under `MIN_DAYS` has none.

    Args:
        times: Each row's.
        timezone: Whose calendar it is.
        refit: The method.
    """
    if times.is_empty():
        return
    zone = ZoneInfo(timezone)
    seconds = ticks_us(times) // 1_000_000
    first, last = (datetime.fromtimestamp(int(second), zone) for second in (seconds.min(), seconds.max()))
    if (last.date() - first.date()).days < MIN_DAYS:
        return
    for start, end in months_over(first, last, timezone):
        in_month = (seconds >= start.timestamp()) & (seconds < end.timestamp())
        if in_month.any():
            yield f"{start.astimezone(zone):%Y-%m}", refit(in_month)


def balance_by_month(fit: BalanceFit, timezone: str) -> Iterator[tuple[str, list[ClassFactor]]]:
    """The model of a `fit` in each month of `timezone`. A month with too few rises has no factor."""

    def refit(in_month: np.ndarray) -> list[ClassFactor]:
        rises = fit.rises.where(in_month)
        hours = len(np.unique(rises.minute // 60))
        monthly = fit_balance(rises, fit.scale, fit.offset_model, jackknife_group_min(hours))
        if monthly is None:
            return []
        return [factor for factor in monthly.factors if factor.ef_g_per_km is not None]

    return by_month(times_of(fit.rises.minute), timezone, refit)
