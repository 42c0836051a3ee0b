"""Standardized exploratory solutions do not depend on the items' units."""

import numpy as np
import pytest

import semsyntax as ss
from semsyntax.models.exploratory.rotation import arranged

PUPILS = ss.datasets.holzinger_swineford()
ITEMS = PUPILS.filter(regex="^x")
# x3 is reverse-keyed, so in its large units it would outweigh x1 and x2 in the sign of their factor.
KEYED = PUPILS.assign(x3=-PUPILS.x3)
RESCALED = KEYED.assign(x3=50 * KEYED.x3, x9=100 * KEYED.x9, x4=KEYED.x4 / 20)
BLOCK = f'efa("a")*f1 + efa("a")*f2 + efa("a")*f3 =~ {" + ".join(ITEMS)}'


def assert_same_solution(first, second):
    columns = ["est_std", "se"]
    np.testing.assert_allclose(
        first.standardized_solution()[columns], second.standardized_solution()[columns], atol=1e-4
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rotation": "promax"},
        {"rotation": "varimax", "rotation_args": {"order_lv_by": "sumofsquares"}},
        {"estimator": "ULS"},
        {"estimator": "ULSMV", "rotation": "none"},
        {"nfactors": 1, "rotation_args": {"std_ov": False}, "ov_names": ["x1", "x2", "x3"]},
    ],
)
def test_efa(options):
    options = {"nfactors": 3, "ov_names": list(ITEMS), **options}
    assert_same_solution(ss.efa(KEYED, **options), ss.efa(RESCALED, **options))


@pytest.mark.parametrize("options", [{}, {"group": "school"}, {"group": "school", "group_equal": "loadings"}])
def test_esem(options):
    fits = [ss.sem(f"{BLOCK}; f1 + f2 + f3 ~ sex", data, rotation="oblimin", **options) for data in (KEYED, RESCALED)]
    assert_same_solution(*fits)


def test_uls_minimizes_the_squared_residual_correlations():
    loadings = ss.efa(RESCALED, 3, ov_names=list(ITEMS), estimator="ULS", rotation="none").loadings().to_numpy()
    residuals = RESCALED[ITEMS.columns].corr().to_numpy() - loadings @ loadings.T
    np.fill_diagonal(residuals, 0)
    np.testing.assert_allclose(residuals @ loadings, 0, atol=1e-6)


def test_a_correlation_matrix_gives_the_standardized_solution_of_the_rows():
    fit = ss.efa(sample_cov=ITEMS.corr(), sample_nobs=301, nfactors=3, correlation=True)
    table = fit.parameter_estimates().query("free and op != '~*~'")
    wanted = ss.efa(ITEMS, 3).standardized_solution().loc[table.index]
    np.testing.assert_allclose(table[["est", "se"]], wanted[["est_std", "se"]], atol=1e-6)


def test_a_correlation_structure_keeps_residual_variances_at_or_above_zero():
    correlations = ITEMS[["x1", "x2", "x3"]].corr()
    correlations[:] = [[1, 0.8, 0.7], [0.8, 1, 0.4], [0.7, 0.4, 1]]
    with pytest.warns(ss.SemWarning, match="x1 is at its bound of zero"):
        fit = ss.efa(sample_cov=correlations, sample_nobs=200, correlation=True)
    np.testing.assert_allclose(fit.loadings().f1, [1, 0.8, 0.7], atol=1e-5)


@pytest.mark.parametrize(("share", "order"), [(0.79, [0, 1]), (0.81, [1, 0])])
def test_only_loadings_of_four_fifths_of_the_largest_set_the_order(share, order):
    loadings = np.array([[1, 0], [0, 1], [0, 0], [share, 0]])
    np.testing.assert_array_equal(arranged(loadings, np.eye(2), "index", reflect=True), np.eye(2)[:, order])


EXACT_TARGET = [[1, 0, 0], [1, 1, 1], [1, 1, 1], [0, 1, 0], [1, 1, 1], [1, 1, 1], [0, 0, 1], [1, 1, 1], [1, 1, 1]]


@pytest.mark.parametrize(
    ("options", "count"),
    [({"rotation": "target", "rotation_args": {"target": EXACT_TARGET}}, 6), ({"rotation": "bigeomin"}, 2)],
)
def test_zeros_that_follow_from_the_criterion_are_not_tested(options, count):
    items = ss.datasets.holzinger_swineford().filter(regex="^x") * np.logspace(-4, 4, 9)
    fit = ss.efa(items, 3, **options)
    estimates = fit.parameter_estimates()
    is_zero = estimates["est"] == 0
    assert is_zero.sum() == count
    assert estimates["pvalue"].isna().equals(is_zero | ~estimates["free"])
    assert fit.standardized_solution()["pvalue"][is_zero].isna().all()
