"""What every design code is given, and what it must answer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from pydantic import ValidationError

from ..parameters.parameter_set import Baseline, Parameters
from ..settings_errors import first_problem
from ..settings_model import Model, SettingError
from ..tunnel import Tunnel
from .demands import CodeCheck, CodeFactor, CodeResult, Demand
from .design_case import DesignCase
from .lookup import Table, Tables, built_in

# By code and table name.
UserTables = Mapping[str, Mapping[str, Table]]


class CodeSettings(Model):
    """`tables` names a folder of the user's own tables, as `tunnelef tables` writes it."""

    tables: str | None = None


@dataclass(frozen=True)
class DesignTask:
    """One code's task: a tunnel, one year's design, that code's settings and tables, and what was measured."""

    tunnel: Tunnel
    case: DesignCase
    settings: Any
    tables: Tables
    parameters: Parameters | None = None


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
    def evaluate(self, task: DesignTask, moving_only: bool = False) -> CodeResult:
        """Required air on the code's own basis and, given parameters, on the measured ones.

        With `moving_only`, just the demands at the listed speeds.
        """

    @abstractmethod
    def gradient_nodes_pct(self, task: DesignTask) -> list[float]:
        """The gradients between which required air is linear."""

    @abstractmethod
    def checks(self, task: DesignTask, demands: list[Demand]) -> list[CodeCheck]:
        """The code's rules that one basis's demands pass or fail."""

    @abstractmethod
    def baselines(self, parameters: Parameters) -> list[Baseline]:
        """This code's base emissions and reduction rates as the measured factors update them."""

    @abstractmethod
    def emission_at_campaign(
        self, parameters: Parameters, settings: Any, tables: Tables, year: int
    ) -> list[CodeFactor]:
        """What the code expects in `year` of each measured class, at the campaign's conditions."""
