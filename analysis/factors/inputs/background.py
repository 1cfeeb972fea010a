"""The air that enters the tunnel, where no station logs it: `[background]` as a station with constant readings."""

import polars as pl

from ...errors import InputError
from ...gases import EXTINCTION_M2_G, symbol
from ...measurements.nitrogen import NO2_PER_NO_MASS
from ...notes import Note, note
from ...site import Site
from ...species import MG_M3_PER_PARTICLE_CM3, PER_CM3

BACKGROUND = "[background]"


def _mass_mg_m3(pollutant: str, value: float, unit: str, intervals: pl.DataFrame) -> float:
    """A level in ppm is converted as the stations' own readings were."""
    logged_units = set(intervals.filter(channel=pollutant)["unit"])
    if logged_units and (unit == PER_CM3) != (PER_CM3 in logged_units):
        cause = f"it is in {unit}, and the logs in {min(logged_units)}"
        raise InputError(f"background.{pollutant}", cause, "Give both by number, or neither")
    if unit == "1/m":
        return value * 1000 / EXTINCTION_M2_G
    if unit == PER_CM3:
        return value * MG_M3_PER_PARTICLE_CM3
    if unit != "ppm":
        return value
    logged = intervals.filter(channel=pollutant, unit="ppm")
    per_ppm = logged.select(pl.col("mass_mg_m3").abs().sum() / pl.col("value").abs().sum()).item()
    if logged["mass_mg_m3"].count() == 0 or not per_ppm > 0:
        remedy = "Log this pollutant, and give temperature_c, and pressure_kpa or altitude_m, in [tunnel]"
        raise InputError(f"background.{pollutant}", "its ppm cannot be converted to a mass", remedy)
    return value * per_ppm


def _with_nitrogen(stated: dict[str, float], derived: set[str], no_per_no2: float) -> dict[str, float]:
    """The nitrogen oxides that follow from the stated ones, as they do at the stations. NOx is counted as NO2.

    >>> _with_nitrogen({"nox": 5.0}, {"no2"}, 4.0)["no2"]
    1.0
    """
    no = stated["no"] * NO2_PER_NO_MASS if "no" in stated else None
    no2, nox = stated.get("no2"), stated.get("nox")
    if "no2" in derived:
        # The stations' NO2 is a fixed share of what they logged, so the background's must be the same share.
        if nox is None and no is not None:
            nox = no * (1 + 1 / no_per_no2)
        no2 = None if nox is None else nox / (1 + no_per_no2)
    if nox is None and no is not None and no2 is not None:
        nox = no + no2
    if no2 is None and no is not None and nox is not None:
        no2 = nox - no
    if no is None and no2 is not None and nox is not None:
        no = nox - no2
    oxides = {"no": None if no is None else no / NO2_PER_NO_MASS, "no2": no2, "nox": nox}
    others = {pollutant: level for pollutant, level in stated.items() if pollutant not in oxides}
    return others | {pollutant: level for pollutant, level in oxides.items() if level is not None}


def background_mg_m3(intervals: pl.DataFrame, site: Site) -> dict[str, float]:
    """The stated background of each pollutant that a station logs."""
    stated = {p: _mass_mg_m3(p, level.value, level.unit, intervals) for p, level in site.background.items()}
    levels = _with_nitrogen(stated, set(intervals.filter("derived")["channel"]), site.no_per_no2)
    return {pollutant: level for pollutant, level in levels.items() if pollutant in intervals["channel"]}


def with_background(intervals: pl.DataFrame, levels_mg_m3: dict[str, float]) -> pl.DataFrame:
    """The intervals, and those of the BACKGROUND at the same times."""
    rows = intervals.filter(pl.col("channel").is_in(list(levels_mg_m3))).unique(
        ["channel", "time"], maintain_order=True
    )
    constant = rows.with_columns(
        station=pl.lit(BACKGROUND),
        mass_mg_m3=pl.col("channel").replace_strict(levels_mg_m3, default=None, return_dtype=pl.Float64),
        complete=True,
        floor_share=0.0,
        derived=False,
    )
    return pl.concat([intervals, constant])


def background_notes(stated: set[str], used: set[str]) -> list[Note]:
    notes = []
    if used:
        text = "The air upstream is not measured for {pollutants}: it is taken as the constant under [background]."
        notes.append(note("warning", "factors", text, pollutants=", ".join(map(symbol, sorted(used)))))
    if unused := sorted(stated - used):
        text = "The stated [background] is not used for {pollutants}. It serves a pollutant that just one station logs."
        notes.append(note("info", "factors", text, pollutants=", ".join(map(symbol, unused))))
    return notes
