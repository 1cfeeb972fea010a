"""What is said of the choices made for the user in sizing fans."""

from ...codes.calculator import Code, DesignTask
from ...codes.road import possible_roads
from ...notes import Note, note
from ..settings import Fan
from .duct import Duct


def lane_notes(task: DesignTask) -> list[Note]:
    if task.tunnel.lanes is None and task.case.has_fire:
        text = "The fans for a fire need the tunnel's lanes, for the traffic that stands in it."
        return [note("warning", "fans", text)]
    return []


def weather_notes(code: Code, duct: Duct) -> list[Note]:
    if duct.by_sp298 and duct.settings.weather is None:
        text = (
            "{code} takes its natural draught from the weather. None is given, so it is left out: see "
            "[longitudinal.weather]."
        )
        return [note("warning", "fans", text, code=code.title)]
    if sum(duct.draught_pa().values()) < 0:
        return [note("warning", "fans", "The weather given helps the fans. Check the season in which it opposes them.")]
    return []


def choice_notes(task: DesignTask, duct: Duct, fan: Fan | None) -> list[Note]:
    """For the calculation sheet."""
    notes = []
    if not duct.by_sp298 and not duct.settings.count_traffic_thrust:
        text = (
            "In a jam and in two-way traffic the vehicles resist the fans and give no thrust (JTJ 026.1-1999, "
            "3.5.1-6). See `count_traffic_thrust`."
        )
        notes.append(note("info", "sheet", text))
    if len(possible_roads(task)) > 1:
        text = (
            "Either direction may be the busier. The air takes the split that needs most air, and the fans the one "
            "that resists them most. See `forward_share`."
        )
        notes.append(note("info", "sheet", text))
    if fan and fan.thrust_n:
        text = (
            "The fan's thrust is taken as stated for air of {stated} kg/m3, and scaled to the site's {site}. See "
            "`thrust_density_kg_m3`."
        )
        notes.append(note("info", "sheet", text, stated=fan.thrust_density_kg_m3, site=round(duct.density_kg_m3, 3)))
    return notes
