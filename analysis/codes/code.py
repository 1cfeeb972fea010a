"""What every design code is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from pydantic import ValidationError

from ..gases import SECONDS_PER_HOUR
from ..model import Model, SettingError
from ..notes import Note
from ..parameters import Baseline, Parameters
from ..problems import first_problem
from ..tunnel import Tunnel
from .evidence import Factor, given, product, weakest
from .lookup import Table, Tables, built_in

if TYPE_CHECKING:
    from ..design import Design

PER_SECOND = given("s_per_h", SECONDS_PER_HOUR, "seconds in an hour").divisor
POLLUTANT_OF = {"co": "co", "no2": "no2", "visibility": "pm"}
Row = dict[str, Any]


class CodeSettings(Model):
    """`tables` names a folder of the user's own tables, as `tunnelef tables` writes it."""

    tables: str | None = None


@dataclass(frozen=True)
class Brief:
    """One code's task: a tunnel, one year's design, and what was measured."""

    tunnel: Tunnel
    design: "Design"
    settings: Any
    tables: Tables
    parameters: Parameters | None = None


class Term(NamedTuple):
    label: str
    factors: list[Factor]


@dataclass(frozen=True)
class Demand:
    """The air that one criterion asks for in one regime: the sum of its terms. The sheet shows just these."""

    basis: str
    regime: str
    speed_kmh: float
    criterion: str
    terms: list[Term]

    @property
    def air_m3_s(self) -> float:
        return total(self.terms)

    @property
    def factors(self) -> list[Factor]:
        return [factor for term in self.terms for factor in term.factors]


def total(terms: list[Term]) -> float:
    return sum(product(term.factors) for term in terms)


def evidence_of(terms: list[Term]) -> str:
    return weakest(factor.evidence for term in terms for factor in term.factors)


@dataclass
class CodeResult:
    demands: list[Demand] = field(default_factory=list)
    # Rows of the tables of the same names, less the code's name and the year.
    design_emissions: list[Row] = field(default_factory=list)
    base_emissions: list[Row] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def check_row(check: str, value: float, limit: Factor, unit: str, passed: bool | None = None) -> Row:
    """A row of `code_checks`. Unless told otherwise, a value passes up to its limit."""
    return {
        "check": check,
        "value": value,
        "limit": limit.value,
        "unit": unit,
        "passed": value <= limit.value if passed is None else passed,
        "source": limit.source,
        "evidence": limit.evidence,
    }


class Code(ABC):
    name: ClassVar[str]
    title: ClassVar[str]
    settings: ClassVar[type[CodeSettings]]

    def settings_from(self, table: Any) -> Any:
        """Check this code's `[design.codes.<name>]` table."""
        try:
            return self.settings.model_validate(table)
        except ValidationError as error:
            key, cause, remedy = first_problem(error)
            raise SettingError(cause, remedy, f"{self.name}.{key}".rstrip(".")) from error

    def template(self) -> dict[str, Table]:
        """The tables that a user may replace."""
        return built_in(self.name)

    @abstractmethod
    def evaluate(self, brief: Brief, moving_only: bool = False) -> CodeResult:
        """Required air on the code's own basis and, given parameters, on the measured ones.

        With `moving_only`, just the demands at the listed speeds.
        """

    @abstractmethod
    def gradient_nodes_pct(self, brief: Brief) -> list[float]:
        """The gradients between which required air is linear."""

    def checks(self, brief: Brief, demands: list[Demand]) -> list[Row]:
        """The code's rules that one basis's demands pass or fail."""
        return []

    def baselines(self, parameters: Parameters) -> list[Baseline]:
        """This code's base emissions and reduction rates as the measured factors update them."""
        return []

    @abstractmethod
    def emission_at_campaign(self, parameters: Parameters, settings: Any, tables: Tables, year: int) -> list[Row]:
        """What the code expects in `year` of each measured class, at the campaign's conditions."""
