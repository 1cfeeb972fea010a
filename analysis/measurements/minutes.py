"""The parts' minute means, joined into one converted and flagged series for each station and channel."""

import polars as pl

from ..campaign_settings import No2
from ..errors import InputError
from ..notes import Note, note
from ..site import Site
from ..species import PER_CM3
from ..threads import in_threads
from .averaging import Minutes, merge_minutes
from .colocation import matched
from .flags import flagged
from .nitrogen import derive_nitrogen
from .site_air import PLAUSIBLE, converted, site_air


def _flow_as_speed(means: Minutes, site: Site) -> Minutes:
    """A volume flow is the section's mean speed times its area."""
    speeds = {key: series for key, series in means.items() if key[1] != "air_flow"}
    for station in (station for station, channel in means if channel == "air_flow"):
        if (station, "air_speed") in speeds:
            raise InputError(f"station {station}", "has both air_flow and air_speed", "Keep one of the two")
        speed_m_s = pl.col("value") / site.tunnel.need("area_m2") / site.analysis.air_speed_factor
        as_speed = means[station, "air_flow"].with_columns(speed_m_s, channel=pl.lit("air_speed"), unit=pl.lit("m/s"))
        speeds[station, "air_speed"] = as_speed
    return speeds


def _check_kinds(means: Minutes) -> None:
    by_number = {channel for (_, channel), series in means.items() if series["unit"][0] == PER_CM3}
    for (station, channel), series in means.items():
        if channel in by_number and series["unit"][0] != PER_CM3:
            cause = f"it is a number at one station, and in {series['unit'][0]} at {station}"
            raise InputError(f"species.{channel}", cause, "Declare a species for each")


def campaign_minutes(means: Minutes, site: Site, no2: No2) -> tuple[Minutes, list[Note]]:
    if not means:
        return {}, []
    means = _flow_as_speed(means, site)
    _check_kinds(means)
    logged = [means[key] for key in means if key[1] in PLAUSIBLE]
    air = site_air(pl.concat(logged) if logged else None, site.tunnel)
    frames = in_threads(
        lambda key: flagged(merge_minutes(converted(means[key], air, site.molar_mass_g_mol(key[1])))), sorted(means)
    )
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
