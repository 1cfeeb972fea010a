"""The COHb of someone who drives through the measured tunnel, or works in it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl

from ...codes.cohb.equation import CO_DENSITY_KG_M3, cohb_series_pct
from ...notes import Noted, note
from ...records import Rows
from ...site import Site
from ..settings import Exposure


def _along_tunnel(co: pl.DataFrame, site: Site, length_m: float) -> pl.DataFrame:
    """Each interval's mean CO over the length: a straight line through the stations, or else the highest of them."""
    highest = co.group_by("time").agg(pl.max("mg_m3"))
    placed = co.filter(pl.col("station").is_in(list(site.stations_m)))
    if placed.is_empty():
        return highest.sort("time")
    x, y = pl.col("station").replace_strict(site.stations_m, return_dtype=pl.Float64), pl.col("mg_m3")
    lines = (
        placed.with_columns(x=x)
        .group_by("time")
        .agg(line=y.mean() + pl.cov("x", y) / pl.var("x") * (length_m / 2 - pl.mean("x")))
    )
    return (
        highest.join(lines, on="time", how="left")
        .select("time", mg_m3=pl.coalesce(pl.col("line").fill_nan(None), y).clip(0))
        .sort("time")
    )


@dataclass(frozen=True)
class Dose:
    person: str
    station: str | None
    time: datetime
    duration_min: float
    co_mg_m3: float
    cohb_pct: float


def _workers(co: pl.DataFrame, step_min: int, settings: Exposure) -> Iterator[Dose]:
    """At each station, the unbroken shift with the most CO."""
    steps = max(1, round(settings.work_h * 60 / step_min))
    is_unbroken = (pl.col("time") - pl.col("time").shift(steps - 1)).dt.total_minutes() == (steps - 1) * step_min
    for (station,), series in co.partition_by("station", as_dict=True).items():
        last = series.select(pl.when(is_unbroken).then(pl.col("mg_m3").rolling_mean(steps)).arg_max()).item()
        if last is not None:
            shift = series[last - steps + 1 : last + 1]
            by_minute_mg_m3 = np.repeat(shift["mg_m3"].to_numpy().clip(0), step_min)
            peak_pct = max(cohb_series_pct(by_minute_mg_m3.tolist(), 1.0, 1000 * settings.breath_l_min))
            yield Dose("worker", station, shift["time"][0], len(by_minute_mg_m3), by_minute_mg_m3.mean(), peak_pct)


def exposure_table(intervals: pl.DataFrame, traffic: pl.DataFrame, site: Site, settings: Exposure) -> Noted:
    """The equation is driven by CO's partial pressure, so ppm are turned into mg/m3 at the paper's own density."""
    co = intervals.filter("complete", pl.col("sample").ne_missing(True), channel="co", unit="ppm").select(
        "station", "time", mg_m3=pl.col("value") * CO_DENSITY_KG_M3
    )
    if co.is_empty():
        return Noted(pl.DataFrame())
    doses, length_m = list(_workers(co, site.analysis.interval_min, settings)), site.tunnel.total_length_m
    text = (
        "COHb starts at 0.8%, for a non-smoking adult at sea level who breathes {breath} L/min at work. "
        "Heavy work and altitude raise it."
    )
    notes, timed = (
        [note("info", "exposure", text, breath=float(settings.breath_l_min))],
        traffic.drop_nulls("speed_kmh"),
    )
    if length_m and timed["flow_veh_h"].sum():
        drive_min = 0.06 * length_m / float(np.average(timed["speed_kmh"], weights=timed["flow_veh_h"]))
        time, level_mg_m3 = _along_tunnel(co, site, length_m).sort("mg_m3", maintain_order=True).row(-1)
        cohb_pct = cohb_series_pct([level_mg_m3] * 20, drive_min / 20)[-1]
        doses.insert(0, Dose("driver", None, time, drive_min, level_mg_m3, cohb_pct))
    else:
        notes.append(note("missing", "exposure", "A driver's COHb needs the tunnel's length and the traffic's speed."))
    return Noted(Rows(doses).frame(), notes)
