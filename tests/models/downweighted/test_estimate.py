from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from semsyntax.common import limits
from semsyntax.common.errors import DataError, EstimationError
from semsyntax.data.normality import kurtosis_z, mardia_kurtosis
from semsyntax.models.downweighted import CaseWeights, Huber, StudentT, m_estimate
from semsyntax.models.downweighted import estimate as reweighting

DATA = Path(__file__).parents[2] / "conformance" / "data"
SMOOTH = CaseWeights(lambda d: 1 / (1 + d), lambda squared: 8 / (2 + squared))
SCHEMES = [Huber(0), Huber(), Huber(0.6), StudentT(1), StudentT(7), SMOOTH]


def heavy(seed, n, p, df=5):
    rng = np.random.default_rng(seed)
    skewed = rng.normal(size=(n, p)) + rng.exponential(size=(n, 1))
    return skewed / np.sqrt(rng.chisquare(df, (n, 1)) / df) + np.arange(p)


def estimating_function(rows, scheme, moments):
    """The paper's G for each case, at moments = (vech Σ, μ)."""
    p = rows.shape[1]
    first, second = np.triu_indices(p)
    cov, centred = np.zeros((p, p)), rows - moments[-p:]
    cov[first, second] = cov[second, first] = moments[:-p]
    u1, u2 = scheme._weights(np.sum(centred @ np.linalg.inv(cov) * centred, axis=1), p)
    return np.hstack([u2[:, None] * centred[:, first] * centred[:, second] - moments[:-p], u1[:, None] * centred])


def moments_of(estimate):
    return np.r_[estimate.cov[np.triu_indices(len(estimate.mean))], estimate.mean]


@pytest.mark.parametrize(("name", "printed"), [("grant_white", -0.53), ("democracy", -1.42)])
def test_kurtosis_after_the_transformation_is_the_papers(name, printed):
    rows = pd.read_csv(DATA / f"{name}.csv").to_numpy(dtype=float)
    b2 = mardia_kurtosis(m_estimate(rows, Huber()).transformed)
    assert kurtosis_z(b2, *rows.shape) == pytest.approx(printed, abs=0.011)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.integers(20, 80), st.integers(1, 6), st.sampled_from(SCHEMES))
def test_the_equations_are_solved_and_the_influence_is_the_dense_sandwich(seed, n, p, scheme):
    rows = heavy(seed, n, p)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "CHUNK_ELEMENTS", 200)
        estimate = m_estimate(rows, scheme)
        influence = estimate.influence()
    moments = moments_of(estimate)

    def average(at):
        return estimating_function(rows, scheme, at).mean(axis=0)

    slopes = [(average(moments + step) - average(moments - step)) / 2e-6 for step in 1e-6 * np.eye(moments.size)]
    dense = -estimating_function(rows, scheme, moments) @ np.linalg.inv(slopes)
    np.testing.assert_allclose(average(moments), 0, atol=1e-8)
    np.testing.assert_allclose(influence, dense, atol=1e-6 * np.abs(dense).max())


@pytest.mark.parametrize("scheme", [Huber(0.2), StudentT(4)])
def test_influence_predicts_the_effect_of_dropping_a_case(scheme):
    rows = heavy(1, 4000, 2)
    estimate = m_estimate(rows, scheme)
    for case in (0, estimate.distances.argmax()):
        effect = moments_of(estimate) - moments_of(m_estimate(np.delete(rows, case, axis=0), scheme))
        np.testing.assert_allclose(3999 * effect, estimate.influence()[case], rtol=0.02, atol=0.02)


