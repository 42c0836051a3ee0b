"""Two-level populations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import semsyntax as ss
from tests.models.twolevel.fits import SLOPE, classes, fitted, levels

POPULATION = levels(
    "f =~ 1*a + 0.8*b + 0.6*c; f ~ rv('s')*x; x ~ 2*1",
    "g =~ 1*a + 0.9*b + 1.1*c; s ~ 0.3*w + 0.5*1; s ~~ 0.2*s; g ~ 0.4*w; a ~ 3*1",
)
MODEL = levels("f =~ a + b + c; f ~ rv('s')*x", "g =~ a + b + c; s + g ~ w; g ~~ 0*s")
TRUE = {"f=~b": 0.8, "f=~c": 0.6, "g=~b": 0.9, "g=~c": 1.1, "s~w": 0.3, "s~1": 0.5, "s~~s": 0.2, "g~w": 0.4, "a~1": 3}


def truth(table):
    return [TRUE.get(name, float("~~" in name)) for name in table.lhs + table.op + table.rhs]


def test_a_large_sample_gives_the_population_back():
    data = ss.simulate(POPULATION, 20_000, cluster_size=10, seed=1)
    table = ss.sem(MODEL, data, cluster="cluster").parameter_estimates().query("free")
    assert (np.abs(table.est - truth(table)) < 3.5 * table.se).all()


def test_a_study_knows_the_true_values_and_tests_a_slope():
    fixed = levels("f =~ a + b + c; f ~ x", "g =~ a + b + c; g ~ w")
    study = ss.monte_carlo(POPULATION, MODEL, 600, cluster_size=10, restricted=fixed, replications=5, seed=1, n_jobs=1)
    table = study.parameters.query("model == 'model'")
    assert_allclose(table.true, truth(table), atol=1e-5)
    difference = study.statistics.query("model == 'difference'")
    assert (difference.df == 2).all() and (difference.pvalue < 0.001).all()


def test_sizes_groups_and_missing_values():
    data = ss.simulate(POPULATION, [12, 5], cluster_size=[2, 3], seed=1)
    assert data.groupby("cluster").size().tolist() == [2, 3, 2, 3, 2, 2, 3]
    assert data.groupby("group").cluster.nunique().tolist() == [5, 2]
    data = ss.simulate(POPULATION, 4000, cluster_size=4, missing_rate=0.3, latent_kurtosis={"s": 1}, seed=1)
    assert_allclose(data[["a", "w"]].isna().mean(), 0.3, atol=0.04)
    assert set(data.groupby("cluster").w.count()) == {0, 4}


def test_a_fit_keeps_its_clusters():
    sizes = ss.simulate(fitted(SLOPE), seed=1).groupby("cluster").size()
    assert sizes.tolist() == classes().groupby("cls").size().tolist()


@pytest.mark.parametrize(
    ("population", "options", "words"),
    [
        (POPULATION, {}, "needs cluster_size="),
        (POPULATION, {"cluster_size": 0}, "cluster_size"),
        (POPULATION, {"cluster_size": []}, "cluster_size is empty"),
        (POPULATION, {"cluster_size": 5, "skewness": 1}, "latent_skewness"),
        (POPULATION + "; a ~~ -1*a", {"cluster_size": 5}, "negative variance, as a has at level 2"),
        ("y ~ 0.5*x", {"cluster_size": 5}, "for a two-level population"),
    ],
)
def test_refusals(population, options, words):
    with pytest.raises(ss.SpecificationError, match=words):
        ss.simulate(population, 100, **options)


def test_a_binary_variable_at_both_levels_warns_and_the_advice_keeps_it_binary():
    data = ss.simulate(levels("y ~ 0.4*x", "y ~ 0.5*x"), 600, cluster_size=10, seed=1)
    data["x"] = (data.x > 0).astype(float)
    fit = ss.sem(levels("y ~ x", "y ~ x"), data, cluster="cluster")
    with pytest.warns(ss.SemWarning, match="two values of x.*level 1 only, and its cluster mean"):
        ss.simulate(fit, seed=1)

    data["share"] = data.groupby("cluster").x.transform("mean")
    fit = ss.sem(levels("y ~ x", "y ~ share"), data, cluster="cluster")
    assert set(ss.simulate(fit, seed=1).x) == {0, 1}
