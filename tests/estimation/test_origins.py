"""A model is the same wherever time or a predictor has its zero. The centred fit and algebra give the answers."""

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.examples import chisq, quietly

WAVES = np.arange(5)


def waves(seed=1, curvature_sd=0.2):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=300)
    growth = rng.normal([20, 2, -0.1], [2, 0.8, curvature_sd], (300, 3)) + np.outer(x, [1, 0.2, 0])
    data = pd.DataFrame(growth @ [WAVES**0, WAVES, WAVES**2] + rng.normal(size=(300, 5))).add_prefix("y")
    return data.assign(x=x, z=growth[:, 1] + rng.normal(size=300), g=np.arange(300) % 2)


def curve(first, degree):
    lines = [f"{f} =~ " + " + ".join(f"{(first + t) ** p}*y{t}" for t in range(5)) for p, f in enumerate("isq")]
    return "\n".join(lines[: degree + 1])


def table(fit, **options):
    found = fit.parameter_estimates(**options)
    return found.set_index(found.lhs + found.op + found.rhs)


def births(first=1950, last=2000):
    rng = np.random.default_rng(2)
    born = rng.uniform(first, last, 300)
    centred = born - born.mean()
    y = 0.1 * centred + 0.002 * centred**2 + rng.normal(size=300)
    return pd.DataFrame({"born": born, "born2": born**2, "y": y, "w": y + rng.normal(size=300)})


@pytest.mark.parametrize(("first", "degree"), [(2010, 1), (60, 2), (2010, 2)])
@pytest.mark.parametrize(
    ("extra", "options"),
    [
        ("", {}),
        ("", {"estimator": "MLR", "missing": "ml"}),
        ("", {"estimator": "WLS"}),
        ("{all} ~ x", {"estimator": "MLM"}),
        ("z ~ {all}; z ~ 1", {}),
        ("", {"group": "g", "group_equal": ["means", "lv.variances", "lv.covariances"]}),
    ],
)
def test_growth_is_the_same_from_any_origin(first, degree, extra, options):
    extra = extra.format(all=" + ".join("isq"[: degree + 1]))
    with quietly():
        near, far = (ss.growth(f"{curve(start, degree)}\n{extra}", waves(), **options) for start in (0, first))
    assert far.converged
    assert far.identified
    assert far.admissible == near.admissible
    measures = ["chisq", "df", "cfi", "srmr"]
    assert far.fit_measures(*measures).tolist() == pytest.approx(near.fit_measures(*measures).tolist(), abs=1e-5)
    last = "isq"[degree]
    same = [f"{last}~1", f"{last}~~{last}", "y2~~y2"]
    np.testing.assert_allclose(table(far).loc[same, ["est", "se"]], table(near).loc[same, ["est", "se"]], rtol=1e-5)


def test_the_estimates_are_those_of_the_users_origin():
    defined = "i ~ a*1; s ~ b*1; i ~~ u*i + c*s; s ~~ v*s; mean := a - 2010*b; spread := u - 2*2010*c + 2010^2*v"
    near = table(ss.growth(f"{curve(0, 1)}\n{defined}", waves())).set_index("label")
    far = table(ss.growth(curve(2010, 1), waves()))
    np.testing.assert_allclose(
        far.loc[["i~1", "i~~i"], ["est", "se"]], near.loc[["mean", "spread"], ["est", "se"]], 1e-6
    )


def test_diagnostics_and_resampling_do_not_depend_on_the_origin():
    fits = [ss.growth(f"{curve(first, 1)}\ny0 ~~ e*y0; y1 ~~ e*y1", waves()) for first in (0, 2010)]
    near, far = (fit.modification_indices().query("op == '~~'").set_index(["lhs", "rhs"]).mi for fit in fits)
    np.testing.assert_allclose(far[near.index], near, rtol=1e-4)
    with quietly():
        near, far = (table(ss.growth(curve(t, 1), waves(), se="bootstrap", bootstrap=30, seed=1)) for t in (0, 2010))
    np.testing.assert_allclose(far.se[["s~1", "s~~s"]], near.se[["s~1", "s~~s"]], rtol=1e-4)


