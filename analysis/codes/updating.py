"""A campaign's factors against every code: what each expects, its updated baselines, and the years ahead."""

from collections.abc import Mapping

import polars as pl

from ..design import Design
from ..parameters import Baseline, Parameters
from . import CODE_NAMES, code_named
from .lookup import Table, Tables

YEARS_BACK, YEARS_AHEAD = 10, 20


def updated_baselines(parameters: Parameters) -> list[Baseline]:
    """Every code's base emissions and reduction rates, as the measured factors update them."""
    return [row for name in CODE_NAMES for row in code_named(name).baselines(parameters)]


def code_factors(
    parameters: Parameters, design: Design | None, own: Mapping[str, Mapping[str, Table]]
) -> dict[str, pl.DataFrame]:
    """The tables `code_factors`, for the campaign's year, and `projections`."""
    if parameters.conditions is None:
        return {}
    now, rows, chosen = parameters.conditions.year, [], design.codes if design else {}
    for name in CODE_NAMES:
        code, tables = code_named(name), Tables(name, own.get(name))
        settings = chosen.get(name) or code.settings_from({})
        for year in range(now - YEARS_BACK, now + YEARS_AHEAD + 1):
            rows += [
                {"code": name, "year": year} | row
                for row in code.emission_at_campaign(parameters, settings, tables, year)
            ]
    if not rows:
        return {}
    expected = pl.DataFrame(rows)
    return {"code_factors": expected.filter(year=now), "projections": _projections(parameters, expected, now)}


def _projections(parameters: Parameters, expected: pl.DataFrame, now: int) -> pl.DataFrame:
    """Beside each code's own line: the measurement carried on at that code's rate, and at the rate seen so far."""
    rates = {
        (b.code, b.pollutant, b.vehicle_class): b.annual_reduction_pct
        for b in updated_baselines(parameters)
        if b.basis == "measured"
    }
    lines = []
    for key, own in expected.group_by("code", "pollutant", "vehicle_class", maintain_order=True):
        measured = parameters.factors[str(key[1])].get(str(key[2]))
        if measured is None or own.height < 2:
            continue
        ahead, value = own.filter(pl.col("year") >= now), pl.col("ef_g_per_km")
        lines.append(own.with_columns(line=pl.lit("code")))
        lines.append(
            ahead.with_columns(value / value.first() * measured.ef_g_per_km, line=pl.lit("measured_code_rate"))
        )
        if (rate := rates.get(key)) is not None:  # pyright: ignore[reportArgumentType]
            falling = measured.ef_g_per_km * pl.lit(1 - rate / 100).pow(pl.col("year") - now)
            lines.append(
                ahead.with_columns(
                    ef_g_per_km=falling, line=pl.lit("measured_past_rate"), evidence=pl.lit("extrapolated")
                )
            )
    return pl.concat(lines) if lines else pl.DataFrame()
