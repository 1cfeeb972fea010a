"""A number with its source, and how far it can be trusted."""

from collections.abc import Iterable
from typing import NamedTuple

# Strongest first. `user` ranks above the last two so that an override cannot hide them.
EVIDENCE = ("printed", "derived", "user", "carried", "extrapolated")


class Factor(NamedTuple):
    symbol: str
    value: float
    source: str
    evidence: str


def weakest(levels: Iterable[str]) -> str:
    """The weakest of some evidence levels.

    >>> weakest(["printed", "carried", "user"])
    'carried'
    """
    return max(levels, key=EVIDENCE.index, default="printed")


def overridden(factor: Factor, value: float | None) -> Factor:
    """The code's factor, unless the user gave one."""
    return factor if value is None else Factor(factor.symbol, value, "design file", "user")
