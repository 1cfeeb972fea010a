"""From required air to the plant that delivers it, on every code and basis."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from ..codes.code import Brief, Code
from ..codes.point_code import PointCode, national_brief
from ..codes.required_air import UserTables, briefs
from ..codes.tabular_code import TabularCode
from ..design import Design
from ..notes import Note, note
from ..tunnel import Tunnel
from .cohb_limits import CohbLimit, solve_limit
from .longitudinal import Duct, perimeter_m
from .piston import platoons
from .settings import Fan, Longitudinal, Shafts
from .shafts import shaft_tables

PLANT_TABLES = ("fans", "shaft_supply", "shaft_flows", "shaft_profile", "shaft_rules", "co_limits", "co_profile")
Row = dict[str, Any]


@dataclass(frozen=True)
class Plant:
    longitudinal: Longitudinal = field(default_factory=Longitudinal)
    fan: Fan | None = None
    shafts: Shafts | None = None


def _fan_rows(
    code: Code, brief: Brief, plant: Plant, air: pl.DataFrame, checks: pl.DataFrame, notes: list[Note]
) -> Iterator[Row]:
    by_sp298 = isinstance(code, TabularCode) and brief.tables.has("base_emission")
    brief = national_brief(brief) if isinstance(code, PointCode) and not by_sp298 else brief
    duct, own = Duct(brief.tunnel, plant.longitudinal, by_sp298), {"code": code.name, "year": brief.design.year}
    limits = checks.filter(check="max_air_speed", **own)["limit"].to_list() if checks.height else []
    limits += [plant.fan.jet_speed_m_s] if plant.fan else []
    for demand in air.filter("governing", **own).iter_rows(named=True):
        if demand["regime"] == "fire" and brief.tunnel.lanes is None:
            notes.append(
                note(
                    "missing", "fans", "The fans for a fire need the tunnel's lanes, for the traffic that stands in it."
                )
            )
            continue
        traffic = platoons(brief, by_sp298, demand["regime"], demand["speed_kmh"], plant.longitudinal)
        row = demand | duct.balance(demand["air_m3_s"], traffic, plant.fan)
        yield row | {"too_fast": row["air_speed_m_s"] > min(limits) if limits else None}
    if by_sp298 and plant.longitudinal.weather is None:
        text = (
            "{code} takes its natural draught from the weather. None is given, so it is left out: see "
            "[longitudinal.weather]."
        )
        notes.append(note("warning", "fans", text, code=code.title))
    elif sum(duct.draught_pa().values()) < 0:
        notes.append(
            note("warning", "fans", "The weather given helps the fans. Check the season in which it opposes them.")
        )


def cohb_tables(limit: CohbLimit, length_m: float, speeds_kmh: list[float]) -> tuple[dict[str, list[Row]], list[Note]]:
    solved, limits, profile = {speed: solve_limit(limit, length_m, speed) for speed in speeds_kmh}, [], []
    for speed, found in solved.items():
        limits.append(limit.model_dump() | vars(found) | {"speed_kmh": speed, "cohb_pct": limit.cohb_pct})
        steps = len(found.cohb_pct)
        profile += [
            {
                "speed_kmh": speed,
                "position_m": (i + 0.5) / steps * length_m,
                "co_mg_m3": found.profile_mg_m3[i],
                "cohb_pct": found.cohb_pct[i],
            }
            for i in [*range(0, steps, 10), steps - 1]
        ]
    limits = [{key: value for key, value in row.items() if key not in ("profile_mg_m3", "warnings")} for row in limits]
    return {"co_limits": limits, "co_profile": profile}, [
        note("warning", "exposure", text) for s in solved.values() for text in s.warnings
    ]


def evaluate_plant(
    tunnel: Tunnel, design: Design, plant: Plant, own: UserTables, air: pl.DataFrame, checks: pl.DataFrame
) -> tuple[dict[str, pl.DataFrame], list[Note]]:
    """Each of PLANT_TABLES. A tunnel with shafts is ventilated by them; a longitudinal one without, by jet fans."""
    rows: dict[str, list[Row]] = {}
    notes: list[Note] = []
    if plant.shafts:
        rows, notes = shaft_tables(tunnel, design, plant.shafts, plant.longitudinal, plant.fan, air)
    elif design.ventilation == "longitudinal":
        rows["fans"] = [
            row
            for code, brief in briefs(tunnel, design, None, own)
            for row in _fan_rows(code, brief, plant, air, checks, notes)
        ]
        if plant.fan is None:
            notes.append(note("missing", "fans", "The number of fans and their power need a [fan] table."))
    if rows and tunnel.perimeter_m is None:
        text = "The tunnel's perimeter is taken as {perimeter} m, that of a half circle. Give perimeter_m."
        notes.append(note("warning", "shafts" if plant.shafts else "fans", text, perimeter=perimeter_m(tunnel)))
    if design.cohb:
        found, said = cohb_tables(design.cohb, tunnel.need("length_m"), design.speeds())
        rows, notes = rows | found, notes + said
    tables = {name: pl.DataFrame(rows.get(name, []), infer_schema_length=None) for name in PLANT_TABLES}
    if tables["fans"].height:
        fans = tables["fans"]
        most = pl.col("fans_exact").fill_null(float("inf")) if "fans_exact" in fans.columns else pl.col("total_pa")
        tables["fans"] = tables["fans"].with_columns(
            design_value=(pl.int_range(pl.len()) == most.arg_max()).over("code", "basis", "year")
        )
    return tables, notes
