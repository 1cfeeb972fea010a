"""Between which two places the tracer rises."""

from dataclasses import dataclass

import polars as pl

from ...campaign_settings import Tracer
from ...errors import InputError, suggestion
from ...gases import symbol
from ...site import Site
from ..inputs.background import BACKGROUND


@dataclass(frozen=True)
class StationPair:
    """Where the air has met the traffic, and where it has not yet."""

    station: str
    background: str
    # If the two were taken from their positions, turning air swaps them.
    follows_the_air: bool = False


def tracer_stations(intervals: pl.DataFrame, tracer: Tracer, site: Site) -> StationPair:
    """Those that are named. The others are the outermost that log the tracer, or the stated background."""
    logging = sorted(set(intervals.filter(channel=tracer.pollutant)["station"]) - {BACKGROUND})
    name = symbol(tracer.pollutant)
    if not logging:
        raise InputError("tracer.pollutant", f"no station logs {name}", f"Add a {tracer.pollutant} channel to [[logs]]")
    for key, station in (("station", tracer.station), ("background", tracer.background)):
        if station is not None and station not in logging:
            raise InputError(f"tracer.{key}", f"no station {station!r} logs {name}", suggestion(station, logging))

    unnamed = [station for station in logging if station not in (tracer.station, tracer.background)]
    placed = sorted((station for station in unnamed if station in site.stations_m), key=site.stations_m.__getitem__)
    candidates = unnamed if len(unnamed) == 1 else placed
    is_stated = intervals.filter(station=BACKGROUND, channel=tracer.pollutant).height > 0
    if tracer.station and tracer.background:
        return StationPair(tracer.station, tracer.background)
    if tracer.background and candidates:
        return StationPair(candidates[-1], tracer.background)
    if tracer.station and (is_stated or candidates):
        return StationPair(tracer.station, BACKGROUND if is_stated else candidates[0])
    if not tracer.background and len(candidates) > 1:
        return StationPair(candidates[-1], candidates[0], follows_the_air=True)
    if not tracer.background and is_stated and len(unnamed) == 1:
        return StationPair(unnamed[0], BACKGROUND)
    remedy = "Name two stations that log it as `station` and `background`, or give its level under [background]"
    raise InputError("tracer", f"it is not clear between which two places {name} rises", remedy)
