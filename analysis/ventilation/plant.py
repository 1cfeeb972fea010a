"""From required air to the plant that delivers it, on every code and basis."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

import polars as pl

from ..codes.calculator import Code, PlantLayout, UserTables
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
        tables, notes = _longitudinal_tables(tunnel, design, plant, parameters, users_tables, air, checks)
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


def _longitudinal_tables(
    tunnel: Tunnel,
    design: Design,
    plant: Plant,
    parameters: Parameters | None,
    users_tables: UserTables,
    air: pl.DataFrame,
    checks: pl.DataFrame,
) -> tuple[dict[str, pl.DataFrame], list[Note]]:
    """`fans` is that of the tunnel as it is given: one section, or with its exchanges."""
    # The code that asks for most air needs most shafts, and so takes longest.
    by_air = air.sort("air_m3_s", descending=True, maintain_order=True)["code"].unique(maintain_order=True).to_list()
    of_code = partial(_code_tables, tunnel, design, plant, parameters, users_tables, air, checks)
    by_code = dict(zip(by_air, in_processes(of_code, by_air), strict=True))
    rows: dict[str, TableRows] = defaultdict(TableRows)
    notes = []
    for code_rows, code_notes in map(by_code.__getitem__, design.selected_codes()):
        for name, table in code_rows.items():
            rows[name].extend(table)
        notes += code_notes
    if plant.fan is None:
        notes.append(
            note(
                "missing", "fans", "fan_count_needs_fan_table", "The number of fans and their power need a [fan] table."
            )
        )

    tables = {name: table.frame() for name, table in rows.items()}
    for name in ("fans", "exchange_fans"):
        tables[name] = with_design_value(tables[name])
    if plant.exchanges:
        tables["fans"] = tables["exchange_fans"]
        tables["fan_checks"] = tables["section_checks"].filter(pl.col("check").is_in(JET_FAN_CHECKS))
    return tables, notes


def _code_tables(
    tunnel: Tunnel,
    design: Design,
    plant: Plant,
    parameters: Parameters | None,
    users_tables: UserTables,
    air: pl.DataFrame,
    checks: pl.DataFrame,
    code_name: str,
) -> tuple[dict[str, TableRows], list[Note]]:
    """One code's rows and notes."""
    code = code_named(code_name)
    exchange_tables = ExchangeTables()
    rows = {name: TableRows() for name in ("fans", "fan_checks", "schemes", "plant_stages")} | exchange_tables.rows
    notes = []
    years_by_basis: dict[str, list[YearDemands]] = {}
    for _, task in design_tasks(tunnel, design, parameters, users_tables, plant.layout, [code_name]):
        sizing = JetFanSizing.of(code, task, plant.longitudinal, plant.fan)
        if not plant.exchanges:
            notes += add_fans(rows["fans"], rows["fan_checks"], sizing, air, checks)
        notes += sizing_notes(sizing)
        for basis, demands in groupby(in_every_regime(code, task).demands, lambda demand: demand.basis):
            years_by_basis.setdefault(basis, []).append(YearDemands(task, sizing, list(demands)))

    given = sorted(plant.exchanges, key=lambda exchange: exchange.position_m)
    may_have_shafts = is_in_scope(tunnel, design, plant.longitudinal, plant.shafts)
    choices = [
        PlantChoice(code, basis, years, given, plant.axial_fan, may_have_shafts, design.daily_profile_pct)
        for basis, years in years_by_basis.items()
    ]
    for choice in choices:
        _add_schemes(rows["schemes"], rows["plant_stages"], choice)
    if may_have_shafts:
        _add_sections(exchange_tables, choices)
        notes += _exchange_notes(code, choices)

    if code_name == design.lead_code:
        by_basis = {choice.basis: choice for choice in choices}
        worked = by_basis[worked_basis(by_basis)]
        workings = worked_plant(worked, rows["fans"].frame(), rows["exchange_fans"].frame())
        by_sp298 = worked.years[0].sizing.aerodynamics.by_sp298
        rows["worked_plant"] = step_rows(workings, code=code_name, basis=worked.basis, by_sp298=by_sp298)
    return rows, notes


def _add_schemes(schemes: TableRows, stages: TableRows, choice: PlantChoice) -> None:
    labels = {"code": choice.code.name, "basis": choice.basis}
    compared = choice.schemes()
    for year in sorted(choice.without_shafts):
        for each in compared:
            schemes.add([each.by_year[year]], **labels, year=year, proposed=each.proposed, chosen=each.chosen)
    chosen = next(each for each in compared if each.chosen)
    fan = choice.years[0].sizing.fan
    stages.add(plant_stages(chosen.by_year, fan.power_kw if fan else None), **labels, proposed=chosen.proposed)


def _add_sections(tables: ExchangeTables, choices: list[PlantChoice]) -> None:
    """Year by year, with the bases of each together, as in the other tables."""
    for number, year in enumerate(choices[0].years):
        for choice in choices:
            labels = {"code": choice.code.name, "basis": choice.basis, "year": year.task.case.year}
            nitrogen = choice.code.nitrogen(year.task.tables)
            tables.add(choice.tunnel.years[number], nitrogen, **labels, proposed=choice.is_proposed)


def _exchange_notes(code: Code, choices: list[PlantChoice]) -> list[Note]:
    notes = []
    failing_bases = []
    for choice in choices:
        tunnel = choice.tunnel
        if tunnel.exchanges:
            notes += plant_notes(tunnel)
        if choice.given and choice.basis != "substituted":
            notes += needless_shaft_notes(code, choice.basis, tunnel, not choice.serves_without_shafts)
        if choice.is_proposed and tunnel.is_buildable:
            notes.append(outline_note(tunnel.demands.settings.minimise == "power"))
        elif (choice.given or choice.needs_shafts) and not (tunnel.exchanges and tunnel.is_buildable):
            failing_bases.append(choice.basis)
    if failing_bases:
        notes.append((failed_check_note if choices[0].given else no_layout_note)(code, failing_bases))
    return notes
