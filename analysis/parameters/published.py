"""The factors of other tunnel studies."""

import tomllib
from importlib.resources import files

import polars as pl


def published_factors() -> pl.DataFrame:
    """Each with its source. Their abstracts do not say what `plus_minus` means."""
    studies = tomllib.loads((files(str(__package__)) / "published_factors.toml").read_text(encoding="utf-8"))["study"]
    return pl.DataFrame(
        [
            study | {"pollutant": pollutant, "ef_g_per_km": value, "plus_minus": spread[0] if spread else None}
            for study in studies
            for pollutant, (value, *spread) in study.pop("factors").items()
        ]
    )