def test_a_fixed_variance_and_free_time_scores_survive_the_recoding():
    fixed = [ss.growth(f"{curve(first, 2)}\nq ~~ 0*q + 0*i + 0*s", waves(curvature_sd=0)) for first in (0, 2010)]
    assert chisq(fixed[1]) == pytest.approx(chisq(fixed[0]), abs=1e-5)
    texts = [f"{curve(0, 0)}\ns =~ {first}*y0 + y1 + y2 + y3 + {first + 4}*y4" for first in (0, 2010)]
    with quietly():
        near, far = (ss.growth(text, waves()) for text in texts)
    assert far.identified
    assert table(far).est["s=~y2"] - 2010 == pytest.approx(table(near).est["s=~y2"], abs=1e-5)


def test_a_constraint_that_depends_on_the_origin_is_kept():
    with quietly():
        fit = ss.growth(f"{curve(60, 1)}\ni ~~ 0*s", waves())
        assert chisq(fit) > chisq(ss.growth(curve(60, 1), waves())) + 1
    assert table(fit).est["i~~s"] == 0


def test_an_impossible_covariance_matrix_shows_from_any_origin():
    with quietly():
        near, far = (ss.growth(curve(first, 2), waves(seed=3, curvature_sd=0)) for first in (0, 2010))
    assert not near.admissible
    assert not far.admissible


def test_collinear_time_scores_are_not_identified():
    with quietly():
        assert not ss.growth(f"{curve(2010, 1)}\nu =~ 0*y0 + 1*y1 + 2*y2 + 3*y3 + 4*y4", waves()).identified


@pytest.mark.parametrize("years", [(1950, 2000), (2010, 2020)])
@pytest.mark.parametrize(
    "options", [{}, {"fixed_x": False}, {"meanstructure": True}, {"missing": "ml", "fixed_x": False}]
)
def test_a_year_beside_its_square_gives_least_squares(years, options):
    data = births(*years)
    fit = ss.sem("y ~ born + born2; w ~ y", data, **options)
    assert fit.identified
    centred = data.born - data.born.mean()
    design = np.column_stack([np.ones(300), centred, centred**2])
    slopes, (squares,), *_ = np.linalg.lstsq(design, data.y, rcond=None)
    se = np.sqrt(squares / 300 * np.linalg.inv(design.T @ design)[2, 2])
    assert table(fit).loc["y~born2", ["est", "se"]].tolist() == pytest.approx([slopes[2], se], rel=1e-4)


def test_a_predictor_far_from_zero():
    data = births().assign(stamp=lambda frame: 1e8 + frame.born)
    near, far = (table(ss.sem(f"y ~ {x}", data, meanstructure=True)) for x in ("born", "stamp"))
    assert far.loc["y~stamp", ["est", "se"]].tolist() == pytest.approx(near.loc["y~born", ["est", "se"]].tolist())
    assert far.est["y~1"] == pytest.approx(near.est["y~1"] - 1e8 * near.est["y~born"])


def with_indicators(first, span):
    rng = np.random.default_rng(3)
    born = np.floor(rng.uniform(0, span, 300))
    trait = 4 * (born / span - 0.4) ** 2 + rng.normal(size=300)
    data = pd.DataFrame(trait[:, None] + rng.normal(size=(300, 3)), columns=["a", "b", "c"])
    return data.assign(born=first + born, born2=(first + born) ** 2, g=np.arange(300) % 2)


MIMIC = "f =~ a + b + c; f ~ born + born2"


