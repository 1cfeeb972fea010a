"""Carrying an emission from one year to another."""

from .evidence import Factor, weakest


def reduction_factor(rate_pct: Factor, years: float, *also: Factor) -> Factor:
    """(1 - rate) ** years. It is as weak as its rate and `also` its base year; going back in time extrapolates.

    >>> round(reduction_factor(Factor("rate", 2.0, "", "printed"), 23).value, 2)  # Chai et al. 2026, table 9
    0.63
    """
    levels = [rate_pct.evidence]
    if rate_pct.value:
        levels += [factor.evidence for factor in also]
    if rate_pct.value and years < 0:
        levels.append("extrapolated")
    source = f"(1 - {rate_pct.value:g}%)^{years:g}: {rate_pct.source}"
    evidence = weakest(levels) if years else "printed"
    return Factor("reduction", (1 - rate_pct.value / 100) ** years, source, evidence, lookups=rate_pct.lookups)
