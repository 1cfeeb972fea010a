"""From required air to the plant that delivers it, on every code and basis."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import polars as pl

from ..codes.calculator import DesignTask, PlantLayout, UserTables
from ..codes.design import Design
from ..codes.regimes import in_every_regime
from ..codes.registry import code_named
from ..codes.required_air import design_tasks
from ..codes.worked_air import worked_basis
from ..codes.worked_steps import step_rows
from ..common.notes import Note, note
from ..common.processes import in_processes
from ..common.records import TableRows
from ..domain.tunnel import Tunnel
from ..parameters.parameter_set import Parameters
from .choice import PlantChoice, YearDemands
from .exchanges.demands import smoke_exhausts
from .exchanges.notes import failed_check_note, needless_shaft_notes, no_layout_note, outline_note, plant_notes
from .exchanges.scope import is_in_scope
from .exchanges.tables import EXCHANGE_TABLES, ExchangeTables
from .exposure import cohb_tables
from .jet_fans import JET_FAN_CHECKS, JetFanSizing, add_fans, sizing_notes, with_design_value
from .pressure import perimeter_m
from .schemes import plant_stages
from .settings import AxialFan, Exchange, Fan, Longitudinal, Shafts
from .shafts.supply import shaft_tables
from .worked_plant import worked_plant

PLANT_TABLES = (
    "fans",
    "fan_checks",
    "shaft_supply",
    "shaft_flows",
    "shaft_profile",
    "shaft_rules",
    "co_limits",
    "co_profile",
    *EXCHANGE_TABLES,
    "schemes",
    "plant_stages",
    "worked_plant",
)


@dataclass(frozen=True)
class Plant:
    """The ventilation plant, as the tables of these names in a campaign file describe it."""

    longitudinal: Longitudinal = field(default_factory=Longitudinal)
    fan: Fan | None = None
    shafts: Shafts | None = None
    exchanges: list[Exchange] = field(default_factory=list)
    axial_fan: AxialFan = field(default_factory=AxialFan)

    @property
    def layout(self) -> PlantLayout:
        """What of the plant the codes' required air depends on."""
        return PlantLayout(
            blows_towards_exit=self.longitudinal.direction == "forward",
            has_shafts=self.shafts is not None and self.shafts.count != 0,
            has_exchanges=bool(self.exchanges),
            has_jet_fans=self.fan is not None,
            has_fire_draught=self.longitudinal.fire_draught_pa is not None,
            smoke_exhausts=smoke_exhausts(self.exchanges, self.longitudinal),
        )


def evaluate_plant(
    tunnel: Tunnel,
    design: Design,
    plant: Plant,
    users_tables: UserTables,
    air: pl.DataFrame,
    checks: pl.DataFrame,
    parameters: Parameters | None = None,
) -> tuple[dict[str, pl.DataFrame], list[Note]]:
    """Size or check the plant. A tunnel with open shafts is ventilated by them; a longitudinal one without, by fans.

    Args:
        tunnel: Its geometry and air.
        design: The codes, the years and their traffic.
        plant: The fans and shafts.
        users_tables: The tables that replace the codes' own.
        air: The table `required_air` of this design.
        checks: Its table `code_checks`.
        parameters: The measured emissions, if `air` has bases that rest on them.

    Returns:
        Each of `PLANT_TABLES`, empty where it does not apply, and the notes.
    """
    tables: dict[str, pl.DataFrame] = {}
    notes: list[Note] = []
    if plant.shafts:
        tables, notes = shaft_tables(tunnel, design, plant.shafts, plant.longitudinal, plant.fan, air)
    elif design.ventilation == "longitudinal":
        tables, notes = _longitudinal_tables(_PlantInputs(tunnel, design, plant, users_tables, parameters), air, checks)
    if tables and tunnel.perimeter_m is None:
        notes.append(
            note(
                "warning",
                "shafts" if plant.shafts else "fans",
                "perimeter_taken_as_half_circle",
                "The tunnel's perimeter is taken as {perimeter} m, that of a half circle. Give perimeter_m.",
                perimeter=perimeter_m(tunnel),
            )
        )
    energies = tables.get("schemes", pl.DataFrame()).get_column("energy_mwh_year", default=None)
    if design.daily_profile_pct and (energies is None or not energies.count()):
        notes.append(
            note(
                "warning",
                "fans",
                "daily_profile_not_used",
                "`daily_profile_pct` is not used. The yearly energy is for a longitudinal design that can be built, "
                "with `power_kw` under [fan].",
            )
        )
    if design.cohb:
        of_cohb, cohb_notes = cohb_tables(design.cohb, tunnel.need("length_m"), design.speeds())
        tables |= of_cohb
        notes += cohb_notes
    return {name: tables.get(name, pl.DataFrame()) for name in PLANT_TABLES}, notes


