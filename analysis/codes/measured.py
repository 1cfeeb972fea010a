"""One pollutant's measured factors, as any code's measured basis needs them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ..gases import symbol
from ..notes import Note, note
from ..parameters import SLOW_REGIME_KMH, Conditions, Parameters
from ..vehicles import FLEET, VEHICLE_TYPES, fuel_of, vehicle_classes
from .code import Row
from .driving import Emission
from .evidence import Factor, product, weakest

PARTICLE_PROXIES = ("extinction", "pm25", "pm10")
NO_EXHAUST = Factor("f_m", 0.0, "no exhaust", "printed")


@dataclass(frozen=True)
class Measurement:
    parameters: Parameters
    conditions: Conditions
    pollutant: str

    @property
    def speed_kmh(self) -> float:
        return self.conditions.speed_kmh or 0.0

    @property
    def altitude_m(self) -> float:
        return self.conditions.altitude_m or 0.0

    @cached_property
    def classes(self) -> dict[str, list[str]]:
        """The types that each factor speaks for. The fleet factor serves only where classes are lacking."""
        factors = self.parameters.factors[self.pollutant]
        groups = vehicle_classes(VEHICLE_TYPES, self.parameters.classes)
        fitted = {name: types for name, types in groups.items() if name in factors and self.flows(types)}
        return fitted or ({FLEET: list(VEHICLE_TYPES)} if FLEET in factors else {})

    def flows(self, types: Iterable[str]) -> dict[str, float]:
        return {t: flow for t in types if (flow := self.conditions.flow_veh_h.get(t, 0.0)) > 0}

    def factor(self, vehicle_class: str) -> Factor:
        value = self.parameters.factors[self.pollutant][vehicle_class].ef_g_per_km
        return Factor("measured_g_km", value, self.parameters.origin or "parameters file", "user")

    def mean(self, name: str, at: Callable[[float], list[Factor]]) -> Factor:
        """A product of factors, averaged over the measured stretch and its two driving directions."""
        profile, back = self.conditions.profile(), self.conditions.reverse_share
        length_m = sum(s.length_m for s in profile)
        ways = [(sign, share) for sign, share in ((1, 1 - back), (-1, back)) if share]
        parts = [(share * s.length_m / length_m, at(sign * s.gradient_pct)) for s in profile for sign, share in ways]
        level = weakest(f.evidence for _, factors in parts if product(factors) for f in factors)
        return Factor(
            name, sum(w * product(factors) for w, factors in parts), "the code at the measured conditions", level
        )

    def class_mean(self, name: str, parts: Sequence[Emission], types: Iterable[str]) -> Factor:
        """A code's emission, averaged also over the vehicles of these types that were counted."""
        flows = self.flows(types)
        means = [
            (flow, self.mean(name, lambda g, t=t, e=e: e(t, self.speed_kmh, g)))
            for t, flow in flows.items()
            for e in parts
        ]
        value = sum(flow * mean.value for flow, mean in means) / sum(flows.values())
        return means[0][1]._replace(value=value, evidence=weakest(mean.evidence for _, mean in means))

    def code_rows(self, parts: Sequence[Emission]) -> list[Row]:
        """Rows of `code_factors`, from a code's emission in g/km."""
        counted = [t for t, flow in self.conditions.flow_veh_h.items() if flow]
        groups = {FLEET: counted} | vehicle_classes(counted, self.parameters.classes)
        means = {name: self.class_mean("g_km", parts, types) for name, types in groups.items()}
        return [
            {"pollutant": self.pollutant, "vehicle_class": name, "ef_g_per_km": mean.value, "evidence": mean.evidence}
            for name, mean in means.items()
            if mean.value
        ]

    def uncovered(self, traffic_veh_h: Mapping[str, float]) -> list[str]:
        """The design's vehicles that burn fuel, and that no factor speaks for."""
        covered = {t for types in self.classes.values() for t in types}
        return [t for t, flow in traffic_veh_h.items() if flow and t not in covered and fuel_of(t) != "electric"]

    def covers(self, traffic_veh_h: Mapping[str, float], notes: list[Note]) -> bool:
        """Whether a factor speaks for every vehicle of the design that burns fuel."""
        if uncovered := self.uncovered(traffic_veh_h):
            text = "The design has vehicles that no measured {pollutant} factor covers: {types}."
            notes.append(note("warning", "design", text, pollutant=symbol(self.pollutant), types=", ".join(uncovered)))
        elif FLEET in self.classes:
            text = (
                "The measured {pollutant} basis rests on one factor for the whole fleet: it holds only for a "
                "similar mix."
            )
            notes.append(note("warning", "design", text, pollutant=symbol(self.pollutant)))
        return not uncovered


def measurements(parameters: Parameters | None, nitrogen: str) -> dict[str, Measurement]:
    """The measured pollutant behind each criterion; `nitrogen` is what the code means by NO2."""
    if parameters is None or parameters.conditions is None or parameters.conditions.lacking():
        return {}
    wanted = {"co": ("co",), "no2": (nitrogen,), "visibility": PARTICLE_PROXIES}
    pollutants = {c: next((p for p in names if parameters.factors.get(p)), None) for c, names in wanted.items()}
    found = {criterion: Measurement(parameters, parameters.conditions, p) for criterion, p in pollutants.items() if p}
    return {criterion: measurement for criterion, measurement in found.items() if measurement.classes}


def congestion_notes(
    code: str, parameters: Parameters | None, served: Iterable[str], measured: Iterable[str]
) -> list[Note]:
    """Which of the `measured` criteria take a factor from congestion in the slow regimes."""
    if parameters is None or parameters.congested is None:
        return []
    served, notes, speed_kmh = list(served), [], round(parameters.congested.speed_kmh)
    if served:
        text = (
            "On the measured basis, jams and traffic at up to {limit} km/h take the factors measured in congestion, "
            "at {speed} km/h."
        )
        limit_kmh = round(max(SLOW_REGIME_KMH, parameters.congested.speed_kmh))
        notes.append(note("info", "design", text, limit=limit_kmh, speed=speed_kmh))
    for criterion in (criterion for criterion in measured if criterion not in served):
        text = (
            "{code} has no usable congested factor for {criterion}: none was found, or {speed} km/h is beyond its "
            "tables. Its jam is scaled from free flow."
        )
        notes.append(note("warning", "design", text, code=code, criterion=criterion, speed=speed_kmh))
    return notes


def lacking_notes(code: str, basis: str, measured: Iterable[str], own: Iterable[str]) -> list[Note]:
    """What a basis says about the criteria that it has no measurement for; `own` are those that the code models."""
    measured, own = set(measured), set(own)
    if not measured:
        text = (
            "{code} has no {basis} basis. That needs CO, NO2 or PM factors for the design's vehicles, measured "
            "within the range of its tables."
        )
        return [note("missing", "design", text, code=code, basis=basis)]
    notes = []
    for criterion in (c for c in ("co", "no2", "visibility") if c not in measured):
        text = "On the {basis} basis, {code} has no measured factor for {criterion} and keeps its own emission."
        if criterion not in own:
            text = (
                "On the {basis} basis, {code} has no factor for {criterion}. That often governs, so the required "
                "air may be too low."
            )
        notes.append(note("warning", "design", text, code=code, basis=basis, criterion=criterion))
    return notes
