"""What a command gives back."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

    from ...reports.presentation import Figures, Presentation

PathLike = str | Path


@dataclass(frozen=True)
class Results:
    """What a command wrote to `out`: each CSV file as a polars frame, by name."""

    name: str
    out: Path
    simulated: bool
    tables: dict[str, pl.DataFrame]
    _presentation: Presentation | None = field(default=None, repr=False, compare=False)

    @cached_property
    def figures(self) -> Figures:
        """The report's plotly figures, by name. Each holds its caption in `layout.meta`."""
        return self._presentation.figures() if self._presentation else {}

    def _repr_html_(self) -> str | None:
        """A notebook shows the findings."""
        return self._presentation and self._presentation.findings_html(self.out / "report.html")
