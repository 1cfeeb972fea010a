"""What people breathe: hourly means against the limits, and CO in the blood."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl

from ..codes.cohb import CO_DENSITY_KG_M3, CohbLimit, cohb_series_pct, solve_limit
from ..codes.lookup import CodeTables
from ..common.messages import Joined, Phrase
from ..common.notes import Note, TableWithNotes, note
from ..common.records import TableRows
from ..common.sums import ordered_sum
from ..domain.pollutants import EXTINCTION_M2_G, IS_POLLUTANT, PARTICLES, symbol
from ..domain.site import Limits, Site
from .settings import Exposure

LIMITS_CODE = "jtg-2014"
LIMITS_SPEED_KMH = 80
# A drive through the measured tunnel is integrated in so many steps.
DRIVE_STEPS = 20
# `co_profile` keeps one in so many of the solution's steps, and the last.
PROFILE_STRIDE = 10

# --- Hourly means against the design limits


def concentration_table(hours: pl.DataFrame, users_limits: Limits) -> TableWithNotes:
    """Each station's and pollutant's mean, peak, and hours above the limit.

    An hour exceeds a limit only if it would still do so with its readings at the reporting floor taken as zero.

    Args:
        hours: The hourly means, and the samples, of every channel.
        users_limits: Those that replace the limits of JTG/T D70/2-02-2014 in normal traffic (Chai et al. 2026,
            table 3).
    """
    rows = hours.filter(IS_POLLUTANT).rename({"channel": "pollutant"})
    rows = rows.join(_limits_table(users_limits), on=["pollutant", "unit"], how="left", maintain_order="left")
    length_h = pl.col("length_s") / 3600
    complete_values = pl.col("value").filter("complete")
    complete_length_h = length_h.filter("complete")

    def hours_of(test: pl.Expr) -> pl.Expr:
        """A sample counts by its length, and is rounded up."""
        return length_h.filter(test).sum().round(6).ceil()

    above = pl.col("value") - pl.col("floor_part") > pl.col("limit") * (1 + 1e-9)
    frame = rows.group_by("station", "pollutant", maintain_order=True).agg(
        pl.col("unit", "derived", "limit", "limit_source").first(),
        hours=hours_of(pl.col("complete")),
        mean=(ordered_sum(complete_values * complete_length_h) / ordered_sum(complete_length_h)).fill_nan(None),
        peak=complete_values.max(),
        hours_above_limit=pl.when(pl.first("limit").is_not_null()).then(hours_of(above & pl.col("complete"))),
        hours_at_floor=hours_of((pl.col("floor_share") > 0) & pl.col("complete")),
        hours_incomplete=hours_of(~pl.col("complete")),
    )
    return TableWithNotes(frame, [*_not_compared_notes(frame), *_long_sample_notes(rows)])


def _limits_table(users_limits: Limits) -> pl.DataFrame:
    def chosen(users_value: float | None, code_value: float) -> tuple[float, str]:
        if users_value is None:
            return code_value, "JTG/T D70/2-02-2014"
        return users_value, Phrase("campaign file")

    code = CodeTables(LIMITS_CODE)
    co_ppm, co_source = chosen(users_limits.co_ppm, code.step("co_limit_ppm", LIMITS_SPEED_KMH).value)
    no2_ppm, no2_source = chosen(users_limits.no2_ppm, code.constant("no2_limit_ppm").value)
    extinction_per_m, extinction_source = chosen(
        users_limits.extinction_per_m, code.step("visibility_limit_per_m", LIMITS_SPEED_KMH).value
    )
    particles_mg_m3 = 1000 * extinction_per_m / EXTINCTION_M2_G
    rows = [
        ("co", "ppm", co_ppm, co_source),
        ("no2", "ppm", no2_ppm, no2_source),
        ("extinction", "1/m", extinction_per_m, extinction_source),
        *((name, "mg/m3", particles_mg_m3, extinction_source) for name in PARTICLES),
    ]
    return pl.DataFrame(rows, schema=["pollutant", "unit", "limit", "limit_source"], orient="row")


def _not_compared_notes(frame: pl.DataFrame) -> Iterator[Note]:
    in_other_unit = frame.filter(pl.col("pollutant").is_in(["co", "no2"]), pl.col("limit").is_null())
    for pollutant in in_other_unit["pollutant"]:
        yield note(
            "missing",
            "concentrations",
            "limit_in_ppm_needs_temperature_and_pressure",
            "{pollutant} is in mg/m3 and its limit in ppm. Comparing them needs the tunnel's temperature_c, and "
            "pressure_kpa or altitude_m.",
            pollutant=symbol(pollutant),
        )
    with_no_hour = frame.filter(hours=0)
    for pollutant in with_no_hour["pollutant"].unique(maintain_order=True):
        yield note(
            "missing",
            "concentrations",
            "pollutant_has_no_complete_hour",
            "{pollutant} has no hour with enough readings at {stations}. See `min_capture_pct`.",
            pollutant=symbol(pollutant),
            stations=Joined(with_no_hour.filter(pollutant=pollutant)["station"]),
        )


def _long_sample_notes(rows: pl.DataFrame) -> Iterator[Note]:
    longer = rows.filter(pl.col("limit").is_not_null(), "complete", pl.col("length_s") > 3600)
    if not longer.is_empty():
        yield note(
            "warning",
            "concentrations",
            "samples_stand_for_hourly_means",
            "Samples of up to {hours} h stand for the hourly means of {pollutants}. A single hour may have been "
            "higher, and over the limit.",
            hours=round(max(longer["length_s"]) / 3600, 1),
            pollutants=Joined(map(symbol, longer["pollutant"].unique(maintain_order=True))),
        )


# --- The COHb of someone who drives through the measured tunnel, or works in it


@dataclass(frozen=True)
class CohbExposure:
    """One person's worst exposure to CO: a row of the table `exposure`.

    Attributes:
        person: `driver` or `worker`.
        station: Where a worker stays; None for a driver.
        time: The start of the shift, or of the interval in which the drive is made.
        co_mg_m3: The mean over the exposure.
        cohb_pct: The highest saturation that is reached.
    """

    person: str
    station: str | None
    time: datetime
    duration_min: float
    co_mg_m3: float
    cohb_pct: float


def exposure_table(intervals: pl.DataFrame, traffic: pl.DataFrame, site: Site, settings: Exposure) -> TableWithNotes:
    """The COHb of a driver in the worst interval, and of a worker in the worst shift at each station.

    It follows Ye and Zhang 2012. Their equation is driven by CO's partial pressure, so ppm are turned into mg/m3 at
    the density that goes with their constants, and not at the site's.

    Args:
        intervals: The interval means of every channel. Only logged CO in ppm is used; with none the table is empty.
        traffic: The flow and speed in each interval, which give the drive's duration.
        site: The tunnel's length, the stations' places and the length of an interval.
        settings: The worker's shift and breathing.
    """
    co = intervals.filter("complete", pl.col("sample").ne_missing(True), channel="co", unit="ppm")
    co = co.select("station", "time", mg_m3=pl.col("value") * CO_DENSITY_KG_M3)
    if co.is_empty():
        return TableWithNotes(pl.DataFrame())
    exposures = list(_worker_exposures(co, site.analysis.interval_min, settings))
    notes = [
        note(
            "info",
            "exposure",
            "cohb_exposure_assumptions",
            "COHb starts at 0.8%, for a non-smoking adult at sea level who breathes {breath} L/min at work. "
            "Heavy work and altitude raise it.",
            breath=float(settings.breath_l_min),
        )
    ]
    length_m = site.tunnel.total_length_m
    with_speed = traffic.drop_nulls("speed_kmh")
    if length_m and with_speed["flow_veh_h"].sum():
        speed_kmh = float(np.average(with_speed["speed_kmh"], weights=with_speed["flow_veh_h"]))
        exposures.insert(0, _driver_exposure(co, site, length_m, speed_kmh))
    else:
        notes.append(
            note(
                "missing",
                "exposure",
                "driver_cohb_needs_length_and_speed",
                "A driver's COHb needs the tunnel's length and the traffic's speed.",
            )
        )
    return TableWithNotes(TableRows(exposures).frame(), notes)


def _driver_exposure(co: pl.DataFrame, site: Site, length_m: float, speed_kmh: float) -> CohbExposure:
    drive_min = 0.06 * length_m / speed_kmh
    time, co_mg_m3 = _mean_along_tunnel(co, site, length_m).sort("mg_m3", maintain_order=True).row(-1)
    cohb_pct = cohb_series_pct([co_mg_m3] * DRIVE_STEPS, drive_min / DRIVE_STEPS)[-1]
    return CohbExposure("driver", None, time, drive_min, co_mg_m3, cohb_pct)


def _mean_along_tunnel(co: pl.DataFrame, site: Site, length_m: float) -> pl.DataFrame:
    """Each interval's mean CO over the length: a straight line through the stations, or else the highest of them."""
    mg_m3 = pl.col("mg_m3")
    highest = co.group_by("time").agg(mg_m3.max())
    placed = co.filter(pl.col("station").is_in(list(site.stations_m)))
    if placed.is_empty():
        return highest.sort("time")
    placed = placed.with_columns(position_m=pl.col("station").replace_strict(site.stations_m, return_dtype=pl.Float64))
    slope = pl.cov("position_m", mg_m3) / pl.var("position_m")
    lines = placed.group_by("time").agg(at_middle=mg_m3.mean() + slope * (length_m / 2 - pl.mean("position_m")))
    return (
        highest.join(lines, on="time", how="left")
        .select("time", mg_m3=pl.coalesce(pl.col("at_middle").fill_nan(None), mg_m3).clip(0))
        .sort("time")
    )


