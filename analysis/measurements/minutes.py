"""The parts' minute means, joined into one converted and flagged series for each station and channel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import polars as pl

from ..campaign_settings import No2
from ..errors import InputError
from ..gases import NITROGEN_OXIDES, is_pollutant
from ..notes import Note, note
from ..site import Site
from ..species import PER_CM3
from ..threads import in_threads
from .averaging import Minutes, merge_minutes
from .colocation import matched
from .flags import flagged
from .labels import label
from .nitrogen import derive_nitrogen
from .site_air import PLAUSIBLE, SiteAir, converted, site_air

Key = tuple[str, str]
# What the caller makes of a finished series, so that years of them need never be in memory at once.
Kept = TypeVar("Kept")


@dataclass(frozen=True)
class _Finished(Generic[Kept]):
    key: Key
    kept: Kept
    unit: str
    colocation_notes: list[Note]


def _flow_as_speed(flow: pl.DataFrame, site: Site) -> pl.DataFrame:
    """A volume flow is the section's mean speed times its area."""
    speed_m_s = pl.col("value") / site.tunnel.need("area_m2") / site.analysis.air_speed_factor
    return flow.with_columns(speed_m_s, channel=pl.lit("air_speed"), unit=pl.lit("m/s"))


def _measured(means: Minutes, key: Key, air: SiteAir, site: Site) -> pl.DataFrame | None:
    """One sensor's series, converted and flagged; none if it has no minutes."""
    if key not in means or (series := means[key]).is_empty():
        return None
    station, channel = key
    if channel == "air_flow":
        if (station, "air_speed") in means:
            raise InputError(f"station {station}", "has both air_flow and air_speed", "Keep one of the two")
        series, channel = _flow_as_speed(series, site), "air_speed"
    return flagged(merge_minutes(converted(series, air, site.molar_mass_g_mol(channel))))


def _at_station(
    station: str, means: Minutes, air: SiteAir, site: Site, no2: No2, keep: Callable[[pl.DataFrame], Kept]
) -> tuple[list[_Finished[Kept]], list[Note]]:
    """The measured series and then the derived ones, with the notes on deriving them."""
    nitrogen, beside = dict[str, pl.DataFrame](), site.analysis.colocation

    def finished(series: pl.DataFrame, notes: list[Note]) -> _Finished[Kept]:
        return _Finished((station, label(series, "channel")), keep(series), label(series, "unit"), notes)

    def finish(logged: str) -> _Finished[Kept] | None:
        if (series := _measured(means, (station, logged), air, site)) is None:
            return None
        channel, notes = label(series, "channel"), []
        is_to_match = beside is not None and station != beside.reference and is_pollutant(channel)
        reference = _measured(means, (beside.reference, channel), air, site) if beside and is_to_match else None
        if beside and reference is not None:
            corrected = matched(series, reference, beside, site.timezone)
            series, notes = corrected.frame, corrected.notes
        if channel in NITROGEN_OXIDES:
            nitrogen[channel] = series
        return finished(series, notes)

    channels = sorted(channel for at, channel in means if at == station)
    # The nitrogen oxides are held until what follows from them is made, so they are taken last.
    by_channel = {name: finish(name) for name in sorted(channels, key=lambda name: name in NITROGEN_OXIDES)}
    measured = [one for name in channels if (one := by_channel[name])]
    derived, nitrogen_notes = derive_nitrogen(station, nitrogen, no2)
    return measured + [finished(series, []) for series in derived if series.height], nitrogen_notes


def _check_kinds(units: dict[Key, str]) -> None:
    by_number = {channel for (_, channel), unit in units.items() if unit == PER_CM3}
    for (station, channel), unit in units.items():
        if channel in by_number and unit != PER_CM3:
            cause = f"it is a number at one station, and in {unit} at {station}"
            raise InputError(f"species.{channel}", cause, "Declare a species for each")


def campaign_minutes(
    means: Minutes, site: Site, no2: No2, keep: Callable[[pl.DataFrame], Kept] = lambda series: series
) -> tuple[dict[Key, Kept], list[Note]]:
    if not means:
        return {}, []
    logged = [means[key] for key in means if key[1] in PLAUSIBLE]
    air = site_air(pl.concat(logged) if logged else None, site.tunnel)
    del logged
    stations = in_threads(lambda name: _at_station(name, means, air, site, no2, keep), sorted({at for at, _ in means}))
    every_series = [series for of_station, _ in stations for series in of_station]
    _check_kinds({series.key: series.unit for series in every_series})

    notes = [remark for series in every_series for remark in series.colocation_notes]
    if (colocation := site.analysis.colocation) and not notes:
        cause = f"no other station shares a pollutant with {colocation.reference!r}"
        raise InputError("analysis.colocation.reference", cause, "Name one of the stations")
    notes += [remark for _, nitrogen_notes in stations for remark in nitrogen_notes]
    if air.known:
        text = (
            "Units are converted at {temperature} °C and {pressure} kPa, or at each hour's logged values where "
            "there are any."
        )
        notes.append(note("info", "concentrations", text, **air.fallback))
    return {series.key: series.kept for series in every_series}, air.notes + notes
