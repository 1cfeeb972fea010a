"""Quality rules. Each marks minutes; none removes any."""

import numpy as np
import polars as pl

from ..gases import is_pollutant, symbol
from ..notes import Note, Noted, note
from .labels import label
from .sensor_step import resolution
from .site_air import PLAUSIBLE

# In stored units (ppm or mg/m3 alike). They are ours: far beyond any tunnel in service, so that only faults fail.
POSSIBLE = PLAUSIBLE | {
    "co": (-10.0, 2000.0),
    "no": (-2.0, 300.0),
    "no2": (-1.0, 60.0),
    "nox": (-2.0, 400.0),
    "co2": (100.0, 60_000.0),
    "pm25": (-0.2, 50.0),
    "pm10": (-0.2, 100.0),
    "extinction": (-0.002, 0.1),
    "air_speed": (-25.0, 25.0),
}
FLAG = pl.Enum(["out_of_range", "reporting_floor", "stuck", "spike"])
STUCK_MINUTES = (60, 1440)
STUCK_STEPS = 4
SPIKE_SIGMAS = 12
_TEXTS = {
    "out_of_range": (
        "{pollutant} at {station} is outside any possible range for {minutes} minutes, from {time}. These "
        "are in no mean and no factor."
    ),
    "stuck": (
        "{pollutant} at {station} is stuck on one value for {minutes} minutes, from {time}. The parcel "
        "method leaves these out; the hourly means keep them."
    ),
    "spike": (
        "{pollutant} at {station} spikes in {minutes} minutes, from {time}. The parcel method leaves these "
        "out; the hourly means keep them."
    ),
}


def step_of(series: pl.DataFrame) -> float:
    """A series' resolution in the unit of `value`, whether it was logged in that unit or by mass."""
    head = series.head(20_000)
    value, mass = head["value"].to_numpy(), head["mass_mg_m3"].to_numpy()
    per_mass = np.abs(value).sum() / np.abs(mass).sum() if np.nansum(np.abs(mass)) > 0 else 0.0
    return max(resolution(value), resolution(mass) * float(np.nan_to_num(per_mass)))


def _stuck(series: pl.DataFrame, step: float) -> pl.Expr:
    """A value held for a time in which this sensor usually moves by several of its steps."""
    values, span_min = series["value"].to_numpy(), series["span_s"][0] / 60
    run_starts = np.flatnonzero(np.append(True, ~(np.abs(np.diff(values)) <= 1e-9 * step)))
    run_lengths = np.diff(run_starts, append=len(values))
    for minutes in STUCK_MINUTES:
        length = max(12, round(minutes / span_min))
        ranges = np.ptp(values[: len(values) // length * length].reshape(-1, length), axis=1)
        if step and (ranges > 0).any() and np.median(ranges[ranges > 0]) >= STUCK_STEPS * step * 0.999:
            return pl.lit(pl.Series(np.repeat(run_lengths >= length, run_lengths))) & (pl.col("floor_share") == 0)
    return pl.lit(False)


def _spike(series: pl.DataFrame, step: float) -> pl.Expr:
    """Up to three minutes that stand far off their neighbours: by more than the usual level, too."""
    if series["span_s"][0] > 300 or series.height < 30:
        return pl.lit(False)
    off = (series["value"] - series["value"].rolling_median(7, min_samples=1, center=True)).abs().to_numpy()
    sigma, level = max(float(np.quantile(off, 0.9)) / 1.645, step / 2), np.median(series["value"].abs().to_numpy())
    return pl.lit(pl.Series(off > max(SPIKE_SIGMAS * sigma, level)))


def flagged(series: pl.DataFrame) -> pl.DataFrame:
    """One measured series with its `flag`."""
    channel, step = label(series, "channel"), step_of(series)
    rules = {
        "out_of_range": ~pl.col("value").is_between(*POSSIBLE.get(channel, (-np.inf, np.inf))),
        "reporting_floor": pl.col("floor_share") > 0,
    }
    if is_pollutant(channel) or channel == "air_speed":
        rules |= {"stuck": _stuck(series, step), "spike": _spike(series, step)}
    flags = (pl.when(test).then(pl.lit(name, FLAG)) for name, test in rules.items())
    return series.with_columns(flag=pl.coalesce(flags))


def flag_counts(series: pl.DataFrame) -> pl.DataFrame:
    """For each flag of a measured series: how many minutes, and the first and last."""
    marked = series.clear() if label(series, "derived") else series.drop_nulls("flag")
    return marked.group_by("station", "channel", "flag", maintain_order=True).agg(
        minutes=pl.sum("span_s") / 60, first=pl.min("time"), last=pl.max("time")
    )


def flag_table(counts: list[pl.DataFrame], timezone: str) -> Noted:
    """Every series' `flag_counts`, with a warning for each pollutant and flag."""
    if not (counts := [of_series for of_series in counts if of_series.height]):
        return Noted(pl.DataFrame())
    frame = pl.concat(counts)
    notes: list[Note] = []
    shown = frame.with_columns(pl.col("first").dt.convert_time_zone(timezone).dt.strftime("%Y-%m-%d %H:%M"))
    for flag, template in _TEXTS.items():
        for (channel,), rows in shown.filter(flag=flag).group_by("channel", maintain_order=True):
            values = {
                "station": ", ".join(rows["station"]),
                "minutes": round(rows["minutes"].sum()),
                "time": min(rows["first"]),
            }
            notes.append(note("warning", "data", template, pollutant=symbol(str(channel)), **values))
    return Noted(frame, notes)
