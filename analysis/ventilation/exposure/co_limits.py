"""The tables of a design whose CO limit follows from blood COHb."""

from dataclasses import dataclass

import polars as pl

from ...codes.cohb.limits import CohbLimit, solve_limit
from ...notes import Note, note
from ...records import Rows

SHOWN_EVERY = 10


@dataclass(frozen=True)
class CoPoint:
    position_m: float
    co_mg_m3: float
    cohb_pct: float


def cohb_tables(
    limit: CohbLimit, length_m: float, speeds_kmh: list[float]
) -> tuple[dict[str, pl.DataFrame], list[Note]]:
    limits, profile, notes = Rows(), Rows(), []
    for speed_kmh in speeds_kmh:
        solved = solve_limit(limit, length_m, speed_kmh)
        limits.add([solved], system=limit.system, cohb_pct=limit.cohb_pct, speed_kmh=speed_kmh)
        steps = len(solved.cohb_pct)
        shown = [*range(0, steps, SHOWN_EVERY), steps - 1]
        points = (CoPoint((i + 0.5) / steps * length_m, solved.profile_mg_m3[i], solved.cohb_pct[i]) for i in shown)
        profile.add(points, speed_kmh=speed_kmh)
        notes += [note("warning", "exposure", text) for text in solved.warnings]
    return {"co_limits": limits.frame(), "co_profile": profile.frame()}, notes
