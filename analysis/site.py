"""What the analysis needs to know about a campaign, beside its readings."""

from dataclasses import dataclass, field
from datetime import datetime

import polars as pl

from .campaign_settings import Analysis, Level, Tracer, Uncertainty
from .gases import MOLAR_MASS_G_MOL, NITROGEN_OXIDES
from .periods import in_utc
from .species import Species
from .tunnel import Tunnel
from .vehicles import Shares


@dataclass(frozen=True)
class Site:
    tunnel: Tunnel
    stations_m: dict[str, float]
    analysis: Analysis = field(default_factory=Analysis)
    timezone: str = "UTC"
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    no_per_no2: float = 4.0
    # In the stored units: ppm, mg/m3 or 1/m.
    background: dict[str, Level] = field(default_factory=dict)
    tracer: Tracer | None = None
    # By station and channel. The station is none for a file that holds several.
    trailing_means_min: dict[tuple[str | None, str], int] = field(default_factory=dict)
    # The [[traffic]] tables whose counts are scaled up from a sample.
    sampled_blocks: frozenset[str] = frozenset()
    species: dict[str, Species] = field(default_factory=dict)
    shares_pct: Shares = field(default_factory=dict)

    def molar_mass_g_mol(self, channel: str) -> float | None:
        return self.species[channel].molar_mass_g_mol if channel in self.species else MOLAR_MASS_G_MOL.get(channel)

    def stated_smoothing_min(self, station: str, channel: str) -> int:
        """The minutes that each of this log's values is the mean of. A nitrogen oxide may come from the others."""
        channels = NITROGEN_OXIDES if channel in NITROGEN_OXIDES else (channel,)
        return max(self.trailing_means_min.get((at, name), 1) for at in (station, None) for name in channels)

    def excluded(self) -> list[tuple[datetime, datetime]]:
        """The periods that give no factor, in UTC. While sensors stand side by side they measure no rise."""
        periods = [*self.analysis.exclude, *filter(None, [self.analysis.colocation])]
        return [(in_utc(p.start, self.timezone), in_utc(p.end, self.timezone)) for p in periods]

    def is_excluded(self) -> pl.Expr:
        """Whether the interval that starts at `time` and lasts `length_s` touches an excluded period."""
        time, length = pl.col("time"), pl.duration(seconds=pl.col("length_s").cast(pl.Int64))
        return pl.any_horizontal(
            pl.lit(False), *((time < end) & (time + length > start) for start, end in self.excluded())
        )
