"""Run every selected code on a design, and lay the results side by side."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import polars as pl

from ..design import Design
from ..notes import Note, note
from ..parameters import Parameters
from ..tunnel import Tunnel
from ..ventilation.fire import fire_factors
from . import code_named
from .code import Brief, Code, CodeResult, Demand, Row, Term, evidence_of
from .evidence import DOUBTFUL, product
from .lookup import Table, Tables
from .steps import steps_to_measured
from .validity import parameter_notes

DESIGN_TABLES = ("required_air", "design_emissions", "base_emissions", "calculation_sheet", "code_checks", "air_steps")
UserTables = Mapping[str, Mapping[str, Table]]
_REGIME = ["code", "basis", "year", "regime", "speed_kmh"]


def briefs(
    tunnel: Tunnel, design: Design, parameters: Parameters | None, own: UserTables
) -> Iterator[tuple[Code, Brief]]:
    """Each code with each design year. Parameters that cannot serve are left out."""
    usable = (
        parameters
        if parameters and parameters.factors and parameters.conditions and not parameters.conditions.lacking()
        else None
    )
    usable = usable.at_bound("high") if usable and design.measured_value == "upper" else usable
    for name, settings in design.selected_codes().items():
        tables = Tables(name, own.get(name))
        for case in design.cases():
            yield code_named(name), Brief(tunnel, case, settings, tables, usable)


def evaluated(code: Code, brief: Brief, moving_only: bool = False) -> CodeResult:
    """A code's result, with the fire that a longitudinal system must also hold back."""
    result = code.evaluate(brief, moving_only)
    if brief.design.fire_mw and brief.design.ventilation == "longitudinal":
        terms = [Term("critical velocity", fire_factors(brief.tunnel, brief.design.fire_mw, code.name == "sp298-2017"))]
        bases = list(dict.fromkeys(demand.basis for demand in result.demands))
        result.demands += [Demand(basis, "fire", 0.0, "fire", terms) for basis in bases]
        result.demands.sort(key=lambda demand: bases.index(demand.basis))
    return result


def _key(demand: Demand) -> Row:
    return {
        "basis": demand.basis,
        "regime": demand.regime,
        "speed_kmh": float(demand.speed_kmh),
        "criterion": demand.criterion,
    }


def _air_rows(demands: list[Demand], bounds: list[CodeResult]) -> Iterator[Row]:
    ranges = [{tuple(_key(d).values()): d.air_m3_s for d in bound.demands} for bound in bounds]
    for demand in demands:
        doubtful = dict.fromkeys(f"{f.symbol} ({f.evidence})" for f in demand.factors if f.evidence in DOUBTFUL)
        row = _key(demand) | {
            "air_m3_s": demand.air_m3_s,
            "evidence": evidence_of(demand.terms),
            "rests_on": "; ".join(doubtful),
        }
        if ranges and any(factor.symbol == "measured_g_km" for factor in demand.factors):
            low, high = (found[tuple(_key(demand).values())] for found in ranges)
            row |= {"air_low_m3_s": low, "air_high_m3_s": high} if low < high else {}
        yield row


def _sheet_rows(demands: list[Demand]) -> Iterator[Row]:
    operations = {1: "multiply", -1: "divide", 0: "given"}
    for demand in demands:
        for number, term in enumerate(demand.terms, 1):
            row = _key(demand) | {"term": number, "part": term.label, "term_m3_s": product(term.factors)}
            yield from (
                row | f._asdict() | {"operation": operations[f.power], "value": float(f.value)} for f in term.factors
            )


def _largest(over: list[str]) -> pl.Expr:
    """True in the first row of each group that holds its most air."""
    return (pl.int_range(pl.len()) == pl.col("air_m3_s").arg_max()).over(over)


def evaluate_design(
    tunnel: Tunnel, design: Design, parameters: Parameters | None = None, own: UserTables | None = None
) -> tuple[dict[str, pl.DataFrame], list[Note]]:
    """Each of DESIGN_TABLES, and the notes on them."""
    rows, notes = defaultdict[str, list[Row]](list), parameter_notes(tunnel, design, parameters)
    for code, brief in briefs(tunnel, design, parameters, own or {}):
        result, label = evaluated(code, brief), {"code": code.name, "year": brief.design.year}
        # Every class is taken to its bound at once, as an error in the air speed or a gain would take them.
        bounds = [
            code.evaluate(replace(brief, parameters=parameters.at_bound(side)))
            for side in ("low", "high")
            if parameters and brief.parameters
        ]
        made = {
            "required_air": _air_rows(result.demands, bounds),
            "calculation_sheet": _sheet_rows(result.demands),
            "design_emissions": result.design_emissions,
            "base_emissions": result.base_emissions,
            "code_checks": [
                {"basis": basis} | row
                for basis in dict.fromkeys(d.basis for d in result.demands)
                for row in code.checks(brief, [d for d in result.demands if d.basis == basis])
            ],
        }
        for name, found in made.items():
            rows[name] += [label | row for row in found]
        notes += result.notes + _speed_notes(code, made["code_checks"])
    if design.fire_mw and design.ventilation != "longitudinal":
        notes.append(
            note("warning", "design", "fire_mw is not used: the critical velocity is for longitudinal ventilation.")
        )
    tables = {name: pl.DataFrame(rows[name], infer_schema_length=None) for name in DESIGN_TABLES}
    air = tables["required_air"].with_columns(governing=_largest(_REGIME), design_value=_largest(_REGIME[:3]))
    return tables | {"required_air": air, "air_steps": steps_to_measured(air)}, notes


def _speed_notes(code: Code, checks: list[Row]) -> list[Note]:
    text = (
        "Under {code} the air would be faster than {limit} m/s on these bases: {basis}. One longitudinal "
        "section cannot serve: divide the tunnel with shafts, or ventilate it transversely."
    )
    failed = [row for row in checks if row["check"] == "max_air_speed" and not row["passed"]]
    bases = ", ".join(row["basis"] for row in failed)
    return [note("warning", "design", text, code=code.title, limit=failed[0]["limit"], basis=bases)] if failed else []
