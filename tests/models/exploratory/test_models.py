"""Exploratory factors in models: against finite differences, known populations and equivalent confirmatory models."""

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.conformance.runner import load
from tests.examples import quietly

PUPILS = load("holzinger.csv")
TESTS = PUPILS.filter(regex="^x")
SURVEY = load("survey.csv")
ANSWERS = load("likert.csv")
ITEMS = [f"q{number}" for number in range(1, 9)]


def block(name, factors, items):
    return " + ".join(f'efa("{name}")*{factor}' for factor in factors.split()) + " =~ " + " + ".join(items.split())


TWO = block("a", "f1 f2", "y1 y2 y3 y4 y5 y6 y7 y8")
STRUCTURAL = f"{TWO}; g =~ y9 + y10 + y11; g ~ b1*f1 + b2*f2; f1 + f2 ~ age; y1 ~ age; gap := b1 - b2"
OCCASIONS = """
    f1 =~ .8*a1 + .7*a2 + .6*a3 + .2*a4; f2 =~ .7*a4 + .8*a5 + .6*a6
    g1 =~ .8*b1 + .7*b2 + .6*b3 + .2*b4; g2 =~ .7*b4 + .8*b5 + .6*b6
    f1 ~~ .3*f2; g1 ~ .6*f1 + .5*1; g2 ~ .5*f2 + .2*f1
"""
TWO_SETS = block("a", "f1 f2", "a1 a2 a3 a4 a5 a6") + "\n" + block("b", "g1 g2", "b1 b2 b3 b4 b5 b6")


@pytest.fixture(scope="module")
def waves():
    return ss.simulate(OCCASIONS, n=2000, seed=1)


def as_dict(value):
    return value if isinstance(value, dict) else {"all": value}


def check_by_finite_differences(model, data, **options):
    """Move the moments along a direction d. Every estimate must move by J·dθ, where the fit itself gives dθ."""
    fit = ss.sem(model, data, fixed_x=False, **options)
    options.pop("group", None)
    implied = as_dict(fit.implied())
    generator = np.random.default_rng(0)
    noise = {label: generator.normal(size=moments.cov.shape) for label, moments in implied.items()}

    def moved(step):
        covs = {label: own.cov * (1 + step * (noise[label] + noise[label].T)) for label, own in implied.items()}
        summaries = {"sample_cov": covs, "sample_nobs": dict.fromkeys(covs, 500)}
        if len(covs) > 1:
            summaries["sample_mean"] = {label: own.mean + step * noise[label][0] for label, own in implied.items()}
        return ss.sem(model, fixed_x=False, **summaries, **options)

    step = 1e-4
    centre, ahead, behind = (moved(size)._fitted for size in (0, step, -step))
    by_theta = centre.reported.jacobian(np.arange(len(centre.values)))
    expected = (ahead.reported.values - behind.reported.values) / (2 * step)
    assert by_theta @ (ahead.point.theta - behind.point.theta) / (2 * step) == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rotation": "promax"},
        {"rotation": "varimax"},
        {"rotation": "none"},
        {"rotation": "oblimin", "rotation_args": {"std_ov": False, "row_weights": "kaiser"}},
    ],
)
def test_the_derivative_of_a_structural_model(options):
    check_by_finite_differences(STRUCTURAL, SURVEY, **options)


def test_the_derivative_across_groups_and_between_two_sets(waves):
    check_by_finite_differences(TWO, SURVEY, group="site", group_equal=["loadings", "intercepts"])
    check_by_finite_differences(f"{TWO_SETS}\n g1 + g2 ~ f1 + f2", waves)
    check_by_finite_differences(TWO_SETS, waves)


def test_standard_errors_equal_finite_differences_of_the_whole_fit_and_rotation():
    """Var = J·Γ·Jᵀ/N, with J by differences in each covariance and Γ that of normal theory."""
    names = list(TESTS.columns[:6])
    fit = ss.efa(TESTS[names], 2, rotation="oblimin")
    sigma = fit.implied().cov.to_numpy()
    first, second = np.triu_indices(6)

    def estimates(cov):
        given = pd.DataFrame(cov * 301 / 300, names, names)
        other = ss.efa(sample_cov=given, sample_nobs=301, nfactors=2, rotation="oblimin", rotation_args={"rstarts": 1})
        return np.concatenate([other.parameter_estimates()["est"], other.standardized_solution()["est_std"]])

    columns = []
    for i, j in zip(first, second, strict=True):
        step = np.zeros((6, 6))
        step[i, j] = step[j, i] = 1e-4
        columns.append((estimates(sigma + step) - estimates(sigma - step)) / 2e-4)
    gamma = sigma[np.ix_(first, first)] * sigma[np.ix_(second, second)]
    gamma += sigma[np.ix_(first, second)] * sigma[np.ix_(second, first)]
    expected = np.sqrt(np.einsum("ik,ij,jk->k", columns, gamma, columns) / 301)
    found = np.concatenate([fit.parameter_estimates()["se"], fit.standardized_solution()["se"]])
    assert np.nan_to_num(found) == pytest.approx(expected, abs=1e-5)


