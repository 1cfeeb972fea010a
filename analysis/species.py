"""The `[species]` tables: what a campaign measures beside the pollutants that the codes know."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from .gases import CHANNELS
from .settings_model import Model, SettingError

PER_CM3 = "1/cm3"
# Particles go through the balance as a mass does, with one particle for each gram: 1 /cm3 is 1e6 /m3, or 1e9 "mg"/m3.
MG_M3_PER_PARTICLE_CM3 = 1e9
# The stored readings have columns of these names.
_TAKEN = [
    "row",
    "time",
    "utc",
    "station",
    "count",
    "speed",
    "value",
    "end",
    "minute",
    "part",
    "file",
    "filename",
    "block",
    "channel",
    "status",
    "pm",
    "why",
]


class Species(Model):
    label: Annotated[str, Field(min_length=1, max_length=60, pattern=r"^[^\x00-\x1f]*$")] | None = None
    molar_mass_g_mol: float | None = Field(default=None, ge=1, le=1000)


def _free_name(name: str) -> str:
    if name in CHANNELS:
        raise SettingError(f"{name!r} is a channel already", "Remove this table")
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,29}", name) or name in _TAKEN or name.endswith(("_why", "_text", "_s")):
        remedy = "Use small Latin letters, digits and _, as in bc or nh3. Any other name can be its `label`"
        raise SettingError(f"{name!r} cannot name a species", remedy)
    return name


SpeciesName = Annotated[str, AfterValidator(_free_name)]
