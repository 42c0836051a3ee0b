"""Covariates at both levels, the test of level 2, and random slopes on the boundary or at a far origin."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import semsyntax as ss
from tests.examples import differences, quietly
from tests.models.twolevel.fits import classes, entry, fit, levels, logl

SLOPE = levels("y ~ rv('s')*x", "y ~~ s")
UNEQUAL = [1] * 30 + [2] * 30 + [500] * 2


def slopes(seed, sizes, sd=0.5):
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    x = rng.normal(size=len(cluster))
    intercept, slope = (rng.normal(size=(len(sizes), 2)) * [0.7, sd])[cluster].T
    y = intercept + (0.5 + slope) * x + rng.normal(size=len(cluster))
    return pd.DataFrame({"cls": cluster, "x": x, "y": y})


def rich_slopes():
    """With a second slope, a level-2 covariate, and y as a factor with the indicators a, b and c."""
    rng = np.random.default_rng(5)
    data = slopes(1, [10] * 60)
    w, of_z, *parts = rng.normal(size=(5, 60))[:, data.cls]
    z, *errors = rng.normal(size=(4, len(data)))
    y = data.y + 0.3 * w * data.x + 0.5 * of_z * z
    items = {name: y + 0.6 * part + error for name, part, error in zip("abc", parts, errors, strict=True)}
    return data.assign(y=y, z=z, w=w, **items)


def estimate(result, name, level=2):
    return entry(result.parameter_estimates(), name, level)[["est", "se"]].to_numpy(float)


def test_the_between_slope_has_the_standard_error_of_two_wishart_matrices():
    """In clusters of one size the slope is (Bxy − Wxy)/(Bxx − Wxx), for independent B and W."""
    rng, count, size = np.random.default_rng(1), 100, 5
    cluster = np.repeat(np.arange(count), size)
    between, within = rng.normal(0, 0.45, count), rng.normal(size=count * size)
    y = (1.2 * between + rng.normal(0, 0.4, count))[cluster] + 0.1 * within + rng.normal(0, 0.7, count * size)
    data = pd.DataFrame({"x": between[cluster] + within, "y": y})
    means = data.groupby(cluster).mean()
    deviations = data.to_numpy() - means.to_numpy()[cluster]
    b = size * np.cov(means.T, bias=True)
    w = deviations.T @ deviations / (count * (size - 1))
    slope = (b - w)[0, 1] / (b - w)[0, 0]
    u = np.array([-slope, 1.0])
    variance = sum((m[0, 0] * (u @ m @ u) + (m[0] @ u) ** 2) / df for m, df in ((b, count), (w, count * (size - 1))))
    result = fit(levels("y ~ x", "y ~ x"), data.assign(cls=cluster))
    assert_allclose(estimate(result, "y ~ x"), [slope, np.sqrt(variance) / (b - w)[0, 0]], rtol=1e-4)


@pytest.mark.parametrize("options", [{"estimator": "MLR"}, {"group": "sector"}, {"missing": "ml_x"}])
def test_a_covariate_at_both_levels_gives_the_inference_of_a_random_one(options):
    data = classes()
    if "missing" in options:
        data = data.assign(m=data.m.mask(data.index % 4 == 0), w1=data.w1.mask(data.cls % 3 == 0))
    model = levels("score ~ a*m + x1", "score ~ b*m + w1") + "\ncontextual := b - a"
    with quietly():
        tables = [fit(model, data, fixed_x=fixed, **options).parameter_estimates() for fixed in (True, False)]
    fixed, random = (table.query("op in ('~', ':=')")[["est", "se"]] for table in tables)
    assert_allclose(fixed, random, rtol=1e-4)


def test_the_moments_of_a_covariate_at_both_levels_do_not_count_in_npar():
    """These are lavaan's counts."""
    result = fit(levels("fw =~ y1 + y2 + y3; fw ~ x1 + m", "fb =~ y1 + y2 + y3; fb ~ m + w1"))
    assert result.fit_measures("npar", "df", "baseline_df").tolist() == [19, 8, 18]


