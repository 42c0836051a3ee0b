"""ICC, R² and standardized estimates beside covariates at level 1, and the warnings about outcomes at level 1 only."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from semsyntax.models.twolevel.checks import _cluster_test, level_1_outcome_notes
from semsyntax.models.twolevel.clusters import clustered_cases
from semsyntax.models.twolevel.levels import Variables
from semsyntax.models.twolevel.standardized import _critical_root
from tests.advice.following import check, said, sem
from tests.benchmarks import standardized_level
from tests.examples import quietly
from tests.models.twolevel.fits import entry, fit, levels

SLOPE = levels("y ~ rv('s')*x", "y + s ~ w; y ~~ s")


@cache
def schools(count=80, size=8):
    """x varies between the schools, partly with w, and has a random slope. z varies within them only."""
    rng = np.random.default_rng(1)
    cls = np.repeat(np.arange(count), size)
    w, between, slope, intercept, of_m, of_f = rng.normal(size=(6, count))[:, cls]
    within, z, error, m, f, *errors = rng.normal(size=(8, len(cls)))
    x = 0.5 * w + between + within
    y = 0.4 * w + 0.7 * intercept + (0.6 + 0.2 * w + 0.3 * slope) * x + 0.3 * z + error
    f = f + of_f + (0.5 + 0.4 * slope) * z
    items = {f"y{k}": f + 0.6 * own + rng.normal(0, 0.4, count)[cls] for k, own in enumerate(errors, 1)}
    data = pd.DataFrame({"cls": cls, "w": w, "x": x, "z": z, "y": y, "m": 0.5 * z + of_m + m, **items})
    means = data.groupby("cls").transform("mean")
    return data.assign(mean_x=means.x, xc=x - means.x, mc=data.m - means.m, only_within=0.5 * x + m)


def anova(data, name):
    """The ML variances within and between clusters of one size."""
    by_cluster = data.groupby("cls")[name]
    within = by_cluster.var().mean()
    return within, by_cluster.mean().var(ddof=0) - within / by_cluster.size().mean()


def r_squared(result):
    return result.r_squared().set_index(["variable", "level"]).r2


@pytest.mark.parametrize("within", ["y ~ x", "y ~ xc + z", "y ~ rv('s')*x", "y ~ x + w", "y ~ only_within"])
def test_the_icc_is_that_of_the_analysis_of_variance_beside_any_covariate(within):
    found = fit(levels(within, "y ~~ y"), schools()).icc().iloc[0]
    assert_allclose(found[["within", "between"]].tolist(), anova(schools(), "y"), rtol=1e-6)


def test_the_icc_allows_for_values_that_are_missing_by_a_covariate():
    data = schools().assign(y=schools().y.mask(schools().x > 0.8))
    found = fit(levels("y ~ x + w", "y ~~ y"), data, missing="ml").icc().iloc[0]
    decomposed = fit(levels("y ~ x", "y ~ x + w"), data, missing="ml").icc().iloc[0]
    assert found.icc == pytest.approx(decomposed.icc, rel=1e-5)


def test_r_squared_has_the_variances_of_rights_and_sterba():
    data = schools()
    result = fit(SLOPE, data)
    table = result.parameter_estimates()
    names = "y ~ w", "s ~ w", "s ~1", "y ~~ y", "s ~~ y", "s ~~ s"
    y_on_w, s_on_w, slope, of_y, of_both, of_s = (entry(table, name, 2).est for name in names)
    error = entry(table, "y ~~ y", 1).est
    x_within, x_between = anova(data, "x")
    mean, of_w = data.x.mean(), data.w.var(ddof=0)
    slope += s_on_w * data.w.mean()
    slope_variance = of_s + s_on_w**2 * of_w
    within = (slope**2 + slope_variance) * x_within + error
    effect = y_on_w + mean * s_on_w
    residual = of_y + 2 * mean * of_both + mean**2 * of_s
    between = effect**2 * of_w + (slope**2 + slope_variance) * x_between + residual
    between += 2 * effect * slope * data.x.cov(data.w, ddof=0)
    assert_allclose(r_squared(result)["y"], [1 - error / within, 1 - residual / between], rtol=1e-6)
    standardized = result.standardized_solution()
    assert entry(standardized, "y ~ w", 2).est_std == pytest.approx(effect * np.sqrt(of_w / between))
    correlation = (of_both + mean * of_s) / np.sqrt(residual * of_s)
    assert entry(standardized, "s ~~ y", 2).est_std == pytest.approx(correlation)


@pytest.mark.parametrize("fixed_x", [True, False])
def test_a_single_path_is_the_root_of_r_squared_within(fixed_x):
    result = fit(levels("y ~ x", "y ~~ y"), schools(), fixed_x=fixed_x)
    table, shares = result.standardized_solution(), r_squared(result)["y"]
    assert entry(table, "y ~ x", 1).est_std ** 2 == pytest.approx(shares[1])
    assert entry(table, "x ~~ x", 1).est_std == pytest.approx(1)
    estimates = result.parameter_estimates()
    explained = entry(estimates, "y ~ x", 1).est ** 2 * np.array(anova(schools(), "x"))
    residual = [entry(estimates, "y ~~ y", level).est for level in (1, 2)]
    assert_allclose(shares, explained / (explained + residual), rtol=1e-6)


@pytest.mark.parametrize("name", ["x", "z"])
def test_the_contextual_model_has_the_r_squared_of_the_centred_one(name):
    means = schools().groupby("cls")[name].transform("mean")
    data = schools().assign(mean=means, centred=schools()[name] - means)
    raw, centred = (fit(levels(f"y ~ {each}", "y ~ mean"), data) for each in (name, "centred"))
    assert_allclose(r_squared(raw), r_squared(centred), rtol=1e-5)


def test_a_cluster_covariate_is_standardized_alike_at_either_level():
    lower, upper = fit(levels("y ~ xc + w", "y ~~ y"), schools()), fit(levels("y ~ xc", "y ~ w"), schools())
    assert_allclose(r_squared(lower), r_squared(upper), rtol=1e-5)
    found, expected = (entry(each.standardized_solution(), "y ~ w", k) for k, each in enumerate((lower, upper), 1))
    assert_allclose([found.est_std, found.se], [expected.est_std, expected.se], rtol=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        SLOPE,
        levels("y ~ x + z", "y ~ w"),
        levels("y ~ rv('s')*x", "y ~~ s; m ~ y + s"),
        levels("y ~ rv('s')*x", "y ~ s"),
        levels("f =~ 2*y1 + a*y2 + b*y3; f ~ rv('s')*z", "g =~ 2*y1 + a*y2 + b*y3; g + s ~ w; g ~~ s"),
    ],
)
def test_the_standardized_solution_depends_on_no_origin_or_unit(model):
    data = schools().assign(m=schools().groupby("cls").m.transform("mean"))
    moved = data.assign(x=10 * data.x + 30, z=data.z / 10 - 0.2, w=data.w + 5)
    first, second = (fit(model, each).standardized_solution().query("op != '~1'") for each in (data, moved))
    assert_allclose(first[["est_std", "se"]], second[["est_std", "se"]], atol=2e-5)


def test_r_squared_with_a_cross_level_product_depends_on_no_origin():
    near, far = (fit(levels("y ~ z + z:w", "y ~ w"), schools().assign(z=schools().z + origin)) for origin in (0, 5))
    assert_allclose(r_squared(near), r_squared(far), rtol=1e-6)


def test_a_variable_that_covaries_with_a_covariate_loses_its_share_of_the_between_part():
    covarying, regressed = (
        fit(levels(f"y ~ m + x; m {op} x", "y ~ m"), schools(), fixed_x=False) for op in ("~~", "~")
    )
    assert r_squared(covarying)["y", 1] == pytest.approx(r_squared(regressed)["y", 1], rel=1e-5)


def test_a_covariate_without_a_between_part_is_taken_as_the_model_has_it():
    result = fit(levels("y ~ z", "y ~~ y"), schools())
    explained = entry(result.parameter_estimates(), "y ~ z", 1).est ** 2 * schools().z.var(ddof=0)
    error = entry(result.parameter_estimates(), "y ~~ y", 1).est
    assert r_squared(result).tolist() == pytest.approx([explained / (explained + error)])


@pytest.mark.parametrize("within", ["y ~ x + m; m ~ x", "y ~ x + z + x:z"])
def test_standardized_direct_effects_are_those_of_the_standardized_solution(within):
    result = fit(levels(within, "y ~ w" + "; m ~ w" * ("m" in within)), schools())
    effects = result.effects(standardized=True).query("effect == 'direct'")
    for name, level in [("y ~ w", 2), ("y ~ x", 1)][: 2 - (":" in within)]:
        found, expected = entry(effects, name, level), entry(result.standardized_solution(), name, level)
        assert_allclose([found.est, found.se], [expected.est_std, expected.se], rtol=1e-4)


def test_each_group_is_decomposed_alone():
    data = schools().assign(half=schools().cls % 2)
    model = levels("y ~ x", "y ~ w")
    apart = [fit(model, rows).r_squared().r2 for _, rows in data.groupby("half")]
    assert_allclose(fit(model, data, group="half").r_squared().r2, np.concatenate(apart), rtol=1e-5)


@pytest.mark.parametrize(("between_df", "within_df"), [(29, 30), (99, 900)])
def test_the_largest_root_of_one_covariate_is_tested_at_no_more_than_the_level(between_df, within_df):
    assert 5e-5 < stats.beta.sf(_critical_root(1, between_df, within_df), between_df / 2, within_df / 2) < 1e-3


def test_the_test_of_cluster_intercepts_is_that_of_dummy_variables():
    data = schools().iloc[3:80]
    dummies = pd.get_dummies(data.cls).to_numpy(float)
    restricted = np.column_stack([np.ones(len(data)), data.x, data.w, dummies * data[["z"]].to_numpy()])
    designs = restricted, np.column_stack([restricted, dummies])
    squares = [((data.y - each @ np.linalg.lstsq(each, data.y, rcond=None)[0]) ** 2).sum() for each in designs]
    df = [len(data) - np.linalg.matrix_rank(each) for each in designs]
    ratio = (squares[0] - squares[1]) / (df[0] - df[1]) / (squares[1] / df[1])
    found = _cluster_test(data.y.to_numpy(), data[["x", "w"]].to_numpy(), data[["z"]].to_numpy(), data.cls.to_numpy())
    assert_allclose(found, [ratio, stats.f.sf(ratio, df[0] - df[1], df[1])])


def two_level(within, between, data=None, **options):
    return sem(levels(within, between), schools() if data is None else data, **{"cluster": "cls"} | options)


def test_advice_on_a_clustered_mediator():
    ways = [two_level("y ~ m; m ~ z", f"m ~~ m; {paths}") for paths in ("y ~ m", "y ~~ m")]
    check("Add 'm ~~ m' at level 2", two_level("y ~ m; m ~ z", "y ~~ y"), ways)
    items = "f =~ y1 + y2 + y3"
    ways = [two_level(items, "y1 ~~ y1; y2 ~~ y2; y3 ~~ y3; g =~ y1 + y2 + y3")]
    check("Add 'y2 ~~ y2; y3 ~~ y3' at level 2", two_level(items, "y1 ~~ y1"), ways)


def test_advice_on_centred_variables():
    uncentred = two_level("y ~ m; m ~ z", "y ~ m")
    check("explains mc at level 1 only", two_level("y ~ mc; mc ~ z", "y ~~ y"), [uncentred])
    check("use the uncentred variable at both levels", two_level("y ~ mc; mc ~ z", "y ~ mc"), [uncentred])
    check("take it out of level 2", two_level("y ~ mc", "y ~ mc"), [two_level("y ~ mc", "y ~~ y")])


@pytest.mark.parametrize("options", [{}, {"fixed_x": False}])
def test_an_outcome_that_is_clustered_only_through_its_covariate_gets_no_warning(options):
    assert not said(two_level("y ~ only_within; only_within ~ x", "y ~~ y", **options))


def test_an_outcome_that_is_clustered_only_through_its_slope_gets_no_warning():
    data = schools()
    x = data.z + 2
    rng = np.random.default_rng(2)
    y = rng.normal(size=80)[data.cls] * x + rng.normal(size=len(x))
    assert not said(two_level("y ~ rv('s')*x", "s ~ w", data.assign(x=x, y=y)))


def test_clustering_too_slight_to_matter_gets_no_warning():
    rng = np.random.default_rng(1)
    cluster = np.repeat(np.arange(20_000), 2)
    error, intercepts = rng.normal(size=len(cluster)), rng.normal(size=20_000)[cluster]
    for sd, warnings in ((0.18, 0), (0.4, 1)):
        rows = clustered_cases(Variables((), ("y",)), (error + sd * intercepts)[:, None], np.bincount(cluster))
        assert len(level_1_outcome_notes(rows, ["y"], [], [], "")) == warnings


def test_correct_models_are_hardly_ever_warned_of_and_wrong_ones_mostly():
    rates = pd.DataFrame(standardized_level.warnings(np.random.default_rng(seed)) for seed in range(40)).mean()
    is_wrong = rates.index.str.contains("ICC|centred")
    assert rates[~is_wrong].mean() < 0.01
    assert rates[is_wrong].min() > 0.7


def test_a_constant_outcome_gets_one_warning():
    with quietly():
        problems = fit(levels("y + w ~ z", "y ~~ y"), schools()).problems
    assert sum("w" in problem.replace("'", " ").split() for problem in problems) == 1


@pytest.mark.parametrize(
    ("words", "before", "after"),
    [
        ("add 'x ~~ x' at level 1", ("y ~ z", "y ~ x"), ("y ~ z; x ~~ x", "y ~ x")),
        ("take it out of level 1", ("y ~ z + w", "y ~ w"), ("y ~ z", "y ~ w")),
        ("It belongs at level 2", ("y ~ z; w ~ z", "y ~~ y"), ("y ~ z", "y ~~ w")),
        (
            "Define it with =~ at level 2 too",
            ("f =~ y1 + y2 + y3", "f ~ w"),
            ("f =~ y1 + y2 + y3", "f =~ y1 + y2 + y3; f ~ w"),
        ),
        ("Keep one", ("y ~ rv('s')*x + rv('t')*x", "y ~~ y"), ("y ~ rv('s')*x", "y ~~ y")),
        ("as in 's ~ a*1'", ("y ~ rv('s')*x + a*x", "y ~~ y"), ("y ~ rv('s')*x", "y ~~ y; s ~ a*1")),
        ("give it a name of its own", ("f =~ y + m; y ~ rv('f')*x", "y ~~ m"), ("y ~ rv('s')*x", "y ~~ y")),
        ("its cluster mean, as a column", ("y ~ rv('s')*x", "y ~ x"), ("y ~ rv('s')*x", "y ~ mean_x")),
    ],
)
def test_advice_on_the_levels_of_variables(words, before, after):
    check(words, two_level(*before), [two_level(*after)])


def test_advice_on_headings_and_groups():
    right = [two_level("y ~ x", "y ~~ y")]
    for model in ("y ~ rv('s')*x", "level: 1; y ~ x", "level: 3; y ~ x; level: 4; y ~~ y"):
        check("below 'level: 1'", sem(model, schools(), cluster="cls"), right)
    check("Move it below one", sem("y ~ x; level: 1; y ~~ y; level: 2; y ~~ y", schools(), cluster="cls"), right)
    data = schools().assign(girl=np.arange(len(schools())) % 2)
    ways = [two_level("y ~ x + girl", "y ~~ y", data)]
    check("as a covariate at level 1", two_level("y ~ x", "y ~~ y", data, group="girl"), ways)
