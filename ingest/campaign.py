"""The campaign file: one TOML file that describes a campaign, a design, or both."""

import glob
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from ..analysis.design import Design
from ..analysis.emissions.settings import Analysis, Limits, No2, Uncertainty
from ..analysis.errors import InputError
from ..analysis.model import Model, SettingError
from ..analysis.parameters import PARAMETERS_FORMAT, Parameters
from ..analysis.tunnel import Tunnel
from ..analysis.vehicles import fuel_of
from ..analysis.ventilation.settings import Exposure, Fan, Longitudinal, Shafts
from .settings import Files, Log, Traffic, Zone
from .toml_files import read_toml, validated


class Campaign(Model):
    name: Annotated[str, Field(min_length=1, max_length=120, pattern=r"^[^\x00-\x1f]*$")]
    timezone: Zone | None = None
    simulated: bool = False
    tunnel: Tunnel = Tunnel()
    stations: dict[str, Annotated[float, Field(ge=0)]] = {}
    logs: list[Log] = []
    traffic: list[Traffic] = []
    analysis: Analysis = Analysis()
    uncertainty: Uncertainty = Uncertainty()
    no2: No2 = No2()
    limits: Limits = Limits()
    design: Design | None = None
    longitudinal: Longitudinal = Longitudinal()
    fan: Fan | None = None
    shafts: Shafts | None = None
    exposure: Exposure = Exposure()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        length_m = self.tunnel.total_length_m
        places = {f"stations.{name}": at_m for name, at_m in self.stations.items()}
        places |= {f"traffic[{i}].position_m": t.position_m or 0.0 for i, t in enumerate(self.traffic, 1)}
        for key, at_m in places.items():
            if length_m and at_m > length_m:
                cause = f"{at_m:g} m is beyond the tunnel's length of {length_m:g} m"
                raise SettingError(cause, "Give metres from the entrance", key)
        grouped = {t for types in self.analysis.classes.values() for t in types}
        left_out = [t for block in self.traffic for t in block.counts if t not in grouped and fuel_of(t) != "electric"]
        if grouped and left_out:
            raise SettingError(f"{left_out[0]} is counted but is in no class", "Add it to one", "analysis.classes")
        return self

    @property
    def clock(self) -> str:
        """The zone in which intervals are aligned and times are shown."""
        return self.timezone or "UTC"

    def blocks(self) -> dict[str, Log | Traffic]:
        """Every group of files, by its key in the campaign file."""
        logs: dict[str, Log | Traffic] = {f"logs[{i}]": log for i, log in enumerate(self.logs, 1)}
        return logs | {f"traffic[{i}]": block for i, block in enumerate(self.traffic, 1)}


def load_campaign(path: Path) -> Campaign:
    """Read and check a campaign file. Its name defaults to the file's, or the folder's for `campaign.toml`."""
    default_name = path.resolve().parent.name if path.stem == "campaign" else path.stem
    return validated(Campaign, {"name": default_name or "campaign"} | read_toml(path), path)


def load_parameters(path: Path) -> Parameters:
    data = read_toml(path)
    if isinstance(version := data.get("format"), int) and version > PARAMETERS_FORMAT:
        raise InputError(str(path), f"format {version} is from a newer tunnelef", "Upgrade tunnelef")
    return validated(Parameters, data, path)


def matching_files(campaign_file: Path, key: str, block: Files) -> list[str]:
    """The files that a block names, relative to the campaign file. Office's lock files are not data."""
    folder, found = campaign_file.parent, []
    for written in block.files:
        pattern = written.replace("\\", "/")
        matches = [pattern]
        if not (folder / pattern).is_file():
            matches = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (patterns may be absolute)
        names = [Path(m).as_posix() for m in matches if (folder / m).is_file() and not Path(m).name.startswith("~$")]
        if not names:
            remedy = "Correct it; paths are relative to the campaign file"
            raise InputError(f"{campaign_file}, {key}.files", f"no file matches {written!r}", remedy)
        found += sorted(names)
    return list(dict.fromkeys(found))
