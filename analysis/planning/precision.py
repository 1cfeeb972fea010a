"""The 95% interval that each length of campaign, spacing of stations and step of counts would give.

Simulated campaigns go through the same analysis as real ones. One campaign's interval is itself uncertain, so a
line is fitted through them all: log(half-width) = a[spacing, step] + b[step] * log(days) + c[days].
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import polars as pl

from ..errors import InputError
from ..gases import pollutants_among, symbol
from ..notes import Note, Noted, note
from ..records import Rows
from ..simulation.instruments import NO_PER_NO2
from ..site import Site
from ..threads import in_threads
from ..tunnel import Tunnel
from ..vehicles import FLEET
from .mock_campaigns import MockTunnel, class_names, true_factors_g_km
from .settings import Plan

SEED = 2026
# So many fits of one pollutant take about half a minute. Past a week, the interval is taken to shrink as the root.
FITS, MOST_REPEATS, LONGEST_DAYS, SIMULATED_DAYS = 120, 8, 7, 21
USUAL_SPACINGS = (0.25, 0.5, 0.9)
FROM_THE_EXIT_M = 30.0
# Against the days, an interval shrinks no faster and no slower than this.
STEEPEST, FLATTEST = -0.9, -0.2
_RUN = pl.Schema(
    {
        "pollutant": pl.String,
        "vehicle_class": pl.String,
        "spacing_m": pl.Float64,
        "count_step_min": pl.Int64,
        "days": pl.Int64,
        "ef_g_per_km": pl.Float64,
        "half_width": pl.Float64,
        "systematic": pl.Float64,
        "unseen_offset": pl.Float64,
    }
)


@dataclass(frozen=True)
class Trial:
    spacing_m: float
    count_step_min: int
    days: int
    first_day: int


@dataclass(frozen=True)
class Precision:
    pollutant: str
    vehicle_class: str
    days: int
    spacing_m: float
    count_step_min: int
    ef_g_per_km: float
    half_width_pct: float | None
    total_half_width_pct: float | None
    error_pct: float | None
    meets_target: bool
    extrapolated: bool


def _stations_m(plan: Plan, tunnel: Tunnel, placed_m: dict[str, float]) -> tuple[float, list[float]]:
    """The downstream station, and the spacings."""
    length_m = tunnel.total_length_m or tunnel.need("length_m")
    if not 200 <= length_m <= 30_000:
        raise InputError("tunnel.length_m", "the simulator takes tunnels from 200 m to 30 km", "Correct it")
    last_m = min(max(placed_m.values(), default=length_m), length_m - FROM_THE_EXIT_M)
    as_placed = [last_m - min(placed_m.values())] if len(set(placed_m.values())) > 1 else []
    spacings_m = plan.spacings_m or as_placed or [float(round(share * last_m, -1)) for share in USUAL_SPACINGS]
    if not 0 < min(spacings_m) <= max(spacings_m) <= last_m + FROM_THE_EXIT_M:
        raise InputError("plan.spacings_m", f"the stations must fit within {last_m:g} m of the entrance", "Shorten it")
    return max(last_m, max(spacings_m)), sorted(set(spacings_m))


def _trials(plan: Plan, spacings_m: list[float]) -> list[Trial]:
    """As many as the time allows, each on other days than the last."""
    layouts = list(product(spacings_m, sorted(set(plan.count_steps_min))))
    campaigns = max(1, FITS // len(plan.instruments) // len(layouts))
    lengths = sorted({min(days, LONGEST_DAYS) for days in plan.days})
    if len(lengths) > min(campaigns, 3):
        lengths = [lengths[round(i)] for i in np.linspace(len(lengths) - 1, 0, min(campaigns, 3))]
    trials = []
    for days in lengths:
        windows = SIMULATED_DAYS // days
        for number, (layout, _) in enumerate(
            product(layouts, range(min(campaigns // len(lengths), MOST_REPEATS, windows)))
        ):
            trials.append(Trial(*layout, days, number % windows * days))
    return trials


def _slope(runs: pl.DataFrame, width: str) -> float:
    """Of log(width) on log(days), within each spacing."""
    x, y = (pl.col(name).log() - pl.col(name).log().mean().over("spacing_m") for name in ("days", width))
    slope = runs.select((x * y).sum() / (x * x).sum()).item() if runs["days"].n_unique() > 1 else -0.5
    return float(np.clip(np.nan_to_num(slope, nan=-0.5), STEEPEST, FLATTEST))


def _smoothed(runs: pl.DataFrame, width: str, spacing_m: float, step_min: int, days: int) -> float:
    """The line's value, with the bend that all spacings and steps share at that length."""
    slopes = {
        step: _slope(alike, width) for (step,), alike in runs.partition_by("count_step_min", as_dict=True).items()
    }
    slope = pl.col("count_step_min").replace_strict(slopes, return_dtype=pl.Float64)
    runs = runs.with_columns(level=pl.col(width).log() - slope * pl.col("days").log())
    off_the_line = pl.col("level") - pl.mean("level").over("spacing_m", "count_step_min")
    bends = runs.with_columns(bend=off_the_line).group_by("days").agg(pl.mean("bend")).sort("days")
    simulated_days = min(days, bends["days"][-1])
    level = runs.filter(spacing_m=spacing_m, count_step_min=step_min).select(pl.mean("level")).item()
    bend = np.interp(math.log(simulated_days), bends["days"].log(), bends["bend"])
    return math.exp(level + bend) * simulated_days ** slopes[step_min] * math.sqrt(simulated_days / days)


