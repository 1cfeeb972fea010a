"""The parts' minute means, joined into one converted series for each station and channel."""

import polars as pl

from ..notes import Noted, note
from ..tunnel import Tunnel
from .averaging import merge_minutes
from .nitrogen import derive_nitrogen
from .settings import No2
from .site_air import PLAUSIBLE, converted, site_air


def campaign_minutes(means: pl.DataFrame, tunnel: Tunnel, no2: No2) -> Noted:
    if means.is_empty():
        return Noted(pl.DataFrame())
    air = site_air(means.filter(pl.col("channel").is_in(list(PLAUSIBLE))), tunnel)
    notes, series = list(air.notes), []
    for station in sorted(means["station"].unique()):
        own = means.filter(station=station).partition_by("channel", as_dict=True)
        measured = {str(channel): merge_minutes(converted(own[channel,], air)) for (channel,) in sorted(own)}
        derived, said = derive_nitrogen(station, measured, no2)
        series += [*measured.values(), *derived]
        notes += said
    if air.known:
        text = (
            "Units are converted at {temperature} °C and {pressure} kPa, or at each hour's logged values where "
            "there are any."
        )
        notes.append(note("info", "concentrations", text, **air.fallback))
    return Noted(pl.concat(series), notes)
