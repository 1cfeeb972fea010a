"""A number with its source, and how far it can be trusted."""

from collections.abc import Iterable
from typing import NamedTuple

# Strongest first. `user` ranks above the last two so that an override cannot hide them.
EVIDENCE = ("printed", "derived", "user", "carried", "extrapolated")
DOUBTFUL = EVIDENCE[-2:]


class Factor(NamedTuple):
    """A term is the product of its factors, each to its `power`: -1 divides, and 0 only records a setting."""

    symbol: str
    value: float
    source: str
    evidence: str
    power: int = 1

    @property
    def divisor(self) -> "Factor":
        return self._replace(power=-1)

    @property
    def recorded(self) -> "Factor":
        return self._replace(power=0)


def given(symbol: str, value: float, source: str = "design file") -> Factor:
    """A fact of the design or of arithmetic, such as a length. It weakens no result."""
    return Factor(symbol, value, source, "printed")


def product(factors: Iterable[Factor]) -> float:
    value = 1.0
    for factor in factors:
        value *= factor.value**factor.power
    return value


def weakest(levels: Iterable[str]) -> str:
    """The weakest of some evidence levels.

    >>> weakest(["printed", "carried", "user"])
    'carried'
    """
    return max(set(levels), key=EVIDENCE.index, default="printed")


def overridden(factor: Factor, value: float | None) -> Factor:
    """The code's factor, unless the user gave one."""
    return factor if value is None else Factor(factor.symbol, value, "design file", "user")
