"""The few rows that the terminal shows after a run."""

from collections.abc import Iterator

import polars as pl

from ..analysis.gases import symbol
from .language import Language
from .obstacles import fans_for_spare_air, is_buildable, obstacles
from .sections.plan import plan_table

Table = tuple[str, list[str], list[tuple]]


def pollutant_label(pollutant: str, derived: bool) -> str:
    return symbol(pollutant) + (" (derived)" if derived else "")


ENGLISH, MOST_UNCONFIRMED = Language("en"), 5
VERDICTS = {True: "pass", False: "FAIL", None: "unknown"}
_short = ENGLISH.number


def _range(row: dict, kind: str = "ci") -> str:
    low, high = row[f"{kind}_low"], row[f"{kind}_high"]
    return "" if low is None else f"{_short(low)} to {_short(high)}".replace("−", "-")


def _rows(tables: dict[str, pl.DataFrame], name: str) -> list[dict]:
    return tables[name].to_dicts() if name in tables else []


def _measured(tables: dict[str, pl.DataFrame]) -> Iterator[Table]:
    if quality := _rows(tables, "quality"):
        totals = [sum(r[c] for r in quality) for c in ("rows_read", "rows_used", "rows_set_aside")]
        yield (
            "Readings",
            ["files", "read", "used", "set aside"],
            [(len({r["file"] for r in quality}), *(f"{n:,}" for n in totals))],
        )
    if above := [r for r in _rows(tables, "concentrations") if r["hours_above_limit"]]:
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
    chosen = [r for r in _rows(tables, "emission_factors") if r["chosen"]]
    for title, factors in (
        ("Emission factors", chosen),
        ("Emission factors in congestion", _rows(tables, "congested_factors")),
    ):
        body = [
            (
                pollutant_label(r["pollutant"], r["derived"]) + (" (1/km)" if r["unit"] == "1/km" else ""),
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
    if pooled := _rows(tables, "pooled_factors"):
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


def _whose(row: dict) -> tuple[str, str, int]:
    return row["code"], row["basis"], row["year"]


def _air(tables: dict[str, pl.DataFrame]) -> Iterator[Table]:
    body = [
        (*_whose(r), f"{r['air_m3_s']:.0f}", r.get("substance") or r["criterion"], f"{r['speed_kmh']:g}", r["evidence"])
        for r in _rows(tables, "required_air")
        if r["design_value"]
    ]
    yield "Required air", ["code", "basis", "year", "m3/s", "governed by", "km/h", "evidence"], body
    numbers = {}
    for r in sorted(_rows(tables, "unconfirmed"), key=lambda r: -r["effect_pct"]):
        numbers.setdefault((r["code"], r["name"]), (f"{r['value']:.4g}", f"{r['effect_pct']:.0f}%", r["look_up"]))
    body = [(*key, *about) for key, about in numbers.items()][:MOST_UNCONFIRMED]
    yield "Unconfirmed numbers", ["code", "name", "ours", "effect", "look up"], body


def _fans(tables: dict[str, pl.DataFrame]) -> Iterator[Table]:
    designs = [r for r in _rows(tables, "fans") if r["design_value"]]
    built = [r for r in designs if is_buildable(r)]
    body = [
        (
            *_whose(r),
            r["regime"],
            f"{r['thrust_n']:.0f}",
            r["fans_running"],
            r["fans_installed"],
            r["power_kw"],
            r["evidence"],
        )
        for r in built
    ]
    yield "Jet fans", ["code", "basis", "year", "regime", "thrust N", "run", "with reserve", "kW", "evidence"], body
    spare = [(r, fans_for_spare_air(tables["fans"], r)) for r in built if r.get("spare_air_m3_s") and r["fan_thrust_n"]]
    body = [(*_whose(r), "cannot be built" if count is None else count) for r, count in spare]
    yield "With 50% spare air (SP 298 5.15)", ["code", "basis", "year", "fans running"], body
    body = [(*_whose(r), "; ".join(obstacles(ENGLISH, tables, r))) for r in designs if not is_buildable(r)]
    yield "Cannot be built with jet fans", ["code", "basis", "year", "why"], body


def _exchanges(tables: dict[str, pl.DataFrame]) -> Iterator[Table]:
    body = [
        (*_whose(r), r["shafts"], r["fans_installed"], r["power_kw"] and round(r["power_kw"]), r["proposed"])
        for r in _rows(tables, "exchange_designs")
        if r["buildable"]
    ]
    yield "With exchanges", ["code", "basis", "year", "shafts", "jet fans", "kW", "proposed"], body


def _shafts(tables: dict[str, pl.DataFrame]) -> Iterator[Table]:
    flows = ("supply_m3_s", "supply_as_printed_m3_s", "demand_m3_s")
    body = [
        (
            *_whose(r),
            f"{r['regime']} {r['speed_kmh']:g}",
            *(r.get(column) and round(r[column]) for column in flows),
            VERDICTS[r["passed"]],
            r["evidence"],
        )
        for r in _rows(tables, "shaft_supply")
    ]
    yield "Shafts, m3/s", ["code", "basis", "year", "km/h", "supply", "as printed", "demand", "", "evidence"], body
    body = [(r["clause"], r["rule"], r["value"], VERDICTS[r["passed"]]) for r in _rows(tables, "shaft_rules")]
    yield "Layout", ["clause", "rule", "value", ""], body


def _plan(tables: dict[str, pl.DataFrame]) -> Iterator[Table]:
    for rows in tables["plan"].partition_by("pollutant") if "plan" in tables else ():
        table = plan_table(rows, ENGLISH)
        yield table.caption, list(table.headings), [tuple(row) for row in table.rows]


def summary_tables(tables: dict[str, pl.DataFrame]) -> list[Table]:
    every = (table for part in (_measured, _air, _fans, _exchanges, _shafts, _plan) for table in part(tables))
    return [(title, headings, body) for title, headings, body in every if body]
