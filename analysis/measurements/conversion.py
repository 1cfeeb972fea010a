"""Between ppm and mg/m3, at the air's own temperature and pressure; and NO2 and NOx where they are not measured.

NOx is counted as NO2. Unlike NO2, it is conserved along the tunnel.
"""

from dataclasses import dataclass

import polars as pl

from ..common.errors import InputError
from ..common.messages import Joined, Message, Phrase
from ..common.notes import Note, note
from ..common.sums import ordered_mean
from ..domain.pollutants import (
    EXTINCTION_M2_G,
    MG_M3_PER_PARTICLE_CM3,
    MOLAR_MASS_G_MOL,
    PER_CM3,
    STANDARD_PRESSURE_KPA,
    ZERO_CELSIUS_K,
    is_pollutant,
    mg_m3_per_ppm,
)
from ..domain.site import No2
from ..domain.tunnel import Tunnel
from .averaging import label, series_name

# In °C and kPa. A logged value outside these ranges is not used.
PLAUSIBLE = {"temperature": (-60.0, 70.0), "pressure": (40.0, 115.0)}
NO2_PER_NO_MASS = MOLAR_MASS_G_MOL["no2"] / MOLAR_MASS_G_MOL["no"]
# A logged pressure that differs from the site's by more than this share gets a warning. It is our rule.
_PRESSURE_TOLERANCE = 0.05

# --- Between ppm and mg/m3


@dataclass(frozen=True)
class SiteAir:
    """The air's temperature in °C and its pressure in kPa.

    Attributes:
        hourly: Their logged means, by station, channel and hour.
        fallback: By channel, what stands in where none is logged: the mean of all that is, or else the site's.
    """

    hourly: pl.DataFrame
    fallback: dict[str, float | None]
    notes: list[Note]

    @property
    def known(self) -> bool:
        """Whether both temperature and pressure are."""
        return None not in self.fallback.values()

    def at(self, series: pl.DataFrame, channel: str) -> pl.Expr:
        """The station's own log, else the mean of the other stations, else the fallback."""
        logged = self.hourly.filter(channel=channel)
        if logged.is_empty():
            return pl.lit(self.fallback[channel], pl.Float64)
        at_station = logged.filter(station=label(series, "station"))
        others = logged.group_by("time", maintain_order=True).agg(ordered_mean(pl.col("value")))
        hour = pl.col("time").dt.truncate("1h")
        hourly_values = [
            hour.replace_strict(log["time"], log["value"], default=None) for log in (at_station, others) if log.height
        ]
        return pl.coalesce(*hourly_values, pl.lit(self.fallback[channel], pl.Float64))


def site_air(logged: pl.DataFrame | None, tunnel: Tunnel) -> SiteAir:
    """The air's state, from the logs as far as they give it.

    Args:
        logged: The minutes of the temperature and pressure channels, if there are any.
        tunnel: Gives the site's stated values.
    """
    fallback = {"temperature": tunnel.temperature_c, "pressure": tunnel.site_pressure_kpa}
    if logged is None:
        return SiteAir(pl.DataFrame(schema={"channel": pl.String}), fallback, [])
    notes = []
    hourly = []
    for channel, (low, high) in PLAUSIBLE.items():
        plausible = logged.filter(channel=channel).filter(pl.col("value").is_between(low, high))
        mean = plausible.select(pl.mean("value")).item()
        stated = fallback[channel]
        if channel == "pressure" and mean and stated and abs(mean / stated - 1) > _PRESSURE_TOLERANCE:
            notes.append(
                note(
                    "warning",
                    "data",
                    "logged_pressure_differs_from_site",
                    "The logged pressure, {logged} kPa, is used, but the site's is {site} kPa. Is it an analyser's "
                    "own, or reduced to sea level?",
                    logged=mean,
                    site=stated,
                )
            )
        if mean is not None:
            fallback[channel] = mean
        hours = plausible.group_by("station", "channel", pl.col("time").dt.truncate("1h"), maintain_order=True)
        hourly.append(hours.agg(ordered_mean(pl.col("value"))))
    return SiteAir(pl.concat(hourly), fallback, notes)


def _require_convertible(series: pl.DataFrame, units: set[str], air: SiteAir, molar_mass_g_mol: float | None) -> None:
    channel = label(series, "channel")
    name = series_name(channel, label(series, "station"))
    is_mixed = len(units) > 1
    if not air.known and (is_mixed or "mg/Nm3" in units):
        cause = Message(
            "conversion_needs_air_state", "{series} has to be converted, and the air's state is unknown", series=name
        )
        remedy = Message("give_air_state_for_conversion", "Give temperature_c, and pressure_kpa or altitude_m")
        raise InputError("tunnel.temperature_c", cause, remedy)
    if ("ppm" in units and molar_mass_g_mol is None) or (is_mixed and PER_CM3 in units):
        cause = Message(
            "series_units_not_convertible",
            "{series} is in {units}, which cannot be converted",
            series=name,
            units=Joined(map(Phrase, sorted(units)), " and "),
        )
        remedy = Message(
            "give_molar_mass_or_own_species", "Give a gas its molar_mass_g_mol, and a number a species of its own"
        )
        raise InputError(f"species.{channel}", cause, remedy)


def _density_over_normal(series: pl.DataFrame, air: SiteAir) -> pl.Expr:
    """The air's density over that at 0 °C and 101.325 kPa, to which mg/Nm3 refers."""
    temperature_k = air.at(series, "temperature") + ZERO_CELSIUS_K
    return ZERO_CELSIUS_K / temperature_k * air.at(series, "pressure") / STANDARD_PRESSURE_KPA


