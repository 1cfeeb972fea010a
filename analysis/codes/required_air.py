"""Run every selected code on a design, and lay the results side by side in tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import polars as pl

from ..common.errors import InputError
from ..common.messages import Message
from ..common.notes import Note
from ..common.processes import in_processes
from ..common.records import TableRows
from ..domain.tunnel import Tunnel
from ..parameters.parameter_set import Parameters
from .calculator import FLOORS, Code, CodeCheck, CodeResult, Demand, DesignTask, PlantLayout, UserTables, evidence_of
from .design import Design
from .evidence import DOUBTFUL, product
from .inventory.hot_factors import inventory_of
from .ranges import AirCut, AirRange, DemandKey, faster_rates, narrowing_note
from .regimes import fire_notes, in_every_regime
from .registry import code_named
from .rules import closure_checks, failure_notes, maintenance_checks, smoke_path_checks
from .validity import governing_notes, parameter_notes, unconfirmed_numbers
from .worked_air import CalculatedYear, worked_air_rows

DESIGN_TABLES = (
    "required_air",
    "design_emissions",
    "base_emissions",
    "calculation_sheet",
    "code_checks",
    "air_steps",
    "unconfirmed",
    "air_range",
    "worked_air",
)
# By a factor's power.
_OPERATIONS = {1: "multiply", -1: "divide", 0: "given"}
_DESIGN_COLUMNS = ["code", "basis", "year"]
# Each step puts these criteria on the measured basis, after those of the steps before.
_CRITERIA_OF_STEP = {"measured_co": ["co"], "measured_particles": ["visibility", "soot"], "measured_no2": ["no2"]}


@dataclass(frozen=True)
class RequiredAir:
    """A row of `required_air`.

    Attributes:
        rests_on: The factors that are carried or extrapolated.
        air_low_m3_s: With the measured emissions at the lower end of their range; None if they have none.
        air_high_m3_s: The same at the upper end.
        air_by_inventory_m3_s: On the basis `measured`, with the factors carried by the inventory.
        air_by_code_m3_s: The same, by the code's own factors.
    """

    air_m3_s: float
    evidence: str
    rests_on: str
    air_low_m3_s: float | None
    air_high_m3_s: float | None
    air_by_inventory_m3_s: float | None
    air_by_code_m3_s: float | None


@dataclass(frozen=True)
class SheetLine:
    """A row of `calculation_sheet`: one factor of one term.

    Attributes:
        term: The term's number in its demand, from 1.
        part: The term's label.
    """

    term: int
    part: str
    term_m3_s: float
    symbol: str
    operation: str
    value: float
    evidence: str
    source: str


def evaluate_design(
    tunnel: Tunnel,
    design: Design,
    parameters: Parameters | None = None,
    users_tables: UserTables | None = None,
    layout: PlantLayout | None = None,
) -> tuple[dict[str, pl.DataFrame], list[Note]]:
    """Required air under each selected code, on each basis and in each design year.

    Args:
        tunnel: The `[tunnel]` table.
        design: The `[design]` table.
        parameters: Measured emission factors, for the measured bases.
        users_tables: The user's own tables of any code.
        layout: The plant's layout. Default: one section, blown towards the exit.

    Returns:
        Each of `DESIGN_TABLES`, and the notes on them.
    """
    require_consistent(tunnel, design)
    notes = parameter_notes(tunnel, design, parameters) + design.cohb_warnings(tunnel)
    of_code = partial(_evaluate_code, tunnel, design, parameters, users_tables or {}, layout or PlantLayout())
    rows = {name: TableRows() for name in DESIGN_TABLES}
    rate_cautions = []
    for code_rows, code_notes, code_cautions in in_processes(of_code, design.selected_codes()):
        for name, table in code_rows.items():
            rows[name].extend(table)
        notes += code_notes
        rate_cautions += code_cautions
    tables = {name: table.frame() for name, table in rows.items()}
    air = tables["required_air"].with_columns(
        governing=_is_largest([*_DESIGN_COLUMNS, "regime", "speed_kmh"]), design_value=_is_largest(_DESIGN_COLUMNS)
    )
    return tables | {"required_air": air, "air_steps": _steps_to_measured(air)}, notes + rate_cautions


def _evaluate_code(
    tunnel: Tunnel,
    design: Design,
    parameters: Parameters | None,
    users_tables: UserTables,
    layout: PlantLayout,
    code_name: str,
) -> tuple[dict[str, TableRows], list[Note], list[Note]]:
    """One code's rows of `DESIGN_TABLES`, its notes, and its cautions on rates of reduction."""
    rows = {name: TableRows() for name in DESIGN_TABLES}
    notes = []
    cuts: dict[str, list[AirCut]] = {}
    years = []
    for code, task in design_tasks(tunnel, design, parameters, users_tables, layout, [code_name]):
        result = in_every_regime(code, task)
        checks_by_basis = _checks_by_basis(code, task, result.demands)
        notes += _add_rows(rows, code, task, result, checks_by_basis)
        years.append(CalculatedYear(task, result.demands, checks_by_basis))
        for basis, cut in faster_rates(code, task, result.demands).items():
            cuts.setdefault(basis, []).append(cut)
    if code_name == design.lead_code:
        rows["worked_air"] = worked_air_rows(code_named(code_name), years)
    # A rate is remarked on once, for the year in which it matters most.
    return rows, notes, [max(of_years, key=lambda cut: cut.cut_m3_s).caution for of_years in cuts.values()]


