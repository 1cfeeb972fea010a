"""The unconfirmed numbers that a design's air rests on, for the owner of the standard to look up."""

from dataclasses import dataclass, replace

from ..errors import InputError
from .calculator import Code, DesignTask
from .demands import Demand
from .evidence import Lookup, lookups_in
from .regimes import in_every_regime

TRIED_ERROR = 0.2
MIN_EFFECT_PCT = 0.5
MOST_LISTED = 8
CONFIRMED = ("printed", "user")
# By table or constant. The symbols are those of JTJ 026.1-1999.
WHAT_TO_LOOK_UP = {
    "f_d": "the density factor f_d at this speed",
    "f_h_co": "the altitude factor f_h for CO at this altitude",
    "f_h_smoke": "the altitude factor f_h(VI) for smoke at this altitude",
    "f_iv_co": "the gradient and speed factor f_iv for CO at this speed and gradient",
    "f_iv_smoke": "the gradient and speed factor f_iv(VI) for smoke at this speed and gradient",
    "f_m_co": "the vehicle factor f_m for CO",
    "f_m_smoke": "the vehicle factor f_m(VI) for smoke",
    "co_limit_ppm": "the CO limit in moving traffic",
    "jam_co_limit_ppm": "the CO limit in a jam",
    "visibility_limit_per_m": "the visibility limit at this speed, for your lamps",
    "jam_visibility_limit_per_m": "the visibility limit in a jam",
    "co_baseline_m3_km": "the base emission of CO",
    "smoke_baseline_m2_km": "the base emission of smoke",
    "co_condition_factor": "the condition factor f_a for CO",
    "smoke_condition_factor": "the condition factor f_a(VI) for smoke",
    "jam_co_factor": "the base emission of CO in a jam, over that in moving traffic",
    "jam_length_m": "the length of the jam",
    "jam_speed_kmh": "the speed in a jam",
    "jam_rest_speed_kmh": "the speed of the traffic outside the jam",
    "air_changes_per_h": "the least number of air changes an hour",
    "extra_long_air_changes_per_h": "the least number of air changes an hour",
    "min_air_speed_m_s": "the least air speed",
    "uphill_share": "the share of the busier direction",
}
OTHERWISE = "this value of the code's table"


@dataclass(frozen=True)
class Unconfirmed:
    basis: str
    name: str
    value: float
    effect_pct: float
    look_up: str
    evidence: str
    source: str


def _design_air_m3_s(demands: list[Demand]) -> dict[str, float]:
    """By basis. The substituted one is there for comparison only."""
    in_order = sorted(demands, key=lambda demand: demand.air_m3_s)
    return {demand.basis: demand.air_m3_s for demand in in_order if demand.basis != "substituted" and demand.air_m3_s}


def _air_if(code: Code, task: DesignTask, lookup: Lookup, times: float) -> dict[str, float]:
    """The design air if one number were so many times what we hold; nothing if the code then refuses."""
    factor = task.tables.at(lookup.table, *lookup.key)
    changed = task.tables.with_values({lookup: factor._replace(value=factor.value * times)})
    try:
        return _design_air_m3_s(in_every_regime(code, replace(task, tables=changed)).demands)
    except InputError:
        return {}


def unconfirmed_numbers(code: Code, task: DesignTask, demands: list[Demand]) -> list[Unconfirmed]:
    """Each is tried a fifth higher and a fifth lower. Its effect is the larger change of the design air."""
    design_m3_s = _design_air_m3_s(demands)
    could_govern = [d for d in demands if d.air_m3_s > (1 - TRIED_ERROR) * design_m3_s.get(d.basis, float("inf"))]
    numbers = []
    for lookup in lookups_in(factor for demand in could_govern for factor in demand.factors):
        if lookup.code != code.name or (factor := task.tables.at(lookup.table, *lookup.key)).evidence in CONFIRMED:
            continue
        trials = [_air_if(code, task, lookup, 1 + error) for error in (TRIED_ERROR, -TRIED_ERROR)]
        look_up = WHAT_TO_LOOK_UP.get(lookup.name.split()[0], OTHERWISE)
        for basis, air_m3_s in design_m3_s.items():
            effect_pct = round(max(100 * abs(trial.get(basis, air_m3_s) / air_m3_s - 1) for trial in trials), 6)
            if effect_pct >= MIN_EFFECT_PCT:
                numbers.append(
                    Unconfirmed(basis, lookup.name, factor.value, effect_pct, look_up, factor.evidence, factor.source)
                )
    numbers.sort(key=lambda number: -number.effect_pct)
    return [number for basis in design_m3_s for number in [n for n in numbers if n.basis == basis][:MOST_LISTED]]
