"""Diagnostics of the fits: their residuals, their dependence on single days, and their sensors.

The thresholds are ours.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ...common.messages import Message
from ...common.notes import Note, note
from ...common.sums import ordered_mean
from ...domain.pollutants import MG_M3_PER_PARTICLE_CM3, PER_CM3, symbol
from ..minute_grid import local_days, times_of
from ..parcel.rises import TracedCampaign
from ..parcel.timing import MIN_SHIFT_MIN
from ..stretches import BACKGROUND, Stretch
from .methods import PollutantBalance
from .model import BalanceFit, BalanceModel, SensorOffset
from .model_selection import MIN_EFFECT

# The range of the stretches' factors, over their mean.
MAX_STRETCH_SPREAD = 0.3
MIN_RISE_STEPS = 2
MIN_EXPLAINED_PCT = 20
# A day with less is not held out.
MIN_DAY_MIN = 180


@dataclass(frozen=True)
class Diagnostic:
    """A row of `diagnostics`, with the `warning` that is given if it fails."""

    check: str
    value: float
    unit: str
    passed: bool = True
    warning: Note | None = None
    pollutant: str | None = None
    station: str | None = None


@dataclass(frozen=True)
class HeldOutDay:
    """A row of `held_out_days`.

    Attributes:
        rise_mg_m3: The day's mean rise.
        predicted_mg_m3: The same, as the fit to the other days predicts it.
        ef_without_g_per_km: The class's factor from the other days.
    """

    day: str
    rise_mg_m3: float
    predicted_mg_m3: float
    error_pct: float | None
    vehicle_class: str
    ef_without_g_per_km: float

    def times(self, factor: float) -> "HeldOutDay":
        amounts = ("rise_mg_m3", "predicted_mg_m3", "ef_without_g_per_km")
        return replace(self, **{name: factor * getattr(self, name) for name in amounts})


@dataclass(frozen=True)
class StretchFactor:
    """A row of `stretch_factors`. The factor is None if no vehicle passed."""

    station_a: str
    station_b: str
    ef_g_per_km: float | None


# --- Tables


def residual_series(fit: BalanceFit, interval_min: int) -> pl.DataFrame:
    """The measured and the fitted rise of a `fit`, as means over `interval_min` minutes."""
    times = times_of(fit.rises.minute // interval_min * interval_min)
    frame = pl.DataFrame({"time": times, "rise_mg_m3": fit.rises.rise_mg_m3, "fitted_mg_m3": fit.fitted_mg_m3})
    return (
        frame.group_by("time", maintain_order=True)
        .agg(ordered_mean(pl.col(name)) for name in frame.columns[1:])
        .sort("time")
    )


def held_out_days(fit: BalanceFit, timezone: str) -> Iterator[HeldOutDay]:
    """Leave-one-day-out cross-validation of a `fit`, by the calendar of `timezone`. It needs two days."""
    rises = fit.rises
    days = local_days(rises.minute, timezone)
    by_day = (
        pl.DataFrame({"day": days, "rise": rises.rise_mg_m3})
        .group_by("day")
        .agg(ordered_mean(pl.col("rise")), pl.len())
    )
    by_day = by_day.filter(pl.col("len") * rises.block_min >= MIN_DAY_MIN).sort("day")
    if by_day.height < 2:
        return
    factors, predictions_mg_m3 = BalanceModel(rises, fit.scale, fit.offset_model).cross_validate(days)
    factors_without = factors.to_dict("index")
    for day, measured_mg_m3, _ in by_day.iter_rows():
        date = str(np.datetime64(day, "D"))
        predicted_mg_m3 = float(predictions_mg_m3.at[day])
        error_pct = 100 * (predicted_mg_m3 / measured_mg_m3 - 1) if measured_mg_m3 else None
        for vehicle_class, value in factors_without[day].items():
            yield HeldOutDay(date, measured_mg_m3, predicted_mg_m3, error_pct, str(vehicle_class), value)


def stretch_factors(balance: PollutantBalance) -> list[StretchFactor]:
    """The fleet's factor between each two neighbouring stations: all that the air took up, over all that it met."""
    if balance.data.traced is None:
        return []
    factors = []
    for (a, b), rises in balance.data.traced.neighbours.items():
        air = rises.air_weight
        traffic = float(air @ rises.fleet_exposure_per_m2)
        factors.append(StretchFactor(a, b, float(air @ rises.rise_mg_m3) / traffic if traffic else None))
    return factors


