"""Design parameters as `parameters.toml`."""

import polars as pl
import tomlkit

from ..analysis.parameters.parameter_set import Parameters

_HEAD = """\
# Design parameters, the input of `tunnelef air --parameters`.
# [factors] are g/km per vehicle at the [conditions] of the measurement; the calculators work from those.
# Each says in `reason` which fit gave it, and why. [congested], if there, serves the jam and slow regimes.
# [[baselines]] show what follows for each code: its updated base emission, and the yearly reduction since
# the code's base year. A past rate is no forecast: designs use the code's own rate unless you set another.
"""


def parameters_toml(parameters: Parameters) -> str:
    content = {key: value for key, value in parameters.model_dump(exclude_none=True).items() if value not in ({}, [])}
    return ("# From SIMULATED DATA.\n" if parameters.simulated else "") + _HEAD + tomlkit.dumps(content)


def parameters_frame(parameters: Parameters) -> pl.DataFrame:
    """The warehouse's `parameters` table."""
    return pl.DataFrame([{"name": parameters.name, "origin": parameters.origin, "toml": parameters_toml(parameters)}])