def require_consistent(tunnel: Tunnel, design: Design) -> None:
    """Refuse a design that contradicts its tunnel."""
    if design.forward_share is not None and not tunnel.two_way:
        cause = Message("forward_share_in_one_way_tunnel", "the tunnel is one-way")
        remedy = Message("remove_forward_share_or_set_two_way", "Remove it, or set tunnel.two_way")
        raise InputError("design.forward_share", cause, remedy)
    if tunnel.two_way and any(case.directional_share_pct for case in design.cases()):
        cause = Message("directional_share_in_two_way_tunnel", "a two-way tunnel carries both directions")
        remedy = Message("use_forward_share", "Remove it; forward_share divides the traffic between them")
        raise InputError("design.directional_share_pct", cause, remedy)


def design_tasks(
    tunnel: Tunnel,
    design: Design,
    parameters: Parameters | None,
    users_tables: UserTables,
    layout: PlantLayout,
    code_names: list[str] | None = None,
) -> Iterator[tuple[Code, DesignTask]]:
    """Each selected code, or each of `code_names`, with its task for each design year.

    The other arguments are those of `evaluate_design`. Parameters that lack factors or conditions are left out.
    """
    if parameters and (not parameters.factors or parameters.conditions is None or parameters.conditions.lacking()):
        parameters = None
    inventory = inventory_of(users_tables)
    side = "high" if design.measured_value == "upper" else None
    selected = design.selected_codes()
    for name in code_names or selected:
        code = code_named(name)
        settings = selected[name]
        tables = code.tables_for(settings, users_tables)
        for case in design.cases():
            yield (
                code,
                DesignTask(tunnel, case, settings, tables, parameters, layout, inventory=inventory).at_bound(side),
            )


