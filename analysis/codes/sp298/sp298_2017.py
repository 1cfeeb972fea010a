"""SP 298.1325800.2017, Ventilation systems of road tunnels: design rules."""

from ...notes import Note, note
from ...vehicles import body_of, is_heavy
from ..calculator import DesignTask
from ..demands import CodeCheck, Demand
from ..design_case import DESIGN_FIRES_MW
from ..evidence import Factor
from .tabular_code import TabularCode

# Clause 5.6, for ducts alone. Clause 5.7 asks for shafts past "2 to 3 km", which we read as the same two figures.
DUCTED_TWO_WAY_M, DUCTED_ONE_WAY_M = 2000.0, 3000.0


def largest_fire(traffic_veh_h: dict[str, float]) -> Factor:
    """Table 5.2's fire of the largest vehicle in the traffic. Whether tankers pass, only the user knows."""
    heavy = {body_of(vehicle_type) for vehicle_type, flow in traffic_veh_h.items() if flow and is_heavy(vehicle_type)}
    vehicle = "heavy_truck" if heavy - {"bus"} else "bus" if heavy else "car"
    return Factor("fire_mw", DESIGN_FIRES_MW[vehicle], "SP 298.1325800.2017 table 5.2", "printed")


class Sp298(TabularCode):
    name = "sp298-2017"
    title = "SP 298.1325800.2017"

    def _notes(self, task: DesignTask) -> list[Note]:
        notes = super()._notes(task)
        if not task.settings.extra_co_factor:
            text = (
                "The undefined factor f_пер of SP 298 table И.3, which about doubles CO, is off. See `extra_co_factor`."
            )
            notes.append(note("info", "design", text))
        if (task.is_one_section or task.airway.has_exchanges) and not task.case.has_fire:
            text = (
                "SP 298 clause 6.12 also sizes the air for a fire, and none is given. By its table 5.2 this traffic "
                "calls for at least {size} MW: set `fire` or `fire_mw`."
            )
            notes.append(note("warning", "design", text, size=largest_fire(task.case.traffic_veh_h()).value))
        return notes

    def checks(self, task: DesignTask, demands: list[Demand]) -> list[CodeCheck]:
        checks, length_m = super().checks(task, demands), task.tunnel.need("length_m")
        ducted_m = DUCTED_TWO_WAY_M if task.tunnel.two_way else DUCTED_ONE_WAY_M
        if task.case.ventilation != "longitudinal":
            limit = Factor("length_m", ducted_m, "SP 298.1325800.2017 5.6", "printed")
            checks.append(CodeCheck.against("transverse_length", length_m, limit, "m"))
        if not (task.airway.has_shafts or task.airway.has_exchanges):
            limit = Factor("length_m", ducted_m, "SP 298.1325800.2017 5.7", "printed")
            checks.append(CodeCheck.against("length_without_shafts", length_m, limit, "m"))
        if fire_mw := task.case.heat_release_mw:
            least = largest_fire(task.case.traffic_veh_h())
            checks.append(CodeCheck.against("design_fire", fire_mw, least, "MW", fire_mw >= least.value))
        return checks
