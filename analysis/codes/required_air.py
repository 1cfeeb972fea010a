"""Run every selected code on a design, and lay the results side by side."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from ..design import Design
from ..notes import Note, note
from ..parameters import Baseline, Parameters
from ..tunnel import Tunnel
from . import CODE_NAMES, code_named
from .code import Demand

_REGIME = ["code", "basis", "year", "regime", "speed_kmh"]
_DOUBTFUL = ("carried", "extrapolated")


@dataclass(frozen=True)
class DesignTables:
    required_air: pl.DataFrame
    design_emissions: pl.DataFrame
    base_emissions: pl.DataFrame
    notes: list[Note]


def _row(demand: Demand) -> dict[str, Any]:
    doubtful = dict.fromkeys(f"{f.symbol} ({f.evidence})" for f in demand.factors if f.evidence in _DOUBTFUL)
    return {
        "basis": demand.basis,
        "regime": demand.regime,
        "speed_kmh": float(demand.speed_kmh),
        "criterion": demand.criterion,
        "air_m3_s": demand.air_m3_s,
        "evidence": demand.evidence,
        "rests_on": "; ".join(doubtful),
    }


def _largest(over: list[str]) -> pl.Expr:
    """True in the first row of each group that holds its most air."""
    return (pl.int_range(pl.len()) == pl.col("air_m3_s").arg_max()).over(over)


def evaluate_design(tunnel: Tunnel, design: Design, parameters: Parameters | None = None) -> DesignTables:
    """Required air by code, basis, regime, speed and criterion, and the emissions behind it."""
    air, emissions, bases, notes = [], [], [], _parameter_notes(parameters)
    for name, settings in design.selected_codes().items():
        result, label = code_named(name).evaluate(tunnel, design, settings, parameters), {"code": name}
        label |= {"year": design.year}
        air += [label | _row(demand) for demand in result.demands]
        emissions += [label | row for row in result.design_emissions]
        bases += [label | row for row in result.base_emissions]
        notes += result.notes
    if design.fire_mw is not None:
        notes.append(note("warning", "design", "fire_mw is not used: the required air leaves out the fire case."))
    frame = pl.DataFrame(air).with_columns(governing=_largest(_REGIME), design_value=_largest(_REGIME[:3]))
    return DesignTables(frame, pl.DataFrame(emissions), pl.DataFrame(bases), notes)


def _parameter_notes(parameters: Parameters | None) -> list[Note]:
    if parameters is None or parameters.conditions is None or not parameters.factors:
        text = "Required air is on the codes' own basis only. The measured bases need emission factors."
        return [note("missing", "design", text)]
    if lacking := parameters.conditions.lacking():
        text = "The measured bases need these conditions of the measurement: {keys}."
        return [note("missing", "design", text, keys=", ".join(lacking))]
    notes = []
    if any(f.derived for f in parameters.factors.get("no2", {}).values()):
        notes.append(note("warning", "design", "The air for NO2 rests on NO2 derived from NO, not measured."))
    current = {(b.code, b.basis, b.pollutant, b.vehicle_class): b.baseline for b in updated_baselines(parameters)}
    for stated in parameters.baselines:
        value = current.get((stated.code, stated.basis, stated.pollutant, stated.vehicle_class))
        if value is None or abs(value - stated.baseline) > 1e-3 * abs(value):
            text = "The file's baselines do not follow from its factors. The factors were used: edit those."
            notes.append(note("warning", "design", text))
    return notes


def updated_baselines(parameters: Parameters) -> list[Baseline]:
    """Every code's base emissions and reduction rates, as the measured factors update them."""
    return [row for name in CODE_NAMES for row in code_named(name).baselines(parameters)]


def code_factors(parameters: Parameters, design: Design | None) -> pl.DataFrame:
    """Each code's expectation of the measured classes, at the campaign's year and conditions."""
    codes = design.selected_codes() if design else {n: code_named(n).settings_from({}) for n in CODE_NAMES}
    return pl.DataFrame(
        [
            {"code": name} | row
            for name, settings in codes.items()
            for row in code_named(name).emission_at_campaign(parameters, settings)
        ]
    )