def converted(series: pl.DataFrame, air: SiteAir, molar_mass_g_mol: float | None) -> pl.DataFrame:
    """One series with `value` in ppm for a gas and `mass_mg_m3` beside it, as far as the air's state is known.

    Args:
        series: Minutes in their logged `unit`, which may differ from row to row.
        air: The state at which they are converted.
        molar_mass_g_mol: That of the channel's gas; none for any other channel.
    """
    channel = label(series, "channel")
    units = set(series.select(pl.col("unit").unique()).to_series())
    _require_convertible(series, units, air, molar_mass_g_mol)
    value = pl.col("value")
    unit = pl.col("unit") if len(units) > 1 else pl.lit(label(series, "unit"))
    density_ratio = _density_over_normal(series, air) if "mg/Nm3" in units else pl.lit(1.0)
    to_site_air = pl.when(unit == "mg/Nm3").then(density_ratio).otherwise(1.0)

    scale = pl.lit(1.0)
    mass = pl.lit(None, pl.Float64)
    if molar_mass_g_mol:
        per_ppm = mg_m3_per_ppm(molar_mass_g_mol, air.at(series, "temperature"), air.at(series, "pressure"))
        mass = pl.when(unit == "ppm").then(value * per_ppm).otherwise(value * to_site_air)
        if air.known:
            scale = pl.when(unit == "ppm").then(1.0).otherwise(to_site_air / per_ppm)
            unit = pl.lit("ppm")
    elif PER_CM3 in units:
        mass = value * MG_M3_PER_PARTICLE_CM3
    elif channel == "extinction":
        mass = value * 1000 / EXTINCTION_M2_G
    elif is_pollutant(channel):
        scale = to_site_air
        mass = value * to_site_air
        unit = pl.lit("mg/m3")
    return series.with_columns(value * scale, pl.col("floor_part") * scale, mass_mg_m3=mass, unit=unit, derived=False)


# --- NO2 and NOx


def volume_ratio(settings: No2) -> float:
    """NO/NO2 by volume. A ratio by mass is multiplied by that of the molar masses, 46.006 / 30.006.

    Args:
        settings: The `[no2]` table.

    >>> round(volume_ratio(No2(no_per_no2=4.0, ratio_by="mass")), 3)
    6.133
    """
    return settings.no_per_no2 * (NO2_PER_NO_MASS if settings.ratio_by == "mass" else 1.0)


def _weighted_sum(channel: str, terms: list[tuple[float, pl.DataFrame]], by_ratio: bool) -> pl.DataFrame:
    """A sum of measured gases by volume, over the minutes in which none is on its reporting floor."""
    total = None
    for weight, series in terms:
        as_no2 = NO2_PER_NO_MASS if label(series, "channel") == "no" else 1.0
        term = series.filter(pl.col("floor_share") == 0).with_columns(
            pl.col("value") * weight * pl.when(pl.col("unit") == "ppm").then(1.0).otherwise(as_no2),
            pl.col("mass_mg_m3") * weight * as_no2,
        )
        if total is not None:
            both = total.join(term, on=["time", "span_s", "unit"], maintain_order="left")
            term = both.with_columns(
                *(pl.col(name) + pl.col(f"{name}_right") for name in ("value", "mass_mg_m3")),
                pl.min_horizontal("covered_s", "covered_s_right"),
                pl.coalesce("flag", "flag_right"),
            ).select(series.columns)
        total = term
    assert total is not None
    return total.with_columns(channel=pl.lit(channel), derived=by_ratio)


def derive_nitrogen(
    station: str, measured: dict[str, pl.DataFrame], settings: No2
) -> tuple[list[pl.DataFrame], list[Note]]:
    """One station's missing NO2 and NOx. A measured channel is never replaced or filled in.

    By volume, NOx = NO + NO2, so any two give the third. From NO or NOx alone the others follow through the assumed
    ratio NO/NO2, and are marked as `derived`.

    Args:
        station: Its name.
        measured: Its converted series of `no`, `no2` and `nox`, as far as it has them.
        settings: The `[no2]` table.
    """
    no = measured.get("no")
    no2 = measured.get("no2")
    nox = measured.get("nox")
    if no2 is not None:
        if no is not None and nox is None:
            return [_weighted_sum("nox", [(1, no), (1, no2)], by_ratio=False)], []
        return [], []
    if no is not None and nox is not None:
        return [_weighted_sum("no2", [(1, nox), (-1, no)], by_ratio=False)], []

    ratio = volume_ratio(settings)
    if no is not None:
        no2 = _weighted_sum("no2", [(1 / ratio, no)], by_ratio=True)
        nox = _weighted_sum("nox", [(1 + 1 / ratio, no)], by_ratio=True)
        return [no2, nox], _derivation_notes(station, ratio, no2, no)
    if nox is not None:
        no2 = _weighted_sum("no2", [(1 / (1 + ratio), nox)], by_ratio=True)
        return [no2], _derivation_notes(station, ratio, no2, nox)
    return [], []


def _derivation_notes(station: str, ratio: float, no2: pl.DataFrame, source: pl.DataFrame) -> list[Note]:
    notes = [
        note(
            "warning",
            "concentrations",
            "no2_derived_by_ratio",
            "NO2 is derived, not measured, wherever it is so labelled: NO/NO2 is taken as {ratio} by volume.",
            ratio=ratio,
        )
    ]
    if no2.height < source.height:
        notes.append(
            note(
                "warning",
                "concentrations",
                "no2_derived_only_above_floor",
                "At {station}, NO2 is derived only for the {share}% of the time that is above the reporting floor, "
                "so its mean reads high.",
                station=station,
                share=100 * no2.height / source.height,
            )
        )
    return notes
