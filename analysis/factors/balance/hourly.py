"""Method `hourly`: the steady-state mass balance and regression of Chai et al. 2026, formulas 2 and 3.

It serves logs and samples. Each sample is one point; samples are too few and too long for any other method.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl

from ...common.messages import Message, Phrase
from ...common.notes import Note
from ...common.sums import ordered_mean, ordered_sum
from ...domain.pollutants import SECONDS_PER_HOUR, FloatOrExpr, symbol
from ...domain.site import Site
from ...domain.vehicles import FLEET, vehicle_classes
from .. import reasons
from ..class_factors import OK, ClassFactor, no_factors, status_of
from ..fit_record import regression_record
from ..influence import influential_periods
from ..method_results import MethodResult
from ..minute_grid import minute_numbers
from ..monthly import by_month
from ..parcel.tracing import MAX_TRAVEL_MIN
from ..regression import (
    MIN_SPARE_POINTS,
    TOO_FEW,
    Estimate,
    LeastSquaresFit,
    jackknife_group_min,
    least_squares,
    least_squares_without_each,
    non_negative,
    ratio_without_each,
    why_inseparable,
    with_collinearity,
)
from ..stretches import Stretch
from ..traffic import Congestion
from .model import Rises
from .spells import UnexplainedSpell, touching

CONGESTED = "congested"
NOT_FOR_SAMPLES = Phrase("the air of a sample cannot be followed")
# Our rule. Air that takes more of a sample than this to pass has met other traffic than was counted.
MAX_TRAVEL_SHARE = 0.25


# --- The balance of each interval


def fleet_factor_g_km(
    rise_mg_m3: FloatOrExpr, distance_m: float, air_speed_m_s: FloatOrExpr, area_m2: float, flow_veh_h: FloatOrExpr
) -> FloatOrExpr:
    """EF = (c_B - c_A) / (x_B - x_A) * v * A / N (formula 2). A milligram a metre is a gram a kilometre.

    Args:
        rise_mg_m3: c_B - c_A.
        distance_m: x_B - x_A.
        air_speed_m_s: v, the section's mean, positive from A to B.
        area_m2: A, the cross-section.
        flow_veh_h: N, all vehicles.

    >>> fleet_factor_g_km(1.0, 1000.0, 5.0, 100.0, 1800.0)
    1.0
    """
    return rise_mg_m3 / distance_m * air_speed_m_s * area_m2 / flow_veh_h * SECONDS_PER_HOUR


def _mean_air(intervals: pl.DataFrame, section_factor: float) -> pl.DataFrame:
    """The mean of the anemometers that have a complete interval."""
    reverses = (pl.col("low") < 0) & (pl.col("high") > 0)
    by_time = intervals.filter("complete", channel="air_speed").group_by("time", maintain_order=True)
    return by_time.agg(air_speed_m_s=section_factor * ordered_mean(pl.col("value")), reverses=reverses.any())


def _met_congestion(rows: pl.DataFrame, congestion: Congestion | None) -> pl.Series:
    """Air that met a jam takes its travel time to reach the second station."""
    if congestion is None:
        return pl.Series(np.zeros(rows.height, bool))
    start_min = minute_numbers(rows["time"])
    end_min = start_min + rows["length_s"].to_numpy() / 60
    travel_min = rows["travel_min"].fill_null(0).to_numpy().clip(0, MAX_TRAVEL_MIN)
    return pl.Series(congestion.touches(start_min - travel_min, end_min))


def balance_table(
    intervals: pl.DataFrame, traffic: pl.DataFrame, site: Site, stretch: Stretch, congestion: Congestion | None
) -> pl.DataFrame:
    """The table `balance`: the fleet's factor in each interval, or the status that says why there is none.

    Args:
        intervals: The table `intervals`, with the rows of a stated background.
        traffic: The table `traffic_flows`, over the same intervals.
        site: The tunnel and the settings.
        stretch: The pollutant, whose outermost stations are A and B.
        congestion: The intervals that it touched get no factor.
    """
    first, last = stretch.outermost
    distance_m = stretch.positions_m[last] - stretch.positions_m[first]
    air_speed = pl.col("air_speed_m_s")
    columns = ("time", "length_s", "mass_mg_m3", "complete", "floor_share")
    at_a = intervals.filter(station=first, channel=stretch.pollutant).select(columns)
    at_b = intervals.filter(station=last, channel=stretch.pollutant).select(columns)
    flow = traffic.filter("complete").group_by("time", maintain_order=True).agg(ordered_sum(pl.col("flow_veh_h")))
    rows = (
        at_a.join(at_b, on="time", how="full", suffix="_b", coalesce=True)
        .join(_mean_air(intervals, site.analysis.air_speed_factor), on="time", how="left")
        .join(flow, on="time", how="left")
        .sort("time")
        .with_columns(
            length_s=pl.coalesce("length_s", "length_s_b"),
            rise_mg_m3=pl.col("mass_mg_m3_b") - pl.col("mass_mg_m3"),
            travel_min=distance_m / 60 / air_speed.abs(),
        )
    )
    # The first that applies is the status.
    exclusions = {
        "excluded": site.is_excluded(),
        "incomplete_concentration": ~(pl.col("complete") & pl.col("complete_b")).fill_null(False),
        "reporting_floor": pl.col("floor_share") + pl.col("floor_share_b") > 0,
        "incomplete_air_speed": air_speed.is_null(),
        "flow_reverses": pl.col("reverses") | (air_speed == 0),
        "background_downstream": stretch.direction * air_speed < 0,
        "incomplete_traffic": pl.col("flow_veh_h").is_null(),
        "no_traffic": pl.col("flow_veh_h") == 0,
        CONGESTED: pl.lit(_met_congestion(rows, congestion)),
    }
    status = pl.coalesce(*(pl.when(test).then(pl.lit(reason)) for reason, test in exclusions.items()), pl.lit(OK))

    def factor_g_km(rise_mg_m3: pl.Expr) -> pl.Expr:
        return fleet_factor_g_km(rise_mg_m3, distance_m, air_speed, site.tunnel.area_m2 or 0, pl.col("flow_veh_h"))

    return rows.with_columns(
        pollutant=pl.lit(stretch.pollutant),
        derived=stretch.derived,
        station_a=pl.lit(first),
        station_b=pl.lit(last),
        position_a_m=stretch.positions_m[first],
        position_b_m=stretch.positions_m[last],
        ef_g_per_km=pl.when(status == OK).then(factor_g_km(pl.col("rise_mg_m3"))),
        due_to_b_g_per_km=factor_g_km(pl.col("mass_mg_m3_b")),
        status=status,
    )


def without_queues(balance: pl.DataFrame, queues: Sequence[UnexplainedSpell]) -> pl.DataFrame:
    """The result of `balance_table`, in which each usable interval that one of the `queues` touched is congested."""
    start_min = minute_numbers(balance["time"])
    end_min = start_min + balance["length_s"].to_numpy() / 60
    is_queued = pl.lit(pl.Series(touching(queues, start_min, end_min))) & (pl.col("status") == OK)
    return balance.with_columns(
        ef_g_per_km=pl.when(~is_queued).then("ef_g_per_km"),
        status=pl.when(is_queued).then(pl.lit(CONGESTED)).otherwise("status"),
    )


# --- The regression on the classes' shares


def _class_flows_veh_h(times: pl.Series, traffic: pl.DataFrame, classes: dict[str, list[str]]) -> np.ndarray:
    """Vehicles an hour in each interval (rows) and class (columns)."""
    flows = traffic.group_by("time").agg(
        ordered_sum(pl.col("flow_veh_h") * pl.col("vehicle_type").is_in(types)).alias(str(i))
        for i, types in enumerate(classes.values())
    )
    joined = times.to_frame("time").join(flows, on="time", how="left", maintain_order="left")
    return joined.drop("time").to_numpy().reshape(len(times), len(classes))


def _class_factors(
    names: list[str], fit: LeastSquaresFit, non_negative_g_km: np.ndarray, due_to_b: LeastSquaresFit
) -> list[ClassFactor]:
    return [
        ClassFactor(
            vehicle_class=name,
            status=status_of(fit.estimate[i]),
            ef_g_per_km=float(fit.estimate[i]),
            ci_low=float(fit.ci_low[i]),
            ci_high=float(fit.ci_high[i]),
            ef_nonnegative_g_per_km=float(non_negative_g_km[i]),
            points=len(fit.fitted),
            r_squared=None if name == FLEET or np.isnan(fit.r_squared) else fit.r_squared,
            due_to_b_g_per_km=float(due_to_b.estimate[i]),
        )
        for i, name in enumerate(names)
    ]


def _hourly_factors(
    usable: pl.DataFrame, class_flows: np.ndarray, classes: list[str]
) -> tuple[list[ClassFactor], np.ndarray | None]:
    """One pollutant's factors, and the fitted fleet factor of each usable interval.

    The fleet's factor is all that was emitted over all that was driven: the intervals weighted by their traffic.
    The classes' come from EF = sum of EF_k * share_k (formula 3). Electric vehicles count in N and, unless they are
    given a class, emit nothing.
    """
    if usable.height < MIN_SPARE_POINTS:
        return no_factors(classes, TOO_FEW, usable.height), None
    ef_g_km = usable["ef_g_per_km"].to_numpy()
    due_to_b_g_km = usable["due_to_b_g_per_km"].to_numpy()
    flow_veh_h = usable["flow_veh_h"].to_numpy()
    vehicles = flow_veh_h * usable["length_s"].to_numpy() / SECONDS_PER_HOUR
    constant = np.ones((usable.height, 1))
    fleet_fit = least_squares(ef_g_km, constant, weights=vehicles)
    fleet_due_to_b = least_squares(due_to_b_g_km, constant, weights=vehicles)
    fleet = _class_factors([FLEET], fleet_fit, np.maximum(fleet_fit.estimate, 0), fleet_due_to_b)
    if not classes:
        return fleet, fleet_fit.fitted

    shares = class_flows / flow_veh_h[:, None]
    if reason := why_inseparable(shares):
        by_class = [ClassFactor(name, reason, points=usable.height) for name in classes]
        return fleet + with_collinearity(by_class, shares), fleet_fit.fitted
    fit = least_squares(ef_g_km, shares)
    due_to_b = least_squares(due_to_b_g_km, shares)
    by_class = _class_factors(classes, fit, non_negative(ef_g_km, shares), due_to_b)
    return fleet + with_collinearity(by_class, shares), fit.fitted


def _jackknifed(
    usable: pl.DataFrame, class_flows: np.ndarray, classes: list[str], groups: np.ndarray
) -> dict[str, Estimate]:
    """The classes' factors of formula 3, with each group of intervals left out in turn."""
    shares = class_flows / usable["flow_veh_h"].to_numpy()[:, None]
    ef_g_km = usable["ef_g_per_km"].to_numpy()
    if not classes or why_inseparable(shares) or len(np.unique(groups)) < len(classes) + MIN_SPARE_POINTS:
        return {}
    without = least_squares_without_each(ef_g_km, shares, groups)
    values = np.linalg.lstsq(shares, ef_g_km)[0]
    return {name: Estimate.from_jackknife(values[i], without[i]) for i, name in enumerate(classes)}


