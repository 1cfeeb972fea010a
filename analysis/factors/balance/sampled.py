"""The mass balance of samples. Each is one point of method `hourly`; too few and too long for any other."""

from dataclasses import replace

import polars as pl

from ...gases import symbol
from ...notes import Note, note
from ...site import Site
from ...vehicles import vehicle_classes
from .. import reasons
from ..class_factors import OK, ClassFactor, no_factors
from ..inputs.congestion import Congestion
from ..inputs.stretches import Stretch
from ..method_results import MethodResult
from ..statistics.estimates import Estimate
from .hourly import balance_table, hourly_result

NOT_FOR_SAMPLES = "the air of a sample cannot be followed"
# This is ours. Air that takes more of a sample than this to pass has met other traffic than was counted.
MAX_TRAVEL_SHARE = 0.25


def _too_short(balance: pl.DataFrame, pollutant: str) -> list[Note]:
    share = balance.filter(status=OK).select((60 * pl.col("travel_min") / pl.col("length_s")).median()).item()
    text = (
        "For {pollutants}, the air takes {share}% of a sample's length to pass between the stations. The steady state "
        "may not hold, which draws the classes' factors towards each other."
    )
    return (
        [note("warning", "factors", text, pollutants=symbol(pollutant), share=round(100 * share))]
        if (share or 0) > MAX_TRAVEL_SHARE
        else []
    )


def _widened(factor: ClassFactor, jackknifed: Estimate | None) -> ClassFactor:
    """Samples differ in length and traffic, and so in their errors, which least squares takes for equal."""
    if jackknifed is None or factor.ci_low is None or factor.ci_high is None:
        return factor
    return replace(factor, ci_low=min(factor.ci_low, jackknifed.low), ci_high=max(factor.ci_high, jackknifed.high))


def sample_balance(
    intervals: pl.DataFrame, traffic: pl.DataFrame, site: Site, stretch: Stretch, congestion: Congestion | None
) -> tuple[list[MethodResult], pl.DataFrame]:
    """Each method's result, and the balance of each sample."""
    classes, pollutant = vehicle_classes(traffic["vehicle_type"].unique(), site.analysis.classes), stretch.pollutant
    balance = balance_table(intervals, traffic, site, stretch, congestion)
    hourly, balance = hourly_result(balance, traffic, classes, site, stretch, each_apart=True)
    hourly = replace(
        hourly,
        factors=[_widened(f, hourly.estimates.get(f.vehicle_class)) for f in hourly.factors],
        cautions=_too_short(balance, pollutant),
    )
    text = (
        "{pollutants}: each sample is one point of the hourly method's regression. Samples cannot show an offset "
        "between the stations' instruments."
    )
    auto = replace(hourly, method="auto", reason=note("info", reasons.TOPIC, text, pollutants=symbol(pollutant)))
    unfitted = no_factors(classes, NOT_FOR_SAMPLES)
    parcel = MethodResult("parcel", pollutant, stretch.derived, unfitted, reasons.asked_for(pollutant, "parcel"))
    return [hourly, parcel, auto], balance
