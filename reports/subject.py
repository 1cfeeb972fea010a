"""What a report is about."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from ..analysis.campaign_settings import Analysis, Uncertainty
from ..analysis.parameters.parameter_set import Parameters
from ..analysis.tunnel import Tunnel


@dataclass(frozen=True)
class Subject:
    name: str
    simulated: bool
    tables: dict[str, pl.DataFrame]
    timezone: str = "UTC"
    tunnel: Tunnel = field(default_factory=Tunnel)
    stations_m: dict[str, float] = field(default_factory=dict)
    analysis: Analysis = field(default_factory=Analysis)
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    parameters: Parameters | None = None

    def has(self, table: str) -> bool:
        return table in self.tables and not self.tables[table].is_empty()

    def rows(self, table: str, **equal: Any) -> list[dict[str, Any]]:
        """A table's matching rows; none if the command that made this report has no such table."""
        if not self.has(table):
            return []
        return (self.tables[table].filter(**equal) if equal else self.tables[table]).to_dicts()

    def substance(self, code: str, criterion: str) -> str:
        """`nox` for the NO2 of a code that means NOx by it."""
        rows = self.rows("required_air", code=code, criterion=criterion) if criterion == "no2" else []
        return "nox" if rows and rows[0].get("substance") == "nox" else criterion

    def local(self, table: str) -> pl.DataFrame:
        """A table with its times as the campaign's clock shows it."""
        return self.tables[table].with_columns(
            pl.col(pl.Datetime).dt.convert_time_zone(self.timezone).dt.replace_time_zone(None)
        )