def test_the_rotated_estimates_imply_the_fitted_moments(waves):
    fit = ss.sem(f"{TWO_SETS}\n g1 + g2 ~ f1 + f2 + NA*1; b1 + b5 ~ 0*1", waves)
    ram = fit.ram()
    total = ram.F.to_numpy() @ np.linalg.inv(np.eye(len(ram.A)) - ram.A)
    unrotated = fit._fitted.point.implied[0]
    assert total @ ram.S.to_numpy() @ total.T == pytest.approx(unrotated.cov)
    assert total @ ram.M.to_numpy() == pytest.approx(unrotated.mean)


def test_slopes_on_covariates_turn_with_ordinal_factors():
    model = block("a", "f1 f2", " ".join(ITEMS)) + "; f1 + f2 ~ x1 + x2"
    fit = ss.sem(model, ANSWERS, ordered=ITEMS)
    slopes = fit.parameter_estimates().query("op == '~'")["est"].to_numpy().reshape(2, 2)
    assert fit.loadings(standardized=False).to_numpy() @ slopes == pytest.approx(
        fit._fitted.samples[0].slopes, abs=0.08
    )


@pytest.mark.parametrize(
    "options", [{"estimator": "HK"}, {"downweight": "huber"}, {"sampling_weights": "weight"}, {"cluster": "school"}]
)
def test_the_test_is_that_of_the_equivalent_confirmatory_model(options):
    confirmatory = "f1 =~ y1 + y2 + y3 + y4 + y6 + y7 + y8; f2 =~ y5 + y2 + y3 + y4 + y6 + y7 + y8"
    found = ss.efa(SURVEY, 2, ov_names=[f"y{k}" for k in range(1, 9)], **options)
    expected = ss.cfa(confirmatory, SURVEY, **options)
    assert found.tests("scaled_shifted")["stat"].iloc[0] == pytest.approx(
        expected.tests("scaled_shifted")["stat"].iloc[0]
    )
    residuals = [fit.parameter_estimates().query("lhs == rhs == 'y3'")["se"].item() for fit in (found, expected)]
    assert residuals[0] == pytest.approx(residuals[1])


def test_bootstrap_draws_are_aligned():
    """With the items in this order, the two factors tie for the first place."""
    model = block("a", "f1 f2", "y1 y5 y6 y2 y7 y3 y4 y8")
    normal = ss.sem(model, SURVEY, rotation="oblimin", estimator="MLR").standardized_solution()
    drawn = ss.sem(model, SURVEY, rotation="oblimin", se="bootstrap", bootstrap=300, seed=1).standardized_solution()
    assert drawn["se"].to_numpy() == pytest.approx(normal["se"].to_numpy(), rel=0.2, nan_ok=True)


def test_replications_are_aligned():
    population = "f1 =~ .7*a + .7*d + .56*e; f2 =~ .7*b + .7*c + .56*g; f1 ~~ .3*f2"
    study = ss.monte_carlo(population, block("a", "f1 f2", "a b c d e g"), n=3000, replications=12, seed=1)
    assert study.parameters["rmse"].max() < 0.1


def test_invariance_over_occasions_recovers_the_change(waves):
    result = ss.invariance(TWO_SETS, waves, occasions=[["f1", "g1"], ["f2", "g2"]], rotation="quartimin")
    assert result.table["df_diff"].tolist()[1:] == [8, 4, 6]
    assert set(result.table["verdict"].dropna()) == {"not rejected"}
    scalar = result.fits["scalar"]
    loadings = scalar.loadings(standardized=False)
    assert loadings.iloc[:6, :2].to_numpy() == pytest.approx(loadings.iloc[6:, 2:].to_numpy())
    assert scalar.parameter_estimates().query("lhs == 'g1' and op == '~1'")["est"].item() == pytest.approx(0.5, abs=0.1)


def test_an_item_is_blamed_with_all_its_loadings():
    data = SURVEY.assign(y2=SURVEY["y2"].mask(SURVEY["site"] == "north", SURVEY["y2"] + SURVEY["y11"] + SURVEY["y1"]))
    result = ss.invariance(TWO, data, group="site", steps=["configural", "metric"])
    worst = result.blame.iloc[0]
    assert (worst["lhs"], worst["rhs"], worst["df"]) == ("f1 + f2", "y2", 4)
    freed = ss.sem(TWO, data, group="site", group_equal="loadings", group_partial="f1 + f2 =~ y2")
    assert freed.fit_measures("df").item() == result.table.loc["metric", "df"] - 4


