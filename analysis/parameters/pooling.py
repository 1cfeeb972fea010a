"""One factor from several campaigns'."""

from typing import Any

import numpy as np

Z_95 = 1.959964


def pooled_mean(values: np.ndarray, variances: np.ndarray) -> tuple[float, float]:
    """A random-effects mean (DerSimonian and Laird) and its 95% half-width.

    The width is the larger of the usual one and that from the sets' own scatter (Hartung and Knapp). If a
    set has no interval, all count equally and only their scatter is known: here t(0.975, 2) / sqrt(3).

    >>> [round(x, 2) for x in pooled_mean(np.array([1.0, 2.0, 3.0]), np.full(3, np.nan))]
    [2.0, 2.48]
    """
    from scipy.special import stdtrit
    from statsmodels.stats.meta_analysis import combine_effects

    if len(values) == 1:
        return float(values[0]), float(Z_95 * np.sqrt(variances[0]))
    t_95 = float(stdtrit(len(values) - 1, 0.975))
    if not (variances > 0).all():
        return float(values.mean()), t_95 * float(values.std(ddof=1) / np.sqrt(len(values)))

    with np.errstate(invalid="ignore", divide="ignore"):
        pooled: Any = combine_effects(values, variances, method_re="dl")
    # Sets that agree better than their own errors allow leave nothing between them, and the effect is a fixed one.
    if pooled.tau2 > 0:
        return float(pooled.mean_effect_re), float(max(Z_95 * pooled.sd_eff_w_re, t_95 * pooled.sd_eff_w_re_hksj))
    return float(pooled.mean_effect_fe), float(max(Z_95 * pooled.sd_eff_w_fe, t_95 * pooled.sd_eff_w_fe_hksj))
