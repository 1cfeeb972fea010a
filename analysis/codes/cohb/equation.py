"""CO in the blood: the Coburn-Forster-Kane equation, with the constants of Ye and Zhang 2012, table 4.

    d[COHb]/dt = V_CO/V_b + (P_ICO - [COHb] P_O2 / (M ([O2Hb]max - [COHb]))) / (V_b B)
    B = 1/D_L + (P_B - P_H2O)/V_A

The constants are for an adult at rest at sea level.
"""

from collections.abc import Iterable

OXYGEN_PRESSURE_PA = 13_329.0
HALDANE_RATIO = 218.0
DIFFUSION_ML_MIN_PA = 0.225
BLOOD_ML = 5500.0
BAROMETRIC_PA = 101_300.0
VAPOUR_PA = 6265.0
RESTING_BREATH_ML_MIN = 6000.0
OWN_CO_ML_MIN = 0.007
START_PCT = 0.8  # 4.1
BACKGROUND_MG_M3 = 6.0  # 4.2
# The paper leaves these two out; with them its tables 3 and 5 are reproduced.
CAPACITY_ML_ML = 0.2
CO_DENSITY_KG_M3 = 1.145


def cohb_series_pct(
    concentrations_mg_m3: Iterable[float], step_min: float, breath_ml_min: float = RESTING_BREATH_ML_MIN
) -> list[float]:
    """Saturation after each step, by the midpoint rule. It changes over hours, so steps of minutes are exact enough.

    >>> round(cohb_series_pct([23.0] * 60, 1.0)[-1], 3)  # table 3 prints 1.21
    1.217
    """
    resistance = BLOOD_ML * (1 / DIFFUSION_ML_MIN_PA + (BAROMETRIC_PA - VAPOUR_PA) / breath_ml_min)

    def rate(bound: float, inhaled_pa: float) -> float:
        back_pa = bound * OXYGEN_PRESSURE_PA / (HALDANE_RATIO * max(CAPACITY_ML_ML - bound, 1e-3))
        return OWN_CO_ML_MIN / BLOOD_ML + (inhaled_pa - back_pa) / resistance

    bound, series = START_PCT / 100 * CAPACITY_ML_ML, []
    for mg_m3 in concentrations_mg_m3:
        inhaled_pa = mg_m3 * 1e-6 / CO_DENSITY_KG_M3 * BAROMETRIC_PA
        bound += step_min * rate(bound + step_min / 2 * rate(bound, inhaled_pa), inhaled_pa)
        series.append(100 * bound / CAPACITY_ML_ML)
    return series