def _predicted(
    plan: Plan, runs: pl.DataFrame, trials: list[Trial], pollutant: str, name: str, true_g_km: float
) -> Iterator[Precision]:
    """`runs` are one factor's results, in the trials that gave it."""
    longest = max(trial.days for trial in trials)
    # An offset that a fit cannot rule out shrinks with the days too. The instruments' errors do not.
    runs = runs.with_columns(shrinking=(pl.col("half_width") ** 2 + pl.col("unseen_offset") ** 2).sqrt())
    for spacing_m, step_min in dict.fromkeys((trial.spacing_m, trial.count_step_min) for trial in trials):
        alike = runs.filter(spacing_m=spacing_m, count_step_min=step_min)
        tried = sum((trial.spacing_m, trial.count_step_min) == (spacing_m, step_min) for trial in trials)
        for days in sorted(set(plan.days)):
            half_width_pct = total_pct = error_pct = None
            if 2 * alike.height > tried:
                half_width, shrinking = (
                    _smoothed(runs, width, spacing_m, step_min, days) for width in ("half_width", "shrinking")
                )
                total = math.hypot(max(half_width, shrinking), alike.select(pl.median("systematic")).item())
                half_width_pct, total_pct = 100 * half_width / true_g_km, 100 * total / true_g_km
                error_pct = 100 * alike.select((pl.col("ef_g_per_km") / true_g_km - 1).mean()).item()
            is_met = total_pct is not None and total_pct <= plan.target_pct
            yield Precision(
                pollutant,
                name,
                days,
                spacing_m,
                step_min,
                true_g_km,
                half_width_pct,
                total_pct,
                error_pct,
                is_met,
                days > longest,
            )


def _true_g_km(mock: MockTunnel, pollutant: str) -> dict[str, float]:
    by_kind, names = true_factors_g_km(mock.plan, pollutant), class_names(mock.plan)
    if pollutant == "no2" and "nox" in mock.plan.instruments:
        by_kind = {kind: value / (1 + NO_PER_NO2) for kind, value in true_factors_g_km(mock.plan, "nox").items()}
    kinds, vehicles = np.unique(mock.simulation.vehicles.fuel.astype(str), return_counts=True)
    fleet_g_km = float(np.average([by_kind[kind] for kind in kinds], weights=vehicles))
    return {FLEET: fleet_g_km} | {names[kind]: by_kind[kind] for kind in ("gasoline", "diesel") if kind in kinds}


