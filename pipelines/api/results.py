"""What a command gives back."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

PathLike = str | Path


@dataclass(frozen=True)
class Results:
    """What a command wrote to `out`: each CSV file as a polars frame, by name."""

    name: str
    out: Path
    simulated: bool
    tables: dict[str, pl.DataFrame]