def with_influence(
    result: MethodResult, balance: pl.DataFrame, traffic: pl.DataFrame, classes: dict[str, list[str]], site: Site
) -> MethodResult:
    """The `result` of `hourly_result` for the same arguments, with the periods on which its factors depend much."""
    factors_g_km = {f.vehicle_class: f.ef_g_per_km for f in result.factors if f.ef_g_per_km is not None}
    if not factors_g_km:
        return result
    usable = balance.filter(status=OK)
    class_flows = _class_flows_veh_h(usable["time"], traffic, classes)
    ef_g_km = usable["ef_g_per_km"].to_numpy()
    flow_veh_h = usable["flow_veh_h"].to_numpy()
    length_min = usable["length_s"].to_numpy() / 60
    vehicles = flow_veh_h * length_min / 60

    def without_each(groups: np.ndarray) -> pd.DataFrame:
        without = ratio_without_each(vehicles * ef_g_km, vehicles, groups).to_frame(FLEET)
        if len(factors_g_km) > 1:
            without[list(classes)] = least_squares_without_each(ef_g_km, class_flows / flow_veh_h[:, None], groups)
        return without

    start_min = minute_numbers(usable["time"])
    periods = influential_periods(factors_g_km, without_each, start_min, start_min + length_min, site.timezone)
    return replace(result, influential=periods)


