"""From required air to the plant that delivers it, on every code and basis."""

from dataclasses import dataclass, field

import polars as pl

from ..codes.calculator import Airway, UserTables
from ..codes.design import Design
from ..codes.required_air import design_tasks
from ..notes import Note, note
from ..records import Rows
from ..tunnel import Tunnel
from .exposure.co_limits import cohb_tables
from .jet_fans.duct import perimeter_m
from .jet_fans.sizing import Sizing, add_fans, with_design_value
from .settings import Fan, Longitudinal, Shafts
from .shafts.supply import shaft_tables

PLANT_TABLES = (
    "fans",
    "fan_checks",
    "shaft_supply",
    "shaft_flows",
    "shaft_profile",
    "shaft_rules",
    "co_limits",
    "co_profile",
)


@dataclass(frozen=True)
class Plant:
    longitudinal: Longitudinal = field(default_factory=Longitudinal)
    fan: Fan | None = None
    shafts: Shafts | None = None

    @property
    def airway(self) -> Airway:
        has_shafts = self.shafts is not None and self.shafts.count != 0
        return Airway(blows_towards_exit=self.longitudinal.direction == "forward", has_shafts=has_shafts)


def evaluate_plant(
    tunnel: Tunnel, design: Design, plant: Plant, users_tables: UserTables, air: pl.DataFrame, checks: pl.DataFrame
) -> tuple[dict[str, pl.DataFrame], list[Note]]:
    """Each of PLANT_TABLES. A tunnel with shafts is ventilated by them; a longitudinal one without, by jet fans."""
    tables: dict[str, pl.DataFrame] = {}
    notes: list[Note] = []
    if plant.shafts:
        tables, notes = shaft_tables(tunnel, design, plant.shafts, plant.longitudinal, plant.fan, air)
    elif design.ventilation == "longitudinal":
        fans, fan_checks = Rows(), Rows()
        for code, task in design_tasks(tunnel, design, None, users_tables, plant.airway):
            notes += add_fans(fans, fan_checks, Sizing.of(code, task, plant.longitudinal, plant.fan), air, checks)
        tables = {"fans": with_design_value(fans.frame()), "fan_checks": fan_checks.frame()}
        if plant.fan is None:
            notes.append(note("missing", "fans", "The number of fans and their power need a [fan] table."))
    if tables and tunnel.perimeter_m is None:
        text = "The tunnel's perimeter is taken as {perimeter} m, that of a half circle. Give perimeter_m."
        notes.append(note("warning", "shafts" if plant.shafts else "fans", text, perimeter=perimeter_m(tunnel)))
    if design.cohb:
        of_cohb, cohb_notes = cohb_tables(design.cohb, tunnel.need("length_m"), design.speeds())
        tables, notes = tables | of_cohb, notes + cohb_notes
    return {name: tables.get(name, pl.DataFrame()) for name in PLANT_TABLES}, notes