# --- A longitudinal system


@dataclass(frozen=True)
class _PlantInputs:
    """The attributes are the arguments of `evaluate_plant`."""

    tunnel: Tunnel
    design: Design
    plant: Plant
    users_tables: UserTables
    parameters: Parameters | None

    def sizings(self, code_name: str) -> Iterator[tuple[DesignTask, JetFanSizing]]:
        """Each design year's task, with its sizing. That of a code known second-hand has the national code's task."""
        plant = self.plant
        tasks = design_tasks(self.tunnel, self.design, self.parameters, self.users_tables, plant.layout, [code_name])
        return ((task, JetFanSizing.of(code, task, plant.longitudinal, plant.fan)) for code, task in tasks)


@dataclass(frozen=True)
class _BasisTask:
    """One code and basis, whose plant depends on no other's.

    Attributes:
        worked_fans: The table `fans`, for the one plant whose steps are worked.
    """

    inputs: _PlantInputs
    code_name: str
    basis: str
    worked_fans: TableRows | None


@dataclass
class _BasisTables:
    """The rows and notes of one `_BasisTask`.

    Attributes:
        sections: For each design year; none for a tunnel that cannot have shafts.
        fails: Whether it has or needs shafts, and cannot be built with them.
    """

    schemes: TableRows = field(default_factory=TableRows)
    stages: TableRows = field(default_factory=TableRows)
    worked: TableRows = field(default_factory=TableRows)
    sections: list[ExchangeTables] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    fails: bool = False


def _longitudinal_tables(
    inputs: _PlantInputs, air: pl.DataFrame, checks: pl.DataFrame
) -> tuple[dict[str, pl.DataFrame], list[Note]]:
    """`fans` is that of the tunnel as it is given: one section, or with its exchanges."""
    plant = inputs.plant
    rows: dict[str, TableRows] = defaultdict(TableRows)
    notes_by_code: dict[str, list[Note]] = {name: [] for name in inputs.design.selected_codes()}
    for code_name, of_code in notes_by_code.items():
        for _, sizing in inputs.sizings(code_name):
            if not plant.exchanges:
                of_code += add_fans(rows["fans"], rows["fan_checks"], sizing, air, checks)
            of_code += sizing_notes(sizing)

    notes = []
    for code_name, by_basis in _on_every_basis(inputs, air, rows["fans"]).items():
        notes += notes_by_code[code_name] + _add_bases(rows, by_basis)
        if failing := [basis for basis, of_basis in by_basis.items() if of_basis.fails]:
            notes.append((failed_check_note if plant.exchanges else no_layout_note)(code_named(code_name), failing))
    if plant.fan is None:
        notes.append(
            note(
                "missing", "fans", "fan_count_needs_fan_table", "The number of fans and their power need a [fan] table."
            )
        )

    tables = {name: rows[name].frame() for name in PLANT_TABLES}
    for name in ("fans", "exchange_fans"):
        tables[name] = with_design_value(tables[name])
    if plant.exchanges:
        tables["fans"] = tables["exchange_fans"]
        tables["fan_checks"] = tables["section_checks"].filter(pl.col("check").is_in(JET_FAN_CHECKS))
    return tables, notes


def _on_every_basis(inputs: _PlantInputs, air: pl.DataFrame, fans: TableRows) -> dict[str, dict[str, _BasisTables]]:
    """By code and basis, in the order of `air`."""
    lead_code = inputs.design.lead_code
    worked = lead_code, worked_basis(air.filter(code=lead_code)["basis"].to_list())
    # The most air needs most shafts, and so takes longest.
    by_air = air.sort("air_m3_s", descending=True, maintain_order=True).select("code", "basis")
    tasks = {}
    for code_name, basis in dict.fromkeys(by_air.rows()):
        tasks[code_name, basis] = _BasisTask(inputs, code_name, basis, fans if (code_name, basis) == worked else None)
    results = dict(zip(tasks, in_processes(_basis_tables, tasks.values()), strict=True))
    by_code: dict[str, dict[str, _BasisTables]] = defaultdict(dict)
    for code_name, basis in dict.fromkeys(air.select("code", "basis").rows()):
        by_code[code_name][basis] = results[code_name, basis]
    return by_code


