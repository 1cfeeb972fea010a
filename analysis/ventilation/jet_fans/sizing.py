"""The jet fans that move each regime's air."""

import math
from dataclasses import dataclass

import polars as pl

from ...codes.calculator import Code, DesignTask
from ...codes.second_hand.point_code import PointCode, has_full_tables, national_task
from ...codes.sp298.tabular_code import TabularCode
from ...notes import Note, note
from ...records import Rows
from ..settings import Fan, Longitudinal
from .duct import Duct
from .piston import platoons


@dataclass(frozen=True)
class FanCount:
    fan_thrust_n: float
    fans_exact: float
    fans_running: int
    fans_installed: int
    power_kw: float | None


def count_fans(fan: Fan, thrust_n: float, air_speed_m_s: float, density_kg_m3: float) -> FanCount | None:
    """Fans come in whole groups, and the reserve groups are added to those. None can push air as fast as its jet.

    >>> fan = Fan(diameter_m=1.0, jet_speed_m_s=30.0, thrust_n=1000.0, installation_factor=1.0)
    >>> count = count_fans(fan, 2700.0, 3.0, 1.2)  # 900 N each
    >>> round(count.fans_exact, 6), count.fans_running, count.fans_installed
    (3.0, 4, 6)
    """
    if air_speed_m_s >= fan.jet_speed_m_s:
        return None
    each_n = float(fan.installed_thrust_n(air_speed_m_s, density_kg_m3))
    groups = math.ceil(thrust_n / each_n / fan.per_group - 1e-9)
    running = groups * fan.per_group
    installed = running + fan.reserve_groups * fan.per_group if groups else 0
    return FanCount(each_n, thrust_n / each_n, running, installed, fan.power_kw and running * fan.power_kw)


def _weather_notes(code: Code, duct: Duct) -> list[Note]:
    if duct.by_sp298 and duct.settings.weather is None:
        text = (
            "{code} takes its natural draught from the weather. None is given, so it is left out: see "
            "[longitudinal.weather]."
        )
        return [note("warning", "fans", text, code=code.title)]
    if sum(duct.draught_pa().values()) < 0:
        return [note("warning", "fans", "The weather given helps the fans. Check the season in which it opposes them.")]
    return []


def add_fans(
    rows: Rows,
    code: Code,
    task: DesignTask,
    settings: Longitudinal,
    fan: Fan | None,
    air: pl.DataFrame,
    checks: pl.DataFrame,
) -> list[Note]:
    """A row of `fans` for the governing air of each basis and regime of one code and year."""
    by_sp298 = isinstance(code, TabularCode) and has_full_tables(task.tables)
    if isinstance(code, PointCode) and not by_sp298:
        task = national_task(task)
    duct, area_m2, notes = Duct(task.tunnel, settings, by_sp298), task.tunnel.need("area_m2"), []
    of_task = {"code": code.name, "year": task.case.year}
    speed_limits_m_s = checks.filter(check="max_air_speed", **of_task)["limit"].to_list() if checks.height else []
    if fan:
        speed_limits_m_s.append(fan.jet_speed_m_s)

    for demand in air.filter("governing", **of_task).iter_rows(named=True):
        if demand["regime"] == "fire" and task.tunnel.lanes is None:
            text = "The fans for a fire need the tunnel's lanes, for the traffic that stands in it."
            notes.append(note("missing", "fans", text))
            continue
        traffic = platoons(task, by_sp298, demand["regime"], demand["speed_kmh"], settings)
        air_speed_m_s = demand["air_m3_s"] / area_m2
        losses = duct.losses(air_speed_m_s, traffic)
        thrust_n = max(0.0, losses.total_pa) * area_m2
        count = count_fans(fan, thrust_n, air_speed_m_s, duct.density_kg_m3) if fan else None
        rows.add(
            [losses],
            **demand,
            **(vars(count) if count else {}),
            air_speed_m_s=air_speed_m_s,
            too_fast=air_speed_m_s > min(speed_limits_m_s) if speed_limits_m_s else None,
            total_pa=losses.total_pa,
            thrust_n=thrust_n,
            free_air_speed_m_s=duct.free_speed_m_s(traffic),
        )
    return notes + _weather_notes(code, duct)


def with_design_value(fans: pl.DataFrame) -> pl.DataFrame:
    """Marks the regime that needs most fans, or with no fan given, most pressure."""
    if fans.is_empty():
        return fans
    need = pl.col("fans_exact").fill_null(float("inf")) if "fans_exact" in fans.columns else pl.col("total_pa")
    return fans.with_columns(design_value=(pl.int_range(pl.len()) == need.arg_max()).over("code", "basis", "year"))
