"""Bad models and bad data, and whether the advice works."""

import re

import numpy as np
import pytest

import semsyntax as ss
from tests.examples import quietly
from tests.models.twolevel.fits import CFA, INTERCEPTS, SLOPE, classes, fit, fitted, levels, logl

SIMPLE = levels("score ~ m", "score ~ m")


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (INTERCEPTS, {"cluster": None}, "needs cluster="),
        ("level: 1\nscore ~ x1", {}, "only one level"),
        (INTERCEPTS + "\nlevel: 3\nscore ~~ score", {}, "3 levels"),
        ("level: 2\nscore ~ w1\nlevel: pupil\nscore ~ x1", {}, "which of the levels"),
        ("m ~ x1\n" + INTERCEPTS, {}, "above the first level:"),
        ("score ~ rv('s')*x1", {}, "no level: headings"),
        (levels("score ~ x1", "score ~ rv('s')*w1"), {}, r"rv\(\) at level 2"),
        (levels("f =~ y1 + rv('s')*y2 + y3", "y1 ~~ y1"), {}, "only for regressions"),
        (levels("f =~ y1 + y2 + y3; score ~ rv('s')*f", "score ~~ s"), {}, "slope of the factor 'f'"),
        (levels("score ~ rv('s')*m", "score ~ m"), {}, "at both levels"),
        (levels("score ~ rv('s')*m; m ~ x1", "score ~~ s"), {}, "explains that variable"),
        (levels("score ~ rv('s')*x1 + a*x1", "score ~~ s"), {}, "no value, label or bound"),
        (levels("score ~ rv('s')*x1 + rv('t')*x1", "score ~~ s"), {}, "two random slopes"),
        (levels("score ~ rv('x2')*x1 + x2", "score ~~ score"), {}, "name of its own"),
        (levels("score ~ rv('m')*x1", "score ~~ score"), {}, "name of a column"),
        (levels("f =~ y1 + y2 + y3", "f ~ w1"), {}, "no indicators there"),
        (levels("y1 ~ " + "+".join(f"v{k}" for k in range(60)), "y1 ~~ y1"), {}, "past the limit of 60"),
        (CFA, {"ordered": ["y1"]}, "not implemented with a two-level model"),
        (CFA, {"missing": "two_stage"}, "not implemented with a two-level model"),
        (CFA, {"downweight": "huber"}, "not implemented with a two-level model"),
        (CFA, {"aux": ["m"], "missing": "ml"}, "not implemented with a two-level model"),
        (CFA, {"estimator": "MLM"}, "not implemented for a two-level model"),
        (CFA, {"estimator": "GLS"}, "not implemented for a two-level model"),
        (SLOPE, {"information": "expected"}, "not implemented with a model with random slopes"),
    ],
)
def test_models_that_are_refused(model, options, words):
    with pytest.raises(ss.SemError, match=words):
        fit(model, **options)


@pytest.mark.parametrize("names", [("within", "between"), ("pupil", "class")])
def test_other_names_of_the_levels(names):
    model = "level: {}\nscore ~ x1 + x2\nlevel: {}\nscore ~ w1".format(*names)
    assert logl(fit(model)) == logl(fitted(INTERCEPTS))


def test_level_2_may_come_first():
    assert logl(fit("level: 2\nscore ~ w1\nlevel: 1\nscore ~ x1 + x2")) == logl(fitted(INTERCEPTS))


def centred(data):
    return data.m - data.groupby("cls").m.transform("mean")


@pytest.mark.parametrize(
    ("model", "columns", "words"),
    [
        (SIMPLE, {"m": lambda data: data.w1}, "'m' .* constant within every cluster. It belongs at level 2"),
        (SIMPLE, {"m": centred}, "'m' .* centred within them. A centred covariate belongs at level 1"),
        (SIMPLE, {"m": 3.0}, "m is constant"),
        (SIMPLE, {"cls": 1}, "only 1 cluster"),
        (SIMPLE, {"cls": lambda data: data.index}, "Every cluster has one case"),
        (INTERCEPTS, {"x2": lambda data: 2 * data.x1}, "linearly dependent at level 1"),
        (levels("score ~ m", "score ~ m + w1"), {"w1": lambda data: data.m - centred(data)}, "dependent at level 2"),
    ],
)
def test_data_that_are_refused(model, columns, words):
    with pytest.raises(ss.DataError, match=words):
        fit(model, classes().assign(**columns))


