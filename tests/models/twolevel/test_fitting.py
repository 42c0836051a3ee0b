"""Whole fits against the dense likelihood, finite differences and equivalent models."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import semsyntax as ss
from tests.conformance.runner import FOLDER, read_cases, row_key
from tests.examples import differences, quietly
from tests.models.twolevel.fits import (
    CFA,
    INTERCEPTS,
    SLOPE,
    SLOPE_ON_FACTOR,
    classes,
    entry,
    fit,
    fitted,
    levels,
    logl,
)


def with_gaps(data, names, share=0.2):
    data[names] = data[names].mask(np.random.default_rng(1).random((len(data), len(names))) < share)
    return data


@pytest.mark.parametrize(
    ("model", "missing"),
    [
        (SLOPE_ON_FACTOR, False),
        (SLOPE_ON_FACTOR, True),
        (levels("score ~ rv('s')*x1; m ~ rv('s')*x1; y1 ~ m", "s ~~ score; m ~~ m"), False),
        (levels("f =~ y1 + a*y2 + y3; f ~ x1", "f =~ y1 + a*y2 + y3; climate ~ f + w1"), False),
    ],
)
def test_derivatives_in_the_parameters(model, missing):
    data = classes().query("cls <= 40")
    with quietly():
        solution = fit(model, with_gaps(data, ["y2", "score"]) if missing else data, missing="ml", rstarts=0)._fitted
    loss = solution.point.loss
    theta = solution.point.theta + 0.01 * np.cos(np.arange(solution.model.size))
    point = loss.at(theta)
    assert_allclose(point.gradient, differences(lambda at: loss.at(at).value, theta), atol=1e-7)
    assert_allclose(point.hessian(), differences(lambda at: loss.at(at).gradient, theta), atol=1e-6, rtol=1e-6)


def test_a_slope_model_has_the_likelihood_of_the_mixed_model():
    result = fitted(SLOPE)
    table = result.parameter_estimates()

    def value(name, level):
        return entry(table, name, level).est

    between = np.array([[value("score ~~ score", 2), value("s ~~ score", 2)], [0, value("s ~~ s", 2)]])
    between[1, 0] = between[0, 1]
    total = 0.0
    for _, rows in classes().groupby("cls"):
        design = np.c_[np.ones(len(rows)), rows.x1]
        w = rows.w1.iloc[0]
        effects = [value(f"{name} ~1", 2) + value(f"{name} ~ w1", 2) * w for name in ("score", "s")]
        mean = design @ effects + value("score ~ x2", 1) * rows.x2
        cov = design @ between @ design.T + value("score ~~ score", 1) * np.eye(len(rows))
        residuals = (rows.score - mean).to_numpy()
        total -= (np.linalg.slogdet(2 * np.pi * cov)[1] + residuals @ np.linalg.solve(cov, residuals)) / 2
    assert logl(result) == pytest.approx(total, abs=1e-7)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    model=st.sampled_from([INTERCEPTS, SLOPE]),
    unit=st.sampled_from([1e-4, 1.0, 1e5]),
    origin=st.sampled_from([0.0, 2000.0]),
    seed=st.integers(0, 100),
)
def test_units_origins_order_and_labels_do_not_matter(model, unit, origin, seed):
    data = classes().sample(frac=1, random_state=seed)
    data["score"] = (data.score + origin) * unit
    data[["x2", "w1"]] += origin
    data["cls"] = "class " + data.cls.astype(str)
    before = data.copy()
    result = fit(model, data)
    assert logl(result) + len(data) * np.log(unit) == pytest.approx(logl(fitted(model)), abs=1e-5)
    ours, plain = (entry(each.parameter_estimates(), "score ~ x2", 1) for each in (result, fitted(model)))
    assert_allclose([ours.est / unit, ours.se / unit], [plain.est, plain.se], rtol=1e-4)
    assert data.equals(before)


def test_clusters_of_one_row_count():
    data = classes()
    data.loc[:99, "cls"] = -np.arange(1, 101)
    result = fit(INTERCEPTS, data)
    assert (result.converged, len(result.predict(level=2))) == (True, data.cls.nunique())


def test_the_unrestricted_maximum_may_be_singular():
    """At a maximum over positive semidefinite Σ_B, the gradient G is positive semidefinite, with G·Σ_B = 0."""
    with quietly():
        result = fit(CFA, classes().query("cls <= 10"), rstarts=0)
    unrestricted = result._fitted.sample.groups[0].unrestricted
    cov = unrestricted.moments.between.cov
    gradient = unrestricted.point.likelihoods[0].gradient
    assert np.linalg.eigvalsh(cov)[0] == pytest.approx(0, abs=1e-9)
    assert np.linalg.eigvalsh(gradient.between.cov)[0] > -1e-5
    assert_allclose(gradient.between.cov @ cov, 0, atol=1e-5)
    assert_allclose(gradient.within.cov, 0, atol=1e-4)


@pytest.mark.parametrize("share", [0.1, 0.45])
def test_a_saturated_model_reproduces_the_unrestricted_one_under_fiml(share):
    data = with_gaps(classes(), ["y1", "y2", "x1"], share)
    data.loc[data.cls % 5 == 0, "climate"] = np.nan
    result = fit(levels("y1 ~ y2 + x1; y2 ~ x1", "y1 ~ y2 + climate; y2 ~ climate"), data, missing="ml_x")
    found = result.fit_measures("logl", "unrestricted_logl", "df")
    assert (found["logl"], found["df"]) == (pytest.approx(found["unrestricted_logl"], abs=1e-6), 0)


def test_a_mediator_may_have_a_cause_whose_mean_is_not_zero():
    model = levels("m ~ x1; score ~ m + x1", "score ~ m")
    assert fit(model, classes().eval("x1 = x1 + 5")).fit_measures("chisq").iloc[0] == pytest.approx(0, abs=1e-6)


def test_equal_intercepts_free_the_factor_mean_of_level_2_alone():
    model = levels("f =~ y1 + y2 + y3", "f =~ y1 + y2 + y3")
    table = fit(model, group="sector", group_equal=["loadings", "intercepts"]).parameter_estimates()
    means = table.query("lhs == 'f' and op == '~1' and free")
    assert means[["group", "level"]].to_numpy().tolist() == [["public", 2]]


def test_groups_with_nothing_in_common_are_separate_fits():
    parts = [logl(fit(SLOPE, rows)) for _, rows in classes().groupby("sector")]
    assert logl(fit(SLOPE, group="sector")) == pytest.approx(sum(parts), abs=1e-6)


def test_std_lv_leaves_a_slope_its_units():
    assert logl(fit(SLOPE, std_lv=True)) == pytest.approx(logl(fitted(SLOPE)), abs=1e-7)


def test_a_fixed_path_that_repeats_a_slope_is_not_identified():
    model = levels("f =~ y1 + y2 + y3; f ~ rv('s')*x1; y1 + y2 + y3 ~ x1", "g =~ y1 + y2 + y3")
    with pytest.warns(ss.SemWarning, match=r"not identified.*s ~ 1 \[level 2\]"):
        assert not fit(model, rstarts=0).identified


def test_labels_and_equal_reach_across_the_levels():
    labelled = fit(levels("f =~ y1 + a*y2 + y3", "f =~ y1 + a*y2 + y3"))
    named = fit(levels("f =~ y1 + equal('f=~y2.l2')*y2 + y3", "f =~ y1 + y2 + y3"))
    assert labelled.problems == ()
    assert logl(named) == pytest.approx(logl(labelled), abs=1e-7)


def test_where_lavaan_stops_short_its_standard_errors_are_ours_at_its_estimates():
    case = next(case for case in read_cases(FOLDER / "cases" / "twolevel.json") if case["id"] == "within-only")
    result = fitted(case["model"])
    keys = [row_key(row) for row in result.parameter_estimates().to_dict("records")]
    recorded = np.array([case["expect"][0]["rows"][key] for key in keys], dtype=float)
    recorded[keys.index("fb ~~ fb #2"), 1] = 0.0248297594
    solution = result._fitted
    theta, errors = solution.model.parametrization.entries(recorded.T)
    point = solution.point.loss.at(theta)
    assert point.log_likelihood < solution.log_likelihood - 1e-8
    assert_allclose(np.sqrt(np.linalg.inv(point.hessian()).diagonal() / solution.n), errors, rtol=1e-5)
