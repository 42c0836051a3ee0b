import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.reports.support import MODEL, Page, data, fitted, prose, rows, section


def test_each_column_has_its_own_test_and_estimates():
    table = ss.side_by_side(fitted(), fitted(estimator="MLM"))
    assert section(table, "Fit")[0] == ["Model 1", "Model 2"]
    assert rows(table, "Fit")["Statistic"] == ["85.306", "80.872"]
    assert rows(table, "Fit")["Version of the indices"] == ["standard", "robust"]
    assert rows(table, "Fit")["CFI"] == ["0.931", "0.932"]
    assert rows(table, "Estimates")["visual =~ x2"] == ["0.554 (0.100)", "0.554 (0.103)"]
    assert "cannot be compared" not in prose(table)


def test_a_covariance_is_one_row_in_either_spelling():
    fits = {"<b>": fitted(MODEL + "x7 ~~ x8"), "none": fitted(), "b": fitted("speed =~ x8 + x7 + x9 + x1\nx8 ~~ x7")}
    table = ss.side_by_side(fits, standardized=True)
    texts = Page(table.to_html()).texts
    assert "<b>" in texts
    assert "x8 ~~ x7" not in texts
    assert [bool(cell) for cell in texts[texts.index("x7 ~~ x8") + 1 :][:3]] == [True, False, True]
    assert "cannot be compared" in prose(table)


def test_unlike_fits_share_a_table():
    fits = [
        fitted("f =~ x1 + x2"),
        fitted(group="school"),
        fitted(estimator="ULS", test="standard"),
        fitted("f =~ q1 + q2 + q3 + q4", data("likert"), ordered=True),
    ]
    table = ss.side_by_side(fits)
    assert str(table).startswith("WARNING: Model 1: The model is not identified")
    assert rows(table, "Fit")["Test"] == ["Standard", "Scaled and shifted"]
    assert "Intercepts [Grant-White]" in table.to_text()
    assert "could not be computed" not in prose(table)


@pytest.mark.parametrize("given", [(), ("fit",), ({},), ({"a": None},)])
def test_only_fits_are_taken(given):
    with pytest.raises(ss.SpecificationError, match="takes fits"):
        ss.side_by_side(*given)


def criteria(table):
    return np.array([rows(table, "Fit")[name] for name in ("AIC", "BIC")], dtype=float)


@pytest.mark.parametrize(
    "nonlinear",
    [
        "f =~ x1 + x2 + x3; x5 ~ f + x4 + f:x4; f ~ x4",
        "f =~ x1 + b*x2 + x3; x5 ~ f + x4; f ~ x4; b :~ b0 + b1*data(x4)",
    ],
)
def test_one_more_parameter_moves_the_criteria_by_its_penalty_less_the_likelihood_ratio(nonlinear):
    linear = "f =~ x1 + x2 + x3; x5 ~ f + x4; f ~ x4"
    fits = {"linear": fitted(linear), "nonlinear": fitted(nonlinear)}
    ratio = 2 * np.diff([fit.fit_measures("logl").iloc[0] for fit in fits.values()])[0]
    table = ss.side_by_side(fits)
    shown = criteria(table)
    np.testing.assert_allclose(shown[:, 1] - shown[:, 0], [2 - ratio, np.log(301) - ratio], atol=2e-3)
    np.testing.assert_allclose(shown[:, 0], fitted(linear, meanstructure=True).fit_measures("aic", "bic"), atol=1e-3)
    np.testing.assert_allclose(shown.T, ss.compare(fits).loc[list(fits), ["aic", "bic"]], atol=1e-3)
    assert rows(table, "Fit")["Free parameters"] == ["14", "15"]
    assert "cannot be compared" not in prose(table)


def test_one_model_has_one_aic_however_it_is_given():
    moments = {"sample_cov": data().filter(regex=r"^x\d").cov(), "sample_nobs": 301}
    fits = [fitted(), fitted(meanstructure=True), fitted(missing="ml"), fitted(**moments), fitted(frame=data()[::-1])]
    table = ss.side_by_side(*fits, fitted(group="school"))
    np.testing.assert_allclose(criteria(table)[0, :5], 7535.490, atol=1e-3)
    assert "cannot be compared" not in prose(table)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (lambda: fitted(frame=data().assign(x2=2 * data().x2)), "units differ in x2."),
        (lambda: fitted(frame=data()[1:]), "their cases"),
        (lambda: fitted(frame=data().assign(w=data().ageyr), sampling_weights="w"), "defined differently"),
        (lambda: fitted(likelihood="wishart"), "defined differently"),
        (lambda: fitted(MODEL + "visual ~ ageyr", fixed_x=False), "only one of the likelihoods is of ageyr"),
    ],
)
def test_likelihoods_of_other_data_are_marked(other, cause):
    text = prose(ss.side_by_side(fitted(), other()))
    assert "AIC and BIC cannot be compared between Model 1 and Model 2" in text
    assert cause in text


def test_a_covariate_at_both_levels_is_in_the_likelihood():
    rng = np.random.default_rng(1)
    cluster = np.repeat(np.arange(40), 5)
    values = rng.normal(size=(200, 2)) + rng.normal(size=(40, 2))[cluster]
    frame = pd.DataFrame(values, columns=["x", "y"]).assign(c=cluster)
    within, both = (fitted(f"level: 1; y ~ x; level: 2; {line}", frame, cluster="c") for line in ("y ~~ y", "y ~ x"))
    assert "only one of the likelihoods is of x" in prose(ss.side_by_side(within, both))
    one_level = ss.side_by_side(within, fitted("y ~ x", frame))
    assert "cannot be compared" not in prose(one_level)
    assert rows(one_level, "Fit")["Free parameters"] == ["4", "3"]


def test_the_fit_of_local_sam_is_marked_as_structural():
    model = MODEL + "speed ~ visual + textual"
    text = prose(ss.side_by_side({"SAM": ss.sam(model, data()), "SEM": fitted(model)}))
    assert "For SAM, the free parameters, the test and the fit measures are of the structural part alone" in text
