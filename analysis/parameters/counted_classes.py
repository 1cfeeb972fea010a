"""From the classes that were counted to the vehicle types that the codes know."""

from collections.abc import Iterable, Mapping

from ..notes import Note, note
from ..vehicles import MOTORCYCLE, TOTAL, VEHICLE_TYPES, Shares, body_of, fuel_of


def unshared(counted: Iterable[str], shares_pct: Shares) -> list[str]:
    """The counted classes whose bodies and fuels are not known."""
    return sorted(name for name in counted if name not in (*VEHICLE_TYPES, MOTORCYCLE, *shares_pct))


def types_in(names: Iterable[str], shares_pct: Shares) -> list[str]:
    """
    >>> types_in(["bus_diesel", "light", "motorcycle"], {"light": {"car_gasoline": 90, "car_electric": 10}})
    ['bus_diesel', 'car_gasoline', 'car_electric']
    """
    types = (t for name in names for t in ([name] if name in VEHICLE_TYPES else shares_pct.get(name, ())))
    return list(dict.fromkeys(types))


def flows_by_type(counted_veh_h: Mapping[str, float], shares_pct: Shares) -> dict[str, float]:
    """Nothing, unless the shares of every class are known.

    >>> flows_by_type({"light": 200, "motorcycle": 9}, {"light": {"car_gasoline": 75, "car_diesel": 25}})
    {'car_diesel': 50.0, 'car_gasoline': 150.0}
    """
    flows_veh_h: dict[str, float] = {}
    for name, flow_veh_h in () if unshared(counted_veh_h, shares_pct) else counted_veh_h.items():
        shares = {name: 100.0} if name in VEHICLE_TYPES else shares_pct.get(name, {})
        for vehicle_type, share_pct in shares.items():
            flows_veh_h[vehicle_type] = flows_veh_h.get(vehicle_type, 0.0) + flow_veh_h * share_pct / sum(
                shares.values()
            )
    return {vehicle_type: round(flow, 6) for vehicle_type, flow in sorted(flows_veh_h.items())}


def class_notes(counted_veh_h: Mapping[str, float], shares_pct: Shares) -> list[Note]:
    if lacking := unshared(counted_veh_h, shares_pct):
        text = (
            "The codes go by body and fuel, so the factors reach none until [shares_pct] gives the make-up of "
            "{classes}, as in: {example}."
        )
        example = f"{lacking[0]} = {{ car_gasoline = 90, light_truck_diesel = 10 }}"
        if lacking[0] not in ("light", TOTAL):
            of_class = (t for t in VEHICLE_TYPES if lacking[0] in (body_of(t), fuel_of(t)))
            example = f"{lacking[0]} = {{ {next(of_class, 'heavy_truck_diesel')} = 100 }}"
        return [note("missing", "design", text, classes=", ".join(lacking), example=example)]
    notes = []
    for name in (name for name in shares_pct if name in counted_veh_h):
        text = "It is assumed, not counted, that the class {name} is made up of: {shares}."
        shares = ", ".join(f"{vehicle_type} {share:g}%" for vehicle_type, share in shares_pct[name].items())
        notes.append(note("warning", "design", text, name=name, shares=shares))
    if counted_veh_h.get(MOTORCYCLE):
        text = (
            "No code has motorcycles, which were {share}% of the traffic. Their factor is kept out of the other "
            "classes' and out of the design: add them to the design's cars if they matter."
        )
        notes.append(
            note(
                "warning", "design", text, share=round(100 * counted_veh_h[MOTORCYCLE] / sum(counted_veh_h.values()), 1)
            )
        )
    return notes
