"""The Jiangsu draft's rules for laying out shafts, as pass or fail by clause."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...tunnel import Tunnel
from ..settings import Shafts

LENGTH_RANGE_M = (500.0, 3000.0)
MAX_SPACING_M = 240.0
ASPECT_RANGE = (0.174, 0.6)
PARTS_RANGE = (3, 5)
WINDOW_M = 500.0
# Table 4.0.9: up to this length, this share of the plan must be open.
OPENING_PCT = {1500.0: 3.25, 3000.0: 4.0}


@dataclass(frozen=True)
class LayoutRule:
    clause: str
    rule: str
    value: float | None
    low: float | None
    high: float | None
    unit: str
    passed: bool | None


def _rule(clause: str, rule: str, value: float | None, low: float | None, high: float | None, unit: str) -> LayoutRule:
    passed = None if value is None else (low is None or value >= low - 1e-9) and (high is None or value <= high + 1e-9)
    return LayoutRule(clause, rule, value, low, high, unit, passed)


def _least_opening_pct(tunnel: Tunnel, shafts: Shafts) -> float | None:
    """The most closed 500 m that has no fan. A shaft counts at its centre."""
    length_m = tunnel.need("length_m")
    places, window = shafts.places_m(length_m), min(WINDOW_M, length_m)
    starts = [x for x in (0.0, *places, *shafts.fans_m, length_m - window) if x <= length_m - window]
    unaided = [x for x in starts if not any(x < fan <= x + window for fan in shafts.fans_m)]
    if tunnel.width_m is None or not unaided:
        return None
    fewest = min(int(((places > x) & (places <= x + window + 1e-9)).sum()) for x in unaided)
    return 100 * fewest * shafts.area_m2 / (window * tunnel.width_m)


def layout_rules(tunnel: Tunnel, shafts: Shafts) -> list[LayoutRule]:
    """Clauses 4.0.4 and 4.0.9 do not hold for a stretch that has an auxiliary fan (8.0.2)."""
    length_m = tunnel.need("length_m")
    edges = np.concatenate([[0], shafts.places_m(length_m), [length_m]])
    gaps = [float(b - a) for a, b in pairwise(edges) if not any(a <= fan <= b for fan in shafts.fans_m)]
    opening_pct = next((pct for up_to, pct in OPENING_PCT.items() if length_m <= up_to), max(OPENING_PCT.values()))
    return [
        _rule("4.0.9", "tunnel_length", length_m, *LENGTH_RANGE_M, "m"),
        _rule("4.0.4", "shaft_spacing", max(gaps, default=0.0), None, MAX_SPACING_M, "m"),
        _rule("4.0.7", "shaft_aspect", shafts.equivalent_diameter_m / shafts.height_m, *ASPECT_RANGE, ""),
        *([_rule("4.0.8", "shaft_parts", shafts.parts, *PARTS_RANGE, "")] if shafts.parts > 1 else []),
        _rule("4.0.9", "opening_ratio", _least_opening_pct(tunnel, shafts), opening_pct, None, "%"),
    ]