# --- Checks


def sensor_checks(balance: PollutantBalance) -> Iterator[Diagnostic]:
    """The checks of one pollutant: its offset and, where its air was traced, those of the parcel fit."""
    yield from _offset_check(balance)
    fit = balance.parcel_fit
    traced = balance.data.traced
    if fit is None or traced is None:
        return
    pollutant = balance.data.stretch.pollutant
    if traced.step_mg_m3:
        yield _resolution_check(pollutant, fit, traced.step_mg_m3)
    yield from _residual_checks(pollutant, fit)
    factors = [stretch.ef_g_per_km for stretch in stretch_factors(balance) if stretch.ef_g_per_km is not None]
    if len(factors) > 1:
        yield _stretch_check(pollutant, factors)


def _offset_check(balance: PollutantBalance) -> Iterator[Diagnostic]:
    """It fails only if the evidence puts the offset, or a drift, down to the sensors."""
    selected = balance.selected
    if selected is None:
        return
    fit = selected.fit
    if fit.offset_model is SensorOffset.NONE:
        fit = balance.data.auto_rows.free_flow.fit(fit.scale, SensorOffset.CONSTANT)
    if fit is None:
        return
    stretch = balance.data.stretch
    # Driving changes with the time of day, and leaves a daily swing of a few percent by itself.
    is_slight_drift = fit.offset_model is not SensorOffset.CONSTANT and fit.drift_share < MIN_EFFECT
    passed = not selected.offset_is_confirmed or is_slight_drift
    warning = Note("warning", "factors", _offset_message(stretch, fit))
    if stretch.by_number:
        yield Diagnostic("offset", fit.offset_mg_m3.value / MG_M3_PER_PARTICLE_CM3, PER_CM3, passed, warning)
    else:
        yield Diagnostic("offset", fit.offset_mg_m3.value, "mg/m3", passed, warning)


def _offset_message(stretch: Stretch, fit: BalanceFit) -> Message:
    name = symbol(stretch.pollutant)
    share_pct = round(100 * abs(fit.unexplained_share.value))
    if stretch.by_number:
        return Message(
            "particle_number_offset_found",
            "The {pollutant} readings at the two places differ by {share}% of the mean rise that no traffic explains.",
            pollutant=name,
            share=share_pct,
        )
    if fit.offset_model is not SensorOffset.CONSTANT:
        return Message(
            "sensor_drift_found",
            "The {pollutant} rise holds a slow change that no traffic explains, such as a drifting zero. Only the "
            "auto method removes it.",
            pollutant=name,
        )
    if BACKGROUND in stretch.positions_m:
        return Message(
            "background_offset_found",
            "The {pollutant} readings and the stated [background] differ by an offset of {offset} mg/m3, {share}% "
            "of the mean rise, that no traffic explains. The auto and parcel methods remove it; the hourly method "
            "does not.",
            pollutant=name,
            offset=fit.offset_mg_m3.value,
            share=share_pct,
        )
    return Message(
        "sensor_offset_found",
        "The {pollutant} readings at the two stations differ by an offset of {offset} mg/m3, {share}% of the mean "
        "rise, that no traffic explains. The auto and parcel methods remove it; the hourly method does not.",
        pollutant=name,
        offset=fit.offset_mg_m3.value,
        share=share_pct,
    )


