"""Normal rows with their own moments, against scipy's density and finite differences."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from semsyntax.models.interactions.moderated.density import Density, row_sets
from semsyntax.spec.compiler.paths import PathModel
from tests.models.interactions.product_models import example

MODEL = example("XZ", "y", [("y", "X", 0.4), ("Z", "X", 0.3)], [("x1", "z1", 0.1)], [("X", 0.7)])
PATHS = PathModel(MODEL.ram, set(MODEL.free.tolist()))


def density_at(data, age, shift=0.0):
    (rows,) = row_sets(data, age[:, None], ["age"], 1)
    slopes = np.linspace(-0.1, 0.1, len(MODEL.values))
    return Density(PATHS, rows, MODEL.values + rows.moderators["age"][:, None] * slopes + shift)


@pytest.fixture
def rows():
    generator = np.random.default_rng(0)
    data = MODEL.draw(40)[:, :5]
    data[:, 1:][generator.random((40, 4)) < 0.1] = np.nan
    return data, generator.integers(-1, 2, 40).astype(float)


def test_each_row_has_its_own_normal_density(rows):
    data, age = rows
    density = density_at(data, age)
    assert len(density.precision) < 30
    for row, found in zip(density.rows.rows, density.log_likelihoods, strict=True):
        a, s, m = MODEL.ram.matrices(MODEL.values + age[row] * np.linspace(-0.1, 0.1, len(MODEL.values)))
        present = np.flatnonzero(~np.isnan(data[row]))
        b = np.linalg.inv(np.eye(len(a)) - a)[present]
        assert found == pytest.approx(multivariate_normal(b @ m, b @ s @ b.T).logpdf(data[row, present]))


def test_scores_equal_finite_differences(rows):
    scores = density_at(*rows).scores()
    for cell, step in enumerate(1e-6 * np.eye(len(MODEL.values))[PATHS.rows]):
        change = density_at(*rows, step).log_likelihoods - density_at(*rows, -step).log_likelihoods
        assert scores[:, cell] == pytest.approx(change / 2e-6, abs=1e-6)


def test_hessian_equals_differences_of_the_scores(rows):
    density = density_at(*rows)
    weights = np.linspace(0.5, 1.5, 40)
    hessian = density.hessian(weights)
    for cell, step in enumerate(1e-6 * np.eye(len(MODEL.values))[PATHS.rows]):
        change = density_at(*rows, step).scores() - density_at(*rows, -step).scores()
        assert hessian[:, cell] == pytest.approx(density.rows.totals(weights[:, None] * change / 2e-6), abs=1e-5)


def test_information_is_the_variance_of_the_scores():
    a, s, m = MODEL.ram.matrices(MODEL.values)
    b = np.linalg.inv(np.eye(len(a)) - a)[:5]
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)
    index = np.indices((3,) * 5).reshape(5, -1).T
    data = b @ m + nodes[index] @ np.linalg.cholesky(b @ s @ b.T).T
    data[:, 1] = np.nan
    density = density_at(data, np.zeros(len(data)))
    variance = np.cov(density.scores().T, aweights=weights[index].prod(1), bias=True)
    assert density.information()[0] == pytest.approx(variance, abs=1e-10)