def _worker_exposures(co: pl.DataFrame, step_min: int, settings: Exposure) -> Iterator[CohbExposure]:
    """At each station, the unbroken shift with the most CO."""
    steps = max(1, round(settings.work_h * 60 / step_min))
    spanned_min = (pl.col("time") - pl.col("time").shift(steps - 1)).dt.total_minutes()
    is_unbroken = spanned_min == (steps - 1) * step_min
    shift_mean = pl.when(is_unbroken).then(pl.col("mg_m3").rolling_mean(steps))
    for (station,), series in co.partition_by("station", as_dict=True).items():
        last = series.select(shift_mean.arg_max()).item()
        if last is None:
            continue
        shift = series[last - steps + 1 : last + 1]
        by_minute_mg_m3 = np.repeat(shift["mg_m3"].to_numpy().clip(0), step_min)
        peak_pct = max(cohb_series_pct(by_minute_mg_m3.tolist(), 1.0, 1000 * settings.breath_l_min))
        yield CohbExposure("worker", station, shift["time"][0], len(by_minute_mg_m3), by_minute_mg_m3.mean(), peak_pct)


# --- A design whose CO limit follows from blood COHb


@dataclass(frozen=True)
class CoPoint:
    """A row of `co_profile`: the CO at one place, and the COHb of a driver who has come so far."""

    position_m: float
    co_mg_m3: float
    cohb_pct: float


def cohb_tables(
    limit: CohbLimit, length_m: float, speeds_kmh: list[float]
) -> tuple[dict[str, pl.DataFrame], list[Note]]:
    """The tables `co_limits` and `co_profile`, and the cautions on the limit (Ye and Zhang 2012).

    Args:
        limit: The COHb at which a drive may end, and the ventilation system.
        length_m: The tunnel's length.
        speeds_kmh: The traffic speeds, each of which gets its own limit.
    """
    limits = TableRows()
    profile = TableRows()
    notes = []
    for speed_kmh in speeds_kmh:
        solved = solve_limit(limit, length_m, speed_kmh)
        limits.add([solved], system=limit.system, cohb_pct=limit.cohb_pct, speed_kmh=speed_kmh)
        steps = len(solved.cohb_pct)
        shown = [*range(0, steps, PROFILE_STRIDE), steps - 1]
        points = (CoPoint((i + 0.5) / steps * length_m, solved.profile_mg_m3[i], solved.cohb_pct[i]) for i in shown)
        profile.add(points, speed_kmh=speed_kmh)
        notes += [Note("warning", "exposure", warning) for warning in solved.warnings]
    return {"co_limits": limits.frame(), "co_profile": profile.frame()}, notes
