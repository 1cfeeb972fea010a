"""What every design code provides, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import ValidationError

from ..model import Model, SettingError
from ..notes import Note
from ..parameters import Baseline, Parameters
from ..problems import first_problem
from ..tunnel import Tunnel
from .evidence import Factor, weakest

if TYPE_CHECKING:
    from ..design import Design


@dataclass(frozen=True)
class Demand:
    """The air that one criterion asks for in one regime, with the factors behind it."""

    basis: str
    regime: str
    speed_kmh: float
    criterion: str
    air_m3_s: float
    factors: tuple[Factor, ...]

    @property
    def evidence(self) -> str:
        return weakest(f.evidence for f in self.factors)


@dataclass
class CodeResult:
    demands: list[Demand] = field(default_factory=list)
    # Rows of the `design_emissions` and `base_emissions` tables, less the code's name and the year.
    design_emissions: list[dict[str, Any]] = field(default_factory=list)
    base_emissions: list[dict[str, Any]] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


class Code(ABC):
    name: ClassVar[str]
    title: ClassVar[str]
    settings: ClassVar[type[Model]]

    def settings_from(self, table: Any) -> Any:
        """Check this code's `[design.codes.<name>]` table."""
        try:
            return self.settings.model_validate(table)
        except ValidationError as error:
            key, cause, remedy = first_problem(error)
            raise SettingError(cause, remedy, f"{self.name}.{key}".rstrip(".")) from error

    @abstractmethod
    def evaluate(self, tunnel: Tunnel, design: "Design", settings: Any, parameters: Parameters | None) -> CodeResult:
        """Required air on the code's own basis and, given parameters, on the measured ones."""

    @abstractmethod
    def baselines(self, parameters: Parameters) -> list[Baseline]:
        """This code's base emissions and reduction rates as the measured factors update them."""

    @abstractmethod
    def emission_at_campaign(self, parameters: Parameters, settings: Any) -> list[dict[str, Any]]:
        """What the code expects of each measured class, in the campaign's year and conditions."""
