"""Our estimators against statsmodels', on cases that both can do."""

import numpy as np
import pytest
from scipy import sparse
from statsmodels.regression.linear_model import GLSAR, OLS, WLS, yule_walker
from statsmodels.robust.norms import TukeyBiweight
from statsmodels.robust.robust_linear_model import RLM
from statsmodels.sandbox.regression.gmm import IV2SLS
from statsmodels.stats.meta_analysis import combine_effects

from tunnelef.analysis.factors.class_factors import ClassFactor
from tunnelef.analysis.factors.regression import (
    MAX_ORDER,
    InstrumentedFit,
    NuisanceTerms,
    condition_number,
    least_squares,
    robust_coefficients,
    whitening_matrix,
    with_collinearity,
)
from tunnelef.analysis.parameters.trends import pooled_mean

ROWS = 400
UNWEIGHTED = sparse.eye_array(ROWS, format="csr")


@pytest.fixture
def noisy():
    """y = 2 x1 - 0.5 x2, where x is seen with noise and z is an independent look at it."""
    rng = np.random.default_rng(3)
    true = rng.normal(5, 1, (ROWS, 2))
    x, z = true + rng.normal(0, 0.5, (2, ROWS, 2))
    return true @ [2, -0.5] + rng.normal(0, 0.1, ROWS), x, z


def test_whitening_of_an_unbroken_series_is_glsars():
    residuals = np.convolve(np.random.default_rng(1).normal(size=ROWS + 4), [1, 0.8, 0.5, 0.3, 0.1], "valid")
    weights, sigma = yule_walker(residuals, MAX_ORDER, method="mle", demean=False, result_object=False)
    theirs = GLSAR(residuals, rho=weights).whiten(residuals) * np.sqrt(np.mean(residuals**2)) / sigma
    assert (whitening_matrix(residuals, np.arange(ROWS)) @ residuals)[MAX_ORDER:] == pytest.approx(theirs)


def test_whitening_does_not_look_across_a_gap():
    slots = np.append(np.arange(200), np.arange(300, 500))
    matrix = whitening_matrix(np.sin(slots / 5), slots).toarray()
    assert not matrix[200:, :200].any() and matrix[199, 198] and matrix[201, 200]


def test_instruments_give_two_stage_least_squares(noisy):
    y, x, z = noisy
    ours = InstrumentedFit(x, z, UNWEIGHTED).coefficients(y)
    assert ours == pytest.approx(IV2SLS(y, x, z).fit().params)
    assert abs(ours[0] - 2) < 0.1 < abs(OLS(y, x).fit().params[0] - 2)


def test_a_drift_is_as_if_its_columns_were_fitted(noisy):
    y, x, z = noisy
    steps = np.eye(4)[np.arange(ROWS) // 100]
    seen = steps * np.linspace(1, 2, ROWS)[:, None]
    fit = InstrumentedFit(x, z, UNWEIGHTED, NuisanceTerms(sparse.csr_array(steps), sparse.csr_array(seen)))
    theirs = IV2SLS(y, np.hstack([x, steps]), np.hstack([z, seen])).fit().params
    assert fit.coefficients(y) == pytest.approx(theirs[:2], rel=1e-5)
    assert fit.nuisance_part(y - x @ theirs[:2]) == pytest.approx(steps @ theirs[2:], rel=1e-5)


def test_leaving_out_a_group_is_fitting_the_rest(noisy):
    y, x, z = noisy
    groups = np.arange(ROWS) // 50
    rest = groups != 3
    without = InstrumentedFit(x, z, UNWEIGHTED).without_each(y, groups)
    assert without.loc[3].to_numpy() == pytest.approx(IV2SLS(y[rest], x[rest], z[rest]).fit().params)


def test_the_non_negative_fit_drops_the_negative_class(noisy):
    y, x, _ = noisy
    fit = InstrumentedFit(x, x, UNWEIGHTED)
    assert fit.non_negative(fit.coefficients(y), 2) == pytest.approx([OLS(y, x[:, 0]).fit().params[0], 0])


def test_variance_inflation_is_statsmodels_uncentred_one(noisy):
    _, x, _ = noisy
    ours = with_collinearity([ClassFactor("a", "ok"), ClassFactor("b", "ok")], x)
    assert ours[0].vif == pytest.approx(1 / (1 - OLS(x[:, 0], x[:, 1]).fit().rsquared))


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize("has_twin_columns", [False, True])
def test_weighted_least_squares(noisy, has_twin_columns):
    y, x, z = noisy
    x = x[:, [0, 1, 1]] if has_twin_columns else x
    ours = least_squares(y, x, weights=z[:, 0])
    theirs = WLS(y, x, weights=z[:, 0]).fit()
    assert ours.estimate == pytest.approx(theirs.params)
    assert np.column_stack([ours.ci_low, ours.ci_high]) == pytest.approx(theirs.conf_int())


def test_the_robust_fit_passes_over_outliers_as_tukeys_biweight_does():
    rng = np.random.default_rng(5)
    x = rng.uniform(1, 9, (ROWS, 2))
    y = x @ [2, 0.5] + rng.normal(0, 0.1, ROWS) + 30 * (np.arange(ROWS) < 40)
    theirs = RLM(y, x, M=TukeyBiweight()).fit().params
    assert robust_coefficients(y, x) == pytest.approx(theirs, abs=5e-4)
    assert abs(OLS(y, x).fit().params - theirs).max() > 0.1


@pytest.mark.parametrize("spread", [1.0, 1e-2, 1e-4])
def test_the_condition_number_is_that_of_the_singular_values(noisy, spread):
    _, x, _ = noisy
    x = np.column_stack([x[:, 0], 1000 * (x[:, 0] + spread * x[:, 1])])
    assert condition_number(x) == pytest.approx(np.linalg.cond(x / np.linalg.norm(x, axis=0)), rel=1e-4)


def test_a_pooled_mean_is_dersimonian_and_lairds():
    values, variances = np.array([1.0, 2.4, 1.7, 3.1]), np.array([0.04, 0.2, 0.09, 0.3])
    theirs = combine_effects(values, variances, method_re="dl")
    half_width = max(1.96 * theirs.sd_eff_w_re, 3.1824 * theirs.sd_eff_w_re_hksj)  # t(0.975, 3)
    assert theirs.tau2 > 0
    assert pooled_mean(values, variances) == pytest.approx((theirs.mean_effect_re, half_width), rel=1e-4)

    with np.errstate(invalid="ignore"):
        agreeing = combine_effects(values, 100 * variances, method_re="dl")
    assert agreeing.tau2 < 0
    expected = agreeing.mean_effect_fe, 1.96 * agreeing.sd_eff_w_fe
    assert pooled_mean(values, 100 * variances) == pytest.approx(expected, rel=1e-4)
