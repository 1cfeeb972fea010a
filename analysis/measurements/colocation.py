"""Matching sensors to one another from a period in which they stood side by side."""

import numpy as np
import polars as pl

from ..errors import InputError
from ..gases import is_pollutant, symbol
from ..notes import Note, note
from ..periods import in_utc
from ..site import Site
from .averaging import calibrated

MIN_MINUTES = 10
# A gain is fitted only if the sensors track each other this closely; otherwise noise would set it.
GAIN_CORRELATION = 0.98
Series = dict[tuple[str, str], pl.DataFrame]


def matched(measured: Series, site: Site) -> tuple[Series, list[Note]]:
    """Each sensor corrected to read as the reference station's did."""
    period, notes = site.analysis.colocation, []
    if period is None:
        return measured, notes
    during = pl.col("time").is_between(in_utc(period.start, site.timezone), in_utc(period.end, site.timezone), "left")
    corrected = dict(measured)
    for (station, channel), series in measured.items():
        reference = measured.get((period.reference, channel))
        if not is_pollutant(channel) or station == period.reference or reference is None:
            continue
        both = series.filter(during, pl.col("flag").is_null()).join(
            reference.filter(pl.col("flag").is_null()), on=["time", "unit"]
        )
        if both["span_s"].sum() < 60 * MIN_MINUTES:
            text = (
                "{pollutant} at {station} has too few readings beside the reference's to be matched, and is left "
                "as it is."
            )
            notes.append(note("warning", "data", text, pollutant=symbol(channel), station=station))
            continue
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
        corrected[station, channel] = calibrated(series.with_columns(mass_mg_m3=mass), gain, offset)
        text = "From the co-location, {pollutant} at {station} is multiplied by {gain} and shifted by {offset} {unit}."
        values = {"station": station, "gain": gain, "offset": offset, "unit": series["unit"][0]}
        notes.append(note("info", "data", text, pollutant=symbol(channel), **values))
    if not notes:
        cause = f"no other station shares a pollutant with {period.reference!r}"
        raise InputError("analysis.colocation.reference", cause, "Name one of the stations")
    return corrected, notes
