"""Δ, the gradient and the Hessian against finite differences, away from the optimum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import semsyntax as ss
from tests import dense
from tests.conformance.runner import load
from tests.examples import differences, quietly, random_problem, random_solution

SEEDS = st.integers(0, 10_000)


def nearby(fitted, seed=0):
    theta = fitted.point.theta
    return fitted.point.loss.at(theta + 0.02 * np.random.default_rng(seed).normal(size=len(theta)))


def stacked_jacobian(point):
    pairs = zip(point.loss.model.maps, point.implied, strict=True)
    return np.vstack([cells.spread(moments.jacobian.dense) for cells, moments in pairs])


def check_gradient_and_hessian(point):
    loss = point.loss
    assert point.gradient == pytest.approx(differences(lambda t: loss.at(t).value, point.theta), abs=1e-6)
    numeric = differences(lambda t: loss.at(t).gradient, point.theta)
    np.testing.assert_allclose(point.hessian(), numeric, rtol=1e-5, atol=1e-5)


@settings(max_examples=15)
@given(SEEDS)
def test_jacobian(seed):
    fitted = random_solution(seed)
    point = nearby(fitted)
    numeric = differences(lambda theta: dense.moments(fitted, theta), point.theta)
    np.testing.assert_allclose(stacked_jacobian(point), numeric, atol=1e-7)


@settings(max_examples=25)
@given(SEEDS, st.sampled_from(["ML", "GLS", "EGLS", "HK", "ULS"]))
def test_gradient_and_hessian(seed, estimator):
    check_gradient_and_hessian(nearby(random_solution(seed, estimator=estimator)))


@settings(max_examples=4)
@given(SEEDS)
def test_gradient_and_hessian_with_missing_values(seed):
    lines, data, options = random_problem(seed)
    items = [name for name in data if name.startswith("y")]
    data[items] = data[items].mask(np.random.default_rng(seed).random(data[items].shape) < 0.1)
    with quietly():
        check_gradient_and_hessian(nearby(ss.sem("\n".join(lines), data, missing="ml", **options)._fitted))


def test_feedback_loop_with_means():
    fit = ss.sem("y1 ~ y2 + m1 + x2\ny2 ~ y1 + m2 + x3\ny1 ~~ y2\ny1 + y2 ~ k*1", load("paths.csv"))
    check_gradient_and_hessian(nearby(fit._fitted))


@pytest.mark.parametrize("parameterization", ["delta", "theta"])
def test_ordinal_mediators_with_groups_and_covariates(parameterization):
    model = "f =~ q1 + q2 + q3 + s1\nf ~ x1\nb1 ~ f + x2\nq5 ~ b1 + q1"
    options = {"group": "cohort", "group_equal": "thresholds", "parameterization": parameterization}
    with quietly():
        fitted = ss.sem(model, load("likert.csv"), ordered=["q1", "q2", "q3", "q5", "b1"], **options)._fitted
    point = nearby(fitted)
    at = point.loss.at
    numeric = differences(lambda t: np.concatenate([moments.vector for moments in at(t).implied]), point.theta)
    np.testing.assert_allclose(stacked_jacobian(point), numeric, atol=1e-7)
    check_gradient_and_hessian(point)
    batch = at(np.array([point.theta, fitted.point.theta]))
    np.testing.assert_allclose(batch.values[0], point.values, atol=1e-12)
    np.testing.assert_allclose(batch.gradient[0], point.gradient, atol=1e-12)
    np.testing.assert_allclose(batch.scoring_matrix()[1], fitted.point.scoring_matrix(), atol=1e-12)
    rows = np.arange(len(fitted.values))
    by_theta = differences(lambda t: at(t).values, fitted.point.theta)
    np.testing.assert_allclose(fitted.parameter_jacobian(rows), by_theta, atol=1e-7)
