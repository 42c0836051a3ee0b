"""The tables and matrices of a fit."""

import pickle

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from semsyntax.results.standardized import TYPES, Standardizer
from tests.conformance.runner import load
from tests.examples import DEMOCRACY, HOLZINGER, differences, holzinger, random_solution, row


@pytest.fixture(scope="module")
def fit():
    return ss.sem(DEMOCRACY, load("democracy.csv"), meanstructure=True)


def test_ram_matrices_give_the_implied_moments(fit):
    ram, implied = fit.ram(), fit.implied()
    reach = ram.F.to_numpy() @ np.linalg.inv(np.eye(len(ram.A)) - ram.A.to_numpy())
    np.testing.assert_allclose(reach @ ram.S.to_numpy() @ reach.T, implied.cov)
    np.testing.assert_allclose(reach @ ram.M.to_numpy(), implied.mean)
    assert ram.A.loc["dem65", "dem60"] == row(fit.parameter_estimates(), "dem65", "~", "dem60").est


def test_bentler_weeks_matrices_give_the_implied_moments(fit):
    form = fit.bentler_weeks()
    by_xi = np.linalg.solve(np.eye(len(form.beta)) - form.beta.to_numpy(), form.gamma.to_numpy())
    reach = form.G.to_numpy() @ np.vstack([by_xi, np.eye(len(form.phi))])
    np.testing.assert_allclose(reach @ form.phi.to_numpy() @ reach.T, fit.implied().cov)
    np.testing.assert_allclose(reach @ form.mean.to_numpy(), fit.implied().mean)


def test_jacobian_and_vcov_are_labelled_alike(fit):
    delta, vcov, table = fit.jacobian(), fit.vcov(), fit.parameter_estimates()
    assert list(delta.columns) == list(vcov.columns)
    assert delta.shape == (77, 39)
    assert delta.loc["x1~~x2", "ind60=~x2"] == pytest.approx(row(table, "ind60", "~~", "ind60").est)
    assert vcov.loc["a", "a"] == pytest.approx(row(table, "dem65", "=~", "y6").se ** 2)


def test_ordinal_matrices():
    fit = ss.sem("b1 ~ x1\nq1 ~ x1", load("likert.csv"), ordered=True)
    implied, table = fit.implied(), fit.parameter_estimates()
    assert implied.thresholds["q1|t2"] == pytest.approx(row(table, "q1", "|", "t2").est)
    assert implied.slopes.loc["b1", "x1"] == pytest.approx(row(table, "b1", "~", "x1").est)
    assert list(fit.jacobian().index[-3:]) == ["b1~x1", "q1~x1", "b1~~q1"]


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("seed", range(4))
def test_standardized_jacobian(seed, kind):
    fitted = random_solution(seed)
    standardizer, at = Standardizer(fitted.model, kind), fitted.point.loss.at
    numeric = differences(lambda theta: standardizer.values(at(theta).values), fitted.point.theta)
    np.testing.assert_allclose(standardizer.jacobian(fitted), numeric, atol=1e-7)


def test_std_lv_is_the_fit_with_unit_factor_variances():
    rescaled = ss.cfa(HOLZINGER, holzinger()).standardized_solution("std.lv")
    direct = ss.cfa(HOLZINGER, holzinger(), std_lv=True).parameter_estimates()
    np.testing.assert_allclose(rescaled[["est_std", "se"]], direct[["est", "se"]], atol=1e-7)


def test_group_labels_keep_their_type_beside_a_defined_parameter():
    table = ss.cfa("f =~ x1 + c(a, b)*x2 + x3\nd := a - b", holzinger(), group="sex").parameter_estimates()
    assert [str(label) for label in table.group.unique()] == ["1", "2", "nan"]


def test_the_level_sets_the_interval(fit):
    found = row(fit.parameter_estimates(level=0.9), "dem60", "~", "ind60")
    assert found.ci_upper - found.est == pytest.approx(1.644854 * found.se)
    with pytest.raises(ss.SpecificationError, match="between 0 and 1"):
        fit.parameter_estimates(level=95)


def test_a_fit_cannot_be_changed(fit):
    with pytest.raises(AttributeError):
        fit.converged = False
    table = fit.parameter_estimates()
    table["est"] = 0.0
    implied = fit.implied().cov
    implied.iloc[0, 0] = 0.0
    assert fit.parameter_estimates().est[0] == 1
    assert fit.implied().cov.iloc[0, 0] > 0


@pytest.mark.parametrize(
    "options", [{"estimator": "MLR", "missing": "ml"}, {"downweight": "huber"}, {"estimator": "ULS"}]
)
def test_a_fit_can_be_sent_to_another_process(options):
    fit = ss.cfa(HOLZINGER, holzinger(), **options)
    expected = fit.fit_measures()
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(fit)).fit_measures(), expected)


def test_all_tests_that_apply():
    everything = ss.cfa(HOLZINGER, holzinger()).tests()
    assert len(everything) == 19
    assert everything.pvalue.between(0, 1e-4).all()
    summary = ss.datasets.teacher_stress()
    model = "f =~ " + " + ".join(summary.cov.columns)
    few = ss.cfa(model, sample_cov=summary.cov, sample_nobs=summary.nobs)
    assert list(few.tests().index) == ["standard", "rls", "swain", "browne_residual_nt"]
    with pytest.raises(ss.EstimationError, match="needs the raw data"):
        few.tests("satorra_bentler")


def test_eigenvalues_average_to_the_scaling_factor():
    fit = ss.cfa(HOLZINGER, holzinger(), estimator="MLM")
    assert len(fit.eigenvalues()) == 24
    assert fit.eigenvalues().mean() == pytest.approx(1.0548, abs=1e-4)
