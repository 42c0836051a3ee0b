"""Sampling weights at either level: the pseudo-likelihood, and what is derived from it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import semsyntax as ss
from semsyntax.models.twolevel import by_size, integrated
from tests.advice.following import check
from tests.benchmarks import twolevel_weights as informative
from tests.examples import quietly
from tests.models.twolevel import dense
from tests.models.twolevel.fits import INTERCEPTS, SLOPE, classes, entry, fit, levels, logl
from tests.models.twolevel.test_likelihood import ROUTES, along


def pseudo_log_likelihoods(rows, moments):
    """wⱼ·log Lⱼ from each cluster's stacked cases.

    For p variables, N(y; μ, Σ)^w = N(y; μ, Σ/w)·|2πΣ|^((1 − w)/2)·w^(−p/2).
    """
    width = rows.by_case.shape[1]
    within_cov = moments.within.cov
    no_errors = moments._replace(within=moments.within._replace(cov=0 * within_cov))
    values = []
    for cluster, (y, mean, cov, _) in enumerate(dense.stacked(rows, no_errors)):
        total = 0.0
        start = 0
        for case in np.flatnonzero(rows.cluster == cluster):
            seen = ~np.isnan(rows.by_case[case, :width])
            errors = within_cov[np.ix_(seen, seen)]
            weight = rows.case_weights[case]
            block = slice(start, start + seen.sum())
            cov[block, block] += errors / weight
            total += (1 - weight) / 2 * np.linalg.slogdet(2 * np.pi * errors)[1] - seen.sum() / 2 * np.log(weight)
            start = block.stop
        values.append(total + (stats.multivariate_normal(mean, cov).logpdf(y) if len(y) else 0.0))
    return rows.cluster_weights * np.array(values)


@pytest.mark.parametrize(("route", "design"), ROUTES)
def test_against_the_dense_pseudo_likelihood(route, design):
    rows, moments, directions = dense.random_design(3, *design)
    rng = np.random.default_rng(0)
    rows = replace(rows, case_weights=rng.uniform(0.2, 3, len(rows.by_case)), cluster_weights=rng.uniform(0.2, 3, 6))
    sums = route(rows)
    likelihood = sums.at(moments)
    assert_allclose(-likelihood.value, pseudo_log_likelihoods(rows, moments).sum(), rtol=1e-9)
    scores = dense.differences(lambda s: -pseudo_log_likelihoods(rows, dense.moved(moments, directions, s)), 6)
    assert_allclose(likelihood.scores(directions) * rows.cluster_weights[:, None], scores, rtol=1e-6, atol=1e-6)
    assert_allclose(along(likelihood.gradient, directions), scores.sum(0), rtol=1e-6, atol=1e-6)
    hessian = dense.differences(lambda s: along(sums.at(dense.moved(moments, directions, s)).gradient, directions), 6)
    assert_allclose(likelihood.information(directions, observed=True), hessian, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize(("route", "design"), ROUTES)
def test_whole_weights_repeat_cases_and_clusters(route, design, monkeypatch):
    rows, moments, directions = dense.random_design(4, *design)
    rng = np.random.default_rng(1)
    of_cases = rng.integers(1, 4, len(rows.by_case))
    of_clusters = rng.integers(1, 4, rows.count)
    clusters = np.repeat(np.arange(rows.count), of_clusters)
    members = [np.repeat(np.arange(len(of_cases)), of_cases * (rows.cluster == cluster)) for cluster in clusters]
    repeated = replace(
        rows,
        by_case=rows.by_case[np.concatenate(members)],
        by_cluster=rows.by_cluster[clusters],
        sizes=np.array([len(cases) for cases in members]),
    )
    expected = route(repeated).at(moments)
    # The weights must follow their clusters into the pieces.
    monkeypatch.setattr(by_size, "CHUNK_ELEMENTS", 20)
    monkeypatch.setattr(integrated, "CHUNK_ELEMENTS", 20)
    likelihood = route(replace(rows, case_weights=of_cases, cluster_weights=of_clusters)).at(moments)
    assert_allclose(likelihood.value, expected.value, rtol=1e-10)
    for observed in (False, True):
        information = likelihood.information(directions, observed)
        assert_allclose(information, expected.information(directions, observed), rtol=1e-8, atol=1e-9)


FACTOR = levels("fw =~ y1 + y2 + y3 + y4; fw ~ x1", "fb =~ y1 + y2 + y3 + y4; fb ~ w1")
BOTH = {"sampling_weights": "of_case", "cluster_weights": "of_cluster"}


def weighted_classes():
    data = classes()
    # The covariate has a between part, which the standardized solution must weight.
    data["x1"] += 0.5 * data.w2
    data["of_case"] = np.where(data.score > data.groupby("cls").score.transform("median"), 1.0, 2.0)
    data["of_cluster"] = 1 + (data.climate > 0) + (data.w2 > 0) * 1
    return data


@pytest.mark.parametrize(("model", "missing"), [(FACTOR, False), (FACTOR, True), (SLOPE, False)])
def test_whole_cluster_weights_give_the_results_of_repeated_clusters(model, missing):
    data = weighted_classes()
    if missing:
        data.loc[data.index % 5 == 0, ["y1", "x1"]] = np.nan
        data.loc[data.cls % 9 == 0, "w1"] = np.nan
    repeated = pd.concat([data[data.of_cluster > k].assign(cls=lambda d, k=k: d.cls + 1000 * k) for k in range(3)])
    options = {"sampling_weights": "of_case", "missing": "ml_x" if missing else "listwise"}
    with quietly():
        result = fit(model, data, cluster_weights="of_cluster", **options)
        expected = fit(model, repeated, **options)
    ratio = len(repeated) / len(data)
    assert_allclose(result.parameter_estimates().est, expected.parameter_estimates().est, atol=1e-5)
    assert_allclose(logl(result) * ratio, logl(expected), rtol=1e-9)
    assert_allclose(result.icc().icc, expected.icc().icc, atol=1e-5)
    assert_allclose(result.predict(level=2), expected.predict(level=2).iloc[:120], atol=1e-5)
    assert_allclose(result.standardized_solution().est_std, expected.standardized_solution().est_std, atol=1e-5)
    if model == FACTOR:
        scaled = ["chisq", "baseline_chisq"]
        assert_allclose(result.fit_measures(*scaled) * ratio, expected.fit_measures(*scaled), rtol=1e-5)
        assert_allclose(result.fit_measures("srmr"), expected.fit_measures("srmr"), atol=1e-5)


def test_the_sandwich_follows_its_formula():
    """For y ~ x with a random intercept, from the scaled weights and each cluster's dense log-likelihood."""
    data = weighted_classes().query("cls <= 30")
    result = fit(levels("score ~ x1", "score ~~ score"), data, **BOTH)
    table = result.parameter_estimates()
    names = [("score ~1", 2), ("score ~ x1", 1), ("score ~~ score", 1), ("score ~~ score", 2)]
    theta = np.array([entry(table, *name).est for name in names])
    clusters = [part for _, part in data.groupby("cls")]
    of_clusters = np.array([part.of_cluster.iloc[0] for part in clusters]) / data.of_cluster.mean()

    def by_cluster(theta):
        intercept, slope, within, between = theta
        values = []
        for part in clusters:
            w = part.of_case.to_numpy() / part.of_case.to_numpy().mean()
            residuals = part.score.to_numpy() - intercept - slope * part.x1.to_numpy()
            cov = np.diag(within / w) + between
            # With weights that sum to the cluster's size, the further terms are constant.
            values.append(-(np.linalg.slogdet(cov)[1] + residuals @ np.linalg.solve(cov, residuals)) / 2)
        return of_clusters * np.array(values)

    def scores(theta):
        return dense.differences(lambda step: by_cluster(theta + step), 4, 1e-4)

    bread = np.linalg.inv(dense.differences(lambda step: scores(theta + step).sum(0), 4, 1e-4))
    assert_allclose(scores(theta).sum(0), 0, atol=1e-3)
    errors = np.sqrt(np.diag(bread @ scores(theta).T @ scores(theta) @ bread))
    assert_allclose([entry(table, *name).se for name in names], errors, rtol=1e-4)


