"""DG/TJ 08-2033-2017, Shanghai's Standard for the Design of Road Tunnels. Its text is not held."""

from dataclasses import replace

from ...parameters.parameter_set import Parameters
from ..calculator import CodeSettings, DesignTask, UserTables
from ..chinese.jtg_2014 import Jtg2014
from ..demands import CodeFactor, CodeResult
from ..evidence import Factor, Lookup
from ..lookup import Tables
from ..road import Emission
from ..sp298.fleet import Settings, to_g_km
from ..sp298.tabular_code import MOVING_CRITERIA
from .inferred import FLEET_CLASS, inference_note, inferred_tables
from .point_code import PointCode, is_inferred, national_task

# The tables hold the emission at a crawl, which this factor of the national code stands for.
_NO_JAM_FACTOR = {
    Lookup(Jtg2014.name, "constants", ("jam_co_factor",)): Factor(
        "jam_co_factor", 1.0, "in the tables' own speeds", "carried"
    )
}


class ShanghaiSettings(Settings):
    infer_from_sp298: bool = False


def _with_inferred_fleet(settings: Settings) -> Settings:
    return settings.model_copy(update={"fleet_class": FLEET_CLASS})


def _per_km(criterion: str, hourly: Emission) -> Emission:
    return lambda vehicle_type, speed_kmh, gradient_pct: [
        *hourly(vehicle_type, speed_kmh, gradient_pct),
        *to_g_km(criterion, speed_kmh),
    ]


class Shanghai2017(PointCode):
    name = "shanghai-2017"
    title = "DG/TJ 08-2033-2017"
    settings = ShanghaiSettings
    source_hint = "Or set infer_from_sp298 = true, to run it on SP 298's tables as an inference"

    def tables_for(self, settings: CodeSettings, users_tables: UserTables) -> Tables:
        if is_inferred(settings):
            users_tables = {self.name: inferred_tables() | dict(users_tables.get(self.name, {}))}
        return super().tables_for(settings, users_tables)

    def evaluate(self, task: DesignTask, moving_only: bool = False) -> CodeResult:
        if not is_inferred(task.settings):
            return super().evaluate(task, moving_only)
        national = national_task(task)
        national = replace(national, tables=national.tables.with_values(_NO_JAM_FACTOR))
        by_basis, notes = self.emissions_by_basis(replace(task, settings=_with_inferred_fleet(task.settings)))
        result = CodeResult(notes=[inference_note(self.title), *notes])
        for basis, hourly in by_basis.items():
            emissions = {
                criterion: [_per_km(criterion, part) for part in hourly[criterion]] for criterion in MOVING_CRITERIA
            }
            self.add_basis(result, national, basis, emissions, with_jam=not moving_only)
        return result

    def emission_at_campaign(
        self, parameters: Parameters, settings: Settings, tables: Tables, year: int
    ) -> list[CodeFactor]:
        settings = _with_inferred_fleet(settings) if is_inferred(settings) else settings
        return super().emission_at_campaign(parameters, settings, tables, year)
