"""The moments that products imply, against quadrature that is exact for polynomials."""

import numpy as np
import pytest

import semsyntax as ss
from semsyntax.models.interactions.products import product_moments
from semsyntax.spec.compiler.paths import PathModel, PathState
from tests.likelihood.examples import EXAMPLES, example
from tests.models.interactions.support import rows


def test_a_product_in_a_loop_is_an_error():
    with pytest.raises(ss.SpecificationError, match="X:Z affects one of its own parts"):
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
    state = state_of(model)
    mean, cov = product_moments(model.products, state.total, state.mean, state.cov)
    assert mean[kept] == pytest.approx(weights @ rows)
    assert cov[np.ix_(kept, kept)] == pytest.approx(np.cov(rows.T, aweights=weights, bias=True))


def test_implied_moments_use_a_covariates_own_distribution():
    data = rows().assign(d=lambda frame: (frame.c % 10 == 0) * 1.0)
    fit = ss.sem("X =~ x1 + x2 + x3; X ~ a*d; X ~~ v*X; y1 ~ X + d + X:d", data)
    a, v = fit.coef()[["a", "v"]]
    # X·d is 0 for 90% of the cases, and N(a, v) for the others.
    assert fit.implied("latent").cov.loc["X:d", "X:d"] == pytest.approx(0.1 * (v + a**2) - (0.1 * a) ** 2)