def test_score_tests_leave_out_the_rotated_parameters():
    fit = ss.sem(f"{TWO}; g =~ y9 + y10 + y11", SURVEY, group="site", group_equal="loadings")
    assert not fit.modification_indices()[["lhs", "rhs"]].isin(["f1", "f2"]).any(axis=None)
    assert fit.score_test().df == 2 * (12 + 2)
    assert fit.score_test().table["lhs"].str.startswith("g =~").all()
    for arguments in ({"add": "f1 =~ y9"}, {"release": "f1 =~ y2"}):
        with pytest.raises(ss.SpecificationError, match="belongs to a rotated factor"):
            fit.score_test(**arguments)


def test_reliability_is_of_each_factors_own_items():
    found = ss.efa(TESTS, 3).reliability()
    expected = ss.cfa("f1 =~ x1 + x2 + x3; f2 =~ x4 + x5 + x6; f3 =~ x7 + x8 + x9", TESTS).reliability()
    assert found["alpha"].tolist() == pytest.approx(expected["alpha"].tolist())
    assert found["omega"].tolist() == pytest.approx(expected["omega"].tolist(), abs=0.05)


def test_heywood_cases_are_bounded_and_named():
    with quietly():
        fits = {"x7": ss.efa(TESTS, 4, rstarts=0), "q8": ss.efa(ANSWERS[ITEMS], 3, ordered=True, rstarts=0)}
    for item, fit in fits.items():
        assert fit.converged and fit.admissible
        assert any(f"residual variance of {item} is at its bound" in problem for problem in fit.problems)
        assert fit.r_squared().set_index("variable").loc[item, "r2"] == pytest.approx(1)


def test_each_block_and_each_group_may_have_its_target(waves):
    target = np.kron(np.eye(2), np.ones((3, 1)))
    fit = ss.sem(TWO_SETS, waves, rotation="target", rotation_args={"target": {"a": target, "b": target[:, ::-1]}})
    assert fit.loadings().loc[["a1", "b1"]].idxmax(axis=1).tolist() == ["f1", "g2"]
    arguments = {"target": [target.tolist(), target[:, ::-1]]}
    fit = ss.efa(PUPILS, 2, ov_names=TESTS.columns[:6], group="sex", rotation="target", rotation_args=arguments)
    assert [own.loc["x5"].idxmax() for own in fit.loadings().values()] == ["f2", "f1"]


@pytest.mark.parametrize(
    ("added", "options", "message"),
    [
        ("y9 ~ f1", {}, r"Write 'y9 ~ f1 \+ f2'"),
        ("f2 ~ age", {}, r"Write 'f1 \+ f2 ~ age'"),
        ("f1 =~ y9", {}, r"Write 'f1 \+ f2 =~ y9'"),
        ("f1 ~~ y9", {}, r"Write 'f1 \+ f2 ~~ y9'"),
        ("f1 ~ 1", {}, "'f2 ~ 1' is fixed at 0"),
        ("f1 ~ f2", {}, "a path within"),
        ("f1 =~ 0*y5", {}, "are all free"),
        ("f1 ~~ 0*f2", {}, "'orthogonal': True"),
        ("f1 ~~ 2*f1", {}, "variance of 1"),
        ("y9 ~ 1*f1 + f2", {}, "would undo"),
        ("y9 ~ a*f1 + a*f2", {}, "held equal to"),
        ("y9 ~ a*f1 + b*f2; c := a*b; c > 0", {}, "changes after the fit"),
        ("y9 ~ lower(0)*f1 + f2", {}, "has a bound"),
        ('efa("b")*f1 =~ y1', {}, "is in both"),
        ('efa("b")*h =~ f1 + f2 + y9', {}, "rotation of rotated factors"),
        ("y9 ~ f1 + f2", {"group": "site", "group_equal": "regressions"}, "needs equal loadings"),
        ("", {"group": "site", "group_equal": ["loadings", "lv_variances"]}, "goes with 'lv_covariances'"),
        ("", {"group": "site", "group_equal": "loadings", "group_partial": "f1 =~ y1"}, "on all the factors"),
        ("", {"effect_coding": True}, "effect_coding"),
    ],
)
def test_what_a_rotation_would_undo_is_refused(added, options, message):
    with pytest.raises(ss.SpecificationError, match=message):
        ss.sem(f"{TWO}\n{added}", SURVEY, **options)
