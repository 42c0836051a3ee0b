"""The observed information is that of the model, however it is written."""

import numpy as np
import pytest

import semsyntax as ss
from tests.conformance.runner import load
from tests.examples import HOLZINGER, chisq, holzinger

BY_FACTOR_MEANS = HOLZINGER + "; x1 + x4 + x7 ~ c(0, 0)*1; visual + textual + speed ~ c(NA, NA)*1"


@pytest.mark.parametrize(
    ("constraint", "solved"),
    [
        ("b == a^2", np.square),
        ("a*b == 0.3", lambda a: 0.3 / a),
        ("b < a^2", np.square),
        ("log(b) == -a", lambda a: np.exp(-a)),
    ],
)
def test_a_standard_error_is_the_curvature_of_the_profile_likelihood(constraint, solved):
    data = holzinger()
    fit = ss.cfa(f"f =~ x4 + a*x1 + b*x5 + x6; {constraint}", data, information="observed")
    found = fit.parameter_estimates().query("label == 'a'").iloc[0]

    def profile(a):
        return chisq(ss.cfa(f"f =~ x4 + {a}*x1 + {solved(a)}*x5 + x6", data)) / 2

    step = 1e-3
    curvature = (profile(found.est + step) - 2 * profile(found.est) + profile(found.est - step)) / step**2
    assert found.se == pytest.approx(curvature**-0.5, rel=5e-4)


@pytest.mark.parametrize("method", ["satorra_bentler_2001", "satorra_bentler_2010"])
def test_a_difference_test_does_not_depend_on_how_the_means_are_identified(method):
    found = []
    for model in (HOLZINGER, BY_FACTOR_MEANS):
        steps = ("loadings", ["loadings", "intercepts"])
        fits = [ss.cfa(model, holzinger(), group="school", estimator="MLR", group_equal=equal) for equal in steps]
        found.append(ss.compare(*fits, method=method).chisq_diff.iloc[1])
    assert found[0] == pytest.approx(found[1], rel=1e-3)


@pytest.mark.parametrize(
    "options", [{"estimator": "MLR"}, {}, {"information": "observed"}, {"information": "expected"}]
)
def test_a_difference_test_does_not_depend_on_fiml_when_nothing_is_missing(options):
    tables = []
    for missing in ("listwise", "ml"):
        common = {"group": "school", "missing": missing, **options}
        fits = [ss.cfa(HOLZINGER, holzinger(), group_equal=equal, **common) for equal in (None, "loadings")]
        tables.append([ss.compare(*fits, method=method).pvalue.iloc[1] for method in ("satorra_2000", "mixture")])
    np.testing.assert_allclose(*tables, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"test": "yuan_bentler_mplus"}, 579.0007),
        ({"test": "yuan_bentler_mplus", "missing": "ml"}, 579.0007),
        ({"test": ["yuan_bentler_mplus", "satorra_bentler"]}, 580.5988),
    ],
)
def test_mpluss_test_takes_the_hessian_as_in_lavaan(options, expected):
    fit = ss.cfa("f =~ y1 + y2 + y3 + y4 + y5 + y6 + y7 + y8", load("survey.csv"), cluster="school", **options)
    assert fit.fit_measures("chisq_scaled").item() == pytest.approx(expected, abs=1e-3)
