"""Method `parcel` for a whole campaign: from its minutes and counts to each pollutant's fit."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import combinations, pairwise
from threading import Lock
from typing import Any

import numpy as np
import polars as pl

from ..threads import in_threads
from .averaging import Minutes
from .clocks import clock_shifts, shifted
from .grid import Grid, Sensor, Unsupported, grid_over
from .parcel_fit import ParcelFit, fit_parcels
from .parcel_rows import BLOCK_MIN, Rows, pair_rows, widest_first
from .parcels import Flow, Parcels, trace
from .site import MIN_SEPARATION_M, Site

CLOCK_SAMPLE_MIN = 5 * 1440
MAX_PAIRS = 6
COUNTER = ""


@dataclass
class Followed:
    """One pollutant's fit, or the status that says why there is none."""

    fit: ParcelFit | None = None
    status: str = "ok"
    block_min: int = BLOCK_MIN
    step_mg_m3: float = 0.0
    # The fleet's factor between each two neighbouring stations, where there are more than two.
    stretches: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class ParcelResults:
    pollutants: dict[str, Followed]
    grid: Grid | None = None
    # Minutes added to a station's clock, or to the COUNTER's.
    shifts_min: dict[str, int] = field(default_factory=dict)


def _trace(flow: Flow, site: Site, a: str, b: str) -> Parcels:
    analysis = site.analysis
    return trace(flow, site.stations_m[a], site.stations_m[b], analysis.dispersion_m2_s, analysis.min_air_speed_m_s)


def _find_shifts(flow: Flow, sensors: dict[str, dict[str, Sensor]], site: Site) -> dict[str, int]:
    """Test the outermost stations and the counter against one another, on the first days that have readings."""
    a, *_, b = next(iter(sensors.values()))
    pairs = [
        (own[a].values, own[b].values)
        for p, own in sensors.items()
        if a in own and b in own and p not in ("no2", "nox")
    ]
    pairs = pairs or [(own[a].values, own[b].values) for own in sensors.values() if a in own and b in own]
    start = int(np.isfinite(pairs[0][0] + pairs[0][1] + flow.air_m_min).argmax())
    cut = slice(start, start + CLOCK_SAMPLE_MIN)
    parcels = _trace(flow.window(cut.start, cut.stop), site, a, b)
    found = clock_shifts(parcels, [(at_a[cut], at_b[cut]) for at_a, at_b in pairs])
    return {name: minutes for name, minutes in zip((a, b, COUNTER), found, strict=True) if minutes}


def _stretch(rows: Rows, a: str, b: str) -> dict[str, Any]:
    exposure = rows.per_area[:, -1].sum()
    return {"station_a": a, "station_b": b, "ef_g_per_km": rows.rise.sum() / exposure if exposure else None}


def _follow(
    own: dict[str, Sensor], shifts: dict[str, int], parcels: Callable[[str, str], Parcels], site: Site
) -> Followed:
    own = {s: replace(sensor, values=shifted(sensor.values, shifts.get(s, 0))) for s, sensor in own.items()}
    span_min = max(sensor.span_min for sensor in own.values())
    block_min = BLOCK_MIN if span_min == 1 else 2 * span_min
    apart_m = {pair: site.stations_m[pair[1]] - site.stations_m[pair[0]] for pair in combinations(own, 2)}
    pairs = sorted((p for p in apart_m if apart_m[p] >= MIN_SEPARATION_M), key=lambda p: -apart_m[p])
    neighbours = [pair for pair in pairwise(own) if pair in pairs and len(own) > 2]
    rows = {
        (a, b): pair_rows(parcels(a, b), own[a], own[b], site.tunnel.area_m2 or 0.0, block_min, pairs.index((a, b)))
        for a, b in dict.fromkeys(pairs[:MAX_PAIRS] + neighbours)
    }
    found = Followed(
        None, "ok", block_min, max(s.step for s in own.values()), [_stretch(rows[p], *p) for p in neighbours]
    )
    try:
        found.fit = fit_parcels(widest_first(list(rows.values())), block_min, site.analysis.fit_offset)
    except Unsupported as reason:
        found.status = str(reason)
    return found


def follow_parcels(
    minutes: Minutes, counts: pl.DataFrame, site: Site, stretches: dict[str, list[str]], classes: dict[str, list[str]]
) -> ParcelResults:
    try:
        air = pl.concat(minutes[key] for key in minutes if key[1] == "air_speed")
        grid = grid_over(air, counts, site)
        flow = grid.flow(air, counts, classes)
    except Unsupported as reason:
        return ParcelResults({pollutant: Followed(status=str(reason)) for pollutant in stretches})
    results, sensors = {}, {}
    for pollutant, stations in stretches.items():
        try:
            sensors[pollutant] = {s: grid.sensor(minutes[s, pollutant]) for s in stations}
        except Unsupported as reason:
            results[pollutant] = Followed(status=str(reason))
    shifts = _find_shifts(flow, sensors, site) if sensors and site.analysis.correct_clocks else {}
    if COUNTER in shifts:
        flow = replace(flow, streams=[replace(s, counts=shifted(s.counts, shifts[COUNTER])) for s in flow.streams])
    traced = cache(lambda a, b: _trace(flow, site, a, b))
    tracing = Lock()

    def parcels(a: str, b: str) -> Parcels:
        with tracing:
            return traced(a, b)

    found = in_threads(lambda own: _follow(own, shifts, parcels, site), sensors.values())
    return ParcelResults(results | dict(zip(sensors, found, strict=True)), grid, shifts)
