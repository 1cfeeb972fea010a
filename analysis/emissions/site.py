"""What the mass balance needs to know about a campaign, and what it says when that is lacking."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

import polars as pl

from ..gases import POLLUTANTS, symbol
from ..notes import Note, note
from ..periods import in_utc
from ..tunnel import Tunnel
from .settings import Analysis, Uncertainty

MIN_SEPARATION_M = 10.0


@dataclass(frozen=True)
class Site:
    tunnel: Tunnel
    stations_m: dict[str, float]
    analysis: Analysis = field(default_factory=Analysis)
    timezone: str = "UTC"
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    no_per_no2: float = 4.0

    def excluded(self) -> list[tuple[datetime, datetime]]:
        """The periods that give no factor, in UTC. While sensors stand side by side they measure no rise."""
        periods = [*self.analysis.exclude, *filter(None, [self.analysis.colocation])]
        return [(in_utc(p.start, self.timezone), in_utc(p.end, self.timezone)) for p in periods]

    def is_excluded(self) -> pl.Expr:
        """Whether the interval that starts at `time` touches an excluded period."""
        time, length = pl.col("time"), timedelta(minutes=self.analysis.interval_min)
        return pl.any_horizontal(
            pl.lit(False), *((time < end) & (time > start - length) for start, end in self.excluded())
        )


def measured_stretches(intervals: pl.DataFrame, site: Site) -> dict[str, list[str]]:
    """For each pollutant that two placed stations measure, those stations in driving order."""
    usable = intervals.filter(
        pl.col("station").is_in(list(site.stations_m)), pl.col("mass_mg_m3").is_not_null(), "complete"
    )
    stretches = {}
    for pollutant in POLLUTANTS:
        rows = usable.filter(channel=pollutant)
        # Derived and measured NO2 differ by more than the tunnel adds, so they are never set against each other.
        for kind in (rows.filter(~pl.col("derived")), rows if pollutant == "nox" else rows.filter("derived")):
            stations = sorted(kind["station"].unique(), key=lambda name: (site.stations_m[name], name))
            if stations and site.stations_m[stations[-1]] - site.stations_m[stations[0]] >= MIN_SEPARATION_M:
                stretches[pollutant] = stations
                break
    return stretches


def lacking(intervals: pl.DataFrame, traffic: pl.DataFrame, site: Site) -> list[Note]:
    """Everything that stands between this campaign and any emission factor."""
    pollutants = intervals.filter(pl.col("channel").is_in(POLLUTANTS))
    stations = set(pollutants["station"])
    needs = {
        "No emission factor follows without traffic counts. Add a [[traffic]] table.": traffic.is_empty(),
        "No emission factor follows without the same pollutant at two stations.": len(stations) < 2,
        "No emission factor follows without the positions of two stations. Add them under [stations].": (
            len(stations) > 1 and len({site.stations_m[s] for s in stations & set(site.stations_m)}) < 2
        ),
        "No emission factor follows without the air speed. Add an air_speed channel.": (
            intervals.filter(channel="air_speed").is_empty()
        ),
        "No emission factor follows without the tunnel's cross-section. Add area_m2 to [tunnel].": (
            site.tunnel.area_m2 is None
        ),
    }
    notes = [note("missing", "factors", text) for text, is_lacking in needs.items() if is_lacking]
    if pollutants["mass_mg_m3"].has_nulls():
        text = (
            "No emission factor follows for gases in ppm without the air's state. Add temperature_c, and "
            "pressure_kpa or altitude_m, to [tunnel]."
        )
        notes.append(note("missing", "factors", text))
    return notes


def can_balance(intervals: pl.DataFrame, traffic: pl.DataFrame, site: Site) -> bool:
    return bool(traffic.height and site.tunnel.area_m2 and intervals.filter(channel="air_speed").height)


def left_out(intervals: pl.DataFrame, site: Site, stretches: dict[str, list[str]]) -> list[Note]:
    """The stations and pollutants that take no part in a balance that others do."""
    pollutants, notes = intervals.filter(pl.col("channel").is_in(POLLUTANTS)), []
    if unplaced := sorted(set(pollutants["station"]) - set(site.stations_m)):
        text = "These stations have no position under [stations], and take no part in the mass balance: {stations}."
        notes.append(note("warning", "factors", text, stations=", ".join(unplaced)))
    if alone := [symbol(p) for p in POLLUTANTS if p in set(pollutants["channel"]) - set(stretches)]:
        text = (
            "No emission factor follows for {pollutants}: each needs complete intervals, measured alike, at two "
            "placed stations."
        )
        notes.append(note("missing", "factors", text, pollutants=", ".join(alone)))
    return notes
