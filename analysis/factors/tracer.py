"""Method `tracer`: a pollutant's rise beside that of another whose factor is known. It needs no air speed.

    EF = EF_tracer * sum of rises / sum of the tracer's rises

A mean of the intervals' own ratios would be unstable, since the tracer's rise can be near zero.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl

from ..common.errors import InputError, suggestion
from ..common.messages import Message, Phrase
from ..common.notes import Note
from ..common.sums import ordered_mean
from ..domain.pollutants import NITROGEN_OXIDES, pollutants_among, symbol
from ..domain.site import Site, Tracer
from ..domain.vehicles import FLEET
from . import reasons
from .balance.model_selection import MIN_EFFECT
from .class_factors import ClassFactor, status_of
from .fit_record import FitRecord, tracer_record
from .influence import InfluentialPeriod, influential_periods
from .method_results import MethodResult
from .minute_grid import minute_numbers
from .monthly import by_month
from .regression import LEVEL_99_5, TOO_FEW, Estimate, jackknife_group_min, ratio_of_sums, ratio_without_each
from .stretches import BACKGROUND

NO_TRACER_RISE = Phrase("the tracer does not rise clearly between the stations")
MIN_GROUPS = 2
MIN_GROUPS_FOR_A_SLOPE = 8


# --- Between which two places the tracer rises


@dataclass(frozen=True)
class StationPair:
    """The two places between which a rise is taken.

    Attributes:
        station: Where the air has met the traffic.
        background: Where it has not yet: a station, or `BACKGROUND`.
        follows_the_air: Whether the two were taken from their positions, so that turning air swaps them.
    """

    station: str
    background: str
    follows_the_air: bool = False


def tracer_stations(intervals: pl.DataFrame, tracer: Tracer, site: Site) -> StationPair:
    """The stations that `tracer` names. Failing a name, the outermost that log it, or the stated background.

    Args:
        intervals: The table `intervals`, with the rows of a stated background.
        tracer: The `[tracer]` table.
        site: It has the stations' positions.

    Raises:
        InputError: If a named station does not log the tracer, or the two places are not clear.
    """
    logging = sorted(set(intervals.filter(channel=tracer.pollutant)["station"]) - {BACKGROUND})
    name = symbol(tracer.pollutant)
    if not logging:
        cause = Message("tracer_not_logged", "no station logs {pollutant}", pollutant=name)
        remedy = Message("add_tracer_channel", "Add a {channel} channel to [[logs]]", channel=tracer.pollutant)
        raise InputError("tracer.pollutant", cause, remedy)
    for key, station in (("station", tracer.station), ("background", tracer.background)):
        if station is not None and station not in logging:
            cause = Message(
                "tracer_not_logged_at_station",
                "no station {station!r} logs {pollutant}",
                station=station,
                pollutant=name,
            )
            raise InputError(f"tracer.{key}", cause, suggestion(station, logging))

    unnamed = [station for station in logging if station not in (tracer.station, tracer.background)]
    placed = sorted((station for station in unnamed if station in site.stations_m), key=site.stations_m.__getitem__)
    candidates = unnamed if len(unnamed) == 1 else placed
    is_stated = intervals.filter(station=BACKGROUND, channel=tracer.pollutant).height > 0
    if tracer.station and tracer.background:
        return StationPair(tracer.station, tracer.background)
    if tracer.background and candidates:
        return StationPair(candidates[-1], tracer.background)
    if tracer.station and (is_stated or candidates):
        return StationPair(tracer.station, BACKGROUND if is_stated else candidates[0])
    if not tracer.background and len(candidates) > 1:
        return StationPair(candidates[-1], candidates[0], follows_the_air=True)
    if not tracer.background and is_stated and len(unnamed) == 1:
        return StationPair(unnamed[0], BACKGROUND)
    cause = Message(
        "tracer_stations_unclear", "it is not clear between which two places {pollutant} rises", pollutant=name
    )
    remedy = Message(
        "name_tracer_stations",
        "Name two stations that log it as `station` and `background`, or give its level under [background]",
    )
    raise InputError("tracer", cause, remedy)


# --- The ratio of the rises


@dataclass(frozen=True)
class TracerRatio:
    """A pollutant's rise over the tracer's.

    Attributes:
        of_sums: The ratio of the summed rises.
        slope: That of one rise on the other, where it differs significantly, as with an offset or a changing mix.
    """

    of_sums: Estimate
    slope: Estimate | None = None


def rises_between(intervals: pl.DataFrame, pollutant: str, pair: StationPair, site: Site) -> pl.DataFrame:
    """A pollutant's rise in the intervals that are complete, and measured alike, at both places.

    Args:
        intervals: The table `intervals`, with the rows of a stated background.
        pollutant: Its channel.
        pair: The two places.
        site: It has the excluded periods.

    Returns:
        `time`, `length_s`, `derived`, the station's `level_mg_m3`, and `rise_mg_m3`.
    """
    usable = intervals.filter("complete", pl.col("floor_share") == 0, ~site.is_excluded(), channel=pollutant)
    usable = usable.drop_nulls("mass_mg_m3")
    both = usable.filter(station=pair.station).join(usable.filter(station=pair.background), on="time", suffix="_before")
    if pollutant == "no2" and pair.background != BACKGROUND:
        both = both.filter(pl.col("derived") == pl.col("derived_before"))
    return both.sort("time").select(
        "time",
        "length_s",
        derived=pl.col("derived") | pl.col("derived_before"),
        level_mg_m3="mass_mg_m3",
        rise_mg_m3=pl.col("mass_mg_m3") - pl.col("mass_mg_m3_before"),
    )


def oriented(rises: pl.DataFrame, intervals: pl.DataFrame, pair: StationPair) -> pl.DataFrame:
    """The rises in the direction of the air. Without an anemometer, the tracer's own rise shows that direction.

    Args:
        rises: Those of `rises_between`, with the tracer's as `tracer_mg_m3`.
        intervals: They may hold the air speed.
        pair: Its rises are turned only if it `follows_the_air`.
    """
    if not pair.follows_the_air:
        return rises
    air = (
        intervals.filter("complete", channel="air_speed")
        .group_by("time")
        .agg(air_speed_m_s=ordered_mean(pl.col("value")))
    )
    direction = pl.coalesce("air_speed_m_s", "tracer_mg_m3").sign()
    rises = rises.join(air, on="time", how="left", maintain_order="left")
    return rises.with_columns(pl.col("^.*_mg_m3$") * direction)


def _slope(rise: np.ndarray, tracer_rise: np.ndarray, groups: np.ndarray) -> Estimate:
    """The rise from the tracer's low intervals to its high ones, which no constant offset changes (Wald 1940).

    An interval counts as high by its neighbours, so that its own noise does not flatten the slope.
    """
    neighbours = np.convolve(np.pad(tracer_rise, 1, "reflect"), [1, 0, 1], "valid")
    is_high = neighbours > np.median(neighbours)
    parts = {"rise": rise, "tracer": tracer_rise, "count": np.ones(len(rise))}
    high = pd.DataFrame(parts).mul(is_high, axis=0).groupby(groups).sum()
    low = pd.DataFrame(parts).mul(~is_high, axis=0).groupby(groups).sum()

    def slope(high: pd.DataFrame, low: pd.DataFrame) -> pd.Series:
        difference = high.div(high["count"], axis=0) - low.div(low["count"], axis=0)
        return difference["rise"] / difference["tracer"]

    whole = slope(high.sum().to_frame().T, low.sum().to_frame().T).iloc[0]
    return Estimate.from_jackknife(whole, slope(high.sum() - high, low.sum() - low))


def _group_min(minutes: np.ndarray) -> int:
    return jackknife_group_min(len(np.unique(minutes // 60)))


def tracer_ratio(rises: pl.DataFrame) -> TracerRatio | Phrase:
    """The ratio of the summed `rises`, which are `oriented`; or the status that says why there is none."""
    minutes = minute_numbers(rises["time"])
    groups = minutes // _group_min(minutes)
    if len(np.unique(groups)) < MIN_GROUPS:
        return TOO_FEW
    rise = rises["rise_mg_m3"].to_numpy()
    tracer_rise = rises["tracer_mg_m3"].to_numpy()
    mean_tracer_rise = ratio_of_sums(tracer_rise, np.ones(len(rise)), groups)
    if not mean_tracer_rise.value > mean_tracer_rise.std_error:
        return NO_TRACER_RISE
    ratio = ratio_of_sums(rise, tracer_rise, groups)
    if not np.isfinite(ratio.std_error):
        return NO_TRACER_RISE
    if len(np.unique(groups)) >= MIN_GROUPS_FOR_A_SLOPE:
        slope = _slope(rise, tracer_rise, groups)
        change = slope - ratio
        if change.is_significant(LEVEL_99_5) and abs(change.value) > MIN_EFFECT * abs(ratio.value):
            return TracerRatio(ratio, slope)
    return TracerRatio(ratio)


# --- The factors


def _tracer_factor(rises: pl.DataFrame, tracer_g_per_km: float) -> tuple[ClassFactor, float | None]:
    """The fleet's factor; and the one that the slope gives, if that differs."""
    ratio = tracer_ratio(rises)
    if isinstance(ratio, str):
        return ClassFactor(FLEET, ratio, points=rises.height), None
    estimate = ratio.of_sums.times(tracer_g_per_km)
    by_slope_g_per_km = tracer_g_per_km * ratio.slope.value if ratio.slope else None
    factor = ClassFactor(
        vehicle_class=FLEET,
        status=status_of(estimate.value),
        ef_g_per_km=estimate.value,
        ci_low=estimate.low,
        ci_high=estimate.high,
        ef_nonnegative_g_per_km=max(estimate.value, 0.0),
        points=rises.height,
        due_to_b_g_per_km=tracer_g_per_km * rises.select(pl.sum("level_mg_m3") / pl.sum("tracer_mg_m3")).item(),
        unseen_offset_g_per_km=0.0 if by_slope_g_per_km is None else abs(by_slope_g_per_km - estimate.value),
    )
    return factor, by_slope_g_per_km


