"""A number with its source, and how far it can be trusted."""

from collections.abc import Iterable
from typing import NamedTuple

# Strongest first. `user` ranks above the last two so that an override cannot hide them.
EVIDENCE = ("printed", "derived", "user", "carried", "extrapolated")
DOUBTFUL = EVIDENCE[-2:]


class Lookup(NamedTuple):
    """A place in one of a code's tables."""

    code: str
    table: str
    key: tuple[str | float, ...]

    @property
    def name(self) -> str:
        """As the user writes it under `confirmed`.

        >>> Lookup("", "f_iv_smoke", (80.0, 1.98)).name, Lookup("", "constants", ("jam_length_m",)).name
        ('f_iv_smoke 80 1.98', 'jam_length_m')
        """
        parts = [part if isinstance(part, str) else f"{part + 0.0:g}" for part in self.key]
        return " ".join(parts if self.table == "constants" else [self.table, *parts])


class Factor(NamedTuple):
    """A term is the product of its factors, each to its `power`: -1 divides, and 0 only records a setting."""

    symbol: str
    value: float
    source: str
    evidence: str
    power: int = 1
    # The look-ups in the codes' tables that went into it.
    lookups: tuple[Lookup, ...] = ()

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


def lookups_in(factors: Iterable[Factor]) -> tuple[Lookup, ...]:
    return tuple(dict.fromkeys(lookup for factor in factors for lookup in factor.lookups))


def overridden(factor: Factor, value: float | None) -> Factor:
    """The code's factor, unless the user gave one."""
    return factor if value is None else Factor(factor.symbol, value, "design file", "user")
