"""The matrices that scripts take from lavInspect."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.conformance.runner import load
from tests.examples import HOLZINGER, holzinger, quietly
from tests.scripts.recorded import LAVAAN, MODELS

MEDIATION = MODELS["mediation"]["model"]


@cache
def fitted(name):
    case = MODELS[name]
    with quietly():
        return ss.sem(case["model"], load(case["data"]), **case["options"])


def recorded(name, what):
    matrix = LAVAAN["fits"][name][what]
    return pd.DataFrame(matrix["values"], matrix["rows"], matrix["columns"])


def assert_same(got, expected, atol=2e-4):
    if isinstance(got, pd.Series):
        got = got.to_frame(expected.columns[0])
    pd.testing.assert_frame_equal(got, expected, check_like=True, check_dtype=False, rtol=2e-3, atol=atol)


@pytest.mark.parametrize("name", MODELS)
def test_lisrel_matrices(name):
    matrices = vars(fitted(name).lisrel())
    for what, got in matrices.items():
        what = what.rstrip("_")
        if what in LAVAAN["fits"][name]:
            assert_same(got, recorded(name, what))
        else:
            assert got is None or not got.any(axis=None)


@pytest.mark.parametrize("name", MODELS)
def test_the_factors_moments(name):
    moments = fitted(name).implied("latent")
    assert_same(moments.cov, recorded(name, "cov.lv"))
    # For one factor, lavaan gives its variance.
    if len(moments.cov) > 1:
        assert_same(moments.cor, recorded(name, "cor.lv"))
    if moments.mean is not None:
        assert moments.mean.to_dict() == pytest.approx(LAVAAN["fits"][name]["mean.lv"], abs=1e-4)


@pytest.mark.parametrize("name", ["mixed", "second order", "mediation"])
def test_the_moments_of_all_variables(name):
    assert_same(fitted(name).implied("all").cov, recorded(name, "cov.all"))


def test_the_lisrel_matrices_give_the_implied_moments_in_each_group():
    model = f"{HOLZINGER}; speed ~ visual + ageyr; x4 ~ x1; x1 ~~ x2; x2 ~~ x5"
    fit = ss.sem(model, holzinger(), group="sex", group_equal=["loadings", "intercepts"])
    for label, m in fit.lisrel().items():
        reach = m.lambda_.to_numpy() @ np.linalg.inv(np.eye(len(m.beta)) - m.beta)
        np.testing.assert_allclose(reach @ m.psi.to_numpy() @ reach.T + m.theta, fit.implied()[label].cov, atol=1e-12)
        np.testing.assert_allclose(m.nu + reach @ m.alpha, fit.implied()[label].mean)


def test_the_covariance_of_defined_and_standardized_estimates():
    fit = fitted("mediation")
    assert_same(fit.vcov(defined=True), recorded("mediation", "vcov.def.joint"), atol=1e-6)
    standardized = fit.vcov(standardized=True, defined=True)
    assert_same(standardized.iloc[-2:, -2:], recorded("mediation", "vcov.def.std.all"), atol=1e-6)
    names = {"a": "t~v", "b": "x9~t", "c": "x9~v"}
    expected = recorded("mediation", "vcov.std.all").rename(index=names, columns=names)
    assert_same(standardized.loc[expected.index, expected.index], expected, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"se": "bootstrap", "bootstrap": 200, "seed": 1}])
@pytest.mark.parametrize("kind", ["std_all", "std_lv"])
def test_their_diagonal_holds_the_tables_standard_errors(options, kind):
    fit = ss.sem(MEDIATION, holzinger(), **options)
    table = fit.standardized_solution(kind).dropna(subset="se")
    names = [row.lhs if row.op == ":=" else row.lhs + row.op + row.rhs for row in table.itertuples()]
    covariance = fit.vcov(standardized=kind, defined=True).loc[names, names]
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), table.se)
    assert fit.vcov(defined=True).loc["ab", "ab"] ** 0.5 == pytest.approx(fit.parameter_estimates().se.iloc[-2])


def test_coef_goes_with_vcov():
    fit = ss.cfa(HOLZINGER, holzinger(), group="sex", group_equal="loadings")
    coef = fit.coef()
    assert list(coef.index) == list(fit.vcov().index)
    assert len(coef) == fit.fit_measures("npar").item()
    row = fit.parameter_estimates().query("lhs == 'x2' and op == '~1' and group == 2")
    assert coef["x2~1.g2"] == row.est.item()


def test_standardized_columns():
    fit = fitted("mixed")
    table = fit.parameter_estimates(standardized=True)
    for kind in ("std_lv", "std_all", "std_nox"):
        np.testing.assert_array_equal(table[kind], fit.standardized_solution(kind).est_std)
    assert list(fit.parameter_estimates(standardized="std.all")) == [*fit.parameter_estimates(), "std_all"]
    assert "std_all" not in fit.parameter_estimates()


def test_a_correlation_structure_has_its_scales_in_delta():
    fit = ss.cfa(HOLZINGER, holzinger(), correlation=True)
    m = fit.lisrel()
    correlations = m.lambda_ @ m.psi @ m.lambda_.T + m.theta
    np.testing.assert_allclose(correlations * np.outer(m.delta, m.delta), fit.implied().cov)
