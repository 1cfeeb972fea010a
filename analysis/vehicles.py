"""Vehicle types, written `<body>_<fuel>`, and the classes that a fit groups them into."""

from collections.abc import Iterable, Mapping
from typing import Annotated

from pydantic import AfterValidator

from .settings_model import require_known

BODIES = ("car", "light_truck", "medium_truck", "heavy_truck", "bus", "trailer", "container")
FUELS = ("gasoline", "diesel", "electric")
VEHICLE_TYPES = tuple(f"{body}_{fuel}" for body in BODIES for fuel in FUELS)
FLEET = "fleet"


def _known_type(name: str) -> str:
    require_known([name], VEHICLE_TYPES, "vehicle type")
    return name


VehicleType = Annotated[str, AfterValidator(_known_type)]


def body_of(vehicle_type: str) -> str:
    return vehicle_type.rpartition("_")[0]


def fuel_of(vehicle_type: str) -> str:
    return vehicle_type.rpartition("_")[2]


def is_heavy(vehicle_type: str) -> bool:
    return body_of(vehicle_type) not in ("car", "light_truck")


def vehicle_classes(counted: Iterable[str], named: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """The classes of a fit: the named ones, or else one for each fuel that burns.

    >>> vehicle_classes(["car_gasoline", "bus_diesel", "car_electric"], {})
    {'gasoline': ['car_gasoline'], 'diesel': ['bus_diesel']}
    """
    present = set(counted)
    groups = named or {f: [t for t in VEHICLE_TYPES if fuel_of(t) == f] for f in ("gasoline", "diesel")}
    classes = {name: [t for t in types if t in present] for name, types in groups.items()}
    return {name: types for name, types in classes.items() if types}