def _record(
    pollutant: str, rises: pl.DataFrame, factor: ClassFactor, tracer: Tracer, pair: StationPair
) -> FitRecord | None:
    if factor.ef_g_per_km is None:
        return None
    minutes = minute_numbers(rises["time"])
    rise_mg_m3 = rises["rise_mg_m3"].to_numpy()
    fitted_mg_m3 = rises["tracer_mg_m3"].to_numpy() * factor.ef_g_per_km / tracer.ef_g_per_km
    places = (pair.background, pair.station)
    return tracer_record(pollutant, minutes, rise_mg_m3, fitted_mg_m3, tracer, places, _group_min(minutes))


def _influential_periods(
    rises: pl.DataFrame, factor: ClassFactor, tracer: Tracer, timezone: str
) -> list[InfluentialPeriod]:
    if factor.ef_g_per_km is None:
        return []

    def without_each(groups: np.ndarray) -> pd.DataFrame:
        ratios = ratio_without_each(rises["rise_mg_m3"].to_numpy(), rises["tracer_mg_m3"].to_numpy(), groups)
        return (tracer.ef_g_per_km * ratios).to_frame(FLEET)

    start_min = minute_numbers(rises["time"])
    end_min = start_min + rises["length_s"].to_numpy() / 60
    return influential_periods({FLEET: factor.ef_g_per_km}, without_each, start_min, end_min, timezone)


