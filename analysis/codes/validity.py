"""What must be said about a set of parameters before a design rests on it."""

from ..notes import Note, note
from ..parameters.parameter_set import Conditions, Parameters
from ..tunnel import Section, Tunnel
from .baselines import updated_baselines
from .calculator import Code, DesignTask
from .demands import FLOORS, Demand
from .design import Design

# Past these differences the codes' factors, not the measurement, set much of the result. The figures are ours.
FAR = {"gradient_pct": 1.5, "altitude_m": 800.0, "speed_kmh": 20.0, "year": 10.0}
_FAR_IN = {
    "gradient_pct": (
        "The design has a gradient of {values}%, but the factors were measured at {measured}%. There the codes' "
        "factors set much of the result."
    ),
    "altitude_m": (
        "The design is at an altitude of {values} m, but the factors were measured at {measured} m. There the codes' "
        "factors set much of the result."
    ),
    "speed_kmh": (
        "The design has traffic at {values} km/h, but the factors were measured at {measured} km/h. There the codes' "
        "factors set much of the result."
    ),
    "year": (
        "The design is for {values}, but the factors were measured in {measured}. There the codes' factors set much "
        "of the result."
    ),
}


def _mean_gradient_pct(profile: list[Section]) -> float:
    return sum(s.length_m * s.gradient_pct for s in profile) / sum(s.length_m for s in profile)


def _distance_notes(tunnel: Tunnel, design: Design, at: Conditions) -> list[Note]:
    pairs = {
        "gradient_pct": ([s.gradient_pct for s in tunnel.profile()], _mean_gradient_pct(at.profile())),
        "altitude_m": ([tunnel.need("altitude_m")], at.altitude_m),
        "speed_kmh": (design.speeds(), at.speed_kmh),
        "year": ([case.year for case in design.cases()], at.year),
    }
    notes = []
    for key, (values, measured) in pairs.items():
        if far := dict.fromkeys(f"{value:g}" for value in values if abs(value - measured) > FAR[key]):
            shown = round(measured, 2 if key == "gradient_pct" else None)
            notes.append(note("warning", "design", _FAR_IN[key], values=", ".join(far), measured=shown))
    return notes


def governing_notes(code: Code, task: DesignTask, demands: list[Demand]) -> list[Note]:
    """A caution if the measured basis is set by a regime far slower or faster than any that was measured."""
    measured = [demand for demand in demands if demand.basis == "measured" and demand.criterion not in FLOORS]
    parameters = task.parameters
    if not measured or parameters is None or parameters.conditions is None:
        return []
    worst = max(measured, key=lambda demand: demand.air_m3_s)
    if not any(factor.symbol == "measured_g_km" for factor in worst.factors):
        return []
    measured_kmh = parameters.conditions.speed_kmh or 0.0
    if parameters.congested and worst.speed_kmh <= parameters.congested.serves_up_to_kmh:
        measured_kmh = parameters.congested.speed_kmh
    if abs(worst.speed_kmh - measured_kmh) <= FAR["speed_kmh"]:
        return []
    text = (
        "Under {code} the measured basis needs most air for dilution at {speed} km/h, but the factors were measured "
        "at {measured} km/h. The code's speed factors, not the measurement, set that figure."
    )
    return [note("warning", "design", text, code=code.title, speed=worst.speed_kmh, measured=round(measured_kmh))]


def parameter_notes(tunnel: Tunnel, design: Design, parameters: Parameters | None) -> list[Note]:
    if parameters is None or parameters.conditions is None or not parameters.factors:
        text = "Required air is on the codes' own basis only. The measured bases need emission factors."
        return [note("missing", "design", text)]
    if lacking := parameters.conditions.lacking():
        text = "The measured bases need these conditions of the measurement: {keys}."
        return [note("missing", "design", text, keys=", ".join(lacking))]
    notes = _distance_notes(tunnel, design, parameters.conditions)
    if parameters.no2_is_derived:
        notes.append(note("warning", "design", "The air for NO2 rests on NO2 derived from NO, not measured."))
    if design.measured_value == "upper":
        notes.append(note("info", "design", "The measured bases take each factor at the upper end of its interval."))
        factors = [factor for by_class in parameters.factors.values() for factor in by_class.values()]
        if any(factor.bound("high") == factor.ef_g_per_km and factor.ci_high is None for factor in factors):
            text = "Some factors have no interval, so their estimate stands in for an upper bound."
            notes.append(note("warning", "design", text))
    current = {(b.code, b.basis, b.pollutant, b.vehicle_class): b.baseline for b in updated_baselines(parameters)}
    # Files of format 1 may hold NO2 baselines from the smoke factors, so those prove no edit.
    for stated in (b for b in parameters.baselines if (b.pollutant, b.basis) != ("no2", "measured")):
        value = current.get((stated.code, stated.basis, stated.pollutant, stated.vehicle_class))
        if value is None or abs(value - stated.baseline) > 1e-3 * abs(value):
            text = "The file's baselines do not follow from its factors. The factors were used: edit those."
            notes.append(note("warning", "design", text))
    return notes
