"""Look-ups in the codes' tables, which stand in `tables/<code>/` as CSV: keys, value, evidence, source."""

import csv
from bisect import bisect_left
from collections.abc import Callable, Mapping
from functools import cache
from importlib.resources import files

from .evidence import Factor, weakest


@cache
def cells(code: str, name: str) -> dict[tuple[str, ...], Factor]:
    """One table, by the text of its key columns."""
    text = (files(str(__package__)) / "tables" / code / f"{name}.csv").read_text(encoding="utf-8")
    _, *rows = csv.reader(text.splitlines())
    return {tuple(keys): Factor(name, float(value), source, level) for *keys, value, level, source in rows}


def constant(code: str, name: str) -> Factor:
    return cells(code, "constants")[(name,)]._replace(symbol=name)


def _along(points: Mapping[float, Callable[[], Factor]], x: float) -> Factor:
    """Linear between the two nearest points; beyond the ends too, but then marked as extrapolated."""
    if x in points:
        return points[x]()
    xs = sorted(points)
    upper = min(max(bisect_left(xs, x), 1), len(xs) - 1)
    low, high = points[xs[upper - 1]](), points[xs[upper]]()
    value = low.value + (high.value - low.value) * (x - xs[upper - 1]) / (xs[upper] - xs[upper - 1])
    level = weakest([low.evidence, high.evidence]) if xs[0] < x < xs[-1] else "extrapolated"
    return Factor(low.symbol, value, "; ".join(dict.fromkeys([low.source, high.source])), level)


def _line(table: Mapping[tuple[str, ...], Factor], x: float, *row: str) -> Factor:
    return _along({float(k[-1]): (lambda f=f: f) for k, f in table.items() if k[:-1] == row}, x)


@cache
def curve(code: str, name: str, x: float) -> Factor:
    """A one-way table at `x`."""
    return _line(cells(code, name), x)


@cache
def surface(code: str, name: str, speed_kmh: float, gradient_pct: float) -> Factor:
    """A speed-by-gradient table: along each row first, since rows differ in length, then between rows."""
    table = cells(code, name)
    return _along({float(k[0]): (lambda row=k[0]: _line(table, gradient_pct, row)) for k in table}, speed_kmh)


def step(code: str, name: str, speed_kmh: float, stricter_by: int = 0) -> Factor:
    """A limit by speed. Between rows the faster row's, stricter, limit applies."""
    rows = sorted((float(k[0]), factor) for k, factor in cells(code, name).items())
    index = bisect_left([speed for speed, _ in rows], speed_kmh) + stricter_by
    factor = rows[min(index, len(rows) - 1)][1]
    inside = index < len(rows) and speed_kmh >= rows[0][0]
    return factor if inside else factor._replace(evidence="extrapolated")
