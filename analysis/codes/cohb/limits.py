"""The CO limit at which a drive through a transversely ventilated tunnel ends at a given COHb (Ye and Zhang 2012)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...errors import InputError
from ...settings_model import Model, SettingError
from .equation import BACKGROUND_MG_M3, START_PCT, cohb_series_pct

STEPS = 1000
MAX_DRIVE_MIN = 600
# Formulas 6 and 7, and the emergency value of 5.2.3: mg/m3 for 1 km at 50 km/h and 1% COHb.
FITTED_MG_M3 = {"transverse": 425.0, "supply": 425.0, "exhaust": 1330.0}
EMERGENCY_MG_M3 = 850.0


class CohbLimit(Model):
    """`neutral_point` is where the air stands still, as a share of the length from the entrance."""

    system: Literal["transverse", "supply", "exhaust"]
    cohb_pct: float = Field(gt=START_PCT, le=10)
    neutral_point: float = 0.5
    peak_factor: float = Field(default=3.0, ge=1, le=10)
    # Lets it replace a stricter limit of the code even for another system, or at altitude.
    relax_anyway: bool = False

    @model_validator(mode="after")
    def _inside(self) -> Self:
        if self.system == "exhaust" and not 0 <= self.neutral_point <= 1:
            raise SettingError("an exhaust system's neutral point is inside the tunnel", "Give 0 to 1", "neutral_point")
        return self


@dataclass(frozen=True)
class Solved:
    """`limit_mg_m3` is the highest concentration on the way. The profile is at the middle of equal steps."""

    limit_mg_m3: float
    emission_over_air_mg_m3: float
    fitted_mg_m3: float
    emergency_mg_m3: float | None
    profile_mg_m3: np.ndarray
    cohb_pct: list[float]
    warnings: list[str]


def _shape(limit: CohbLimit) -> tuple[np.ndarray, float]:
    """The rise along the tunnel over g/q (formulas 1 to 3), and its peak."""
    x, neutral = (np.arange(STEPS) + 0.5) / STEPS, limit.neutral_point
    if limit.system == "exhaust":
        reach = np.where(x < neutral, neutral, 1 - neutral)
        return np.minimum(np.log(reach / np.maximum(np.abs(x - neutral), 1e-12)), limit.peak_factor), limit.peak_factor
    if limit.system == "transverse" or 0 <= neutral <= 1:
        return np.ones(STEPS), 1.0
    travelled, beyond = (x, -neutral) if neutral < 0 else (1 - x, neutral - 1)
    return travelled / (travelled + beyond), 1 / (1 + beyond)


def solve_limit(limit: CohbLimit, length_m: float, speed_kmh: float) -> Solved:
    """A design asks for the same limit on every basis and in every year, so solutions are kept."""
    return _solved(limit.model_dump_json(), length_m, speed_kmh)


@lru_cache(maxsize=256)
def _solved(settings: str, length_m: float, speed_kmh: float) -> Solved:
    from scipy.optimize import brentq

    limit = CohbLimit.model_validate_json(settings)
    drive_min = length_m / speed_kmh * 0.06 if speed_kmh > 0 else np.inf
    if not 0 < drive_min <= MAX_DRIVE_MIN:
        raise InputError(
            "length and speed", "the drive must last more than nothing and at most ten hours", "Check both"
        )
    shape, peak = _shape(limit)

    def excess(level_mg_m3: float) -> float:
        return (
            cohb_series_pct((BACKGROUND_MG_M3 + level_mg_m3 * shape).tolist(), drive_min / STEPS)[-1] - limit.cohb_pct
        )

    if excess(0) >= 0:
        raise InputError("cohb_pct", "the background alone reaches this COHb on so long a drive", "Allow a higher one")
    upper = 100.0
    while excess(upper) < 0:
        upper *= 4
    level = float(brentq(excess, 0, upper, xtol=1e-7))  # pyright: ignore[reportArgumentType]
    scale = 1000 / length_m * speed_kmh / 50 * (limit.cohb_pct - START_PCT) / 0.2
    doubts = {
        "The paper covers tunnels of 1 to 20 km; its fitted formulas are unproven for this length.": not 1000
        <= length_m
        <= 20_000,
        "The paper covers 1 to 5% COHb; this value is outside that range.": not 1 <= limit.cohb_pct <= 5,
        "This limit is far above every code's. It holds for one drive at this speed, not for someone who stops.": level
        * peak
        > 1000,
    }
    profile = BACKGROUND_MG_M3 + level * shape
    return Solved(
        limit_mg_m3=BACKGROUND_MG_M3 + level * peak,
        emission_over_air_mg_m3=level,
        fitted_mg_m3=FITTED_MG_M3[limit.system] * scale,
        emergency_mg_m3=EMERGENCY_MG_M3 * scale if limit.system == "supply" else None,
        profile_mg_m3=profile,
        cohb_pct=cohb_series_pct(profile.tolist(), drive_min / STEPS),
        warnings=[text for text, applies in doubts.items() if applies],
    )
