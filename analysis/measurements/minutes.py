"""The parts' minute means, joined into one converted and flagged series for each station and channel."""

import polars as pl

from ..campaign_settings import No2
from ..notes import Note, note
from ..site import Site
from ..threads import in_threads
from .averaging import Minutes, merge_minutes
from .colocation import matched
from .flags import flagged
from .nitrogen import derive_nitrogen
from .site_air import PLAUSIBLE, converted, site_air


def campaign_minutes(means: Minutes, site: Site, no2: No2) -> tuple[Minutes, list[Note]]:
    if not means:
        return {}, []
    logged = [means[key] for key in means if key[1] in PLAUSIBLE]
    air = site_air(pl.concat(logged) if logged else None, site.tunnel)
    frames = in_threads(lambda key: flagged(merge_minutes(converted(means[key], air))), sorted(means))
    measured, notes = matched(dict(zip(sorted(means), frames, strict=True)), site)
    series = {}
    for station in dict.fromkeys(station for station, _ in measured):
        at_station = {channel: frame for (at, channel), frame in measured.items() if at == station}
        derived, station_notes = derive_nitrogen(station, at_station, no2)
        series |= {(station, frame["channel"][0]): frame for frame in [*at_station.values(), *derived] if frame.height}
        notes += station_notes
    if air.known:
        text = (
            "Units are converted at {temperature} °C and {pressure} kPa, or at each hour's logged values where "
            "there are any."
        )
        notes.append(note("info", "concentrations", text, **air.fallback))
    return series, air.notes + notes