@pytest.mark.parametrize(
    ("extra", "options"),
    [
        ("", {"estimator": "GLS"}),
        ("", {"missing": "ml"}),
        ("", {"meanstructure": True, "estimator": "MLM", "test": "browne_residual_nt"}),
        ("", {"group": "g", "group_equal": ["loadings", "intercepts"]}),
        ("a ~~ v*a; v > 1.5", {"meanstructure": True, "rstarts": 0}),
    ],
)
def test_a_factor_on_a_year_and_its_square(extra, options):
    near, far = (ss.sem(f"{MIMIC}; {extra}", with_indicators(first, 20), **options) for first in (0, 2000))
    assert far.identified
    assert chisq(far) == pytest.approx(chisq(near), abs=1e-4)
    same = (["f~born2", "f=~b"], ["est", "se"])
    np.testing.assert_allclose(table(far).loc[same], table(near).loc[same], rtol=2e-4)


def test_a_far_mean_does_not_hide_that_a_model_is_not_identified():
    with quietly():
        fit = ss.sem(f"{MIMIC}; f ~ 1", with_indicators(2000, 20))
    assert not fit.identified
    assert np.isnan(table(fit).se["f~1"])
    assert table(fit).se["f~born2"] > 0


def test_rounding_that_reaches_the_standard_errors_is_named():
    with quietly():
        far = ss.sem(MIMIC, with_indicators(2000, 5), meanstructure=True)
    assert "Centre it" in " ".join(far.problems)
    assert not ss.sem(MIMIC, with_indicators(0, 5), meanstructure=True).problems


def test_a_cube_that_rounding_makes_dependent_is_refused_with_the_cure():
    far, near = (with_indicators(first, 20).assign(born3=lambda frame: frame.born**3) for first in (2000, 0))
    with pytest.raises(ss.DataError, match="centre it"):
        ss.sem("a ~ born + born2 + born3", far)
    assert ss.sem("a ~ born + born2 + born3", near).identified


@pytest.mark.parametrize(("first", "degree"), [(2010, 1), (60, 2)])
@pytest.mark.parametrize("parameterization", ["delta", "theta"])
def test_ordinal_growth_is_the_same_from_any_origin(first, degree, parameterization):
    """The level's mean is fixed at zero, so the thresholds take up the change of origin."""
    data = pd.DataFrame({f"y{t}": np.digitize(waves()[f"y{t}"] - 1.6 * t, [19, 21]) for t in range(5)})
    last = "isq"[degree]
    extra = "y0 + y1 + y2 + y3 + y4 | low*t1 + high*t2\n" + " + ".join("isq"[1 : degree + 1]) + " ~ 1"
    options = {"ordered": True, "parameterization": parameterization, "rstarts": 0}
    with quietly():
        near, far = (ss.sem(f"{curve(start, degree)}\n{extra}", data, **options) for start in (0, first))
    assert far.identified
    measures = ["chisq", "chisq_scaled", "df"]
    assert far.fit_measures(*measures).tolist() == pytest.approx(near.fit_measures(*measures).tolist(), abs=1e-4)
    same = ([f"{last}~1", f"{last}~~{last}", "y2~~y2"], ["est", "se"])
    np.testing.assert_allclose(table(far).loc[same], table(near).loc[same], rtol=1e-4)
    near, far = (fit.modification_indices().query("op == '~~'").set_index(["lhs", "rhs"]).mi for fit in (near, far))
    assert far["y0", "y1"] == pytest.approx(near["y0", "y1"], rel=1e-3)


def test_score_tests_beside_a_far_mean():
    model = "f =~ a + k*b + k*c; f ~ born + born2"
    fits = [ss.sem(model, with_indicators(first, 20), meanstructure=True, estimator="MLM") for first in (0, 2000)]
    near, far = (fit.modification_indices().set_index(["lhs", "op", "rhs"]).loc["a", "~~", "b"] for fit in fits)
    np.testing.assert_allclose(far.astype(float), near.astype(float), rtol=1e-3)
    near, far = (fit.score_test() for fit in fits)
    assert far.stat == pytest.approx(near.stat, rel=1e-3)
