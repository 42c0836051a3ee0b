import json

import numpy as np
import pytest
from scipy import stats

import semsyntax as ss
from semsyntax.common.distributions import mixture_sf
from tests.inference.comparison.examples import HERE, SURVEY, THREE, WIDER, data, holzinger, last

LAVAAN = json.loads((HERE / "lavaan.json").read_text())


@pytest.mark.parametrize("name", LAVAAN)
def test_agrees_with_lavaan(name):
    case = LAVAAN[name]
    options = {option.replace(".", "_"): value for option, value in case["options"].items()}
    fits = [
        ss.sem(case[model], data(case["data"]), group_equal=case.get(f"{model}_equal"), **options)
        for model in ("wider", "narrower")
    ]
    for method, (stat, df, pvalue) in case["tests"].items():
        row = last(*fits, method=None if method == "default" else method)
        assert (row.chisq_diff, row.df_diff, row.nesting) == (pytest.approx(stat, rel=1e-4), df, "nested")
        assert row.pvalue == pytest.approx(pvalue, rel=1e-3, abs=1e-12)


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({}, "standard"),
        ({"estimator": "GLS"}, "standard"),
        ({"estimator": "MLR"}, "satorra_bentler_2001"),
        ({"estimator": "ULS"}, "satorra_bentler_2001"),
        ({"estimator": "DWLS", "test": "standard"}, "satorra_2000"),
        ({"estimator": "MLMVS"}, "satorra_2000"),
        ({"downweight": "huber"}, "satorra_bentler_2001"),
    ],
)
def test_names_the_method_that_it_chose(options, method):
    row = last(holzinger(**options), holzinger(WIDER, **options))
    assert row.method == method
    assert row.pvalue == pytest.approx(stats.chi2.sf(row.chisq_diff, 2))


def test_mixture_and_2000_follow_the_dense_formula():
    """Eq. 7 of Satorra and Bentler (2001), in the form U₀ − U₁, from Kronecker products."""
    wider, narrower = holzinger(WIDER, estimator="MLM"), holzinger(estimator="MLM")
    sigma = wider.implied().cov
    i, j = np.triu_indices(9)
    duplication = np.zeros((81, 45))
    duplication[9 * i + j, range(45)] = duplication[9 * j + i, range(45)] = 1
    weight = duplication.T @ np.kron(*[np.linalg.inv(sigma)] * 2) @ duplication / 2
    rows = data("holzinger")[sigma.columns].to_numpy()
    rows = rows - rows.mean(0)
    gamma = np.cov((rows[:, i] * rows[:, j]).T, bias=True)
    outer = wider.jacobian().to_numpy()
    order = [list(narrower.implied().cov).index(name) for name in sigma]
    place = np.zeros((9, 9), dtype=int)
    place[i, j] = place[j, i] = range(45)
    inner = narrower.jacobian().to_numpy()[place[np.ix_(order, order)][i, j]]
    inner = outer @ np.linalg.pinv(outer) @ inner

    def explained(delta):
        return weight @ delta @ np.linalg.solve(delta.T @ weight @ delta, delta.T @ weight)

    values = np.sort(np.linalg.eigvals((explained(outer) - explained(inner)) @ gamma).real)[-2:]
    plain = last(wider, narrower, method="standard").chisq_diff
    assert last(wider, narrower, method="mixture").pvalue == pytest.approx(mixture_sf(plain, values), rel=1e-6, abs=0)
    shifted = (plain - values.sum()) * np.sqrt(2 / (values @ values)) + 2
    assert last(wider, narrower, method="satorra_2000").chisq_diff == pytest.approx(shifted)


