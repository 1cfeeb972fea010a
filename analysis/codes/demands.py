"""What a code's calculator gives back. Each record is a row of the table named after it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..gases import SECONDS_PER_HOUR
from ..notes import Note
from .evidence import Factor, given, product, weakest

PER_SECOND = given("s_per_h", SECONDS_PER_HOUR, "seconds in an hour").divisor
POLLUTANT_OF = {"co": "co", "no2": "no2", "visibility": "pm"}
# The criteria that ask for air whatever the vehicles emit.
FLOORS = ("air_change", "min_speed", "fire")


class Term(NamedTuple):
    label: str
    factors: list[Factor]
    # From where to where its traffic drives, for a term of a whole section of the profile.
    along_m: tuple[float, float] | None = None


class MovableJam(NamedTuple):
    """What is needed to put a jam anywhere: the terms of the whole tunnel jammed, and of the whole tunnel moving."""

    length_m: float
    jammed: list[Term]
    moving: list[Term]


def total(terms: list[Term]) -> float:
    return sum(product(term.factors) for term in terms)


def evidence_of(terms: list[Term]) -> str:
    return weakest(factor.evidence for term in terms for factor in term.factors)


@dataclass(frozen=True)
class Demand:
    """The air that one criterion asks for in one regime: the sum of its terms. The sheet shows just these."""

    basis: str
    regime: str
    speed_kmh: float
    criterion: str
    terms: list[Term]
    # For a jam that may be shorter than the tunnel. Its `terms` have it at the worst place for a single section.
    movable_jam: Callable[[], MovableJam] | None = None

    @property
    def air_m3_s(self) -> float:
        return total(self.terms)

    @property
    def factors(self) -> list[Factor]:
        return [factor for term in self.terms for factor in term.factors]

    @property
    def limits(self) -> list[Factor]:
        return [factor for factor in self.factors if "limit" in factor.symbol and factor.power == -1]


@dataclass(frozen=True)
class DesignEmission:
    basis: str
    speed_kmh: float
    pollutant: str
    vehicle_type: str
    ef_g_per_km: float
    evidence: str


@dataclass(frozen=True)
class BaseEmission:
    basis: str
    speed_kmh: float
    pollutant: str
    base_year: int
    emission: float
    unit: str
    year_factor: float
    evidence: str


@dataclass(frozen=True)
class CodeFactor:
    """What a code expects of a measured class."""

    pollutant: str
    vehicle_class: str
    ef_g_per_km: float
    evidence: str


@dataclass(frozen=True)
class CodeCheck:
    check: str
    value: float
    limit: float | None
    unit: str
    passed: bool | None
    source: str
    evidence: str

    @classmethod
    def against(cls, check: str, value: float, limit: Factor, unit: str, passed: bool | None = None) -> "CodeCheck":
        """Unless told otherwise, a value passes up to its limit."""
        passed = value <= limit.value if passed is None else passed
        return cls(check, value, limit.value, unit, passed, limit.source, limit.evidence)


@dataclass
class CodeResult:
    demands: list[Demand] = field(default_factory=list)
    design_emissions: list[DesignEmission] = field(default_factory=list)
    base_emissions: list[BaseEmission] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
