"""The sums over pairs of cases, against the dense K = X·U·Xᵀ."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import semsyntax as ss
from semsyntax.estimation.corrections.residual import model_sums, restriction_sums
from semsyntax.inference.comparison.difference import difference_form
from tests import dense
from tests.examples import holzinger, quietly, random_problem

MODEL = "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6"
DESIGNS = [{}, {"sampling_weights": "w"}, {"cluster": "c"}, {"sampling_weights": "w", "cluster": "c"}]


@pytest.mark.parametrize("design", DESIGNS, ids=str)
@settings(max_examples=4)
@given(seed=st.integers(0, 10_000), n=st.sampled_from([60, 200]))
def test_sums_of_a_model(design, seed, n):
    lines, data, options = random_problem(seed, n)
    rng = np.random.default_rng(seed)
    data = data.assign(w=rng.uniform(0.5, 2, len(data)), c=rng.integers(40, size=len(data)))
    with quietly():
        fitted = ss.sem("\n".join(lines), data, estimator="MLM", **options, **design)._fitted
    if fitted.converged and fitted.identified:
        expected = dense.pair_sums(fitted, dense.Theory(fitted, "ML").u)
        np.testing.assert_allclose(model_sums(fitted.expected), expected, rtol=1e-5)


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_sums_of_a_difference(design):
    data = holzinger().assign(w=1 + np.arange(301) % 3, c=np.arange(301) % 70)
    options = {"group": "school", "estimator": "MLM", **design}
    narrower = ss.cfa(MODEL, data, group_equal=["loadings", "residuals"], **options)._fitted
    wider = ss.cfa(MODEL, data, group_equal="loadings", **options)._fitted
    theory = dense.Theory(wider, "ML")
    tangent = theory.delta @ np.linalg.lstsq(theory.delta, dense.Theory(narrower, "ML").delta)[0]
    reach = theory.w @ tangent
    narrower_u = theory.w - reach @ np.linalg.solve(tangent.T @ reach, reach.T)
    found = restriction_sums(*difference_form(wider, narrower))
    np.testing.assert_allclose(found, dense.pair_sums(wider, narrower_u - theory.u), rtol=1e-5)


def test_fiml_with_nothing_missing_has_the_sums_of_complete_rows():
    complete = ss.cfa(MODEL, holzinger(), meanstructure=True)._fitted
    by_pattern = ss.cfa(MODEL, holzinger(), missing="ml")._fitted
    np.testing.assert_allclose(model_sums(by_pattern.expected), model_sums(complete.expected), rtol=1e-5)
