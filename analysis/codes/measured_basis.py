"""The basis `measured` of any code: free-flow factors, with congested ones in the slow regimes."""

from collections.abc import Callable, Iterable, Mapping
from typing import Protocol

from ..gases import symbol
from ..notes import Note, note
from ..parameters.parameter_set import Congested, Parameters
from ..vehicles import FLEET, TOTAL, fuel_of
from .calculator import DesignTask
from .evidence import Factor
from .measurement import PARTICLE_PROXIES, Measurement
from .road import Emission, Emissions


class Transfer(Protocol):
    """One criterion's measurement, and how a code carries it to other conditions."""

    @property
    def measurement(self) -> Measurement: ...

    def emissions(self, task: DesignTask) -> Emissions: ...


def _by_speed(free_flow: Emission, in_congestion: Emission, congested: Congested) -> Emission:
    def emission(vehicle_type: str, speed_kmh: float, gradient_pct: float) -> list[Factor]:
        chosen = in_congestion if speed_kmh <= congested.serves_up_to_kmh else free_flow
        return chosen(vehicle_type, speed_kmh, gradient_pct)

    return emission


def _coverage_notes(measurement: Measurement, uncovered: list[str]) -> list[Note]:
    pollutant = symbol(measurement.pollutant)
    if uncovered:
        text = "The design has vehicles that no measured {pollutant} factor covers: {types}."
        return [note("warning", "design", text, pollutant=pollutant, types=", ".join(uncovered))]
    if {FLEET, TOTAL} & set(measurement.classes):
        text = (
            "The measured {pollutant} basis rests on one factor for the whole fleet: it holds only for a similar mix."
        )
        return [note("warning", "design", text, pollutant=pollutant)]
    return []


def _factor_notes(measurement: Measurement, traffic_veh_h: dict[str, float]) -> list[Note]:
    notes, driving = [], [vehicle_type for vehicle_type, flow in traffic_veh_h.items() if flow]
    for vehicle_class, members in measurement.classes.items():
        if not measurement.factor(vehicle_class).value and any(
            t in members and fuel_of(t) != "electric" for t in driving
        ):
            text = (
                "The measured {pollutant} factor of the class {name} is zero, so its vehicles ask for no air. No "
                "engine emits nothing: check the fit, or design on the upper bound."
            )
            notes.append(note("warning", "design", text, pollutant=symbol(measurement.pollutant), name=vehicle_class))
    if measurement.pollutant in PARTICLE_PROXIES and any(map(measurement.has_no_factor_for, driving)):
        text = "Electric vehicles have no measured particle factor, so they are given SP 298's non-exhaust particles."
        notes.append(note("info", "design", text))
    return notes


def _congestion_notes(code: str, congested: Congested, served: list[str], unserved: list[str]) -> list[Note]:
    notes, speed_kmh = [], round(congested.speed_kmh)
    if served:
        text = (
            "On the measured basis, jams and traffic at up to {limit} km/h take the factors measured in congestion, "
            "at {speed} km/h."
        )
        notes.append(note("info", "design", text, limit=round(congested.serves_up_to_kmh), speed=speed_kmh))
    for criterion in unserved:
        text = (
            "{code} has no usable congested factor for {criterion}: none was found, or {speed} km/h is beyond its "
            "tables. Its jam is scaled from free flow."
        )
        notes.append(note("warning", "design", text, code=code, criterion=criterion, speed=speed_kmh))
    return notes


def measured_emissions(
    code: str, task: DesignTask, transfers_of: Callable[[Parameters | None], Mapping[str, Transfer]]
) -> tuple[Emissions, list[Note]]:
    """The emissions of each criterion whose measured factors cover the design's vehicles."""
    traffic_veh_h, congested = task.case.traffic_veh_h(), task.parameters and task.parameters.congested
    in_congestion = transfers_of(task.parameters and task.parameters.in_congestion())
    emissions, notes, served, unserved = Emissions(), [], [], []
    for criterion, transfer in transfers_of(task.parameters).items():
        uncovered = transfer.measurement.uncovered(traffic_veh_h)
        notes += _coverage_notes(transfer.measurement, uncovered)
        if uncovered:
            continue
        emissions |= transfer.emissions(task)
        notes += _factor_notes(transfer.measurement, traffic_veh_h)
        slow = in_congestion.get(criterion)
        if not congested or slow is None or slow.measurement.uncovered(traffic_veh_h):
            unserved.append(criterion)
            continue
        served.append(criterion)
        for name, slow_parts in slow.emissions(task).items():
            emissions[name] = [_by_speed(*both, congested) for both in zip(emissions[name], slow_parts, strict=True)]
    if congested:
        notes += _congestion_notes(code, congested, served, unserved)
    return emissions, notes


def lacking_notes(
    code: str, basis: str, measured: Iterable[str], modelled: Iterable[str], nitrogen: str = "no2"
) -> list[Note]:
    """What a basis says about the criteria that it has no measurement for."""
    measured, modelled = set(measured), set(modelled)
    if not measured:
        text = (
            "{code} has no {basis} basis. That needs CO, NO2 or PM factors for the design's vehicles, measured "
            "within the range of its tables."
        )
        return [note("missing", "design", text, code=code, basis=basis)]
    notes = []
    for criterion in (c for c in ("co", "no2", "visibility") if c not in measured):
        text = "On the {basis} basis, {code} has no measured factor for {criterion} and keeps its own emission."
        named = nitrogen if criterion == "no2" else criterion
        if criterion not in modelled:
            text = (
                "On the {basis} basis, {code} has no factor for {criterion}. That often governs, so the required "
                "air may be too low."
            )
        notes.append(note("warning", "design", text, code=code, basis=basis, criterion=named))
    return notes