def _add_rows(
    rows: dict[str, TableRows],
    code: Code,
    task: DesignTask,
    result: CodeResult,
    checks_by_basis: dict[str, list[CodeCheck]],
) -> list[Note]:
    """Add one code and year to the tables, and give its notes."""
    labels = {"code": code.name, "year": task.case.year}
    substances = {"no2": code.nitrogen(task.tables)}
    for emission in result.design_emissions:
        substance = substances.get(emission.pollutant, emission.pollutant)
        rows["design_emissions"].add([emission], **labels, substance=substance)
    rows["base_emissions"].add(result.base_emissions, **labels)
    rows["unconfirmed"].add(unconfirmed_numbers(code, task, result.demands), **labels)

    air_range = AirRange(code, task, result.demands)
    for demand in result.demands:
        key = DemandKey.of(demand)
        demand_labels = labels | key._asdict() | {"substance": substances.get(demand.criterion, demand.criterion)}
        rows["required_air"].add([_required_air(demand, air_range)], **demand_labels)
        rows["calculation_sheet"].add(_sheet_lines(demand), **demand_labels)

    range_notes = []
    if widest := air_range.widest():
        key, parts = widest
        rows["air_range"].add(parts, **labels, **key._asdict(), substance=substances.get(key.criterion, key.criterion))
        range_notes.append(narrowing_note(code, key, parts, task))

    for basis, checks in checks_by_basis.items():
        rows["code_checks"].add(checks, basis=basis, **labels)
    return [
        *result.notes,
        *failure_notes(code, checks_by_basis),
        *fire_notes(code, task, checks_by_basis["code"]),
        *governing_notes(code, task, result.demands),
        *range_notes,
    ]


def _checks_by_basis(code: Code, task: DesignTask, demands: list[Demand]) -> dict[str, list[CodeCheck]]:
    checks = {}
    for basis in dict.fromkeys(demand.basis for demand in demands):
        of_basis = [demand for demand in demands if demand.basis == basis]
        checks[basis] = [
            *code.checks(task, of_basis),
            *smoke_path_checks(code, task, of_basis),
            *closure_checks(code, task, of_basis),
            *maintenance_checks(code, task, of_basis),
        ]
    return checks


def _required_air(demand: Demand, air_range: AirRange) -> RequiredAir:
    doubtful = [factor for factor in demand.factors if factor.evidence in DOUBTFUL]
    rests_on = "; ".join(dict.fromkeys(f"{factor.symbol} ({factor.evidence})" for factor in doubtful))
    key = DemandKey.of(demand)
    ends = None, None
    by_transfer = None, None
    if demand.rests_on_measurement:
        if air_range.low_m3_s[key] < air_range.high_m3_s[key]:
            ends = air_range.low_m3_s[key], air_range.high_m3_s[key]
        if demand.basis == "measured":
            by_transfer = air_range.by_inventory_m3_s[key], air_range.by_code_m3_s[key]
    return RequiredAir(demand.air_m3_s, evidence_of(demand.terms), rests_on, *ends, *by_transfer)


def _sheet_lines(demand: Demand) -> Iterator[SheetLine]:
    for number, term in enumerate(demand.terms, 1):
        term_m3_s = product(term.factors)
        for factor in term.factors:
            yield SheetLine(
                term=number,
                part=term.label,
                term_m3_s=term_m3_s,
                symbol=factor.symbol,
                operation=_OPERATIONS[factor.power],
                value=float(factor.value),
                evidence=factor.evidence,
                source=factor.source,
            )


def _is_largest(over: list[str]) -> pl.Expr:
    """True in the first row of each group that holds its most air."""
    return (pl.int_range(pl.len()) == pl.col("air_m3_s").arg_max()).over(over)


def _steps_to_measured(air: pl.DataFrame) -> pl.DataFrame:
    """The table `air_steps`: the governing row at each step from a code's design value to the measured one."""
    governing = []
    for demands in air.partition_by("code", "year"):
        on_code = demands.filter(basis="code")
        on_measured = demands.filter(basis="measured")
        if on_measured.is_empty():
            continue
        so_far = on_code.filter(~pl.col("criterion").is_in(FLOORS))
        steps = {"code_design": on_code, "code_pollutants": so_far}
        for step, criteria in _CRITERIA_OF_STEP.items():
            is_replaced = pl.col("criterion").is_in(criteria)
            so_far = pl.concat([so_far.filter(~is_replaced), on_measured.filter(is_replaced)])
            steps[step] = so_far
        steps["measured_design"] = on_measured
        for step, rows in steps.items():
            largest = rows[rows["air_m3_s"].arg_max() or 0]
            governing.append(largest.with_columns(step=pl.lit(step)))
    return pl.concat(governing) if governing else pl.DataFrame()
