"""Which method's factors go into the design."""

from dataclasses import replace

from ..gases import symbol
from ..notes import Note, note
from . import reasons
from .balance.cross_checks import NOTABLE_CHANGE
from .class_factors import usable_count
from .method_results import MethodResult

# What stands in, in this order, where the method that is asked for gives less.
FALLBACKS = {"auto": ("hourly", "tracer"), "parcel": ("hourly", "tracer"), "hourly": ("tracer",), "tracer": ("auto",)}


def _against_auto(chosen: MethodResult, auto: MethodResult | None) -> list[Note]:
    """A warning if the tested fit contradicts the one that the user asked for."""
    tested = {factor.vehicle_class: factor for factor in auto.factors} if auto else {}
    for factor in chosen.factors:
        other = tested.get(factor.vehicle_class)
        if factor.ef_g_per_km is None or other is None or other.ci_low is None or other.ci_high is None:
            continue
        outside_g_per_km = max(other.ci_low - factor.ef_g_per_km, factor.ef_g_per_km - other.ci_high)
        if outside_g_per_km > NOTABLE_CHANGE * abs(chosen.factors[0].ef_g_per_km or 0.0):
            text = (
                "For {pollutants}, the {method} method's factors lie outside the intervals of the auto method, which "
                "tests its fit. The design takes them because the campaign file asks for it."
            )
            return [note("warning", "factors", text, pollutants=symbol(chosen.pollutant), method=chosen.method)]
    return []


def for_the_design(results: list[MethodResult], wanted: str) -> MethodResult | None:
    """Of one pollutant's results, the wanted method's, unless another gives more factors."""
    by_method = {result.method: result for result in results}
    order = (wanted, *FALLBACKS[wanted])
    usable = [by_method[method] for method in order if method in by_method and usable_count(by_method[method].factors)]
    if not usable:
        return None
    if wanted == "tracer":
        # It gives the fleet's factor alone, so any other method would give more.
        return usable[0]
    chosen = max(usable, key=lambda result: usable_count(result.factors))
    if chosen.method == "tracer":
        return chosen
    if chosen.method != wanted:
        return replace(chosen, reason=reasons.in_place_of(chosen.pollutant, chosen.method, wanted))
    return replace(chosen, cautions=chosen.cautions + _against_auto(chosen, by_method.get("auto")))
