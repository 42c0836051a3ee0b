import numpy as np
import pytest

import semsyntax as ss
from semsyntax.estimation.corrections.registry import STANDARD_ERRORS, TESTS
from semsyntax.estimation.estimators.base import ESTIMATORS
from tests.reports.support import MODEL, data, fitted, prose, rows, section

ITEMS = "f =~ q1 + q2 + q3 + q4 + q5"
SURVEY = "f =~ y1 + y2 + y3 + y4 + y5"
EVERYTHING = {"standardized": True, "rsquare": True, "ci": True}


def test_holzinger_shows_lavaans_figures():
    summary = fitted(estimator="MLM").summary(**EVERYTHING)
    assert rows(summary, "Model Test")["Standard"] == ["85.306", "24", "<0.001"]
    assert rows(summary, "Model Test")["Satorra-Bentler"] == ["80.872", "24", "<0.001", "1.055"]
    assert rows(summary, "Fit Measures")["Comparative Fit Index (CFI)"] == ["0.931", "0.925", "0.932"]
    assert rows(summary, "Fit Measures")["RMSEA"] == ["0.092", "0.089", "0.091"]
    assert rows(summary, "Residuals and Information Criteria")["Akaike (AIC)"] == ["7517.490"]
    loadings = rows(summary, "Latent Variables")
    assert loadings["x1"] == ["1.000", "0.900", "0.772"]
    assert loadings["x2"] == ["0.554", "0.103", "5.359", "<0.001", "0.351", "0.756", "0.498", "0.424"]
    assert rows(summary, "Variances")[".x1"][0] == "0.549"
    assert rows(summary, "R-Square")["x1"] == ["0.596"]
    assert "WARNING" not in str(summary)
    assert str(summary) == repr(summary) == summary.to_text()


def test_options_choose_the_parts():
    fit = fitted()
    assert "CFI" in str(fit.summary())
    assert not any(word in str(fit.summary(fit_measures=False)) for word in ("CFI", "Std.all", "R-Square", "ci.lower"))
    assert section(fit.summary(standardized="std.nox"), "Variances")[0][-2:] == ["P(>|z|)", "Std.nox"]
    assert rows(fit.summary(ci=True, level=0.9), "Latent Variables")["x2"][-2:] == ["0.390", "0.717"]


@pytest.mark.parametrize("options", [{"ci": "yes"}, {"standardized": "all"}, {"level": 95}, {"rsquare": 2}])
def test_bad_options_are_refused(options):
    with pytest.raises(ss.SpecificationError, match=next(iter(options))):
        fitted().summary(**options)


@pytest.mark.parametrize("estimator", [preset.name for preset in ESTIMATORS])
def test_every_estimator_shows_its_own_test_and_no_invalid_one(estimator):
    fit = fitted(estimator=estimator, meanstructure=True)
    summary, model = fit.summary(**EVERYTHING), fit._fitted
    assert "could not be computed" not in prose(summary)
    assert model.estimator.note in prose(summary)
    assert (f"{model.statistic:.3f}" in str(summary)) == model.estimator.efficient
    assert ("Standard" in section(summary, "Fit Measures")[0]) == model.estimator.efficient
    for method in model.settings.tests:
        assert rows(summary, "Model Test")[method.title][0] == f"{model.test(method).stat:.3f}"


def test_the_note_on_the_means_needs_means():
    fit = fitted(estimator="HK")
    assert fit._fitted.estimator.note not in prose(fit.summary())


def test_uls_with_no_valid_test_names_one():
    summary = fitted(estimator="ULS", test="standard").summary()
    assert section(summary, "Model Test") == [["Degrees of freedom", "24"]]
    assert "test='satorra_bentler'" in prose(summary)
    assert "RMSEA" not in str(summary)


@pytest.mark.parametrize("options", [{}, {"estimator": "WLS", "test": "scaled_shifted"}])
def test_ordinal_fits_lead_with_the_scaled_test(options):
    summary = fitted(ITEMS, data("likert"), ordered=True, **options).summary(**EVERYTHING)
    assert section(summary, "Model Test")[1][0] == "Scaled and shifted"
    assert section(summary, "Fit Measures")[0][0] == "Scaled"
    assert len(section(summary, "Thresholds")) == 1 + 5 * 4


def test_every_case_is_accounted_for():
    frame = data()
    frame.loc[:2, "school"], frame.loc[2:6, "x1"] = None, np.nan
    summary = fitted(frame=frame, group="school").summary()
    assert section(summary, "Data") == [
        ["Cases given", "301"],
        ["Cases dropped: no group label", "3"],
        ["Cases dropped: missing values (listwise deletion)", "4"],
        ["Cases used", "294"],
        ["Number of groups", "2"],
    ]
    assert section(summary, "Groups")[1:] == [["Pasteur", "149"], ["Grant-White", "145"]]


def test_each_group_shows_its_own_estimates():
    fit = fitted(group="school")
    second = fit.summary(rsquare=True).to_text().split("Group 2 [Grant-White]")[1]
    alone = fitted(frame=data().query("school == 'Grant-White'"), meanstructure=True).summary(rsquare=True).to_text()
    assert second.split()[1:] == alone[alone.index("Latent Variables") :].split()


def test_patterns_weights_and_clusters():
    frame = data("survey_missing")
    summary = fitted(SURVEY, frame, missing="ml", cluster="school", sampling_weights="weight").summary()
    gaps, found = frame[["y1", "y2", "y3", "y4", "y5"]].isna(), rows(summary, "Data")
    assert found["Number of missing patterns"] == [str(len(gaps.drop_duplicates()))]
    assert found["Cases with missing values"] == [str(gaps.any(axis=1).sum())]
    assert found["Number of clusters"] == [str(frame["school"].nunique())]
    kish = frame["weight"].sum() ** 2 / (frame["weight"] ** 2).sum()
    assert found["Effective sample size under the weights (Kish)"] == [f"{kish:.3f}"]
    assert "takes no account of the survey design" in prose(summary)