def _result(pollutant: str, rises: pl.DataFrame, tracer: Tracer, pair: StationPair, site: Site) -> MethodResult:
    factor, by_slope_g_per_km = _tracer_factor(rises, tracer.ef_g_per_km)
    message = Message(
        "factors_rest_on_tracer_factor",
        "The factors of {pollutants} are not measured outright: they are proportional to the {factor} g/km that is "
        "assumed for {tracer}.",
        pollutants=symbol(pollutant),
        factor=tracer.ef_g_per_km,
        tracer=symbol(tracer.pollutant),
    )
    cautions = [Note("warning", "factors", message)]
    if by_slope_g_per_km is not None:
        message = Message(
            "rise_not_proportional_to_tracer",
            "The rise of {pollutant} is not proportional to that of {tracer}: its slope would give {slope} g/km. An "
            "offset, another source or a changing mix may be the cause. The total interval holds both.",
            pollutant=symbol(pollutant),
            tracer=symbol(tracer.pollutant),
            slope=by_slope_g_per_km,
        )
        cautions.append(Note("warning", "factors", message))

    def refit(in_month: np.ndarray) -> list[ClassFactor]:
        return [_tracer_factor(rises.filter(in_month), tracer.ef_g_per_km)[0]]

    level_per_rise = float(rises["tracer_level_mg_m3"].sum()) / (float(rises["tracer_mg_m3"].sum()) or np.nan)
    return MethodResult(
        method="tracer",
        pollutant=pollutant,
        derived=bool(rises["derived"].any()),
        factors=[factor],
        reason=reasons.by_tracer(pollutant, tracer.pollutant, site.analysis.method == "tracer"),
        cautions=cautions,
        monthly=dict(by_month(rises["time"], site.timezone, refit)),
        influential=_influential_periods(rises, factor, tracer, site.timezone),
        tracer_gain=float(np.hypot(level_per_rise, 1 - level_per_rise)),
        record=_record(pollutant, rises, factor, tracer, pair),
    )


def assumed_pollutants(tracer: Tracer, intervals: pl.DataFrame) -> tuple[str, ...]:
    """The tracer, and whatever is a fixed multiple of it. These get no factor: it would be assumed, not measured."""
    if tracer.pollutant in NITROGEN_OXIDES and intervals["derived"].any():
        return NITROGEN_OXIDES
    return (tracer.pollutant,)


def tracer_results(intervals: pl.DataFrame, tracer: Tracer, pair: StationPair, site: Site) -> list[MethodResult]:
    """Each pollutant's factor, over the intervals that have all four readings.

    Args:
        intervals: The table `intervals`, with the rows of a stated background.
        tracer: The `[tracer]` table, with EF_tracer.
        pair: The result of `tracer_stations`.
        site: The settings.
    """
    of_tracer = rises_between(intervals, tracer.pollutant, pair, site).select(
        "time", tracer_mg_m3="rise_mg_m3", tracer_level_mg_m3="level_mg_m3"
    )
    assumed = assumed_pollutants(tracer, intervals)
    results = []
    for pollutant in pollutants_among(intervals["channel"].unique()):
        rises = rises_between(intervals, pollutant, pair, site)
        if rises.height and pollutant not in assumed:
            beside = oriented(rises.join(of_tracer, on="time", maintain_order="left"), intervals, pair)
            results.append(_result(pollutant, beside, tracer, pair, site))
    return results
