"""Matching sensors to one another from a period in which they stood side by side."""

import numpy as np
import polars as pl

from ..gases import symbol
from ..notes import Noted, note
from ..periods import Period, in_utc
from .averaging import calibrated
from .labels import label

MIN_MINUTES = 10
# A gain is fitted only if the sensors track each other this closely; otherwise noise would set it.
GAIN_CORRELATION = 0.98


def matched(series: pl.DataFrame, reference: pl.DataFrame, period: Period, timezone: str) -> Noted:
    """One sensor corrected to read as the reference station's did."""
    station, channel = label(series, "station"), label(series, "channel")
    during = pl.col("time").is_between(in_utc(period.start, timezone), in_utc(period.end, timezone), "left")
    both = series.filter(during, pl.col("flag").is_null()).join(
        reference.filter(during, pl.col("flag").is_null()), on=["time", "unit"]
    )
    if both["span_s"].sum() < 60 * MIN_MINUTES:
        text = (
            "{pollutant} at {station} has too few readings beside the reference's to be matched, and is left as it is."
        )
        return Noted(series, [note("warning", "data", text, pollutant=symbol(channel), station=station)])
    logged, wanted = both.sort("time").select("value", "value_right").to_numpy().T
    tracks = (
        len(logged) >= 30
        and logged.std() > 0
        and wanted.std() > 0
        and np.corrcoef(logged, wanted)[0, 1] > GAIN_CORRELATION
    )
    gain = float(wanted.std() / logged.std()) if tracks else 1.0
    offset = float(wanted.mean() - gain * logged.mean())
    per_unit = (pl.col("mass_mg_m3") / pl.col("value")).fill_nan(None).fill_null(strategy="mean")
    mass = (gain * pl.col("value") + offset) * per_unit
    text = "From the co-location, {pollutant} at {station} is multiplied by {gain} and shifted by {offset} {unit}."
    values = {"station": station, "gain": gain, "offset": offset, "unit": label(series, "unit")}
    corrected = calibrated(series.with_columns(mass_mg_m3=mass), gain, offset)
    return Noted(corrected, [note("info", "data", text, pollutant=symbol(channel), **values)])
