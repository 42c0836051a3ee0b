"""The composed likelihoods, against dense integrals, closed forms and finite differences."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import semsyntax as ss
from semsyntax.likelihood.casewise import Formula
from semsyntax.likelihood.composition import Composition, Level, numerical_parts
from semsyntax.likelihood.density import Variable
from semsyntax.likelihood.marginal import GroupLikelihood
from semsyntax.syntax.parser import parse
from tests.examples import quietly
from tests.likelihood.examples import EXAMPLES, example


def cases_of(model, count, missing):
    data = model.draw(count)[:, : model.ram.p]
    data[np.random.default_rng(1).random(data.shape) < missing] = np.nan
    return data


def evaluate(likelihood, values, weights=None):
    """The units' log-likelihoods, their scores for the whole table, and the Hessian of their weighted sum."""
    count = len(likelihood.weights)
    logliks, scores, hessian = np.empty(count), np.empty((count, len(values))), 0.0
    for batch, terms in zip(likelihood.batches, likelihood.terms(values), strict=True):
        jacobian = np.eye(len(values))[batch.density.parameters]
        logliks[batch.units] = terms.loglik
        scores[batch.units] = terms.scores.T @ jacobian
        if weights is not None:
            hessian += jacobian.T @ terms.hessian(weights[batch.units]) @ jacobian
    return logliks, scores, hessian


def accurate(likelihood, values, tolerance=1e-6):
    return evaluate(likelihood.refined(values, tolerance)[0], values)[0]


def assert_exact_derivatives(likelihood, values, free):
    """Away from where the nodes were placed."""
    rng = np.random.default_rng(2)
    placed = likelihood.placed(values)
    values = values * np.where(np.isin(np.arange(len(values)), free), rng.uniform(0.9, 1.1, len(values)), 1.0)
    weights = np.linspace(0.5, 2, len(likelihood.weights))
    _, scores, hessian = evaluate(placed, values, weights)
    for _ in range(2):
        direction = np.zeros(len(values))
        direction[free] = rng.normal(size=len(free))
        ahead = evaluate(placed, values + 1e-6 * direction)
        behind = evaluate(placed, values - 1e-6 * direction)
        assert scores @ direction == pytest.approx((ahead[0] - behind[0]) / 2e-6, rel=1e-6, abs=1e-6)
        assert hessian @ direction == pytest.approx(weights @ (ahead[1] - behind[1]) / 2e-6, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "exact indicator"])
def test_likelihood_equals_a_dense_integral(name):
    model = EXAMPLES[name]
    data = cases_of(model, 3, 0.0)
    data[1, 0] = data[2, -2] = np.nan
    dense = [model.dense_log_likelihood(case, 37) for case in data]
    assert accurate(model.likelihood(data), model.values) == pytest.approx(dense, abs=2e-5)


def test_an_exact_indicator_is_the_limit_of_precise_ones():
    model = EXAMPLES["exact indicator"]
    nearly = replace(model, values=np.where(model.values == 0, 1e-7, model.values))
    data = cases_of(model, 20, 0.0)
    assert model.likelihood(data).composition.dimensions == [0]
    expected = accurate(nearly.likelihood(data), nearly.values, 1e-4)
    assert accurate(model.likelihood(data), model.values) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("missing", [0.0, 0.2])
@pytest.mark.parametrize("name", EXAMPLES)
def test_derivatives_equal_finite_differences(name, missing):
    model = EXAMPLES[name]
    assert_exact_derivatives(model.likelihood(cases_of(model, 12, missing)), model.values, model.free)


def test_many_normal_parts_need_one_dimension():
    model = example("XABCDE", "y", [("y", f"X:{name}", 0.2) for name in "ABCDE"])
    likelihood = model.likelihood(cases_of(model, 4, 0.0))
    assert likelihood.composition.dimensions == [1]
    assert_exact_derivatives(likelihood, model.values, model.free)


def moderated(model):
    """A loading, a variance, an intercept and the last path each follow age. Two new parameters say how."""
    count = len(model.values)
    ram = model.ram
    indices = [
        ram.paths[1].parameter,
        ram.covariances[3].parameter,
        ram.intercepts[0].parameter,
        ram.paths[-1].parameter,
    ]
    formulas = {}
    for index in indices:
        _, statement = parse(f"y ~ m*x; m :~ {model.values[index]}*a*exp(b*data(age))")
        formulas[index] = Formula({"m": statement.expression}, {"a": count, "b": count + 1}, ["age"])
    return replace(model, values=np.append(model.values, [1.1, 0.3])), formulas


@pytest.mark.parametrize("name", ["product", "square", "observed moderator"])
def test_casewise_parameters_give_each_case_its_own_model(name):
    model, formulas = moderated(EXAMPLES[name])
    data = cases_of(model, 5, 0.15)
    age = np.array([-1.0, 0.5, 0.5, 1.0, 0.0])
    likelihood = model.likelihood(data, formulas, age=age)
    dense = []
    for case, years in zip(data, age, strict=True):
        values = model.values.copy()
        values[list(formulas)] *= 1.1 * np.exp(0.3 * years)
        dense.append(replace(model, values=values).dense_log_likelihood(case, 41))
    assert accurate(likelihood, model.values) == pytest.approx(dense, abs=2e-5)
    assert_exact_derivatives(likelihood, model.values, np.setdiff1d(model.free, list(formulas)))


