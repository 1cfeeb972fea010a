"""Numbers that cannot be readings: an instrument's codes, its ceiling, and levels that are in another unit."""

import re

import numpy as np
import polars as pl

from ...analysis.notes import Note, note
from ..units import units_of

_USUAL_CODES = (
    *(-99.0, -99.9, -99.99, -200.0, -999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0),
    *(-6999.0, -7999.0, -32767.0, -32768.0, 999.0, 999.9, 999.99, 6999.0, 7999.0, 9999.0, 9999.9, 9999.99),
    *(32767.0, 65535.0, 99999.0, 99999.9, 999999.0),
)
# A pressure can really stay at these for a whole file.
_PLAUSIBLE_ALONE = (999.0, 999.9, 99999.0)
# A full display (1999.9), one digit repeated (-8888), or a full register (255, 6553.5), wherever its point stands.
_DIGITS = [
    *(int(f"{first}{'9' * nines}") for first in "12349" for nines in range(2, 9)),
    *(int(digit * count) for digit in "5678" for count in range(3, 8)),
    *(2**bits + less for bits in (12, 15, 16, 24, 31, 32) for less in (-1, 0)),
]
CODE_LIKE = frozenset(
    {sign * value for sign in (1, -1) for n in _DIGITS for point in range(5) if (value := n / 10**point) > 9.9}
    | {99.0, 127.0, 254.0, 255.0, 1023.0, 25.5, -9.0, -88.0, -77.0, -128.0}
)
# These are ours: how far out a value must lie, in multiples of every other, and among how many different ones.
FAR, VERY_FAR, FEWEST_OTHERS = 2, 8, 5
# These are ours, in ppm or mg/m3 alike. Air near a road is hardly ever all under the first, or mostly over the second.
USUAL_LEVELS = {
    "co": (0.02, 300.0),
    "no": (0.001, 100.0),
    "no2": (0.001, 20.0),
    "nox": (0.001, 120.0),
    "co2": (20.0, 60_000.0),
    "pm25": (0.001, 15.0),
    "pm10": (0.001, 25.0),
    "extinction": (2e-5, 0.1),
}


def _beyond(code: float, others: np.ndarray, times: float) -> bool:
    return bool(code < times * min(others.min(), 0) if code < 0 else code > times * max(others.max(), 0))


def may_hold_codes(low: float, high: float) -> bool:
    return low <= -99 or high >= 999 or low in CODE_LIKE or high in CODE_LIKE


def recognised_codes(numbers: pl.Series) -> tuple[float, ...]:
    """A usual code must lie twice as far out as every other value. One that only looks like a code must also come
    again, or lie much further out.

    >>> recognised_codes(pl.Series([3.1, 2.2, 4.5, 2.8, 3.0, 99.999, 99.999, -999]))
    (-999.0, 99.999)
    >>> recognised_codes(pl.Series([110.0, 90, 120, 100, 95, 255]))
    ()
    """
    is_usual = numbers.is_in(list(_USUAL_CODES)) | (numbers.abs() > 1e30)
    is_code = is_usual | numbers.is_in(list(CODE_LIKE))
    usual, rest = numbers.filter(is_usual).unique().to_list(), numbers.filter(~is_usual).to_numpy()
    others, codes = numbers.filter(~is_code).to_numpy(), []
    if len(np.unique(others[:1000])) >= FEWEST_OTHERS:
        reach = np.abs(others)
        for code, count in numbers.filter(is_code & ~is_usual).value_counts().iter_rows():
            if _beyond(code, np.append(others, -reach.max()), FAR if count > 1 else VERY_FAR):
                codes.append(code)
        rest = rest[~np.isin(rest, codes)]
    if not len(rest):
        return tuple(sorted(code for code in usual if code not in _PLAUSIBLE_ALONE))
    return tuple(sorted([*codes, *(code for code in usual if _beyond(code, rest, FAR))]))


def ceiling(numbers: pl.Series, label: str, column: str) -> list[Note]:
    """A highest value on which readings pile up, or a round one far above the rest. It may be real, so it is kept."""
    values = numbers.drop_nulls().to_numpy()
    top = float(values.max()) if len(values) else 0.0
    count, is_round = int(np.count_nonzero(values == top)), bool(re.match(r"\d\.[05]00000e", f"{top:e}"))
    if top <= 0 or (count < 2 and not is_round):
        return []
    below = values[values < top]
    is_apart = top > (FAR if count > 1 else VERY_FAR) * below.max(initial=0) > 0
    may_be_piled = count >= max(5, 0.002 * len(values))
    if not (is_apart or may_be_piled) or len(np.unique(below[:2000])) < 2 * FEWEST_OTHERS:
        return []
    nearest = np.unique(below[below > 0.8 * top], return_counts=True)[1]
    is_piled = may_be_piled and count >= 4 * nearest.max(initial=0)
    if not (is_apart or is_piled):
        return []
    text = (
        "{file}: {column} stands at {value}, its highest value, in {count} readings, as at an instrument's ceiling or "
        "fault. They are kept. To set them aside, list that value under `missing`."
    )
    return [note("warning", "data", text, file=label, column=column, value=f"{top:g}", count=count)]


def implausible_level(numbers: pl.Series, channel: str, unit: str, label: str, column: str) -> list[Note]:
    """Readings that no air has, but that would be usual a thousand times larger or smaller, as mg/m3 under ug/m3."""
    values = numbers.to_numpy()[:: max(1, len(numbers) // 500)]
    values = values[np.isfinite(values)]
    if channel not in USUAL_LEVELS or unit not in units_of(channel) or len(values) < FEWEST_OTHERS:
        return []
    (low, high), scale = USUAL_LEVELS[channel], units_of(channel)[unit][1]
    middle, top = np.sort(values)[[len(values) // 2, len(values) * 19 // 20]]
    if not (0 < top * scale < low <= 1000 * top * scale or middle * scale > high >= middle * scale / 1000):
        return []
    text = (
        "{file}: {column} is about {value} {unit}, which no air near a road is. If it is really in another unit, "
        "correct `unit`, or give the channel `gain = {gain}` where the heading is wrong. `gain = 1` confirms it "
        "as it is."
    )
    gain = "1000" if top * scale < low else "0.001"
    return [note("warning", "data", text, file=label, column=column, value=f"{middle:.3g}", unit=unit, gain=gain)]
