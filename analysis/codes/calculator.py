"""What every design code is given, and what it must answer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

from pydantic import Field, PositiveFloat, ValidationError

from ..parameters.parameter_set import Baseline, Parameters
from ..settings_errors import first_problem
from ..settings_model import Model, SettingError, WrittenPath
from ..tunnel import Tunnel
from .demands import CodeCheck, CodeFactor, CodeResult, Demand
from .design_case import DesignCase
from .evidence import Factor
from .lookup import Table, Tables, built_in

# By code and table name.
UserTables = Mapping[str, Mapping[str, Table]]


class Confirmed(Model):
    """A number that the user has looked up, and where."""

    value: PositiveFloat
    clause: Annotated[str, Field(min_length=1)]


class CodeSettings(Model):
    """`tables` names a folder of the user's own tables, as `tunnelef tables` writes it."""

    tables: WrittenPath | None = None
    confirmed: dict[str, Confirmed] = {}
    uphill_share: float | None = Field(default=None, ge=0, le=1)


@dataclass(frozen=True)
class Airway:
    """What the air that a code asks for depends on, of the plant that moves it."""

    blows_towards_exit: bool = True
    # Open to the sky, with no fans in them.
    has_shafts: bool = False
    # Shafts with fans, which divide a longitudinal tunnel into sections.
    has_exchanges: bool = False


@dataclass(frozen=True)
class DesignTask:
    """One code's task: a tunnel, one year's design, that code's settings and tables, and what was measured."""

    tunnel: Tunnel
    case: DesignCase
    settings: Any
    tables: Tables
    parameters: Parameters | None = None
    airway: Airway = field(default_factory=Airway)
    # Limits by criterion that hold wherever they are stricter than the usual ones, as during maintenance.
    stricter_limits: Mapping[str, Factor] = field(default_factory=dict)

    @property
    def is_one_section(self) -> bool:
        """Whether all the air goes along the tunnel from portal to portal."""
        return self.case.ventilation == "longitudinal" and not (self.airway.has_shafts or self.airway.has_exchanges)

    def at_most(self, criterion: str, limit: Factor) -> Factor:
        stricter = self.stricter_limits.get(criterion)
        return stricter if stricter and stricter.value < limit.value else limit


class Code(ABC):
    name: ClassVar[str]
    title: ClassVar[str]
    settings: ClassVar[type[CodeSettings]]
    # Where its text can be had, for a user who needs its tables.
    source_hint: ClassVar[str] = ""

    def settings_from(self, table: Any) -> Any:
        """Check this code's `[design.codes.<name>]` table."""
        try:
            return self.settings.model_validate(table)
        except ValidationError as error:
            key, cause, remedy = first_problem(error)
            raise SettingError(cause, remedy, f"{self.name}.{key}".rstrip(".")) from error

    def tables_for(self, settings: CodeSettings, users_tables: UserTables) -> Tables:
        """Its own tables, then the user's files, then the numbers that the user has confirmed."""
        tables, confirmed = Tables(self.name, users_tables.get(self.name)), {}
        for name, number in settings.confirmed.items():
            lookup = tables.lookup_named(name)
            confirmed[lookup] = Factor(lookup.table, number.value, number.clause, "user")
        return tables.with_values(confirmed)

    def nitrogen(self, tables: Tables) -> str:
        """What the code means by NO2: `no2`, or `nox`."""
        return "no2"

    @abstractmethod
    def maintenance_limits(self, task: DesignTask) -> dict[str, Factor]:
        """By criterion, for traffic that passes while people work in the tunnel."""

    @abstractmethod
    def closure_limits(self, task: DesignTask) -> dict[str, Factor]:
        """By criterion, the levels at which traffic is to be stopped."""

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