def test_the_scaling_factor_of_level_2_is_that_of_the_cluster_means():
    """In clusters of one size, with level 1 saturated, the scores of Σ_B less those of Σ_W test one covariance."""
    rng, count, size = np.random.default_rng(2), 60, 6
    cluster = np.repeat(np.arange(count), size)
    values = rng.standard_t(5, (count, 2))[cluster] + rng.normal(size=(count * size, 2)) @ [[1, 0.5], [0, 1]]
    data = pd.DataFrame(values, columns=["a", "b"]).assign(cls=cluster)
    result = fit(levels("a ~~ b", "a ~~ 0*b"), data, estimator="MLR")
    within, between = (np.asarray(result.implied()[level].cov) for level in (1, 2))
    of_means = between + within / size
    means = values.reshape(count, size, 2).mean(1)
    products = (values - means[cluster]).prod(1).reshape(count, size).sum(1) / (size - 1)
    terms = (means - means.mean(0)).prod(1) - products / size

    def variance(cov):
        return cov[0, 0] * cov[1, 1] + cov[0, 1] ** 2

    normal = variance(of_means) + variance(within) / (size - 1) / size**2
    factor = np.mean(terms**2) / normal
    assert result.fit_measures(level=2)["chisq_scaling_factor"] == pytest.approx(factor, rel=1e-5)
    index = result.modification_indices().query("level == 2 and op == '~~'").iloc[0]
    assert index.mi / index.mi_robust == pytest.approx(factor, rel=1e-5)


def test_the_unrestricted_scaling_factor_counts_directions_without_curvature():
    """With nearly equal cluster means, no variance between clusters has curvature. Each counts as under normality."""
    rng, count, size = np.random.default_rng(4), 400, 4
    cluster = np.repeat(np.arange(count), size)
    values = rng.normal(size=(count, size, 2))
    values -= 0.7 * values.mean(1, keepdims=True)
    data = pd.DataFrame(values.reshape(-1, 2), columns=["a", "b"]).assign(cls=cluster)
    with quietly():
        result = fit(levels("a ~~ 0*b", "a ~~ 0*a; b ~~ 0*b"), data, estimator="MLR")
    # Of the 8 moments, 3 are at level 1 and 3 at level 2. The scores of the 2 means have 0.3² of their variance.
    assert 8 * result.fit_measures("scaling_factor_h1").iloc[0] == pytest.approx(6.2, abs=0.8)


def test_the_scaling_factor_of_level_2_is_1_for_normal_data_missing_at_random():
    rng, count = np.random.default_rng(3), 3000
    cluster = np.repeat(np.arange(count), 2)
    values = rng.normal(size=(count, 2))[cluster] + rng.normal(size=(2 * count, 2)) @ [[1, 0.8], [0, 0.6]]
    data = pd.DataFrame(values, columns=["a", "b"]).assign(cls=cluster)
    data["b"] = data.b.mask(data.a.abs() > 1.0)
    result = fit(levels("a ~~ b", "a ~~ 0*b"), data, estimator="MLR", missing="ml")
    assert result.fit_measures(level=2)["chisq_scaling_factor"] == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(("seed", "of_lme4"), [(1, -1600.457), (6, -1579.687)])
def test_the_maximum_on_the_boundary_is_that_of_lme4(seed, of_lme4):
    result = fit(SLOPE, slopes(seed, UNEQUAL), bounds="pos_var", rstarts=0)
    assert logl(result) == pytest.approx(of_lme4, abs=2e-3)
    assert abs(entry(result.standardized_solution(), "s ~~ y", 2).est_std) == pytest.approx(1, abs=1e-8)


def test_a_likelihood_without_a_maximum_ends_on_the_boundary_and_says_so():
    data = slopes(1, UNEQUAL)
    with pytest.warns(ss.SemWarning, match="on the boundary: y and s correlate perfectly.*bounds='pos_var'"):
        result = fit(SLOPE, data.assign(x=data.x + 2000), rstarts=0)
    assert logl(result) == pytest.approx(-1600.457, abs=2e-3)


def test_a_slope_without_variance_is_a_fixed_slope():
    data = slopes(2, [3] * 12 + [60], sd=0)
    with quietly():
        result = fit(levels("y ~ rv('s')*x", "y ~~ y"), data, rstarts=0)
        fixed = fit(levels("y ~ x", "y ~~ y"), data)
    assert result.admissible and "the variance of s is 0" in result.problems[0]
    assert_allclose(estimate(result, "s ~1"), estimate(fixed, "y ~ x", level=1), rtol=1e-5)


def test_the_boundary_may_have_a_higher_maximum_than_the_interior():
    """lme4 ends there, with a small variance of the slope."""
    rng = np.random.default_rng(6)
    cluster = np.repeat(np.arange(len(UNEQUAL)), UNEQUAL)
    x, z = rng.normal(size=(2, len(cluster)))
    intercept, slope, w = (rng.normal(size=(len(UNEQUAL), 3)) * [0.7, 0.5, 1])[cluster].T
    y = intercept + (0.5 + slope + 0.2 * w) * x + 0.3 * z + rng.normal(size=len(cluster))
    data = pd.DataFrame({"cls": cluster, "x": x, "z": z, "w": w, "y": y})
    result = fit(levels("y ~ rv('s')*x + z", "y + s ~ w; y ~~ s"), data, bounds="pos_var", rstarts=0)
    assert np.sqrt(estimate(result, "s ~~ s")[0]) == pytest.approx(0.078808, rel=1e-2)


