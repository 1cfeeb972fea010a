"""What the Chinese codes do not model, borrowed from SP 298.1325800.2017, the only model of it that we hold."""

from functools import cache

from ...vehicles import fuel_of
from ..evidence import Factor, weakest
from ..lookup import Tables
from ..measurement import NO_EXHAUST
from ..road import Emission
from ..sp298.fleet import Fleet, Settings, to_g_km

# Its altitude factors for NOx are the same in every year of its tables.
ANY_YEAR = 2020


@cache
def _sp298() -> Tables:
    return Tables("sp298-2017")


def _carried(factors: list[Factor]) -> list[Factor]:
    return [factor._replace(evidence=weakest([factor.evidence, "carried"])) for factor in factors]


def nox_shape(altitude_m: float) -> Emission:
    """How NOx a kilometre varies with the vehicle, its speed, the gradient and the altitude (annexes А to Г).

    Smoke falls far faster than NOx on a level road and at low speed, so its factors would halve the air for NO2.
    """
    tables, fleet = _sp298(), Fleet(_sp298(), Settings(), ANY_YEAR, altitude_m)

    def shape(vehicle_type: str, speed_kmh: float, gradient_pct: float) -> list[Factor]:
        if fuel_of(vehicle_type) == "electric":
            return [NO_EXHAUST]
        code_class = fleet.class_of(vehicle_type)
        per_hour = tables.at("base_emission", "no2", code_class, speed_kmh, gradient_pct)._replace(
            symbol="sp298_nox_g_h"
        )
        mass = tables.at("mass_factor", vehicle_type, code_class, "no2")
        at_site = fleet.altitude_factors("no2", code_class, fuel_of(vehicle_type))
        return [*_carried([per_hour, mass, *at_site]), *to_g_km("no2", speed_kmh)]

    return shape


def non_exhaust_g_km(vehicle_type: str, speed_kmh: float, gradient_pct: float) -> list[Factor]:
    """The particles from tyres, brakes and the road."""
    per_hour = Fleet(_sp298(), Settings(), ANY_YEAR, 0.0).non_exhaust(vehicle_type, speed_kmh, gradient_pct)
    return [*_carried(per_hour), *to_g_km("visibility", speed_kmh)]
