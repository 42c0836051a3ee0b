import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import semsyntax as ss
from tests.results.diagnostics.fits import LIKERT, THREE, TWO, data, named, quiet

SCALAR = {"group": "school", "group_equal": ["loadings", "intercepts"]}
LABELLED = "visual =~ x1 + a*x2 + b*x3\ntextual =~ x4 + b*x5 + a*x6\nspeed =~ x7 + b*x8 + d*x9\nd == a^2"


@pytest.mark.parametrize(
    ("estimator", "joint", "ninth"),
    [("ML", 46.95603, 19.1925), ("GLS", 45.69351, 23.33876), ("WLS", 48.70625, 6.60238)],
)
def test_scalar_invariance_against_lavtestscore(estimator, joint, ninth):
    test = quiet(THREE, "holzinger", estimator=estimator, **SCALAR).score_test()
    assert_allclose([test.stat, test.table.stat[9]], [joint, ninth], rtol=1e-4)
    # Three of the 15 constraints only identify the latent means: the configural model has 12 df less.
    assert (len(test.table), test.df, test.robust) == (15, 12, False)


def test_written_constraints_and_labels_against_lavtestscore():
    assert_allclose(quiet(LABELLED, "holzinger").score_test().table.stat, [1.378, 0.359, 0.019, 0.077], atol=6e-4)


@pytest.mark.parametrize(
    ("release", "numbers"),
    [(1, [1]), ("d == a^2", [1]), ("b", [2, 3]), ("speed =~ x8", [3]), (["a", 1], [4, 1]), (range(1, 3), [1, 2])],
)
def test_ways_to_name_a_constraint(release, numbers):
    test = quiet(LABELLED, "holzinger").score_test(release=release)
    assert (test.table.index.tolist(), test.df) == (numbers, len(numbers))
    if len(numbers) == 1:
        assert test.stat == pytest.approx(test.table.stat.item())


def test_generalized_test_against_the_dense_formula():
    rows = data("holzinger")
    fit = quiet(THREE, rows, estimator="MLM")
    z = rows[fit.implied().cov.columns].to_numpy()
    z, (i, j) = z - z.mean(0), np.triu_indices(9)
    products, sigma = z[:, i] * z[:, j], fit.implied().cov.to_numpy()
    weight = np.linalg.inv(sigma[i][:, i] * sigma[j][:, j] + sigma[i][:, j] * sigma[j][:, i])
    delta = fit.jacobian().to_numpy()
    added = np.array([(i == 6) & (j == 7), (i == 1) & (j == 6)], dtype=float)
    reach = added @ (weight - weight @ delta @ np.linalg.solve(delta.T @ weight @ delta, delta.T @ weight))
    score = reach @ (products.mean(0) - sigma[i, j])
    expected = len(z) * score @ np.linalg.solve(reach @ np.cov(products.T, ddof=0) @ reach.T, score)
    assert fit.score_test("x7 ~~ x8\nx2 ~~ x7").stat == pytest.approx(expected, rel=1e-5)
    assert fit.score_test("x7 ~~ x8", robust=False).stat == pytest.approx(34.14509, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "rows", "options"),
    [
        (THREE, "holzinger", {"estimator": "MLM", **SCALAR}),
        (THREE, "holzinger", {"estimator": "MLR", "effect_coding": "loadings"}),
        (THREE, "holzinger", {"estimator": "ERLS"}),
        (THREE, "holzinger", {"estimator": "LADF"}),
        (THREE, "holzinger", {"estimator": "HK", "meanstructure": True}),
        (THREE, "holzinger", {"estimator": "ULS", "se": "standard"}),
        (THREE, "holzinger", {"downweight": "huber"}),
        (THREE.replace("x2", "a*x2") + "a > 0.8", "holzinger", {}),
        (TWO, "survey", {"cluster": "school", "sampling_weights": "weight"}),
        (TWO, "survey_missing", {"missing": "ml", "estimator": "MLR"}),
        (TWO, "survey_missing", {"missing": "robust_two_stage"}),
        (LIKERT + "f1 + f2 ~ x1", "likert", {"ordered": True, "parameterization": "theta"}),
    ],
)
def test_a_modification_index_is_the_score_test_of_its_parameter(model, rows, options):
    fit = quiet(model, rows, **options)
    for row in fit.modification_indices().iloc[[0, 5]].itertuples():
        where = {"Pasteur": "c(NA, 0)*", "Grant-White": "c(0, NA)*", None: ""}[getattr(row, "group", None)]
        text = f"{row.lhs} {row.op} {where}{row.rhs}"
        assert fit.score_test(text, robust=False).stat == pytest.approx(row.mi, rel=1e-4)
        assert fit.score_test(text).stat == pytest.approx(getattr(row, "mi_robust", row.mi), rel=1e-4)