def test_standard_errors_on_the_boundary_are_those_of_the_model_of_that_rank():
    data = slopes(1, UNEQUAL)
    result = fit(SLOPE, data, bounds="pos_var", rstarts=0)
    of_rank_1 = fit(levels("y ~ rv('s')*x", "y ~ s; y ~~ 0*y"), data, rstarts=0)
    for name in ("s ~1", "s ~~ s"):
        assert_allclose(estimate(result, name), estimate(of_rank_1, name), rtol=1e-3)


def test_the_barrier_has_the_right_derivatives():
    from semsyntax.models.twolevel.boundary import _BarrierLoss, _linked_effects

    point = fit(SLOPE, slopes(1, [8] * 60))._fitted.point
    loss = _BarrierLoss(point.loss, _linked_effects(point.loss.model), 0.01)
    at = loss.at(point.theta)
    assert_allclose(at.gradient, differences(lambda theta: loss.at(theta).value, point.theta), atol=1e-7)
    assert_allclose(at.hessian(), differences(lambda theta: loss.at(theta).gradient, point.theta), atol=1e-6)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (SLOPE, {"estimator": "MLR"}),
        (levels("y ~ rv('s')*x + rv('t')*z", "y + s + t ~ w; y ~~ s + t; s ~~ t"), {}),
        (levels("f =~ a + l*b + k*c; f ~ rv('s')*x", "g =~ a + l*b + k*c; g ~~ s"), {}),
        (levels("y ~ rv('s')*x; a ~ k*y", "a ~ k*y; y ~~ s"), {}),
        (levels("y ~ rv('s')*x", "y ~ s"), {}),
        (levels("y ~ rv('s')*x", "y ~~ s; w ~ y + s"), {"rstarts": 0}),
    ],
)
def test_origins_and_units_do_not_change_a_random_slope(model, options):
    data = rich_slopes()
    near = fit(model, data, **options)
    far = fit(model, data.assign(x=1000 * (data.x + 2000), z=data.z - 1e4, w=data.w + 2000), **options)
    assert logl(far) - logl(near) == pytest.approx(0, abs=1e-5)
    assert_allclose(1e6 * estimate(far, "s ~~ s"), estimate(near, "s ~~ s"), rtol=1e-4)
    ours, plain = (each.predict(level=2) for each in (far, near))
    assert_allclose(1000 * ours.s, plain.s, atol=1e-4)
    intercept = "y" if "y" in plain else "g"
    moved = plain[intercept] - 2000 * plain.s + 1e4 * plain.get("t", 0.0)
    assert_allclose(ours[intercept] - ours[intercept].mean(), moved - moved.mean(), atol=0.05)


def test_a_far_origin_keeps_the_paths_that_the_model_leaves_out():
    """w predicts the slope and not the intercept at x = 0, which ties its two effects at x = 20."""
    data = rich_slopes()
    with quietly():
        far = fit(levels("y ~ rv('s')*x", "s ~ w; y ~~ s"), data.assign(x=data.x + 20))
    tied = fit(levels("y ~ rv('s')*x", "s ~ a*w; y ~ b*w; y ~~ s; b == 20*a"), data)
    assert logl(far) == pytest.approx(logl(tied), abs=1e-6)


def test_the_slope_of_an_uncentred_covariate_covaries_with_the_intercept():
    data = slopes(1, [8] * 60)
    shifted = data.assign(x=data.x + 4)
    with pytest.warns(ss.SemWarning, match="'x' is not centred, so 'y ~~ s' was added"):
        result = fit(levels("y ~ rv('s')*x", "y ~~ y"), shifted)
    assert_allclose(estimate(result, "s ~~ s"), estimate(fit(SLOPE, data), "s ~~ s"), rtol=1e-4)
    assert logl(fit(levels("y ~ rv('s')*x", "y ~~ 0*s"), shifted)) < logl(result) - 1


def test_a_slope_may_be_alone_at_level_2():
    data = rich_slopes()
    with quietly():
        alone, beside = (fit(levels("y ~ rv('s')*x", between), data) for between in ("s ~~ s", "s ~ 0*w"))
    assert logl(alone) == pytest.approx(logl(beside), abs=1e-6)
    assert "Random Slopes" in str(alone.summary())