def test_information_is_the_variance_of_the_scores():
    model = example("XZ", "y", [("y", "X", 0.4), ("Z", "X", 0.3)], [("x1", "z1", 0.1)], [("X", 0.7)])
    a, s, m = model.ram.matrices(model.values)
    b = np.linalg.inv(np.eye(len(a)) - a)[:5]
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)
    index = np.indices((3,) * 5).reshape(5, -1).T
    data = b @ m + nodes[index] @ np.linalg.cholesky(b @ s @ b.T).T
    data[:, 1] = np.nan
    (terms,) = model.likelihood(data).terms(model.values)
    present = [0, 2, 3, 4]
    normal = multivariate_normal(b[present] @ m, b[present] @ s @ b[present].T)
    assert terms.loglik == pytest.approx(normal.logpdf(data[:, present]))
    shares = weights[index].prod(1) / weights.sum() ** 5
    assert terms.information(shares, []) == pytest.approx(np.cov(terms.scores, aweights=shares, bias=True), abs=1e-10)


@pytest.mark.parametrize("name", ["product", "square", "surface"])
def test_refined_nodes_stand_doubling(name):
    model = EXAMPLES[name]
    refined, distance = model.likelihood(cases_of(model, 150, 0.1)).refined(model.values, 0.003)
    change = evaluate(refined.with_nodes(refined.nodes * [2, 1]), model.values)[0] - evaluate(refined, model.values)[0]
    assert np.abs(change).sum() == pytest.approx(distance, rel=0.2)
    assert distance < 0.003


def terms_of(products):
    return [tuple(Variable(1, name) for name in product.split(":")) for product in products.split()]


@pytest.mark.parametrize(
    ("products", "dimensions"),
    [("A:B", 1), ("A:A A:B", 1), ("B:A C:A D:A", 1), ("A:B B:C C:D", 2), ("A:B B:C A:C", 2), ("A:B:C", 2)],
)
def test_the_fewest_dimensions_are_chosen(products, dimensions):
    assert len(numerical_parts(terms_of(products))) == dimensions


def test_four_dimensions_are_an_error():
    with pytest.raises(ss.SpecificationError, match="more than 3 dimensions"):
        numerical_parts(terms_of("A:A B:B C:C D:D"))


def schools():
    rng = np.random.default_rng(4)
    school = np.repeat(np.arange(40), rng.integers(2, 7, 40))
    x, f = rng.normal(size=(2, len(school)))
    w, g, u, slope = rng.normal(size=(4, 40))
    items = {f"y{k}": f + (g + 0.8 * rng.normal(size=40))[school] + rng.normal(size=len(x)) for k in "123"}
    z = f + (0.5 * w + u)[school] + (0.5 + 0.3 * w + 0.7 * slope)[school] * x + rng.normal(size=len(x))
    data = pd.DataFrame(items).assign(z=z, x=x, w=w[school], school=school)
    return data.assign(y2=data.y2.mask(data.index % 7 == 0))


@pytest.mark.parametrize(
    ("within", "between", "slopes"),
    [
        ("f =~ y1 + y2 + y3", "g =~ y1 + y2 + y3; y1 ~~ 0.4*y1; y2 ~~ 0.6*y2; y3 ~~ 0.5*y3", []),
        ("f =~ y1 + y2 + y3; z ~ f + x", "g =~ y1 + y2; y1 ~~ 0*y1; y2 ~~ 0*y2; z ~ g + w", []),
        ("z ~ rv('s')*x", "z + s ~ w; z ~~ s", [("s", "z", "x")]),
        ("z ~ rv('s')*x", "z + s ~ w; s ~~ 0*s", [("s", "z", "x")]),
    ],
)
def test_two_levels_equal_the_closed_form(within, between, slopes):
    data = schools()
    with quietly():
        fit = ss.sem(f"level: 1; {within}; level: 2; {between}", data, cluster="school", missing="ml", fixed_x=False)
    fitted = fit._fitted
    lower, upper = (block.ram for block in fitted.model.blocks)
    by_case = {name: data[name].to_numpy() for name in lower.variables if name in data}
    by_school = {"w": data.groupby("school").w.first().to_numpy()} if "w" in upper.variables else {}
    levels = [Level(lower, by_case, slopes=slopes), Level(upper, by_school)]
    likelihood = GroupLikelihood(Composition(fitted.table, levels, data.school.to_numpy()))
    assert likelihood.composition.dimensions == [0, 0]
    logliks, scores, hessian = evaluate(likelihood, fitted.values, np.ones(40))
    assert logliks.sum() == pytest.approx(fit.fit_measures("logl").iloc[0], abs=1e-7)
    jacobian = fitted.model.parametrization.jacobian(np.arange(len(fitted.values)))
    by_theta = scores @ jacobian
    assert by_theta.T @ by_theta / len(data) == pytest.approx(fitted.point.score_covariance(), abs=1e-7)
    assert -jacobian.T @ hessian @ jacobian / len(data) == pytest.approx(fitted.point.hessian(), abs=1e-7)


def test_whole_weights_within_clusters_are_repeated_cases():
    data = schools().dropna()
    school = pd.factorize(data.school)[0]
    with quietly():
        fitted = ss.sem("level: 1; z ~ y1; level: 2; z ~~ z", data, cluster="school", fixed_x=False)._fitted
    lower, upper = (block.ram for block in fitted.model.blocks)

    def derivatives(cases, weights):
        levels = [Level(lower, {name: data[name].to_numpy()[cases] for name in ("z", "y1")}), Level(upper, {})]
        likelihood = GroupLikelihood(Composition(fitted.table, levels, school[cases], weights))
        return evaluate(likelihood, fitted.values, np.ones(school.max() + 1))

    cases = np.arange(len(data))
    weights = 1 + cases % 3
    for weighted, repeated in zip(derivatives(cases, weights), derivatives(cases.repeat(weights), None), strict=True):
        assert weighted == pytest.approx(repeated)
