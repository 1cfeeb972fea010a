"""The rises between two stations, traced a month at a time so that years of parcels are never held at once."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ...memory import release_freed_memory
from ...site import Site
from ...threads import in_threads
from ..balance.rises import BASE_BLOCK_MIN, Rises, end_to_end
from ..inputs.grid import Grid
from ..inputs.series import bridged
from .logs_on_grid import Sensor
from .rounding import rounding_amplitude, rounding_errors
from .tracing import Flow, Parcels, trace

Key = TypeVar("Key", bound=Hashable)
# Whole hours, so that no block lies in two windows.
WINDOW_MIN = 30 * 1440
# Far longer than a parcel's way from the portal, or a vehicle's from the counter.
MARGIN_MIN = 1440
BRIDGED_SENSOR_MIN = 2
# Rounding below this share of the readings' spread is not followed through.
NEGLIGIBLE_ROUNDING = 1e-3


@dataclass(frozen=True)
class PlacedSensor:
    """With its short gaps bridged. Its rounding and its spread are those of the whole record."""

    position_m: float
    levels_mg_m3: np.ndarray
    step_mg_m3: float
    rounding_mg_m3: float
    spread_mg_m3: float

    @classmethod
    def at(cls, position_m: float, sensor: Sensor) -> "PlacedSensor":
        levels = bridged(sensor.levels_mg_m3, BRIDGED_SENSOR_MIN)
        spread = float(np.nanstd(levels)) if np.isfinite(levels).any() else 0.0
        return cls(position_m, levels, sensor.step_mg_m3, rounding_amplitude(levels, sensor.step_mg_m3), spread)

    def during(self, minutes: slice) -> "PlacedSensor":
        return replace(self, levels_mg_m3=self.levels_mg_m3[minutes])

    def rounding_errors(self) -> list[np.ndarray]:
        return rounding_errors(self.levels_mg_m3, self.step_mg_m3, self.rounding_mg_m3)


class SensorPair(NamedTuple):
    a: PlacedSensor
    b: PlacedSensor
    # Its place among the pollutant's pairs.
    number: int
    # The one way in which the air must go; zero if either will do.
    direction: int


class _Window(NamedTuple):
    """The minutes in which parcels arrive, and those with the margins."""

    arrivals: Grid
    traced: Grid


def _windows(grid: Grid) -> Iterator[_Window]:
    for first in range(grid.first_minute, grid.first_minute + grid.length, WINDOW_MIN):
        with_margins = Grid(first - MARGIN_MIN, WINDOW_MIN + 2 * MARGIN_MIN)
        yield _Window(Grid(first, WINDOW_MIN), with_margins.shared_with(grid))


def parcels_between(flow: Flow, a_m: float, b_m: float, site: Site) -> Parcels:
    return trace(flow, a_m, b_m, site.analysis.dispersion_m2_s, site.analysis.min_air_speed_m_s)


def _rises(parcels: Parcels, pair: SensorPair, window: _Window, classes: tuple[str, ...], area_m2: float) -> Rises:
    a, b, count = pair.a, pair.b, len(parcels.direction)
    nothing, rounding_mg_m3 = np.zeros(window.traced.length), np.zeros((count, 2))
    if max(a.rounding_mg_m3, b.rounding_mg_m3) > NEGLIGIBLE_ROUNDING * b.spread_mg_m3:
        by_phase = zip(a.rounding_errors(), b.rounding_errors(), strict=True)
        rounding_mg_m3 = np.column_stack([parcels.rise(*errors) for errors in by_phase])
    rises = Rises(
        classes=classes,
        block_min=1,
        minute=window.traced.first_minute + parcels.arrival_min,
        pair=np.full(count, pair.number),
        direction=parcels.direction.astype(float),
        travel_min=parcels.travel_min,
        due_to_a_mg_m3=parcels.rise(a.levels_mg_m3, nothing),
        due_to_b_mg_m3=parcels.rise(nothing, b.levels_mg_m3),
        rounding_mg_m3=rounding_mg_m3,
        class_exposure_per_m2=parcels.vehicles_met[:, :-1] / area_m2,
        fleet_exposure_per_m2=parcels.vehicles_met[:, -1] / area_m2,
        upstream_class_exposure_per_m2=parcels.vehicles_met_before[:, :-1] / area_m2,
        upstream_fleet_exposure_per_m2=parcels.vehicles_met_before[:, -1] / area_m2,
    )
    is_known = np.isfinite(rises.rise_mg_m3 + rises.fleet_exposure_per_m2 + rises.rounding_mg_m3.sum(axis=1))
    goes_the_right_way = rises.direction * pair.direction >= 0
    return rises.where(is_known & goes_the_right_way & window.arrivals.holds(rises.minute)).in_blocks(BASE_BLOCK_MIN)


def pair_rises(
    pairs: Mapping[Key, SensorPair], grid: Grid, flow: Flow, classes: tuple[str, ...], site: Site
) -> dict[Key, Rises]:
    """Pairs that stand at the same two places share their parcels."""

    def during(window: _Window) -> dict[Key, Rises]:
        minutes, parcels, rises = window.traced.within(grid), {}, {}
        for key, pair in pairs.items():
            if (ends_m := (pair.a.position_m, pair.b.position_m)) not in parcels:
                parcels[ends_m] = parcels_between(flow.during(minutes), *ends_m, site)
            in_window = pair._replace(a=pair.a.during(minutes), b=pair.b.during(minutes))
            rises[key] = _rises(parcels[ends_m], in_window, window, classes, site.tunnel.area_m2 or 1.0)
        return rises

    by_window = in_threads(during, _windows(grid))
    joined = {}
    for key in pairs:
        joined[key] = end_to_end([rises.pop(key) for rises in by_window])
        release_freed_memory()
    return joined
