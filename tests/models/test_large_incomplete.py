"""The route for many incomplete variables, held to the matrices that small samples form."""

import numpy as np
import pytest

import semsyntax as ss
from semsyntax.models.fiml import information, sample
from semsyntax.models.fiml.information import CaseInformation, SolvedGamma
from tests.examples import quietly

MODEL = "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6; visual ~ x7 + x8; textual ~ visual; visual ~ 1; x1 ~ 0*1"
MEASURES = ["chisq", "chisq_scaled", "baseline_chisq_scaled", "cfi_robust", "rmsea_robust", "gfi", "scaling_factor_h1"]


def incomplete(columns=("x1", "x2", "x3", "x4", "x5", "x6")):
    data = ss.datasets.holzinger_swineford()
    rng = np.random.default_rng(3)
    for name in columns:
        data[name] = data[name].mask(rng.random(len(data)) < 0.2)
    return data.assign(weight=rng.uniform(0.5, 2, len(data)), room=np.arange(len(data)) // 6)


@pytest.fixture
def as_large(monkeypatch):
    def switch():
        monkeypatch.setattr(information, "MOST_DENSE_VARIABLES", 0)
        monkeypatch.setattr(sample, "MAX_MATRIX_BYTES", 0)

    return switch


@pytest.mark.parametrize("observed", [True, False])
def test_products_equal_those_of_the_matrix(observed, as_large):
    fitted = ss.sem(MODEL, incomplete(), missing="ml", sampling_weights="weight")._fitted
    point = fitted.point.loss.at(fitted.point.theta * 1.05)
    normal = point.evaluations[0].normal
    jacobian = point.implied[0].jacobian
    matrix = normal.information(observed)
    as_large()
    weight = CaseInformation(normal, observed)
    np.testing.assert_allclose(weight.times(np.eye(len(matrix))), matrix, atol=1e-10)
    np.testing.assert_allclose(weight.quadratic(jacobian), jacobian.dense.T @ matrix @ jacobian.dense, atol=1e-9)
    for (_, by_cell), (_, by_moment) in zip(normal.cell_scores(jacobian), normal.scores(), strict=True):
        np.testing.assert_allclose(by_cell, by_moment @ jacobian.dense, atol=1e-10)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (("x1", "x2", "x4", "x5"), {"missing": "ml", "fixed_x": False}),
        (("x1", "x2", "x4", "x7"), {"missing": "ml_x", "sampling_weights": "weight"}),
        (("x1", "x3", "x6"), {"missing": "ml", "cluster": "room", "group": "school"}),
        ((), {"missing": "ml"}),
    ],
)
def test_a_fit_is_the_same_by_either_route(columns, options, as_large):
    data = incomplete(columns)
    with quietly():
        small = ss.sem(MODEL, data, estimator="MLR", **options)
        expected = small.parameter_estimates()[["est", "se"]], small.fit_measures(*MEASURES)
        as_large()
        large = ss.sem(MODEL, data, estimator="MLR", **options)
    assert isinstance(large._fitted.samples[0].gamma, SolvedGamma)
    np.testing.assert_allclose(large.parameter_estimates()[["est", "se"]], expected[0], atol=1e-5)
    np.testing.assert_allclose(large.fit_measures(*MEASURES), expected[1], rtol=1e-5)