def test_conventions_are_stated():
    found = rows(fitted(estimator="MLM", likelihood="wishart", gamma="unbiased").summary(), "Estimation")
    assert found["Likelihood"] == ["Wishart (divisor N - 1)"]
    assert found["Gamma (covariance of the moments)"] == ["unbiased"]
    assert found["Information"] == ["expected"]


def test_summary_statistics_have_no_rows():
    summary = fitted(sample_cov=data().filter(like="x").drop(columns="sex").cov(), sample_nobs=301).summary()
    assert section(summary, "Data") == [["Input", "summary statistics"], ["Number of observations", "301"]]


@pytest.mark.parametrize(
    ("model", "options", "problem"),
    [
        ("f =~ x1 + x2", {}, "The model is not identified"),
        ("f =~ NA*x1 + x2 + x3 + x4", {"estimator": "MLR"}, "The model is not identified"),
        ("f =~ x1 + x5 + x3", {"estimator": "MLM"}, "The solution is not admissible"),
        ("f =~ x1 + a*x2 + x3 + x4\na == 1/a + 5\na^2 == 1", {"se": "bootstrap"}, "The estimator did not converge"),
    ],
)
def test_problems_come_first_in_every_format(model, options, problem):
    summary = fitted(model, **options).summary(**EVERYTHING)
    assert str(summary).startswith(f"WARNING: {problem}")
    assert "could not be computed" not in prose(summary)
    for text in (summary.to_html(), summary.to_markdown(), summary.to_latex()):
        assert text.index(problem) < text.index("Estimation")


@pytest.mark.parametrize("estimator", ["ML", "MLR", "ULSMV"])
def test_a_saturated_model_has_no_test(estimator):
    summary = fitted("x1 ~ a*x2 + x3\ndouble := 2*a", estimator=estimator).summary(**EVERYTHING)
    assert rows(summary, "Model Test")["Degrees of freedom"] == ["0"]
    assert "RMSEA" not in str(summary)
    assert float(rows(summary, "Defined Parameters")["double"][0]) == pytest.approx(0.35, abs=0.05)


def test_a_model_with_nothing_free():
    summary = fitted("x1 ~~ 1*x1\nx2 ~~ 1*x2").summary(**EVERYTHING)
    assert rows(summary, "Estimation")["Number of free parameters"] == ["0"]
    assert "could not be computed" not in prose(summary)


def test_failing_plugins_become_problems(monkeypatch):
    for registry in (TESTS, STANDARD_ERRORS):
        monkeypatch.setattr(registry, "_plugins", dict(registry._plugins))
    ss.register_test("broken", lambda optimum: 1 / 0)
    ss.register_standard_errors("broken", lambda optimum: np.eye(2))
    summary = fitted(test="broken", se="broken").summary(**EVERYTHING)
    assert prose(summary).startswith("WARNING: The test 'broken' could not be computed. ZeroDivisionError")
    assert "The standard errors could not be computed" in prose(summary)
    assert rows(summary, "Latent Variables")["x2"] == ["0.554"]


def test_active_constraints_are_marked():
    model = "f =~ x4 + a*x5 + b*x6 + lower(0.6)*x1 + c*x2\na > 1.3\nb < 2\nc == b/4"
    summary = fitted(model).summary()
    status = {name: cells[-1] for name, cells in rows(summary, "Constraints").items()}
    assert (status["a > 1.3"], status["b < 2"], status["(f =~ x1) > 0.6"]) == ("active", "inactive", "active")
    assert "equality" in status.values()


def test_bootstrap_fits_show_their_draws_and_their_intervals():
    fit = fitted(MODEL, se="bootstrap", test="bollen_stine", bootstrap=60, seed=1)
    summary, counts = fit.summary(ci=True, level=0.8), fit.bootstrap_counts()
    shown = [cells[0] for cells in rows(summary, "Bootstrap").values()]
    assert shown == ["60", str(counts.used), str(counts.failed), str(counts.inadmissible), "1", "percentile"]
    assert rows(summary, "Bollen-Stine Bootstrap")["Draws requested"] == ["60"]
    limits = fit.parameter_estimates(level=0.8).loc[1, ["ci_lower", "ci_upper"]]
    assert rows(summary, "Latent Variables")["x2"][-2:] == [f"{limit:.3f}" for limit in limits]


def test_downweighting_shows_three_kinds_of_inference_and_the_cases():
    frame = data().set_axis([f"pupil {k}" for k in range(301)])
    frame.loc["pupil 17", "x1"] = 40
    summary = fitted(frame=frame, downweight="huber").summary()
    assert list(rows(summary, "Model Test"))[1:] == ["Standard", "Satorra-Bentler", "M-estimator rescaled"]
    separately = [
        fitted(frame=frame, downweight="huber", se=se).parameter_estimates()["se"][1]
        for se in ("standard", "robust_sem", "m_estimator")
    ]
    assert rows(summary, "Standard Errors by Method")["visual =~ x2"][1:] == [f"{se:.3f}" for se in separately]
    assert section(summary, "Most Downweighted Cases")[1][0] == "pupil 17"


def test_extreme_units_keep_their_digits():
    frame = data().assign(x2=lambda d: d.x2 * 1e6, x5=lambda d: d.x5 * 1e-4)
    variances = rows(fitted(frame=frame).summary(), "Variances")
    assert variances[".x2"][:2] == ["1.134e+12", "1.017e+11"]
    assert variances[".x5"][:2] == ["4.463e-09", "5.839e-10"]
