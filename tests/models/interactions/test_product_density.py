"""The likelihood of rows with products, against brute force and finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from semsyntax.common.errors import SpecificationError
from semsyntax.models.interactions.products.dimensions import split_parts
from semsyntax.models.interactions.products.moments import Covariates, implied_moments
from semsyntax.spec.compiler.paths import PathModel, PathState
from tests.models.interactions.product_models import EXAMPLES, example


def rows_of(model, count, missing):
    data = model.draw(count)[:, : model.ram.p]
    data[np.random.default_rng(1).random(data.shape) < missing] = np.nan
    return data


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "exact indicator"])
def test_likelihood_equals_a_dense_integral(name):
    model = EXAMPLES[name]
    data = rows_of(model, 3, 0.0)
    data[1, 0] = data[2, -2] = np.nan
    quadrature, _ = model.quadrature(data).refined(model.values, np.ones(3), 1e-6)
    dense = [model.dense_log_likelihood(row, 37) for row in data]
    assert quadrature.log_likelihoods(model.values) == pytest.approx(dense, abs=2e-5)


def test_an_exact_indicator_is_the_limit_of_precise_ones():
    model = EXAMPLES["exact indicator"]
    nearly = replace(model, values=np.where(model.values == 0, 1e-7, model.values))
    data = rows_of(model, 20, 0.0)
    assert model.quadrature(data).dimensions == 0
    found = model.quadrature(data).log_likelihoods(model.values)
    assert found == pytest.approx(nearly.quadrature(data).log_likelihoods(nearly.values), abs=1e-5)


@pytest.mark.parametrize(("missing", "is_pinned"), [(0.0, False), (0.2, False), (0.2, True)])
@pytest.mark.parametrize("name", EXAMPLES)
def test_scores_equal_finite_differences(name, missing, is_pinned):
    model = EXAMPLES[name]
    quadrature = model.quadrature(rows_of(model, 12, missing))
    if is_pinned:
        quadrature = quadrature.pinned(model.values)
    # Away from where the nodes were placed, their movement counts.
    values = model.values * np.random.default_rng(2).uniform(0.8, 1.2, len(model.values))
    found, scores = quadrature.with_scores(values)
    assert found == pytest.approx(quadrature.log_likelihoods(values))
    for cell, step in enumerate(1e-6 * np.eye(len(values))[quadrature.paths.rows]):
        change = quadrature.log_likelihoods(values + step) - quadrature.log_likelihoods(values - step)
        assert scores[:, cell] == pytest.approx(change / 2e-6, abs=1e-6)


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "exact indicator"])
def test_hessian_equals_differences_of_the_scores(name):
    model = EXAMPLES[name]
    weights = np.linspace(0.5, 2, 12)
    quadrature, _ = model.quadrature(rows_of(model, 12, 0.15)).refined(model.values, weights, 1e-7)
    found = quadrature.hessian(model.values, weights)
    for direction in np.random.default_rng(3).normal(size=(2, len(found))):
        step = np.zeros(len(model.values))
        step[quadrature.paths.rows] = 1e-6 * direction
        change = quadrature.with_scores(model.values + step)[1] - quadrature.with_scores(model.values - step)[1]
        assert found @ direction == pytest.approx(weights @ change / 2e-6, abs=2e-3)


@pytest.mark.parametrize("name", ["product", "square", "surface"])
def test_refined_nodes_stand_doubling(name):
    model = EXAMPLES[name]
    quadrature, distance = model.quadrature(rows_of(model, 300, 0.1)).refined(model.values, np.ones(300), 0.005)
    change = quadrature.doubled().log_likelihoods(model.values) - quadrature.log_likelihoods(model.values)
    assert np.abs(change).sum() == pytest.approx(distance)
    assert distance < 0.005


@pytest.mark.parametrize(
    ("products", "dimensions"),
    [("A:B", 1), ("A:A A:B", 1), ("B:A C:A D:A", 1), ("A:B B:C C:D", 2), ("A:B B:C A:C", 2), ("A:B:C", 2)],
)
def test_the_fewest_dimensions_are_chosen(products, dimensions):
    found = example("ABCD", "y", [("y", name, 0.1) for name in products.split()]).products
    assert len(split_parts(found, [False] * len(found.parts)).numerical) == dimensions


def test_four_dimensions_are_refused():
    found = example("ABCD", "y", [("y", f"{name}:{name}", 0.1) for name in "ABCD"]).products
    with pytest.raises(SpecificationError, match="more than 3 dimensions"):
        split_parts(found, [False] * 4)


def test_a_product_in_a_loop_is_refused():
    with pytest.raises(SpecificationError, match="X:Z affects one of its own parts"):
        _ = example("XZ", "y", [("y", "X:Z", 0.1), ("X", "y", 0.1)]).products


def state_of(model):
    return PathState(PathModel(model.ram, ()), model.values)


def structural_rule(model, names, count):
    """Residuals of the named variables at the nodes of a Gauss-Hermite rule, which is exact for polynomials."""
    places = [model.ram.variables.index(name) for name in names]
    _, s, _ = model.ram.matrices(model.values)
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    index = np.indices((count,) * len(places)).reshape(len(places), -1).T
    shocks = np.zeros((len(index), len(s)))
    shocks[:, places] = nodes[index] @ np.linalg.cholesky(s[np.ix_(places, places)]).T
    return shocks, weights[index].prod(1) / weights.sum() ** len(places)


@pytest.mark.parametrize("name", ["product", "surface", "means", "observed moderator", "mediator", "three-way"])
def test_implied_moments_are_exact(name):
    model = EXAMPLES[name]
    names = [name for name in model.ram.variables if len(name) == 1]
    shocks, weights = structural_rule(model, names, 5)
    kept = [index for index, name in enumerate(model.ram.variables) if not name[-1].isdigit()]
    rows = model.solved(shocks)[:, kept]
    mean, cov = implied_moments(model.products, state_of(model))
    assert mean[kept] == pytest.approx(weights @ rows)
    assert cov[np.ix_(kept, kept)] == pytest.approx(np.cov(rows.T, aweights=weights, bias=True))


def test_implied_moments_use_a_covariates_own_distribution():
    model = EXAMPLES["observed moderator"]
    place = model.ram.variables.index("w")
    shocks, weights = structural_rule(model, "Xy", 4)
    shocks = np.concatenate([shocks, shocks])
    shocks[:, place] = np.repeat([-0.5, 0.5], len(weights))
    rows = model.solved(shocks)[:, place:]
    dummy = Covariates(np.array([place]), np.array([[0.0]] * 9 + [[1.0]]), np.ones(10))
    _, cov = implied_moments(model.products, state_of(model), dummy)
    assert cov[place:, place:] == pytest.approx(np.cov(rows.T, aweights=np.kron([9, 1], weights), bias=True))
