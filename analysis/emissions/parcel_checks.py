"""What a reviewer asks of a parcel fit: its residuals, its dependence on single days, and its sensors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from ..gases import symbol
from ..notes import Note, note
from .grid import Grid
from .parcel import COUNTER, Followed
from .parcel_fit import ParcelFit

# An offset is reported when it is certain and at least this share of the mean rise.
NOTABLE_OFFSET = 0.1
NOTABLE_SPREAD = 0.3
MIN_EXPLAINED_PCT = 20
MIN_DAY_HOURS = 3


def residual_series(fit: ParcelFit, grid: Grid, interval_min: int) -> pl.DataFrame:
    """The measured and the fitted rise, averaged over each interval's parcels."""
    minute = fit.rows.minute // interval_min * interval_min
    frame = pl.DataFrame({"time": grid.times(minute), "rise_mg_m3": fit.rows.rise, "fitted_mg_m3": fit.factors.fitted})
    return frame.group_by("time", maintain_order=True).mean().sort("time")


def day_by_day(found: Followed, grid: Grid, names: list[str]) -> Iterator[dict[str, Any]]:
    """Each day's mean rise as the other days predict it, and each factor without that day."""
    fit = found.fit
    assert fit is not None
    dates = grid.times(fit.rows.minute).dt.convert_time_zone(grid.site.timezone).dt.date()
    days = dates.to_physical().to_numpy()
    if (np.unique(days, return_counts=True)[1] * found.block_min >= 60 * MIN_DAY_HOURS).sum() < 2:
        return
    for day, estimate in zip(*fit.fit.without_each(days), strict=True):
        own = np.flatnonzero(days == day)
        if len(own) * found.block_min >= 60 * MIN_DAY_HOURS:
            measured, predicted = fit.rows.rise[own], fit.design[own] @ estimate
            row = {"day": str(dates[int(own[0])]), "rise_mg_m3": measured.mean(), "predicted_mg_m3": predicted.mean()}
            row["error_pct"] = 100 * (predicted.mean() / measured.mean() - 1) if measured.mean() else None
            for name, value in zip(names, fit.contrast @ estimate, strict=False):
                yield row | {"vehicle_class": name, "ef_without_g_per_km": value}


def sensor_checks(pollutant: str, found: Followed) -> Iterator[tuple[dict[str, Any], Note | None]]:
    """Rows of the `diagnostics` table, each with what to say if it fails."""
    if (fit := found.fit) is None:
        return
    name, rise = symbol(pollutant), float((fit.factors.estimate[0] * fit.rows.per_area[:, -1]).mean())

    def check(kind: str, value: float, unit: str, failure: Note | None) -> tuple[dict[str, Any], Note | None]:
        return {"check": kind, "pollutant": pollutant, "value": value, "unit": unit, "passed": failure is None}, failure

    if found.step_mg_m3:
        steps = abs(rise) / found.step_mg_m3
        text = (
            "{pollutant} rises by only {steps} of the sensor's steps between the stations, so its factors rest "
            "on averaging out the rounding."
        )
        yield check(
            "rise_in_steps",
            steps,
            "",
            note("warning", "factors", text, pollutant=name, steps=round(steps, 2)) if steps < 2 else None,
        )
    if fit.offset:
        offset, reach = fit.offset
        text = (
            "The {pollutant} sensors differ by an offset of {offset} mg/m3, {share}% of the mean rise. The "
            "parcel method removes it; the hourly method does not."
        )
        notable = abs(offset) > max(1.5 * reach, NOTABLE_OFFSET * abs(rise))
        share = round(100 * abs(offset / rise)) if rise else 0
        yield check(
            "offset",
            offset,
            "mg/m3",
            note("warning", "factors", text, pollutant=name, offset=offset, share=share) if notable else None,
        )
    residuals = fit.rows.rise - fit.factors.fitted
    if residuals.std() > 0:
        text = (
            "The parcel fit explains only {share}% of how the {pollutant} rise varies. Check the clocks, the "
            "sign of the air speed and the sensor's noise."
        )
        share = 100 * max(fit.factors.r_squared, 0.0)
        yield check(
            "explained",
            share,
            "%",
            note("warning", "factors", text, pollutant=name, share=round(share)) if share < MIN_EXPLAINED_PCT else None,
        )
        yield check("residual_autocorrelation", float(np.corrcoef(residuals[1:], residuals[:-1])[0, 1]), "", None)
    if len(factors := [s["ef_g_per_km"] for s in found.stretches if s["ef_g_per_km"] is not None]) > 1:
        spread = float(np.ptp(factors) / max(abs(np.mean(factors)), 1e-12))
        text = (
            "The {pollutant} factor differs by {spread}% between stretches. Look for a sensor offset, a change "
            "of gradient, or a shaft."
        )
        failure = note("warning", "factors", text, pollutant=name, spread=round(100 * spread))
        yield check("stretch_spread", 100 * spread, "%", failure if spread > NOTABLE_SPREAD else None)


def clock_checks(shifts_min: dict[str, int]) -> Iterator[tuple[dict[str, Any], Note | None]]:
    row = {"check": "clock_shift", "unit": "min"}
    if not shifts_min:
        yield row | {"value": 0.0, "passed": True}, None
    for station, minutes in shifts_min.items():
        text = (
            "The plumes line up best with {minutes} minutes added to the clock of {station}. The parcel method "
            "does so; the hourly method does not. If that clock was wrong, set `clock_offset_s`."
        )
        said = note(
            "warning", "factors", text, minutes=minutes, station="[[traffic]]" if station == COUNTER else station
        )
        yield row | {"station": station or None, "value": float(minutes), "passed": False}, said
