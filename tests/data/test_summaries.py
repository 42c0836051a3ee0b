"""Summary statistics: correlation matrices, and a given kurtosis."""

import numpy as np
import pytest

import semsyntax as ss
from tests.examples import HOLZINGER, chisq, holzinger

ITEMS = holzinger()[[f"x{i}" for i in range(1, 10)]]


@pytest.mark.parametrize("options", [{}, {"likelihood": "wishart"}, {"estimator": "GLS"}])
def test_a_correlation_matrix_draws_a_warning_whose_advice_holds(options):
    given = {"sample_cov": ITEMS.corr(), "sample_nobs": 301, "std_lv": True, **options}
    with pytest.warns(ss.SemWarning, match="looks like a correlation matrix.*correlation=True"):
        ss.cfa(HOLZINGER, **given)
    followed = ss.cfa(HOLZINGER, correlation=True, **given).parameter_estimates()
    np.testing.assert_allclose(
        followed.se[:9], ss.cfa(HOLZINGER, ITEMS, **options).standardized_solution().se[:9], atol=1e-6
    )


def test_the_warning_names_the_group():
    with pytest.warns(ss.SemWarning, match=r"sample_cov in group '?b.*Equalities across groups"):
        ss.cfa(HOLZINGER, sample_cov={"a": ITEMS.cov(), "b": ITEMS.corr()}, sample_nobs={"a": 301, "b": 301})


@pytest.mark.parametrize("estimator", ["EGLS", "ERLS"])
def test_an_elliptical_fit_from_mardias_kurtosis_is_that_of_the_rows(estimator):
    excess = 3 * (ss.mardia(ITEMS).loc["kurtosis", "b"] / (9 * 11) - 1)
    summary = ss.cfa(HOLZINGER, sample_cov=ITEMS.cov(), sample_nobs=301, sample_kurtosis=excess, estimator=estimator)
    rows = ss.cfa(HOLZINGER, ITEMS, estimator=estimator)
    assert chisq(summary) == pytest.approx(chisq(rows))
    np.testing.assert_allclose(summary.parameter_estimates().se, rows.parameter_estimates().se, rtol=1e-6)


def test_the_variables_kurtoses_are_averaged():
    options = {"sample_cov": ITEMS.cov(), "sample_nobs": 301, "estimator": "EGLS"}
    by_variable = ss.cfa(HOLZINGER, sample_kurtosis=ITEMS.kurt(), **options)
    assert chisq(by_variable) == pytest.approx(chisq(ss.cfa(HOLZINGER, sample_kurtosis=ITEMS.kurt().mean(), **options)))


def test_a_kurtosis_that_no_elliptical_distribution_has():
    with pytest.raises(ss.EstimationError, match=r"must be above -0\.545"):
        ss.cfa(HOLZINGER, sample_cov=ITEMS.cov(), sample_nobs=301, sample_kurtosis=-1, estimator="ERLS")
