"""Reporting floors: an instrument that writes 1.0 for everything under 1.0."""

from collections import Counter
from collections.abc import Collection

import numpy as np
import polars as pl

from ..gases import IS_POLLUTANT, symbol
from ..notes import Noted, note

MIN_SHARE = 0.05
MIN_READINGS = 20


def lowest_values(values: pl.Series) -> dict[str, float | int | None]:
    """The two lowest distinct values with their counts: all that the search for a floor needs."""
    rest, lowest = values.drop_nulls().to_numpy(), {}
    for name in ("lowest", "second"):
        least = float(rest.min()) if len(rest) else None
        above = rest != least
        lowest |= {name: least, f"{name}_count": len(rest) - int(np.count_nonzero(above))}
        rest = rest[above] if name == "lowest" else rest
    return lowest


def is_floor(counts: Counter[float], readings: int) -> bool:
    """A round, positive lowest value on which readings pile up, several steps of the sensor above zero.

    The last test tells a floor from a coarse sensor, whose lowest value is a step or two above zero.

    >>> is_floor(Counter({1.0: 760, 1.1: 100}), 1000), is_floor(Counter({1.0: 760, 2.0: 100}), 1000)
    (True, False)
    """
    if len(counts) < 2:
        return False
    lowest, second = sorted(counts)[:2]
    piled = counts[lowest] >= max(MIN_READINGS, MIN_SHARE * readings, 2 * counts[second])
    is_round = abs(float(f"{lowest:.1e}") - lowest) <= 1e-9 * abs(lowest)
    return lowest > 0 and piled and is_round and second - lowest <= lowest / 4


def find_floors(index: pl.DataFrame, no_floor: Collection[tuple[str, str]]) -> Noted:
    """The floor of each block's channel, as declared or found. `no_floor` lists those declared to have none."""
    rows, notes = [], []
    pollutants = index.filter(IS_POLLUTANT, pl.col("rows_kept") > 0)
    for (block, channel, unit), parts in pollutants.group_by("block", "channel", "unit", maintain_order=True):
        counts, readings = Counter[float](), int(parts["rows_kept"].sum())
        for lowest, n_lowest, second, n_second in parts.select(
            "lowest", "lowest_count", "second", "second_count"
        ).iter_rows():
            counts += Counter({lowest: n_lowest, second: n_second})
        floor = parts["floor"][0]
        if floor is None and (block, channel) not in no_floor and is_floor(counts, readings):
            floor = min(counts)
        if floor is not None:
            rows.append({"block": block, "channel": channel, "unit": unit, "floor": floor})
            text = (
                "{count} of {total} {pollutant} readings in {block} sit on a reporting floor of {floor} {unit}. Such "
                "readings only say that the true value is no higher. They count in the means as reported, but never "
                "as an exceedance, and nothing is derived from them. `floor = false` turns this off."
            )
            on_floor = sum(n for value, n in counts.items() if value <= floor)
            values = {
                "floor": repr(round(floor, 9)),
                "unit": unit,
                "block": block,
                "count": on_floor,
                "total": readings,
            }
            notes.append(note("warning", "concentrations", text, pollutant=symbol(str(channel)), **values))
    return Noted(pl.DataFrame(rows), notes)