def _verdicts(plan: Plan, table: pl.DataFrame) -> Iterator[Note]:
    """For each factor, the shortest campaign that meets the target, with the coarsest counts that then do."""
    for (pollutant, name), rows in table.group_by("pollutant", "vehicle_class", maintain_order=True):
        met = rows.filter("meets_target").sort("days", "count_step_min", "spacing_m", descending=[False, True, False])
        values = {"pollutant": symbol(pollutant), "vehicles": name, "target": float(plan.target_pct)}
        if met.height:
            text = (
                "{pollutant}, {vehicles}: ±{target}% takes {days} d, with stations {spacing} m apart and counts "
                "every {step} min."
            )
            yield note(
                "info",
                "plan",
                text,
                days=met["days"][0],
                spacing=round(met["spacing_m"][0]),
                step=met["count_step_min"][0],
                **values,
            )
        elif rows["half_width_pct"].count():
            text = "{pollutant}, {vehicles}: no campaign that was tried reaches ±{target}%. The best gives ±{best}%."
            yield note(
                "warning", "plan", text, best=round(rows.select(pl.min("total_half_width_pct")).item()), **values
            )
        else:
            text = "{pollutant}, {vehicles}: no campaign that was tried gives a factor."
            yield note("warning", "plan", text, pollutant=symbol(pollutant), vehicles=name)


def _results(mock: MockTunnel, trial: Trial, upstream: str) -> pl.DataFrame:
    """Each factor of one simulated campaign, with the parts of its uncertainty as half-widths."""
    factors, budget = mock.campaign(upstream, trial.first_day, trial.days, trial.count_step_min)
    if budget.is_empty():
        return pl.DataFrame(schema=_RUN)
    keys, source, width = ["pollutant", "vehicle_class"], pl.col("source"), pl.col("half_width_g_per_km")
    parts = budget.group_by(keys).agg(
        half_width=width.filter(source == "sampling").sum(),
        unseen_offset=width.filter(source == "sensor_zero").sum(),
        systematic=(width.filter(~source.is_in(["sampling", "sensor_zero"])) ** 2).sum().sqrt(),
    )
    results = factors.join(parts, on=keys).filter(pl.col("half_width") > 0).with_columns(**vars(trial))
    return results.select(_RUN.names()).cast(_RUN)


def planned_precision(plan: Plan, site: Site, tell: Callable[[str], None]) -> Noted:
    last_m, spacings_m = _stations_m(plan, site.tunnel, site.stations_m)
    upstream = {spacing_m: f"A{i}" for i, spacing_m in enumerate(spacings_m)}
    stations_m = {name: last_m - spacing_m for spacing_m, name in upstream.items()} | {"B": last_m}
    trials = _trials(plan, spacings_m)
    tell("simulating the tunnel")
    planned = Site(site.tunnel, stations_m, uncertainty=site.uncertainty)
    mock = MockTunnel.simulated(plan, planned, max(trial.first_day + trial.days for trial in trials), SEED)
    tell(f"analysing {len(trials)} simulated campaigns")
    results = pl.concat(in_threads(lambda trial: _results(mock, trial, upstream[trial.spacing_m]), trials))
    rows = Rows()
    for pollutant in pollutants_among(plan.instruments):
        for name, true_g_km in _true_g_km(mock, pollutant).items():
            of_factor = results.filter(pollutant=pollutant, vehicle_class=name)
            rows.add(_predicted(plan, of_factor, trials, pollutant, name, true_g_km))
    text = (
        "These intervals come from {count} simulated campaigns, with sound instruments and well-mixed air. The total "
        "adds the errors under [uncertainty], and any offset that the fit could not rule out. The target is for it."
    )
    return Noted(rows.frame(), [note("warning", "plan", text, count=len(trials)), *_verdicts(plan, rows.frame())])
