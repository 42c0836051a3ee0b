"""Score tests and reliability with products and :~, against refits, the linear model and known true scores."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss

ITEMS = "X =~ x1 + x2 + x3; Y =~ y1 + y2 + y3\n"
MODELS = {
    "product": ITEMS + "Y ~ X + X:X",
    "moderated": ITEMS + "Y ~ b*X; b :~ b0 + b1*data(a)",
    "both": ITEMS + "Y ~ b*X + X:X; b :~ b0 + b1*data(a)",
}
KEYS = ["lhs", "op", "rhs"]


@cache
def data():
    population = """
        X =~ 1*x1 + 0.9*x2 + 0.8*x3; Y =~ 1*y1 + 0.9*y2 + 0.8*y3
        Y ~ b*X + 0.1*X:X; b :~ 0.5 + 0.1*data(a); x2 ~~ 0.2*y2
    """
    drawn = ss.simulate(population, [300, 300], seed=3)
    return drawn.assign(w=np.random.default_rng(0).integers(1, 3, len(drawn)))


def likelihood_ratio(fit, restricted):
    return 2 * (fit.fit_measures()["logl"] - restricted.fit_measures()["logl"])


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_an_index_foretells_the_refit(model):
    fit = ss.sem(model, data())
    index = fit.modification_indices().set_index(KEYS).loc["x2", "~~", "y2"]
    refit = ss.sem(model + "; x2 ~~ y2", data())
    assert index.mi == pytest.approx(likelihood_ratio(refit, fit), rel=0.1)
    assert index.epc == pytest.approx(refit.coef()["x2~~y2"], rel=0.1)
    assert fit.score_test("x2 ~~ y2").stat == pytest.approx(index.mi, rel=1e-3)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_released_equalities_foretell_the_refit(model):
    model = model.replace("b*X", "c(b, b)*X")
    equal = ss.sem(model, data(), group="group", group_equal="loadings")
    test = equal.score_test()
    assert test.df == 4
    assert test.stat == pytest.approx(likelihood_ratio(ss.sem(model, data(), group="group"), equal), rel=0.1)


def test_integration_error_adds_no_degree_of_freedom():
    """The second group's factor means are free, so two of the six intercepts' equalities restrict nothing."""
    scalar = ss.sem(MODELS["product"], data(), group="group", group_equal=["loadings", "intercepts"])
    assert scalar.score_test().df == 4 + 4
    population = "level: 1; X =~ 1*a + 0.8*b + 0.7*c; y ~ 0.4*X + 0.3*X:X\nlevel: 2; y ~~ 0.3*y"
    clustered = ss.simulate(population, 400, cluster_size=8, seed=1)
    fit = ss.sem("level: 1; X =~ a + b + c; y ~ X + X:X\nlevel: 2; y ~~ y", clustered, cluster="cluster")
    assert set(fit.modification_indices().op) == {"~~"}


@pytest.mark.parametrize("options", [{}, {"sampling_weights": "w"}])
def test_a_constant_formula_gives_the_indices_of_the_linear_model(options):
    options = {"estimator": "MLR", "information": "expected", "meanstructure": True, **options}
    linear = ss.sem(ITEMS + "Y ~ X", data(), **options).modification_indices().set_index(KEYS)
    constant = ss.sem(ITEMS + "Y ~ b*X; b :~ b0 + 0*data(a)", data(), **options).modification_indices()
    pd.testing.assert_frame_equal(constant.set_index(KEYS).sort_index(), linear.sort_index(), atol=1e-3)


def test_a_product_fixed_at_zero_gives_the_gradients_of_the_linear_model():
    linear = ss.sem(ITEMS + "Y ~ X", data()).modification_indices().set_index(KEYS)
    fit = ss.sem(ITEMS + "Y ~ X + 0*X:X", data())
    indices = fit.modification_indices().set_index(KEYS)
    assert set(indices.index) - set(linear.index) == {("Y", "~", "X:X")}
    # This ratio is −N times the gradient, whether the information is the observed or the expected.
    gradients = (indices.mi / indices.epc)[linear.index]
    assert gradients.to_numpy() == pytest.approx(linear.mi / linear.epc, abs=0.01)
    # The index is l′²/−l″ of the profile log-likelihood l.
    ahead, behind = (likelihood_ratio(ss.sem(ITEMS + f"Y ~ X + {b}*X:X", data()), fit) / 2 for b in (0.005, -0.005))
    assert indices.mi["Y", "~", "X:X"] == pytest.approx(-((ahead - behind) ** 2) / 4 / (ahead + behind), rel=0.01)


@pytest.mark.parametrize("add", ["X:X ~~ y1", "X ~ Y"])
def test_a_product_stays_a_function_of_its_parts(add):
    with pytest.raises(ss.SpecificationError, match="cannot be added"):
        ss.sem(MODELS["product"], data()).score_test(add)


def test_a_two_level_score_test_names_its_level():
    population = "level: 1; f =~ 1*a + 1*b + 1*c + 1*d; a ~~ 0.15*b\nlevel: 2; a ~~ a; b ~~ b"
    clustered = ss.simulate(population, 800, cluster_size=8, seed=1)
    model = "level: 1; f =~ a + b + c + d; {}\nlevel: 2; a ~~ a; b ~~ b"
    fit = ss.sem(model.format(""), clustered, cluster="cluster")
    refit = ss.sem(model.format("a ~~ b"), clustered, cluster="cluster")
    assert fit.score_test("level: 1; a ~~ b").stat == pytest.approx(likelihood_ratio(refit, fit), rel=0.1)
    with pytest.raises(ss.SpecificationError, match="'level: 1; x1 ~~ x2'"):
        fit.score_test("a ~~ b")


@pytest.mark.parametrize("is_moderated", [False, True])
def test_omega_is_the_share_of_the_true_scores(is_moderated):
    """The model has the true values, so only the simulation's sampling error is left."""
    generator = np.random.default_rng(1)
    count = 200_000
    a = np.resize([-1.0, 0.0, 2.0], count)
    x, *errors = generator.standard_normal((6, count))
    if is_moderated:
        y = 2 + 0.8 * a + errors[0]
        loadings = np.array([1 + 0 * a, 0.8 + 0.4 * a, 0.5 + 0 * a])
        errors[3] *= np.exp(0.25 * a)
        structure = (
            "Y =~ 1*y1 + l*y2 + 0.5*y3; Y ~ 0.8*a + 2*1; y3 ~~ v*y3; l :~ 0.8 + 0.4*data(a); v :~ exp(data(a)/2)"
        )
    else:
        y = 0.4 * x + 0.6 * x**2 + errors[0]
        loadings = np.array([[1], [0.8], [0.5]])
        structure = "Y =~ 1*y1 + 0.8*y2 + 0.5*y3; Y ~ 0.4*X + 0.6*X:X; y3 ~~ 1*y3; X =~ 1*x; X ~~ 1*X; x ~~ 1*x"
    items = loadings * y + errors[1:4]
    sample = pd.DataFrame(dict(zip(["y1", "y2", "y3", "a", "x"], [*items, a, x + errors[4]], strict=True)))[:300]
    table = ss.sem(structure + "; Y ~~ 1*Y; y1 ~~ 1*y1; y2 ~~ 1*y2", sample).reliability()
    true_scores = (loadings * (y - y.mean())).sum(0)
    error = np.sum(errors[1:4], 0)
    assert table.omega["Y"] == pytest.approx(true_scores.var() / (true_scores.var() + error.var()), abs=0.004)
    assert table.omega_implied["Y"] == pytest.approx(true_scores.var() / items.sum(0).var(), abs=0.004)
