import numpy as np
import pytest
from scipy import stats

from semsyntax.common.errors import SpecificationError
from semsyntax.models.downweighted import CaseWeights, Huber, StudentT, m_estimate, resolve_scheme


@pytest.mark.parametrize(
    ("value", "scheme"),
    [
        ("Huber", Huber(0.05)),
        ("huber.auto", Huber("AUTO")),
        ("t", StudentT(4)),
        ("Student-t", StudentT(4)),
        (Huber(np.float64(0.2)), Huber(0.2)),
    ],
)
def test_names_and_objects(value, scheme):
    assert resolve_scheme(value) == scheme


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: resolve_scheme("hubber"), "Did you mean 'huber'"),
        (lambda: resolve_scheme(0.05), "of type float"),
        (lambda: resolve_scheme(Huber), "the class Huber"),
        (lambda: Huber(5), "alpha"),
        (lambda: Huber(np.nan), "alpha"),
        (lambda: Huber("0.05"), "alpha"),
        (lambda: StudentT(0), "df"),
        (lambda: StudentT("4"), "df"),
        (lambda: CaseWeights(1, 2), "two functions"),
    ],
)
def test_senseless_schemes_are_refused(make, message):
    with pytest.raises(SpecificationError, match=message):
        make()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda d: 1 if d < 3 else 3 / d, "vectorize"),
        (lambda d: d[:2], "one weight for each"),
        (lambda d: 1 - d, "not negative"),
        (lambda d: np.log(-d), "finite"),
    ],
)
def test_faulty_weight_functions_are_named(function, message):
    rows = np.random.default_rng(0).normal(size=(30, 2))
    with pytest.raises(SpecificationError, match=f"location function.*{message}"):
        m_estimate(rows, CaseWeights(function, np.ones_like))


@pytest.mark.parametrize(("alpha", "p"), [(0.05, 9), (0.3, 2), (0.9, 30)])
def test_huber_is_consistent_for_normal_data(alpha, p):
    squared = stats.chi2.ppf((np.arange(20_000) + 0.5) / 20_000, p)
    location, scatter = Huber(alpha)._weights(squared, p)
    assert np.mean(location < 1) == pytest.approx(alpha)
    assert np.mean(scatter * squared) == pytest.approx(p, rel=1e-5)