def test_a_level_2_variable_that_varies_is_named_with_its_cluster():
    data = classes()
    data["cls"] = "room " + data.cls.astype(str)
    data.loc[data.index[data.cls == "room 7"][0], "w1"] += 1
    with pytest.raises(ss.DataError, match=r"'w1' .* varies within cluster 'room 7'"):
        fit(INTERCEPTS, data)


def test_the_covariate_of_a_slope_must_be_complete():
    data = classes()
    data.loc[:4, "x1"] = np.nan
    with pytest.raises(ss.DataError, match=r"5 cases lack it. Drop them: data.dropna\(subset=\['x1'\]\)"):
        fit(SLOPE, data, missing="ml_x")
    assert fit(SLOPE, data.dropna(subset=["x1"]), missing="ml_x").converged


@pytest.mark.parametrize(
    ("model", "change", "options", "words"),
    [
        (INTERCEPTS, lambda data: data.query("cls <= 5"), {}, "only 5 clusters"),
        (SIMPLE, lambda data: data.assign(m=centred(data)).iloc[np.arange(len(data)) % 9 > 0], {}, "far less than"),
        (levels("score + w1 ~ x1", "score ~~ score"), lambda data: data, {}, "'w1' .* belongs at level 2"),
        (INTERCEPTS, lambda data: data.assign(half=data.index % 2), {"group": "half"}, "in more than one group"),
    ],
)
def test_doubtful_data_draw_a_warning(model, change, options, words):
    with quietly():
        problems = fit(model, change(classes()), rstarts=0, **options).problems
    assert re.search(words, "\n".join(problems))


def test_variables_that_are_never_together_leave_no_chi_square():
    data = classes()
    data.loc[::2, "y1"] = data.loc[1::2, "y6"] = np.nan
    with pytest.warns(ss.SemWarning, match="y1 and y6 are never observed together"):
        result = fit(CFA, data, missing="ml")
    assert result.parameter_estimates().query("free").se.notna().all()
    assert np.isnan(result.fit_measures("chisq").iloc[0])
    assert "y1 and y6" in str(result.summary())


def test_the_advice_on_a_negative_variance_works():
    model = levels("fw1 =~ y1 + y2 + y3; fw2 =~ y4 + y5 + y6", "fb =~ y1 + y2 + y3")
    result = fitted(model)
    assert not result.admissible
    assert re.search(r"y3 has a negative variance .* at level 2", result.problems[0])
    line = re.search(r"write '(.*)' at level 2", result.problems[1])[1]
    (left,) = fitted(f"{model}\n{line}").problems
    assert "y4, y5 and y6 at level 1 only" in left


def test_a_fit_of_one_level_has_no_levels():
    result = ss.sem("score ~ x1", classes())
    for call in (result.icc, lambda: result.predict(level=2), lambda: result.fit_measures(level=1)):
        with pytest.raises(ss.SpecificationError, match="is for a two-level model"):
            call()
    with pytest.raises(ss.SpecificationError, match="level must be 1"):
        fitted(CFA).fit_measures(level=3)


def test_the_advice_on_an_unbounded_likelihood_works():
    loadings = "1*a + 0.8*b + 0.8*c + 1*d + 0.8*e + 0.8*h"
    residuals = "; ".join(f"{name} ~~ 0.02*{name}" for name in "abcdeh")
    population = levels(f"f =~ {loadings}", f"k =~ {loadings}; k ~~ 0.3*k; {residuals}")
    data = ss.simulate(population, 120, cluster_size=[3, 8, 13, 5, 11], seed=0)
    model = levels("f =~ a + b + c + d + e + h", "k =~ a + b + c + d + e + h")
    with quietly():
        result = fit(model, data, cluster="cluster", rstarts=0)
        assert (result.converged, result.identified) == (False, True)
        bounds = re.search(r"bounds='(\w+)'", " ".join(result.problems))[1]
        bounded = fit(model, data, cluster="cluster", rstarts=0, bounds=bounds)
    assert bounded.converged and bounded.admissible


@pytest.mark.parametrize("options", [{}, {"group": "sector"}])
def test_the_advice_on_a_missing_scale_names_the_level_and_works(options):
    model = levels("f =~ y1 + y2 + y3", "f =~ NA*y1 + y2 + y3")
    with quietly():
        problem = fit(model, rstarts=0, **options).problems[0]
        line = re.search(r"add '(.*)' at level 2", problem)[1]
        assert fit(f"{model}\n{line}", rstarts=0, **options).identified
