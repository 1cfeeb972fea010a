"""Factors month by month, for continuous monitoring, and their trend."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from ..codes.reduction import fitted_reduction
from ..vehicles import FLEET
from .grid import Grid, Unsupported
from .hourly import factor_rows, hourly_factors
from .parcel import Followed
from .parcel_fit import fit_parcels
from .site import Site

MIN_DAYS = 45


def _months(times: pl.Series, timezone: str) -> Iterator[tuple[str, np.ndarray]]:
    """Each calendar month with the rows in it; none for a campaign too short to have two."""
    dates = times.dt.convert_time_zone(timezone).dt.date()
    if len(dates) and np.ptp(dates.to_physical().to_numpy()) >= MIN_DAYS:
        months = dates.dt.month_start()
        for month in months.unique().sort():
            yield f"{month:%Y-%m}", (months == month).to_numpy()


def parcel_by_month(found: Followed, grid: Grid, names: list[str]) -> Iterator[dict[str, Any]]:
    assert found.fit is not None
    rows = found.fit.rows
    for month, own in _months(grid.times(rows.minute), grid.site.timezone):
        with suppress(Unsupported):  # A month with too few parcels has no row.
            fit = fit_parcels(rows.where(np.flatnonzero(own)), found.block_min, grid.site.analysis.fit_offset)
            for row in factor_rows([FLEET, *names][: len(fit.non_negative)], fit.factors, fit.non_negative):
                yield row | {"month": month}


def hourly_by_month(used: pl.DataFrame, flows: np.ndarray, names: list[str], site: Site) -> Iterator[dict[str, Any]]:
    for month, own in _months(used["time"], site.timezone):
        for row in hourly_factors(used.filter(own), flows[own], names)[0]:
            yield row | {"month": month}


def trends(monthly: pl.DataFrame) -> pl.DataFrame:
    """The yearly reduction of each factor that is positive in three months or more."""
    rows = []
    keys = ["method", "pollutant", "vehicle_class", "derived"]
    for key, own in monthly.filter(status="ok").group_by(keys, maintain_order=True) if monthly.height else ():
        years = np.array([int(month[:4]) + (int(month[5:]) - 0.5) / 12 for month in own["month"]])
        if (rate := fitted_reduction(years, own["ef_g_per_km"].to_numpy())) and own.height > 2:
            rows.append(dict(zip(keys, key, strict=True)) | rate | {"months": own.height})
    return pl.DataFrame(rows)
