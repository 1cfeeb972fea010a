"""Hourly means against the design limits."""

import polars as pl

from ...campaign_settings import Limits
from ...codes.lookup import Tables
from ...gases import EXTINCTION_M2_G, IS_POLLUTANT, PARTICLES, symbol
from ...notes import Note, Noted, note

LIMITS_CODE = "jtg-2014"
LIMITS_SPEED_KMH = 80


def limits_table(users_limits: Limits) -> pl.DataFrame:
    """The limits of JTG/T D70/2-02-2014 in normal traffic (Chai et al. 2026, table 3), or the user's."""

    def chosen(value: float | None, code_value: float) -> tuple[float, str]:
        return (code_value, "JTG/T D70/2-02-2014") if value is None else (value, "campaign file")

    code = Tables(LIMITS_CODE)
    co = chosen(users_limits.co_ppm, code.step("co_limit_ppm", LIMITS_SPEED_KMH).value)
    no2 = chosen(users_limits.no2_ppm, code.constant("no2_limit_ppm").value)
    haze = chosen(users_limits.extinction_per_m, code.step("visibility_limit_per_m", LIMITS_SPEED_KMH).value)
    rows = [("co", "ppm", *co), ("no2", "ppm", *no2), ("extinction", "1/m", *haze)]
    rows += [(name, "mg/m3", 1000 * haze[0] / EXTINCTION_M2_G, haze[1]) for name in PARTICLES]
    return pl.DataFrame(rows, schema=["pollutant", "unit", "limit", "limit_source"], orient="row")


def concentration_table(hours: pl.DataFrame, users_limits: Limits) -> Noted:
    """An hour exceeds a limit only if it would still do so with its floor readings at zero."""
    rows = hours.filter(IS_POLLUTANT).rename({"channel": "pollutant"})
    rows = rows.join(limits_table(users_limits), on=["pollutant", "unit"], how="left", maintain_order="left")
    whole, length_h = pl.col("value").filter("complete"), pl.col("length_s") / 3600

    def hours_of(test: pl.Expr) -> pl.Expr:
        """A sample counts by its length, and is rounded up."""
        return length_h.filter(test).sum().round(6).ceil()

    above = pl.col("value") - pl.col("floor_part") > pl.col("limit") * (1 + 1e-9)
    frame = rows.group_by("station", "pollutant", maintain_order=True).agg(
        pl.col("unit", "derived", "limit", "limit_source").first(),
        hours=hours_of(pl.col("complete")),
        mean=((whole * length_h.filter("complete")).sum() / length_h.filter("complete").sum()).fill_nan(None),
        peak=whole.max(),
        hours_above_limit=pl.when(pl.first("limit").is_not_null()).then(hours_of(above & pl.col("complete"))),
        hours_at_floor=hours_of((pl.col("floor_share") > 0) & pl.col("complete")),
        hours_incomplete=hours_of(~pl.col("complete")),
    )
    notes = []
    for pollutant in frame.filter(pl.col("pollutant").is_in(["co", "no2"]), pl.col("limit").is_null())["pollutant"]:
        text = (
            "{pollutant} is in mg/m3 and its limit in ppm. Comparing them needs the tunnel's temperature_c, and "
            "pressure_kpa or altitude_m."
        )
        notes.append(note("missing", "concentrations", text, pollutant=symbol(pollutant)))
    for pollutant in frame.filter(pl.col("hours") == 0)["pollutant"].unique(maintain_order=True):
        stations = ", ".join(frame.filter(pollutant=pollutant, hours=0)["station"])
        text = "{pollutant} has no hour with enough readings at {stations}. See `min_capture_pct`."
        notes.append(note("missing", "concentrations", text, pollutant=symbol(pollutant), stations=stations))
    return Noted(frame, notes + _hidden_hours(rows))


def _hidden_hours(rows: pl.DataFrame) -> list[Note]:
    """A sample of several hours may lie under a limit that one of its hours passed."""
    longer = rows.filter(pl.col("limit").is_not_null(), "complete", pl.col("length_s") > 3600)
    if longer.is_empty():
        return []
    text = (
        "Samples of up to {hours} h stand for the hourly means of {pollutants}. A single hour may have been higher, "
        "and over the limit."
    )
    names = ", ".join(map(symbol, longer["pollutant"].unique(maintain_order=True)))
    longest_h = round(max(longer["length_s"]) / 3600, 1)
    return [note("warning", "concentrations", text, hours=longest_h, pollutants=names)]
