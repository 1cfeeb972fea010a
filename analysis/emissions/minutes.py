"""The parts' minute means, joined into one converted and flagged series for each station and channel."""

import polars as pl

from ..notes import Noted, note
from .averaging import merge_minutes
from .colocation import matched
from .flags import flagged
from .nitrogen import derive_nitrogen
from .settings import No2
from .site import Site
from .site_air import PLAUSIBLE, converted, site_air


def campaign_minutes(means: pl.DataFrame, site: Site, no2: No2) -> Noted:
    if means.is_empty():
        return Noted(pl.DataFrame())
    air = site_air(means.filter(pl.col("channel").is_in(list(PLAUSIBLE))), site.tunnel)
    keys = means.select("station", "channel").unique().sort("station", "channel").rows()
    measured = {(s, c): flagged(merge_minutes(converted(means.filter(station=s, channel=c), air))) for s, c in keys}
    measured, notes = matched(measured, site)
    series = []
    for station in dict.fromkeys(station for station, _ in keys):
        own = {channel: frame for (at, channel), frame in measured.items() if at == station}
        derived, said = derive_nitrogen(station, own, no2)
        series += [*own.values(), *derived]
        notes += said
    if air.known:
        text = (
            "Units are converted at {temperature} °C and {pressure} kPa, or at each hour's logged values where "
            "there are any."
        )
        notes.append(note("info", "concentrations", text, **air.fallback))
    return Noted(pl.concat(series), air.notes + notes)