def _add_bases(rows: dict[str, TableRows], by_basis: dict[str, _BasisTables]) -> list[Note]:
    """Add one code's rows, and give its notes. Sections go year by year, with the bases of each together."""
    notes = []
    for of_basis in by_basis.values():
        rows["schemes"].extend(of_basis.schemes)
        rows["plant_stages"].extend(of_basis.stages)
        rows["worked_plant"].extend(of_basis.worked)
        notes += of_basis.notes
    for of_year in zip(*(of_basis.sections for of_basis in by_basis.values()), strict=True):
        for sections in of_year:
            for name, table in sections.rows.items():
                rows[name].extend(table)
    return notes


def _choice(task: _BasisTask) -> PlantChoice:
    inputs = task.inputs
    plant = inputs.plant
    code = code_named(task.code_name)
    years = []
    for of_year, sizing in inputs.sizings(task.code_name):
        demands = in_every_regime(code, replace(of_year, only_bases=(task.basis,))).demands
        if of_basis := [demand for demand in demands if demand.basis == task.basis]:
            years.append(YearDemands(of_year, sizing, of_basis))
    given = sorted(plant.exchanges, key=lambda exchange: exchange.position_m)
    may_have_shafts = is_in_scope(inputs.tunnel, inputs.design, plant.longitudinal, plant.shafts)
    profile_pct = inputs.design.daily_profile_pct
    return PlantChoice(code, task.basis, years, given, plant.axial_fan, may_have_shafts, profile_pct)


def _basis_tables(task: _BasisTask) -> _BasisTables:
    choice = _choice(task)
    tables = _BasisTables()
    _add_schemes(tables, choice)
    if choice.may_have_shafts:
        _add_sections(tables, choice)
    if task.worked_fans is not None:
        exchange_fans = TableRows()
        for sections in tables.sections:
            exchange_fans.extend(sections.rows["exchange_fans"])
        workings = worked_plant(choice, task.worked_fans.frame(), exchange_fans.frame())
        by_sp298 = choice.years[0].sizing.aerodynamics.by_sp298
        tables.worked = step_rows(workings, code=task.code_name, basis=task.basis, by_sp298=by_sp298)
    return tables


def _add_schemes(tables: _BasisTables, choice: PlantChoice) -> None:
    labels = {"code": choice.code.name, "basis": choice.basis}
    compared = choice.schemes()
    for year in sorted(choice.without_shafts):
        for each in compared:
            tables.schemes.add([each.by_year[year]], **labels, year=year, proposed=each.proposed, chosen=each.chosen)
    chosen = next(each for each in compared if each.chosen)
    fan = choice.years[0].sizing.fan
    tables.stages.add(plant_stages(chosen.by_year, fan.power_kw if fan else None), **labels, proposed=chosen.proposed)


def _add_sections(tables: _BasisTables, choice: PlantChoice) -> None:
    """The chosen layout in each year, with the notes on it."""
    code = choice.code
    tunnel = choice.tunnel
    for year, plant in zip(choice.years, tunnel.years, strict=True):
        sections = ExchangeTables()
        labels = {"code": code.name, "basis": choice.basis, "year": year.task.case.year}
        sections.add(plant, code.nitrogen(year.task.tables), **labels, proposed=choice.is_proposed)
        tables.sections.append(sections)
    if tunnel.exchanges:
        tables.notes += plant_notes(tunnel)
    if choice.given and choice.basis != "substituted":
        tables.notes += needless_shaft_notes(code, choice.basis, tunnel, not choice.serves_without_shafts)
    if choice.is_proposed and tunnel.is_buildable:
        tables.notes.append(outline_note(tunnel.demands.settings.minimise == "power"))
    elif choice.given or choice.needs_shafts:
        tables.fails = not (tunnel.exchanges and tunnel.is_buildable)
