"""The yearly rate at which emissions fell."""


def annual_reduction_pct(emission: float, base_emission: float, years: float) -> float | None:
    """100 (1 - (q / q_base) ** (1 / years)); none when no time has passed or nothing is emitted.

    >>> round(annual_reduction_pct(0.79, 10.5, 23), 1)  # Chai et al. 2026, table 8, CO
    10.6
    """
    if years <= 0 or emission <= 0:
        return None
    return 100 * (1 - (emission / base_emission) ** (1 / years))