@pytest.mark.parametrize("method", ["satorra_bentler_2001", "satorra_bentler_2010", "satorra_2000"])
def test_a_nonlinear_constraint_gives_the_test_of_its_linear_twin(method):
    labelled = THREE.replace("x2 + x3", "a*x2 + b*x3").replace("x5 + x6", "c*x5 + d*x6")
    found = [
        last(*(holzinger(labelled + extra, estimator="MLM") for extra in (one, f"{one}\n{two}")), method=method)
        for one, two in (("a == b", "c == d"), ("exp(a) == exp(b)", "c^3 == d^3"))
    ]
    assert found[1].chisq_diff == pytest.approx(found[0].chisq_diff, rel=1e-4)


@pytest.mark.parametrize(
    "options", [{"downweight": "huber"}, {"cluster": "school"}, {"missing": "ml", "estimator": "MLR"}]
)
def test_the_scaled_tests_agree_in_a_large_sample(options):
    rows = data("survey_missing" if "missing" in options else "survey")
    fits = [ss.cfa(SURVEY + extra, rows, **options) for extra in ("", "y1 ~~ y5")]
    first, second, third, exact = (
        last(*fits, method=name) for name in ("satorra_bentler_2001", "satorra_bentler_2010", "satorra_2000", "mixture")
    )
    assert second.chisq_diff == pytest.approx(third.chisq_diff, rel=0.2)
    assert first.chisq_diff == pytest.approx(third.chisq_diff, rel=0.2)
    # With one restriction the mixture is a scaled chi-square.
    assert exact.pvalue == pytest.approx(third.pvalue, rel=1e-5)


def test_a_negative_2001_factor_gives_way_to_the_2010_test():
    fits = holzinger(estimator="MLM"), holzinger(THREE + "x2 ~~ 3*x2", estimator="MLM")
    with pytest.warns(ss.SemWarning, match="2001 test is negative.*satorra_bentler_2010"):
        row = last(*fits)
    assert (round(row.chisq_diff, 1), row.method) == (502.2, "satorra_bentler_2010")


def test_a_negative_2010_factor_gives_way_to_the_2000_test():
    fits = holzinger(estimator="MLR"), holzinger(WIDER, estimator="MLR")
    with pytest.warns(ss.SemWarning, match="2010 test is negative"):
        row = last(*fits, method="satorra.bentler.2010")
    assert row.chisq_diff == pytest.approx(LAVAAN["mlr"]["tests"]["satorra.2000"][0], rel=1e-4)


def test_residual_based_difference():
    fits = holzinger(), holzinger(WIDER)
    own = [fit.tests("browne_residual_adf").stat.iloc[0] for fit in fits]
    assert last(*fits, method="browne_residual_adf").chisq_diff == pytest.approx(own[0] - own[1])


def test_uls_never_gets_a_pvalue_from_the_unscaled_difference():
    with pytest.warns(ss.SemWarning, match="not a chi-square"):
        row = last(holzinger(estimator="ULS"), holzinger(WIDER, estimator="ULS"), method="standard")
    assert np.isnan(row.pvalue)
    cov = data("holzinger").filter(regex=r"x\d").cov()
    fits = [ss.cfa(model, sample_cov=cov, sample_nobs=301, estimator="ULS") for model in (THREE, WIDER)]
    assert last(*fits).method == "browne_residual_nt"
    with pytest.raises(ss.EstimationError, match="raw data"):
        ss.compare(*fits, method="mixture")


def test_extreme_units_do_not_spoil_the_2000_test():
    rows = data("holzinger")
    rows = rows.assign(x2=rows.x2 * 1e6, x5=rows.x5 * 1e-4)
    row = last(*(ss.cfa(model, rows, estimator="MLMV") for model in (THREE, WIDER)))
    assert row.chisq_diff == pytest.approx(LAVAAN["mlmv"]["tests"]["default"][0], rel=0.01)


def test_an_active_inequality_is_reported():
    bounded = holzinger(THREE.replace("x2", "a*x2") + "a > 0.9")
    with pytest.warns(ss.SemWarning, match="inequality"):
        ss.compare(bounded, holzinger(WIDER))