def _resolution_check(pollutant: str, fit: BalanceFit, step_mg_m3: float) -> Diagnostic:
    from_traffic_mg_m3 = float(fit.rises.rise_mg_m3.mean() * (1 - fit.unexplained_share.value))
    steps = abs(from_traffic_mg_m3) / step_mg_m3
    warning = note(
        "warning",
        "factors",
        "rise_near_sensor_resolution",
        "{pollutant} rises by only {steps} of the sensor's steps between the stations, so its factors rest on "
        "averaging out the rounding.",
        pollutant=symbol(pollutant),
        steps=round(steps, 2),
    )
    return Diagnostic("rise_in_steps", steps, "", steps >= MIN_RISE_STEPS, warning)


def _residual_checks(pollutant: str, fit: BalanceFit) -> Iterator[Diagnostic]:
    rise_mg_m3 = fit.rises.rise_mg_m3
    residuals_mg_m3 = rise_mg_m3 - fit.fitted_mg_m3
    if not (residuals_mg_m3.std() > 0 and rise_mg_m3.std() > 0):
        return
    explained_pct = 100 * max(1 - float(residuals_mg_m3.var() / rise_mg_m3.var()), 0.0)
    warning = note(
        "warning",
        "factors",
        "parcel_fit_explains_little",
        "The parcel fit explains only {share}% of how the {pollutant} rise varies. Check the clocks, the sign of the "
        "air speed and the sensor's noise.",
        pollutant=symbol(pollutant),
        share=round(explained_pct),
    )
    yield Diagnostic("explained", explained_pct, "%", explained_pct >= MIN_EXPLAINED_PCT, warning)
    autocorrelation = float(np.corrcoef(residuals_mg_m3[1:], residuals_mg_m3[:-1])[0, 1])
    yield Diagnostic("residual_autocorrelation", autocorrelation, "")


def _stretch_check(pollutant: str, factors_g_per_km: list[float]) -> Diagnostic:
    spread = float(np.ptp(factors_g_per_km) / max(abs(np.mean(factors_g_per_km)), 1e-12))
    warning = note(
        "warning",
        "factors",
        "factor_differs_between_stretches",
        "The {pollutant} factor differs by {spread}% between stretches. Look for a sensor offset, a change of "
        "gradient, or a shaft.",
        pollutant=symbol(pollutant),
        spread=round(100 * spread),
    )
    return Diagnostic("stretch_spread", 100 * spread, "%", spread <= MAX_STRETCH_SPREAD, warning)


def smoothing_checks(traced: TracedCampaign) -> Iterator[Diagnostic]:
    """A failed check for each log that was found to be smoothed."""
    for (station, pollutant), timing in traced.timings.items():
        if timing.smoothing_min <= 1:
            continue
        warning = note(
            "warning",
            "factors",
            "smoothed_log_found",
            "At {station}, the readings of {pollutants} follow the traffic as if smoothed over about {minutes} "
            "minutes. The auto and parcel methods allow for that. If the logger writes a running mean, set "
            "`trailing_mean_min`.",
            station=station,
            pollutants=symbol(pollutant),
            minutes=timing.smoothing_min,
        )
        yield Diagnostic("smoothing", float(timing.smoothing_min), "min", False, warning, pollutant, station)


def clock_checks(traced: TracedCampaign) -> Iterator[Diagnostic]:
    """A failed check for each clock that was corrected, with no station for the counter's; or one that passed."""
    found = [(station, timing.clock_shift_min) for (station, _), timing in traced.timings.items()]
    shifts = [*dict.fromkeys(found), (None, traced.counter_shift_min)]
    shifts = [(station, minutes) for station, minutes in shifts if abs(minutes) >= MIN_SHIFT_MIN]
    if not shifts:
        yield Diagnostic("clock_shift", 0.0, "min")
    for station, minutes in shifts:
        warning = note(
            "warning",
            "factors",
            "clock_shift_found",
            "The plumes line up best with {minutes} minutes added to the clock of {station}. The auto and parcel "
            "methods do so; the hourly method does not. If that clock was wrong, set `clock_offset_s`.",
            minutes=minutes,
            station=station or "[[traffic]]",
        )
        yield Diagnostic("clock_shift", float(minutes), "min", False, warning, station=station)