def hourly_result(
    balance: pl.DataFrame,
    traffic: pl.DataFrame,
    classes: dict[str, list[str]],
    site: Site,
    stretch: Stretch,
    are_samples: bool = False,
) -> tuple[MethodResult, pl.DataFrame]:
    """The method's result, and the balance with the column `fitted_g_per_km`.

    Args:
        balance: The result of `balance_table`.
        traffic: The table `traffic_flows`, over the same intervals.
        classes: The vehicle types of each class.
        site: The tunnel and the settings.
        stretch: The pollutant.
        are_samples: Samples lie apart in time, so the jackknife takes each as independent.
    """
    usable = balance.filter(status=OK)
    names = list(classes)
    flows = _class_flows_veh_h(usable["time"], traffic, classes)
    factors, fitted_g_per_km = _hourly_factors(usable, flows, names)
    group_min = 1 if are_samples else jackknife_group_min(balance.height * site.analysis.interval_min // 60)

    def refit(in_month: np.ndarray) -> list[ClassFactor]:
        return _hourly_factors(usable.filter(in_month), flows[in_month], names)[0]

    minute = minute_numbers(usable["time"])
    estimates = _jackknifed(usable, flows, names, minute // group_min)
    record = None
    if fitted_g_per_km is not None:
        ef_g_per_km = usable["ef_g_per_km"].to_numpy()
        is_jackknifed = are_samples and bool(estimates)
        record = regression_record(stretch.pollutant, minute, ef_g_per_km, fitted_g_per_km, is_jackknifed)
    result = MethodResult(
        method="hourly",
        pollutant=stretch.pollutant,
        derived=stretch.derived,
        factors=factors,
        reason=reasons.asked_for(stretch.pollutant, "hourly"),
        monthly=dict(by_month(usable["time"], site.timezone, refit)),
        estimates=estimates,
        record=record,
    )
    fitted = pl.lit(None, pl.Float64) if fitted_g_per_km is None else fitted_g_per_km
    fits = usable.select("time").with_columns(fitted_g_per_km=fitted)
    return result, balance.join(fits, on="time", how="left", maintain_order="left")


def steady_rises(balance: pl.DataFrame, traffic: pl.DataFrame, classes: dict[str, list[str]], site: Site) -> Rises:
    """The intervals as rises, for air that cannot be traced. The exposure is the flow times the travel time, over A.

    Args:
        balance: The result of `balance_table`. Its congested intervals are kept.
        traffic: The table `traffic_flows`, over the same intervals.
        classes: The vehicle types of each class.
        site: The tunnel and the settings.
    """
    is_fast_enough = pl.col("air_speed_m_s").abs() >= site.analysis.min_air_speed_m_s
    rows = balance.filter(pl.col("status").is_in([OK, CONGESTED]), is_fast_enough)
    direction = rows["air_speed_m_s"].sign().to_numpy()
    travel_min = rows["travel_min"].to_numpy()
    hours_per_m2 = travel_min / 60 / (site.tunnel.area_m2 or 1.0)
    class_exposure = _class_flows_veh_h(rows["time"], traffic, classes) * hours_per_m2[:, None]
    return Rises(
        classes=tuple(classes),
        block_min=site.analysis.interval_min,
        minute=minute_numbers(rows["time"]),
        pair=np.zeros(rows.height, int),
        direction=direction,
        travel_min=travel_min,
        due_to_a_mg_m3=-direction * rows["mass_mg_m3"].to_numpy(),
        due_to_b_mg_m3=direction * rows["mass_mg_m3_b"].to_numpy(),
        rounding_mg_m3=np.zeros((rows.height, 2)),
        class_exposure_per_m2=class_exposure,
        fleet_exposure_per_m2=rows["flow_veh_h"].to_numpy() * hours_per_m2,
        upstream_class_exposure_per_m2=np.full(class_exposure.shape, np.nan),
        upstream_fleet_exposure_per_m2=np.full(rows.height, np.nan),
    )


# --- Samples


def sample_balance(
    intervals: pl.DataFrame,
    traffic: pl.DataFrame,
    site: Site,
    stretch: Stretch,
    congestion: Congestion | None,
    queues: Sequence[UnexplainedSpell],
) -> tuple[list[MethodResult], pl.DataFrame]:
    """The results of `hourly`, `parcel` and `auto`, and each sample's balance.

    The arguments are those of `balance_table` and `without_queues`.
    """
    classes = vehicle_classes(traffic["vehicle_type"].unique(), site.analysis.classes)
    pollutant = stretch.pollutant
    balance = without_queues(balance_table(intervals, traffic, site, stretch, congestion), queues)
    hourly, balance = hourly_result(balance, traffic, classes, site, stretch, are_samples=True)
    hourly = replace(
        with_influence(hourly, balance, traffic, classes, site),
        factors=[_widened(f, hourly.estimates.get(f.vehicle_class)) for f in hourly.factors],
        cautions=_short_sample_notes(balance, pollutant),
    )
    auto = replace(hourly, method="auto", reason=reasons.by_samples(pollutant))
    unfitted = no_factors(classes, NOT_FOR_SAMPLES)
    parcel = MethodResult("parcel", pollutant, stretch.derived, unfitted, reasons.asked_for(pollutant, "parcel"))
    return [hourly, parcel, auto], balance


def _widened(factor: ClassFactor, jackknifed: Estimate | None) -> ClassFactor:
    """Samples differ in length and traffic, and so in their errors, which least squares takes for equal."""
    if jackknifed is None or factor.ci_low is None or factor.ci_high is None:
        return factor
    return replace(factor, ci_low=min(factor.ci_low, jackknifed.low), ci_high=max(factor.ci_high, jackknifed.high))


def _short_sample_notes(balance: pl.DataFrame, pollutant: str) -> list[Note]:
    travel_share = 60 * pl.col("travel_min") / pl.col("length_s")
    share = balance.filter(status=OK).select(travel_share.median()).item()
    if share is not None and share > MAX_TRAVEL_SHARE:
        message = Message(
            "samples_short_for_steady_state",
            "For {pollutants}, the air takes {share}% of a sample's length to pass between the stations. The steady "
            "state may not hold, which draws the classes' factors towards each other.",
            pollutants=symbol(pollutant),
            share=round(100 * share),
        )
        return [Note("warning", "factors", message)]
    return []