def test_the_scaled_test_of_one_restriction_has_the_factor_of_its_wald_test():
    """Both factors are the ratio of the sandwich variance to the plain one, if the restriction holds exactly."""
    data = weighted_classes()
    free = fit(levels("score ~ x1", "score ~ w1"), data, **BOTH)
    with quietly():
        plain = fit(levels("score ~ x1", "score ~ w1"), data, se="standard", **BOTH)
    slope, plain_slope = (entry(each.parameter_estimates(), "score ~ w1", 2) for each in (free, plain))
    fixed = fit(levels("score ~ x1", f"score ~ {slope.est:.10f}*w1"), data, **BOTH)
    assert_allclose(fixed.fit_measures("chisq_scaling_factor"), (slope.se / plain_slope.se) ** 2, rtol=1e-4)


def test_the_units_of_the_weights_do_not_matter():
    data = weighted_classes()
    rescaled = data.assign(of_case=data.of_case * data.cls, of_cluster=data.of_cluster / 7).sample(
        frac=1, random_state=0
    )
    first, second = (fit(FACTOR, each, **BOTH) for each in (data, rescaled))
    columns = ["est", "se"]
    assert_allclose(first.parameter_estimates()[columns], second.parameter_estimates()[columns], atol=1e-6)
    assert_allclose(first.fit_measures(), second.fit_measures(), rtol=1e-5, atol=1e-7)


def test_equal_weights_give_the_unweighted_mlr_fit():
    result = fit(FACTOR, classes().assign(w=3.0), sampling_weights="w")
    expected = fit(FACTOR, estimator="MLR")
    assert_allclose(result.parameter_estimates().se, expected.parameter_estimates().se, rtol=1e-8)
    assert_allclose(result.fit_measures(), expected.fit_measures(), rtol=1e-8)


