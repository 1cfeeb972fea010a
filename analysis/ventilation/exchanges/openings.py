"""The rise of static pressure at a shaft's openings, from a momentum balance.

The text of JTJ 026.1-1999 that we hold ends before its own formulas. The two coefficients are inferred from one
published design, Wuchiba (Shi and Cheng 2007, tables 9 and 10), whose six rises they give within 0.02 Pa.
"""

EXHAUST_MOMENTUM, SUPPLY_MOMENTUM = 0.9, 1.0


def exhaust_rise_pa(
    before_m3_s: float, exhaust_m3_s: float, opening_m_s: float, area_m2: float, density_kg_m3: float
) -> float:
    """rho (v_before^2 - v_after^2 - K_e Q_e v_e / A), where v_e is the opening's speed along the tunnel.

    >>> round(exhaust_rise_pa(396.6, 169.2, 3.50, 63.96, 1.2), 2)  # Wuchiba, right bore, 2028
    20.97
    """
    before_m_s, after_m_s = before_m3_s / area_m2, (before_m3_s - exhaust_m3_s) / area_m2
    taken_out = EXHAUST_MOMENTUM * exhaust_m3_s * opening_m_s / area_m2
    return density_kg_m3 * (before_m_s**2 - after_m_s**2 - taken_out)


def supply_rise_pa(
    before_m3_s: float, supply_m3_s: float, opening_m_s: float, area_m2: float, density_kg_m3: float
) -> float:
    """rho (v_before^2 - v_after^2 + K_b Q_b v_b / A), where v_b is the opening's speed along the tunnel.

    >>> round(supply_rise_pa(0.0, 100.0, 25.0, 50.0, 1.2), 1)  # 1.2 * (0 - 4 + 50)
    55.2
    """
    before_m_s, after_m_s = before_m3_s / area_m2, (before_m3_s + supply_m3_s) / area_m2
    brought_in = SUPPLY_MOMENTUM * supply_m3_s * opening_m_s / area_m2
    return density_kg_m3 * (before_m_s**2 - after_m_s**2 + brought_in)
