"""The few rows that the terminal shows after a run."""

from collections.abc import Iterator

import polars as pl

from ..analysis.gases import symbol
from .language import Language

Table = tuple[str, list[str], list[tuple]]


def pollutant_label(pollutant: str, derived: bool) -> str:
    return symbol(pollutant) + (" (derived)" if derived else "")


_short = Language("en").number


def _range(row: dict, kind: str = "ci") -> str:
    low, high = row[f"{kind}_low"], row[f"{kind}_high"]
    return "" if low is None else f"{_short(low)} to {_short(high)}".replace("−", "-")


def summary_tables(tables: dict[str, pl.DataFrame]) -> Iterator[Table]:
    def rows(name: str) -> list[dict]:
        return tables[name].to_dicts() if name in tables else []

    if quality := rows("quality"):
        totals = [sum(r[c] for r in quality) for c in ("rows_read", "rows_used", "rows_set_aside")]
        yield (
            "Readings",
            ["files", "read", "used", "set aside"],
            [(len({r["file"] for r in quality}), *(f"{n:,}" for n in totals))],
        )
    if above := [r for r in rows("concentrations") if r["hours_above_limit"]]:
        body = [
            (
                r["station"],
                pollutant_label(r["pollutant"], r["derived"]),
                r["hours_above_limit"],
                f"{r['peak']:.3g} {r['unit']}",
                f"{r['limit']:.3g}",
            )
            for r in above
        ]
        yield "Above the limit", ["station", "pollutant", "hours", "peak", "limit"], body
    chosen = [r for r in rows("emission_factors") if r["chosen"]]
    for title, factors in (("Emission factors", chosen), ("Emission factors in congestion", rows("congested_factors"))):
        body = [
            (
                pollutant_label(r["pollutant"], r["derived"]),
                r["vehicle_class"],
                _short(r["ef_g_per_km"]),
                _range(r),
                _range(r, "total"),
                r["method"],
            )
            for r in factors
            if r["status"] == "ok" and r["pollutant"] not in ("no", "co2")
        ]
        if body:
            yield title, ["pollutant", "class", "g/km", "95% interval", "total interval", "method"], body
    if pooled := rows("pooled_factors"):
        body = [
            (
                pollutant_label(r["pollutant"], r["derived"]),
                r["vehicle_class"],
                _short(r["ef_g_per_km"]),
                _range(r),
                r["sets"],
                r["evidence"],
            )
            for r in pooled
        ]
        yield "Pooled factors", ["pollutant", "class", "g/km", "95% interval", "sets", "evidence"], body
    if design := [r for r in rows("required_air") if r["design_value"]]:
        body = [
            (
                r["code"],
                r["basis"],
                r["year"],
                f"{r['air_m3_s']:.0f}",
                r["criterion"],
                f"{r['speed_kmh']:g}",
                r["evidence"],
            )
            for r in design
        ]
        yield "Required air", ["code", "basis", "year", "m3/s", "governed by", "km/h", "evidence"], body
    if fans := [r for r in rows("fans") if r["design_value"]]:
        body = [
            (
                r["code"],
                r["basis"],
                r["year"],
                r["regime"],
                f"{r['thrust_n']:.0f}",
                *(("too fast", None) if r["too_fast"] else (r["fans_installed"], r["power_kw"])),
                r["evidence"],
            )
            for r in fans
        ]
        yield "Jet fans", ["code", "basis", "year", "regime", "thrust N", "with reserve", "kW", "evidence"], body
    if supply := rows("shaft_supply"):
        verdicts = {True: "pass", False: "FAIL", None: "unknown"}
        body = [
            (
                r["code"],
                r["basis"],
                r["speed_kmh"],
                r["supply_m3_s"] and round(r["supply_m3_s"]),
                round(r["demand_m3_s"]),
                verdicts[r["passed"]],
                r["evidence"],
            )
            for r in supply
        ]
        yield "Shafts", ["code", "basis", "km/h", "supply m3/s", "demand m3/s", "", "evidence"], body
        yield (
            "Layout",
            ["clause", "rule", "value", ""],
            [(r["clause"], r["rule"], r["value"], verdicts[r["passed"]]) for r in rows("shaft_rules")],
        )
