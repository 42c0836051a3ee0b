"""Two-level models with latent products."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import semsyntax as ss
from tests.models.twolevel.fits import levels
from tests.models.twolevel.products import (
    CLUSTER_MEASURES,
    MEASURES,
    between_products_loglik,
    estimates,
    sample,
    within_products_loglik,
)

DATA = sample(30, 6, 1, fh=0.3, fx=0.2, fw=0.25, slope_sd=0.5)
CROSS_LEVEL = "y ~ f + h + x + f:w"


@cache
def fitted(within, between="y ~ w", **options):
    return fit(within, between, DATA, **options)


def fit(within, between, data, **options):
    return ss.sem(levels(f"{MEASURES}; {within}", between), data, cluster="cluster", **options)


def loglik(fit):
    return fit.fit_measures("logl").item()


@pytest.mark.parametrize("within", ["y ~ f + h + x + f:h", "y ~ f + h + rv('s')*x + f:x + f:w"])
def test_products_at_level_1_have_the_dense_likelihood(within):
    model = fitted(within)
    assert loglik(model) == pytest.approx(within_products_loglik(estimates(model), DATA).sum(), abs=2e-3)


@pytest.mark.parametrize("within", ["y ~ f + h", "y ~ f + h + f:g"])
def test_products_of_factors_at_level_2_have_the_dense_likelihood(within):
    data = sample(40, 4, 1, fg=0.3, gk=0.3)
    model = fit(within, f"{CLUSTER_MEASURES}; y ~ g + k + g:k", data)
    assert loglik(model) == pytest.approx(between_products_loglik(estimates(model), data), abs=2e-3)


def test_weights_and_missing_values_give_the_dense_likelihood_at_its_maximum():
    rng = np.random.default_rng(2)
    of_clusters = rng.uniform(0.5, 2, 30)
    data = DATA.assign(weight=rng.uniform(0.6, 1.4, len(DATA)), cluster_weight=of_clusters[DATA.cluster])
    for name in ("a2", "b1", "y"):
        data.loc[rng.random(len(data)) < 0.1, name] = np.nan
    model = fit(CROSS_LEVEL, "y ~ w", data, missing="ml", sampling_weights="weight", cluster_weights="cluster_weight")
    of_cases = (data.weight / data.groupby("cluster").weight.transform("mean")).to_numpy()

    def dense(est):
        return of_clusters @ within_products_loglik(est, data, of_cases) / of_clusters.mean()

    assert loglik(model) == pytest.approx(dense(estimates(model)), abs=2e-3)
    ahead, behind = estimates(model), estimates(model)
    ahead["y~f:w"] += 1e-4
    behind["y~f:w"] -= 1e-4
    assert abs(dense(ahead) - dense(behind)) / 2e-4 < 0.02


@pytest.mark.parametrize("estimator", ["ML", "MLR"])
def test_a_coefficient_of_zero_gives_the_linear_fit(estimator):
    linear = fitted("y ~ f + h + rv('s')*x", estimator=estimator)
    restricted = fitted("y ~ f + h + rv('s')*x + 0*f:w", estimator=estimator)
    assert loglik(restricted) == pytest.approx(loglik(linear), abs=1e-4)
    for column in ("est", "se", "est_std"):
        expected = pd.Series(estimates(linear, column))
        assert_allclose(pd.Series(estimates(restricted, column))[expected.index], expected, atol=1e-4)
    assert_allclose(restricted.predict(), linear.predict(), atol=1e-4)
    assert_allclose(restricted.predict(level=2), linear.predict(level=2), atol=1e-4)
    assert_allclose(restricted.icc().icc, linear.icc().icc)


def test_the_likelihood_ratio_test_and_the_summary():
    model, linear = fitted(CROSS_LEVEL), fitted("y ~ f + h + x")
    test = ss.compare(model, linear).iloc[1]
    assert (test.df_diff, test.nesting) == (1, "nested")
    assert test.chisq_diff == pytest.approx(2 * (loglik(model) - loglik(linear)))
    assert "adaptive Gauss-Hermite" in fitted("y ~ f + h + x + f:h").summary(standardized=True).to_text()


def test_groups_without_equalities_are_separate_fits():
    other = sample(25, 5, 2, fw=-0.2)
    data = pd.concat([DATA.assign(half=0), other.assign(half=1, cluster=other.cluster + 30)])
    separate = loglik(fitted(CROSS_LEVEL)) + loglik(fit(CROSS_LEVEL, "y ~ w", other))
    assert loglik(fit(CROSS_LEVEL, "y ~ w", data, group="half")) == pytest.approx(separate, abs=2e-3)


def test_simple_slopes_across_the_levels():
    model = fitted("y ~ b*f + h + x + c*f:w; at_two := b + 2*c")
    expected = model.parameter_estimates().query("op == ':='")[["est", "se"]]
    assert_allclose(model.simple_slopes(at=[2]).table[["est", "se"]], expected, rtol=1e-5)


def test_a_cross_level_product_is_standardized_as_the_same_random_slope():
    data = DATA.assign(x=DATA.x + 0.4)
    between = "g =~ c1 + c2 + c3; y ~ g"
    product = ss.sem(levels("y ~ x + x:g", between), data, cluster="cluster")
    slope = ss.sem(levels("y ~ rv('s')*x", f"{between}; s ~ g; s ~~ 0*s; y ~~ 0*s"), data, cluster="cluster")
    assert loglik(product) == pytest.approx(loglik(slope), abs=1e-4)
    for name in ("y~~y", "y~g.2", "y~~y.2"):
        assert estimates(product, "est_std")[name] == pytest.approx(estimates(slope, "est_std")[name], abs=1e-4)


def test_standardized_products_use_the_variances_of_each_level():
    model = fitted("y ~ f + h + f:h + f:w")
    est, standardized = estimates(model), estimates(model, "est_std")
    f, h, covariance = est["f~~f"], est["h~~h"], est["f~~h"]
    w = DATA.w.var(ddof=0)
    slope = est["y~f"] + est["y~f:w"] * DATA.w.mean()
    linear = slope**2 * f + est["y~h"] ** 2 * h + 2 * slope * est["y~h"] * covariance
    total = linear + est["y~f:h"] ** 2 * (f * h + covariance**2) + est["y~f:w"] ** 2 * f * w + est["y~~y"]
    assert standardized["y~f"] == pytest.approx(slope * np.sqrt(f / total))
    assert standardized["y~f:h"] == pytest.approx(est["y~f:h"] * np.sqrt(f * h / total))
    assert standardized["y~f:w"] == pytest.approx(est["y~f:w"] * np.sqrt(f * w / total))
    assert model.r_squared().query("variable == 'y' and level == 1").r2.item() == pytest.approx(1 - est["y~~y"] / total)

    model = fit("y ~ f + h", f"{CLUSTER_MEASURES}; y ~ g + k + g:k", sample(40, 4, 1, gk=0.3))
    est, standardized = estimates(model), estimates(model, "est_std")
    g, k, covariance = est["g~~g.2"], est["k~~k.2"], est["g~~k.2"]
    linear = est["y~g.2"] ** 2 * g + est["y~k.2"] ** 2 * k + 2 * est["y~g.2"] * est["y~k.2"] * covariance
    total = linear + est["y~g:k.2"] ** 2 * (g * k + covariance**2) + est["y~~y.2"]
    assert standardized["y~g:k.2"] == pytest.approx(est["y~g:k.2"] * np.sqrt(g * k / total))
    assert standardized["y~~y.2"] == pytest.approx(est["y~~y.2"] / total)


def test_a_clustered_covariate_in_a_product_is_standardized_once_it_is_centred():
    data = DATA.assign(x=DATA.x + DATA.true_g)
    with pytest.raises(ss.EstimationError, match=r"\(x\) that vary between clusters. Centre"):
        fit("y ~ f + x + f:x", "y ~ w", data).standardized_solution()
    means = data.groupby("cluster").x.transform("mean")
    centred = fit("y ~ f + x + f:x", "y ~ w + mean_x", data.assign(x=data.x - means, mean_x=means))
    assert centred.r_squared().r2.between(0, 1).all()


def test_what_cannot_be_standardized_is_rejected():
    with pytest.raises(ss.EstimationError, match="affects a part of a product"):
        fitted("h ~ f + f:w; y ~ f + h + h:x + x").standardized_solution()
    model = fit("y ~ f + h + f:g", f"{CLUSTER_MEASURES}; y ~ g + k + g:k", sample(40, 4, 1, fg=0.3, gk=0.3))
    with pytest.raises(ss.EstimationError, match="product at level 2 beside"):
        model.r_squared()


def test_a_product_of_level_2_cannot_stand_at_level_1():
    with pytest.raises(ss.SpecificationError, match="all its parts are at level 2"):
        fit("y ~ f + g:w", "g =~ c1 + c2 + c3; y ~ g + w", DATA)


def advice(message):
    return re.search(r"Write '(.*?)' at level 2", message)[1]


def test_the_advice_on_a_variance_of_zero_works():
    data = sample(40, 6, 3, fw=0.2)
    within = "y ~ f + h + rv('s')*x + f:w"
    with pytest.warns(ss.SemWarning):
        model = fit(within, "y ~ w", data)
    assert not model.converged
    line = advice(" ".join(model.problems))
    assert line == "s ~~ 0*s"
    assert loglik(fit(within, f"y ~ w; {line}", data)) == pytest.approx(
        loglik(fit(CROSS_LEVEL, "y ~ w", data)), abs=1e-3
    )


def test_the_advice_on_too_many_dimensions_works():
    data = sample(25, 5, 4, fh=0.2)
    for name in ("a1", "a2", "a3", "b1", "b2", "b3"):
        data[name] += data.true_g
    between = "g =~ a1 + a2 + a3 + b1 + b2 + b3; y ~ w"
    with pytest.raises(ss.SpecificationError, match="past the limit") as error:
        fit("y ~ f + h + f:h", between, data)
    assert fit("y ~ f + h + f:h", f"{between}; {advice(str(error.value))}", data).converged


def test_a_skewed_factor_in_a_product_warns():
    data = DATA.copy()
    data[["a1", "a2", "a3"]] += data[["true_f"]].to_numpy() ** 2
    with pytest.warns(ss.SemWarning, match="clearly skewed: f "):
        fit(CROSS_LEVEL, "y ~ w", data)


def test_a_large_sample_recovers_the_true_coefficients():
    data = sample(300, 6, 5, fx=0.2, fw=0.25, gk=0.3)
    model = fit("y ~ f + h + x + f:x + f:w", f"{CLUSTER_MEASURES}; y ~ w + g + k + g:k", data, estimator="MLR")
    est, se = estimates(model), estimates(model, "se")
    for name, truth in {"y~f": 0.5, "y~f:x": 0.2, "y~f:w": 0.25, "y~g:k.2": 0.3, "y~~y.2": 0.36}.items():
        assert abs(est[name] - truth) < 3 * se[name] < 0.2


@pytest.mark.parametrize(
    "within", ["y ~ f + 0.1*h + x + f:w", "y ~ f + 0.1*h + rv('s')*x", "y ~ f + 0.1*h + clustered"]
)
def test_a_standardized_expected_change_has_the_units_of_the_standardized_solution(within):
    shifts = np.random.default_rng(2).normal(size=len(DATA))[pd.factorize(DATA.cluster)[0]]
    data = DATA.assign(clustered=DATA.x + shifts)
    result = fit(within, "y ~ w", data)
    path = "lhs == 'y' and op == '~' and rhs == 'h'"
    change = result.modification_indices().query(path).iloc[0]
    standardized = result.standardized_solution().query(path)["est_std"].iloc[0]
    assert change.sepc_all / change.epc == pytest.approx(standardized / 0.1)


def test_a_standardized_summary_says_where_the_slopes_of_the_parts_are_taken():
    result = fitted(CROSS_LEVEL)
    assert "For the parts of f:w, a standardized slope" in str(result.summary(standardized=True))
    assert "For the parts of" not in str(result.summary())