def test_many_ordinal_items_take_the_sparse_route_to_the_same_test():
    rng = np.random.default_rng(2)
    responses = np.repeat(rng.normal(size=(400, 5)), 6, 1) + rng.normal(size=(400, 30))
    rows = pd.DataFrame(responses > 0).add_prefix("v")
    model = [f"f{k} =~ " + " + ".join(rows.columns[6 * k : 6 * k + 6]) for k in range(5)]
    fit = quiet("\n".join(model), rows, ordered=True)
    top = fit.modification_indices().iloc[0]
    assert fit.score_test(f"{top.lhs} {top.op} {top.rhs}").stat == pytest.approx(top.mi_robust, rel=1e-5)


def test_units_do_not_matter():
    rows = data("holzinger")
    plain, scaled = (quiet(THREE, r) for r in (rows, rows.assign(x2=rows.x2 * 1e6, x5=rows.x5 * 1e-4)))
    assert_allclose(scaled.modification_indices().mi, plain.modification_indices().mi, atol=1e-3)
    assert_allclose(scaled.residuals("standardized"), plain.residuals("standardized"), atol=1e-3)
    assert_allclose(scaled.predict(method="bartlett"), plain.predict(method="bartlett"), atol=1e-4)
    add = "x2 ~~ x7\nvisual =~ x5"
    assert scaled.score_test(add).stat == pytest.approx(plain.score_test(add).stat, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "no equality constraint"),
        ({"add": "x77 ~~ x8"}, "Did you mean 'x7'"),
        ({"add": "visual =~ x2"}, "free already"),
        ({"add": "visual =~ x1"}, "nothing to test"),
        ({"add": "x1 ~ 1"}, "meanstructure"),
        ({"add": "a*x1 == 0"}, "wald_test"),
        ({"add": "x1 ~~ a*x2"}, "no label or value"),
        ({"add": 3}, "must be model text"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ss.SemError, match=message):
        named("MLR").score_test(**arguments)


@pytest.mark.parametrize(("release", "message"), [(9, "from 1 to 4"), ("c", "not an equality"), (1.5, "model text")])
def test_unknown_constraints(release, message):
    with pytest.raises(ss.SpecificationError, match=message):
        quiet(LABELLED, "holzinger").score_test(release=release)


@pytest.mark.parametrize(
    "method", ["modification_indices", "score_test", "residuals", "predict", "effects", "reliability"]
)
def test_an_unidentified_fit_gives_no_numbers(method):
    with pytest.raises(ss.EstimationError, match="not identified"):
        getattr(quiet("f =~ NA*x1 + x2 + x3 + x4", "holzinger"), method)()


def test_a_phantom_factor_and_a_saturated_model():
    phantom = quiet(THREE + "ghost =~ 0\nghost ~~ 0*ghost\nghost ~ 0.5*visual", "holzinger")
    assert phantom.modification_indices().mi[0] == pytest.approx(36.411, abs=1e-3)
    assert quiet("f =~ x1 + x2 + x3", "holzinger").modification_indices().empty
