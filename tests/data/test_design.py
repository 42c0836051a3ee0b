"""The survey design's variance, against sums written out case by case."""

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from semsyntax.data.design import GroupDesign, SurveyDesign

CLUSTERS = {
    "none": [None, None],
    "apart": [np.array([7, 3, 3, 7, 9, 9]), np.array([1, 1, 8, 8, 1])],
    "shared": [np.array([7, 3, 3, 7, 9, 9]), np.array([9, 1, 1, 7, 4])],
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("layout", CLUSTERS)
def test_variance_sums_over_pairs_of_cases_in_one_unit(layout, weighted):
    rng = np.random.default_rng(1)
    values = [rng.normal(size=(size, 3)) for size in (6, 5)]
    groups = [
        GroupDesign(len(rows), rng.uniform(0.5, 2, len(rows)) if weighted else None, clusters)
        for rows, clusters in zip(values, CLUSTERS[layout], strict=True)
    ]
    terms = []
    for group, rows in zip(groups, values, strict=True):
        count = len(set(group.clusters)) if layout != "none" else None
        for case, row in enumerate(rows):
            term = row * (group.weights[case] if weighted else 1)
            terms.append((group.clusters[case], term * np.sqrt(count / (count - 1))) if count else (len(terms), term))
    expected = sum(np.outer(a, b) for first, a in terms for second, b in terms if first == second)
    design = SurveyDesign(groups)
    np.testing.assert_allclose(design.variance(values), expected)
    np.testing.assert_allclose(design.variance(np.concatenate(values)), expected)
    assert design.shares_clusters == (layout == "shared")
    assert design.unit_count == len({unit for unit, _ in terms})


def test_groups_that_clusters_connect_are_resampled_together():
    clusters = [[5, 6, 5], [1, 2], [9, 6], [9, 8]]
    units = SurveyDesign([GroupDesign(len(labels), clusters=np.array(labels)) for labels in clusters]).sampling_units()
    assert units.stratum_of_group == [0, 1, 0, 0]
    assert units.counts == [4, 2]
    assert [cases.tolist() for cases in units.unit_of_case] == [[0, 1, 0], [0, 1], [3, 1], [3, 2]]


@pytest.mark.parametrize("options", [{"estimator": "MLR"}, {"estimator": "MLM"}, {"missing": "ml"}])
def test_difference_of_slopes_in_shared_weighted_clusters_agrees_with_r_survey(options):
    """The figures are those of the interaction in svyglm(y ~ x*g, svydesign(~c, weights = ~w))."""
    rng = np.random.default_rng(3)
    cluster = np.repeat(np.arange(60), 8)
    x, _ = rng.normal(size=(2, 480))
    data = pd.DataFrame({"c": cluster, "x": x, "w": rng.uniform(0.3, 3, 480), "g": rng.integers(2, size=480)})
    slopes, intercepts = rng.normal(size=(2, 60))
    data["y"] = (0.5 + slopes[cluster] / 2) * x + intercepts[cluster] + rng.normal(size=480)
    data.loc[::8, "g"] = 0
    data.loc[7::8, "g"] = 1
    fit = ss.sem("y ~ c(a, b)*x; d := b - a", data, group="g", cluster="c", sampling_weights="w", **options)
    difference = fit.parameter_estimates().iloc[-1]
    np.testing.assert_allclose([difference["est"], difference["se"]], [0.337860680, 0.163478229], rtol=1e-6)
