"""The record of a fit: its data beside its fitted values, and the sentences that say how it was made.

The sentences are notes, in the past tense, from which a report writes its methods. Only a chosen fit's are kept.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ..common.messages import Message, Number
from ..common.notes import Note
from ..domain.pollutants import symbol
from ..domain.site import Analysis, Tracer
from .balance.model import BalanceFit, SensorOffset, TimeScale
from .minute_grid import times_of
from .stretches import BACKGROUND

TOPIC = "methods"
# `chosen_fit` has at most this many rows for a pollutant.
MAX_FIT_ROWS = 1000
RISE_UNIT = "mg/m3"
FACTOR_UNIT = "g/km"


@dataclass(frozen=True, eq=False)
class FitRecord:
    """What a reader needs to judge one pollutant's fit.

    Attributes:
        rows: The columns `time`, `observed`, `fitted` and `unit` of `chosen_fit`.
        sentences: How the fit and its interval were made. Each has the pollutant as its gap `pollutants`.
    """

    rows: pl.DataFrame
    sentences: list[Message]

    @property
    def notes(self) -> list[Note]:
        return [Note("info", TOPIC, sentence) for sentence in self.sentences]


def _even_sample(minute: np.ndarray, observed: np.ndarray, fitted: np.ndarray, unit: str) -> pl.DataFrame:
    """Evenly spaced rows, whatever their residuals, so that the sample scatters as the whole does."""
    kept = np.linspace(0, len(minute) - 1, min(len(minute), MAX_FIT_ROWS)).round().astype(int)
    time = times_of(minute[kept].astype(np.int64))
    rows = pl.DataFrame({"time": time, "observed": observed[kept], "fitted": fitted[kept]})
    return rows.with_columns(unit=pl.lit(unit)).sort("time", maintain_order=True)


def _jackknife(pollutant: str, group_min: int) -> Message:
    return Message(
        "interval_by_jackknife",
        "The 95% sampling intervals of {pollutants} came from Student's t and a jackknife that left out one block of "
        "{hours} h at a time (Efron 1982).",
        pollutants=symbol(pollutant),
        hours=Number(round(group_min / 60, 1), "g"),
    )


# --- Methods `auto` and `parcel`


def balance_record(
    pollutant: str, fit: BalanceFit, analysis: Analysis, group_min: int, is_traced: bool, is_widened: bool = False
) -> FitRecord:
    """The record of a regression of rises on exposures. The rises are given before any weighting or whitening.

    Args:
        pollutant: Its channel.
        fit: The regression.
        analysis: The settings of the tracing.
        group_min: The length of the jackknife's groups.
        is_traced: False if each interval was taken as a steady state.
        is_widened: Whether a reported interval also holds another fit's.
    """
    name = symbol(pollutant)
    sentences = [
        _exposure(pollutant, analysis, is_traced),
        _estimator(pollutant, fit),
        _offset_model(pollutant, fit),
        _jackknife(pollutant, group_min),
    ]
    if fit.rises.rounding_mg_m3.any():
        sentences.append(
            Message(
                "interval_holds_rounding",
                "The intervals of {pollutants} included the sensors' rounding.",
                pollutants=name,
            )
        )
    if is_widened:
        sentences.append(
            Message(
                "interval_holds_other_fit",
                "The intervals of {pollutants} were widened to hold those of other fits that the tests could not "
                "rule out.",
                pollutants=name,
            )
        )
    return FitRecord(_even_sample(fit.rises.minute, fit.rises.rise_mg_m3, fit.fitted_mg_m3, RISE_UNIT), sentences)


def _exposure(pollutant: str, analysis: Analysis, is_traced: bool) -> Message:
    if is_traced:
        return Message(
            "air_was_traced",
            "For {pollutants}, the air was traced minute by minute through the measured air speed, with a longitudinal "
            "dispersion of {dispersion} m²/s, and N_k was timed from the counter by the traffic's speed. Flagged "
            "readings, and air that turned or was slower than {speed} m/s, were left out.",
            pollutants=symbol(pollutant),
            dispersion=Number(analysis.dispersion_m2_s, "g"),
            speed=Number(analysis.min_air_speed_m_s, "g"),
        )
    return Message(
        "air_was_taken_as_steady",
        "For {pollutants}, each interval was taken as a steady state, with both concentrations from that interval. "
        "Intervals that were incomplete or on a reporting floor, or whose air turned or was slower than {speed} m/s, "
        "were left out.",
        pollutants=symbol(pollutant),
        speed=Number(analysis.min_air_speed_m_s, "g"),
    )


def _estimator(pollutant: str, fit: BalanceFit) -> Message:
    name = symbol(pollutant)
    match fit.scale:
        case TimeScale.MINUTES:
            return Message(
                "estimated_from_minutes",
                "The factors of {pollutants} were estimated from {minutes}-minute means by generalised least squares "
                "with autoregressive errors, with difference terms for the sensors' lag, and with N_k · τ at the "
                "two-hour mean of τ as the instrumental variable.",
                pollutants=name,
                minutes=fit.rises.block_min,
            )
        case TimeScale.HOURS:
            return Message(
                "estimated_from_hours",
                "The factors of {pollutants} were estimated by regression on {minutes}-minute means of the balance "
                "divided by τ, weighted by the inverse of the expected emission.",
                pollutants=name,
                minutes=fit.rises.block_min,
            )
        case TimeScale.DAILY_CYCLE:
            return Message(
                "estimated_from_daily_cycle",
                "The factors of {pollutants} were estimated from {minutes}-minute means of the balance divided by τ, "
                "by weighted two-stage least squares with other hours' and days' traffic as the instrumental "
                "variables.",
                pollutants=name,
                minutes=fit.rises.block_min,
            )


def _offset_model(pollutant: str, fit: BalanceFit) -> Message:
    name = symbol(pollutant)
    match fit.offset_model:
        case SensorOffset.NONE:
            return Message("offset_was_zero", "For {pollutants}, b was set to zero.", pollutants=name)
        case SensorOffset.CONSTANT:
            return Message("offset_was_constant", "For {pollutants}, b was fitted as a constant.", pollutants=name)
        case SensorOffset.DAILY_DRIFT:
            return Message(
                "offset_was_daily_drift",
                "For {pollutants}, b was fitted as a linear spline with daily knots and a 24-hour sinusoid.",
                pollutants=name,
            )
        case SensorOffset.FREE_DRIFT:
            return Message(
                "offset_was_free_drift",
                "For {pollutants}, b was fitted as a linear spline with a knot every four hours.",
                pollutants=name,
            )


# --- Method `hourly`, and samples


def regression_record(
    pollutant: str, minute: np.ndarray, ef_g_per_km: np.ndarray, fitted_g_per_km: np.ndarray, is_jackknifed: bool
) -> FitRecord:
    """The record of a regression of the fleet's factors on the classes' shares.

    Args:
        pollutant: Its channel.
        minute: The start of each interval or sample, in minutes since 1970.
        ef_g_per_km: Its fleet factor.
        fitted_g_per_km: What the regression gives there.
        is_jackknifed: Whether the classes' intervals also hold the jackknife's, as those of samples do.
    """
    name = symbol(pollutant)
    sentences = [
        Message(
            "interval_by_least_squares",
            "The 95% sampling intervals of {pollutants} were those of least squares, with the errors taken as "
            "independent.",
            pollutants=name,
        )
    ]
    if is_jackknifed:
        sentences.append(
            Message(
                "interval_holds_sample_jackknife",
                "The classes' intervals of {pollutants} were extended, where needed, to hold those of a jackknife that "
                "left out one sample at a time (Efron 1982).",
                pollutants=name,
            )
        )
    return FitRecord(_even_sample(minute, ef_g_per_km, fitted_g_per_km, FACTOR_UNIT), sentences)


# --- Method `tracer`


def tracer_record(
    pollutant: str,
    minute: np.ndarray,
    rise_mg_m3: np.ndarray,
    fitted_mg_m3: np.ndarray,
    tracer: Tracer,
    places: tuple[str, str],
    group_min: int,
) -> FitRecord:
    """The record of a ratio to the tracer.

    Args:
        pollutant: Its channel.
        minute: The start of each interval, in minutes since 1970.
        rise_mg_m3: The pollutant's rise in it.
        fitted_mg_m3: The tracer's rise, times the ratio of the two sums.
        tracer: The `[tracer]` table.
        places: The background and the station, between which the rises are taken.
        group_min: The length of the jackknife's groups.
    """
    background, station = places
    sentence = Message(
        "tracer_was_assumed",
        "For {pollutants} the tracer was {tracer}, with an assumed fleet factor of {factor} g/km, and the rises were "
        "taken between {background} and {station}.",
        pollutants=symbol(pollutant),
        tracer=symbol(tracer.pollutant),
        factor=Number(tracer.ef_g_per_km, "g"),
        background=_place(background),
        station=_place(station),
    )
    rows = _even_sample(minute, rise_mg_m3, fitted_mg_m3, RISE_UNIT)
    return FitRecord(rows, [sentence, _jackknife(pollutant, group_min)])


def _place(station: str) -> Message:
    if station == BACKGROUND:
        return Message("place_is_stated_background", "a constant, assumed background")
    return Message("place_is_station", "station “{station}”", station=station)