def test_t_weights_maximize_the_t_likelihood():
    rows = heavy(2, 100, 2)

    def distribution(x):
        root = np.array([[x[2], 0], [x[3], x[4]]])
        return stats.multivariate_t(x[:2], root @ root.T, df=3)

    best = distribution(optimize.minimize(lambda x: -distribution(x).logpdf(rows).sum(), [1, 2, 1, 0, 1]).x)
    estimate = m_estimate(rows, StudentT(3))
    np.testing.assert_allclose(estimate.mean, best.loc, atol=1e-4)
    np.testing.assert_allclose(estimate.cov, best.shape, atol=1e-4)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_transformed_rows_have_the_robust_moments(scheme):
    rows = heavy(3, 60, 3)
    estimate = m_estimate(rows, scheme)
    paper = np.sqrt(scheme._weights(estimate.distances**2, 3)[1])[:, None] * (rows - estimate.mean)
    np.testing.assert_allclose(estimate.transformed, paper - paper.mean(axis=0) + estimate.mean, atol=1e-9)
    np.testing.assert_allclose(paper.T @ paper / 60, estimate.cov, atol=1e-8)
    if isinstance(scheme, Huber):
        np.testing.assert_allclose(np.cov(estimate.transformed.T, bias=True), estimate.cov, atol=1e-8)


def test_units_origins_and_near_dependence_do_not_matter():
    rows = heavy(4, 100, 3)
    mixing = np.array([[1e6, 0, 0], [0, 1e-4, 1], [0, 0, 1e-4]])
    moved = m_estimate(rows @ mixing + [1e12, 0, 0], Huber())
    np.testing.assert_allclose(moved.distances, m_estimate(rows, Huber()).distances, rtol=1e-4)


def test_a_wild_case_has_bounded_effect():
    rows = heavy(5, 100, 3)
    near, far = (m_estimate(np.vstack([rows, np.full(3, value)]), Huber()) for value in (1e6, 1e15))
    np.testing.assert_allclose(far.cov, near.cov, rtol=1e-4)


@pytest.mark.parametrize(("n", "p", "df", "steps"), [(100, 3, 100, 1), (500, 15, 4, 3), (100_000, 3, 6, 4)])
def test_auto_stops_at_the_first_alpha_without_significant_kurtosis(n, p, df, steps):
    rows = heavy(6, n, p, df)
    estimate = m_estimate(rows, Huber("auto"))
    alphas, scores = np.array(estimate.path).T
    assert alphas[0] == 0.05 and len(alphas) >= steps
    assert np.all(np.abs(scores[:-1]) > 1.96) and abs(scores[-1]) < 1.96
    assert estimate.scheme == Huber(alphas[-1])
    np.testing.assert_allclose(estimate.cov, m_estimate(rows, estimate.scheme).cov)


@pytest.mark.parametrize(
    ("last", "error", "message"),
    [
        (lambda x: x[:, 0] + x[:, 1], DataError, "a, b and d are linearly dependent"),
        (lambda x: np.full(len(x), 0.1), DataError, "no variation in d"),
        (lambda x: np.arange(len(x)) < 3, EstimationError, "variance of d shrinks to zero"),
        (lambda x: x[:, 0] + x[:, 1] + (np.arange(len(x)) < 3), EstimationError, "singular in a, b and d"),
    ],
)
def test_singular_data_and_breakdown_name_the_columns(last, error, message):
    rows = heavy(7, 200, 3)
    with pytest.raises(error, match=message):
        m_estimate(np.column_stack([rows, last(rows)]), Huber(), list("abcd"))


@pytest.mark.parametrize(
    ("scatter", "message"),
    [(np.zeros_like, "weight of zero"), (lambda squared: 1 / (1 + squared), "shrinks to zero")],
)
def test_weights_without_a_solution_are_refused(scatter, message):
    with pytest.raises(EstimationError, match=message):
        m_estimate(heavy(8, 50, 3), CaseWeights(np.ones_like, scatter))


def test_nonconvergence_is_an_error(monkeypatch):
    monkeypatch.setattr(reweighting, "MAX_ITERATIONS", 2)
    with pytest.raises(EstimationError, match="did not converge in 2 iterations"):
        m_estimate(heavy(8, 50, 3), Huber())


def test_too_large_an_influence_matrix_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_MATRIX_BYTES", 1000)
    with pytest.raises(EstimationError, match="robust_sem"):
        m_estimate(heavy(8, 50, 3), Huber()).influence()