def test_a_column_is_read_by_its_level_and_the_summary_says_so():
    data = weighted_classes()
    alone = fit(INTERCEPTS, data, sampling_weights="of_cluster")
    named = fit(INTERCEPTS, data, cluster_weights="of_cluster")
    assert_allclose(alone.parameter_estimates().se, named.parameter_estimates().se, rtol=1e-10)
    assert "'of_cluster' (constant within clusters)" in str(alone.summary())
    assert "'of_case', scaled to sum to each cluster's size" in str(
        fit(INTERCEPTS, data, sampling_weights="of_case").summary()
    )


def test_groups_are_weighted_each_by_itself():
    data = weighted_classes().assign(half=lambda d: d.cls % 2)
    data["of_cluster"] *= 1 + 9 * data.half
    table = fit(SLOPE, data, group="half", **BOTH).parameter_estimates()
    for half, part in data.groupby("half"):
        alone = fit(SLOPE, part, **BOTH).parameter_estimates()
        assert_allclose(table[table.group == half][["est", "se"]], alone[["est", "se"]], atol=1e-5)


def test_the_bootstrap_keeps_the_weights():
    data = informative.slope_sample(np.random.default_rng(0), 100, 10)
    options = {"sampling_weights": "w1", "cluster_weights": "w2"}
    model = levels("y ~ x", "y ~ z")
    sandwich = entry(fit(model, data, **options).parameter_estimates(), "y ~1", 2)
    result = fit(model, data, se="bootstrap", bootstrap=60, seed=1, **options)
    drawn = entry(result.parameter_estimates(), "y ~1", 2)
    assert drawn.se == pytest.approx(sandwich.se, rel=0.25)
    # Draws without the weights would lie about 7 standard errors higher.
    assert (drawn.ci_lower + drawn.ci_upper) / 2 == pytest.approx(sandwich.est, abs=sandwich.se)


def test_weights_remove_the_bias_of_informative_sampling():
    data = informative.slope_sample(np.random.default_rng(0), 500, 40)
    table = fit(informative.SLOPE, data, sampling_weights="w1", cluster_weights="w2").parameter_estimates()
    for name, truth in informative.TRUTH[informative.SLOPE].items():
        assert abs(entry(table, *name).est - truth) < 3 * entry(table, *name).se
    assert entry(fit(informative.SLOPE, data).parameter_estimates(), "y ~1", 2).est > 1.5


def test_an_overall_weight_is_noticed():
    data = weighted_classes().assign(overall=lambda d: d.of_case * d.of_cluster, ones=1)
    data["w3"] = data.groupby("cls")["overall"].transform("mean")
    call = partial(fit, INTERCEPTS, data, sampling_weights="overall")
    ways = tuple(partial(call, cluster_weights=name) for name in ("of_cluster", "w3", "ones"))
    check("as those of an overall weight do", call, ways)
    assert logl(ways[0]()) == pytest.approx(logl(fit(INTERCEPTS, data, **BOTH)))


def test_variable_weights_in_small_clusters_are_noticed():
    """The weights are noise here, so the unweighted fit shows the bias that the warning states."""
    rng = np.random.default_rng(0)
    data = informative.slope_sample(rng, 2000, 4).assign(w1=rng.choice([1, 4], 8000))
    call = partial(fit, levels("y ~~ y", "y ~~ y"), data, cluster_weights="w2")
    check("too small, by about 10%", partial(call, sampling_weights="w1"), (call,))
    with quietly():
        with_weights, without = (call(**options).icc().within[0] for options in ({"sampling_weights": "w1"}, {}))
    assert 1 - with_weights / without == pytest.approx(0.10, abs=0.02)


def test_a_dominant_cluster_is_noticed():
    data = classes().assign(w=lambda d: np.where(d.cls == 3, 119, 1))
    # (119 + 119)²/(119² + 119) = 3.97.
    with pytest.warns(ss.SemWarning, match="120 clusters count as about 4.0 of"):
        fit(INTERCEPTS, data, cluster_weights="w")


def test_cases_of_zero_weight_are_dropped():
    data = weighted_classes()
    data.loc[data.index % 7 == 0, "of_case"] = 0
    data.loc[data.cls % 7 == 0, "of_cluster"] = 0
    kept = data.query("of_case > 0 and of_cluster > 0")
    assert logl(fit(INTERCEPTS, data, **BOTH)) == pytest.approx(logl(fit(INTERCEPTS, kept, **BOTH)))


@pytest.mark.parametrize(
    ("model", "column", "words"),
    [
        (INTERCEPTS, "of_case", "varies within clusters"),
        (INTERCEPTS, "w1", "is negative"),
        ("score ~ x1", "of_cluster", "level"),
    ],
)
def test_faulty_cluster_weights(model, column, words):
    with pytest.raises(ss.SemError, match=words):
        fit(model, weighted_classes(), cluster_weights=column)
