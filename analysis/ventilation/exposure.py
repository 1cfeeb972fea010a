"""The COHb of someone who drives through the measured tunnel, or works in it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from ..emissions.site import Site
from ..notes import Noted, note
from .cohb import CO_DENSITY_KG_M3, cohb_series_pct
from .settings import Exposure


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


def _workers(co: pl.DataFrame, step_min: int, settings: Exposure) -> Iterator[dict[str, Any]]:
    """At each station, the unbroken shift with the most CO."""
    steps = max(1, round(settings.work_h * 60 / step_min))
    for own in co.partition_by("station"):
        unbroken = (pl.col("time") - pl.col("time").shift(steps - 1)).dt.total_minutes() == (steps - 1) * step_min
        last = own.select(pl.when(unbroken).then(pl.col("mg_m3").rolling_mean(steps)).arg_max()).item()
        if last is not None:
            shift = own[last - steps + 1 : last + 1]
            levels = np.repeat(shift["mg_m3"].to_numpy().clip(0), step_min)
            row = {
                "person": "worker",
                "station": own["station"][0],
                "time": shift["time"][0],
                "duration_min": len(levels),
            }
            yield row | {
                "co_mg_m3": levels.mean(),
                "cohb_pct": max(cohb_series_pct(levels.tolist(), 1.0, 1000 * settings.breath_l_min)),
            }


def exposure_table(intervals: pl.DataFrame, traffic: pl.DataFrame, site: Site, settings: Exposure) -> Noted:
    """The equation is driven by CO's partial pressure, so ppm are turned into mg/m3 at the paper's own density."""
    co = intervals.filter("complete", channel="co", unit="ppm").select(
        "station", "time", mg_m3=pl.col("value") * CO_DENSITY_KG_M3
    )
    if co.is_empty():
        return Noted(pl.DataFrame())
    rows, length_m = list(_workers(co, site.analysis.interval_min, settings)), site.tunnel.total_length_m
    text = (
        "COHb starts at 0.8%, for a non-smoking adult at sea level who breathes {breath} L/min at work. "
        "Heavy work and altitude raise it."
    )
    notes, speeds = (
        [note("info", "exposure", text, breath=float(settings.breath_l_min))],
        traffic.drop_nulls("speed_kmh"),
    )
    if length_m and speeds["flow_veh_h"].sum():
        drive_min = 0.06 * length_m / float(np.average(speeds["speed_kmh"], weights=speeds["flow_veh_h"]))
        time, level = _along_tunnel(co, site, length_m).sort("mg_m3", maintain_order=True).row(-1)
        row = {"person": "driver", "time": time, "duration_min": drive_min, "co_mg_m3": level}
        rows.insert(0, row | {"cohb_pct": cohb_series_pct([level] * 20, drive_min / 20)[-1]})
    else:
        notes.append(note("missing", "exposure", "A driver's COHb needs the tunnel's length and the traffic's speed."))
    return Noted(pl.DataFrame(rows, infer_schema_length=None), notes)
