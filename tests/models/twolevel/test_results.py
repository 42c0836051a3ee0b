"""What is computed from a two-level fit, each against another way to the same figure."""

import json
import pickle
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import semsyntax as ss
from semsyntax.api.cli import main
from tests.conformance.runner import FOLDER
from tests.models.twolevel.fits import CFA, INTERCEPTS, SLOPE, classes, entry, fit, fitted, levels, logl

LME4 = json.loads((Path(__file__).parent / "lme4.json").read_text())
ITEMS = [f"y{k}" for k in range(1, 7)]
SATURATED = "; ".join(f"{a} ~~ {b}" for a, b in combinations(ITEMS, 2))


@pytest.mark.parametrize(("name", "model"), [("intercepts", INTERCEPTS), ("slope", SLOPE)])
def test_regressions_equal_those_of_lme4(name, model):
    result, expected = fitted(model), LME4[name]
    table = result.parameter_estimates()
    assert logl(result) == pytest.approx(expected["logl"], abs=1e-6)
    for key, value in expected["estimates"].items():
        assert entry(table, key[:-3], int(key[-1])).est == pytest.approx(value, abs=2e-5)
    scores = result.predict(level=2)
    for column, values in expected["scores"].items():
        assert_allclose(scores[column].iloc[: len(values)], values, atol=1e-4)


def test_icc_of_balanced_clusters_is_that_of_the_analysis_of_variance():
    data = classes().groupby("cls").filter(lambda rows: len(rows) >= 8).groupby("cls").head(8)
    by_cluster = data.groupby("cls").score
    within = by_cluster.var().mean()
    between = by_cluster.mean().var(ddof=0) - within / 8
    found = fit(levels("score ~~ score", "score ~~ score"), data).icc().iloc[0]
    assert_allclose(found[["within", "between", "icc"]].tolist(), [within, between, between / (within + between)], 1e-6)


@pytest.mark.parametrize("level", [1, 2])
def test_the_fit_of_a_level_is_that_with_the_other_saturated(level):
    parts = CFA.split("\n")[1::2]
    parts[2 - level] = SATURATED
    # Level 2 has a scaling factor of its own.
    wanted = ["chisq", "df", "chisq_scaled"] if level == 1 else ["chisq", "df"]
    written = fit(levels(*parts), estimator="MLR").fit_measures(*wanted)
    found = fitted(CFA, estimator="MLR").fit_measures(level=level)
    assert_allclose(found[wanted], written, rtol=1e-5)
    assert (found["ntotal"], found["baseline_df"]) == ([1655, 120][level - 1], 15)


def test_the_fit_of_a_level_keeps_its_own_constraints_only():
    within = "f =~ y1 + a*y2 + b*y3"
    result = fit(levels(within, "g =~ y1 + a*y2 + c*y3; d := 2*b; a == d/2; c == 2*b"))
    alone = fit(levels(f"{within}; a == b", "g =~ y1 + y2 + y3")).fit_measures("chisq", "df")
    assert_allclose(result.fit_measures("chisq", "df", level=1), alone, atol=1e-5)
    assert result.fit_measures("df", level=2).iloc[0] == 0


def test_scores_are_the_conditional_means_given_all_of_a_cluster():
    data = classes().sample(frac=1, random_state=1)
    data.loc[data.index % 4 == 0, "y2"] = np.nan
    result = fit(levels("f =~ y1 + y2 + y3; f ~ rv('s')*x1", "g =~ y1 + y2 + y3"), data, missing="ml")
    table = result.parameter_estimates()

    def values(pattern, level, names=("y1", "y2", "y3")):
        return np.array([entry(table, pattern.format(name), level).est for name in names])

    rows = data.query("cls == 3")
    x, ones = rows.x1.to_numpy(), np.ones(len(rows))
    lower, upper = values("f =~ {}", 1), values("g =~ {}", 2)
    of_s, of_g = values("{0} ~~ {0}", 2, "sg")
    mean_f = values("{} ~1", 2, "s") * x
    cov_f = of_s * np.outer(x, x) + values("{0} ~~ {0}", 1, "f") * np.eye(len(x))
    cov = np.kron(cov_f, np.outer(lower, lower)) + np.kron(np.eye(len(x)), np.diag(values("{0} ~~ {0}", 1)))
    cov += np.kron(np.outer(ones, ones), of_g * np.outer(upper, upper) + np.diag(values("{0} ~~ {0}", 2)))
    residuals = (rows[["y1", "y2", "y3"]].to_numpy() - values("{} ~1", 2) - np.outer(mean_f, lower)).ravel()
    seen = ~np.isnan(residuals)
    pull = np.linalg.solve(cov[np.ix_(seen, seen)], residuals[seen])
    assert_allclose(result.predict().f[rows.index], mean_f + np.kron(cov_f, lower)[:, seen] @ pull, atol=1e-9)
    assert result.predict(level=2).g[3] == pytest.approx(of_g * np.kron(ones, upper)[seen] @ pull)


@pytest.mark.parametrize("model", [CFA, levels("score ~ rv('s')*x1", "score + s ~ w1")])
def test_modification_indices_foretell_the_likelihood_ratio(model):
    result = fitted(model)
    best = result.modification_indices().query("level == 2").iloc[0]
    wider = fit(f"{model}\n{best.lhs} {best.op} {best.rhs}")
    assert best.mi == pytest.approx(2 * (logl(wider) - logl(result)), rel=0.15)


def test_a_slope_counts_in_the_variance_of_its_outcome():
    result = fit(levels("score ~ rv('s')*x1", "s ~ a*1; s ~~ b*s; score ~~ score") + _SHARE)
    share = result.parameter_estimates().iloc[-1]
    standardized = entry(result.standardized_solution(), "score ~~ score", 1)
    assert_allclose([standardized.est_std, standardized.se], [share.est, share.se], rtol=1e-6)
    assert result.r_squared().r2[0] == pytest.approx(1 - share.est)


_SHARE = f"\nlevel: 1\nscore ~~ c*score\nshare := c/(c + (a^2 + b)*{classes().x1.var(ddof=0)})"


def test_models_with_a_random_slope_are_compared_by_their_scaling_factors():
    uncorrelated = SLOPE.replace("score ~~ s", "score ~~ 0*s")
    wider, narrower = (fitted(model, estimator="MLR") for model in (SLOPE, uncorrelated))
    test = ss.compare(wider, narrower).iloc[-1]
    traces = [each.fit_measures("npar", "scaling_factor_h0").prod() for each in (wider, narrower)]
    expected = 2 * (logl(wider) - logl(narrower)) / (traces[0] - traces[1])
    assert (test.chisq_diff, test.df_diff, test.nesting) == (pytest.approx(expected), 1, "nested")


def test_a_covariate_at_both_levels_counts_in_a_comparison():
    """Its moments are fixed, but they are estimates, and its values are in the likelihood."""
    narrower = levels("score ~ 0*m", "score ~ m")
    wider = fit(levels("score ~ m", "score ~ m"), fixed_x=False, estimator="MLR")
    fixed, free = (fit(narrower, fixed_x=given, estimator="MLR") for given in (True, False))
    tests = [ss.compare(wider, each).iloc[-1] for each in (fixed, free)]
    assert tests[0].df_diff == tests[1].df_diff == 1
    assert tests[0].chisq_diff == pytest.approx(tests[1].chisq_diff, rel=0.05)
    with pytest.raises(ss.DataError, match="only one of the likelihoods is of m"):
        ss.compare(fixed, fit(levels("score ~ m", "score ~~ score"), estimator="MLR"))


def test_residuals_and_reliabilities_rest_on_the_unrestricted_estimates():
    result = fitted(CFA)
    sample = fit(levels(SATURATED, SATURATED)).implied()
    for level, residuals in result.residuals("raw").items():
        assert_allclose(residuals, sample[level].cov - result.implied()[level].cov, atol=1e-5)
    between = sample[2].cov.to_numpy()
    assert result.reliability().alpha["fb"] == pytest.approx(1.2 * (1 - between.trace() / between.sum()), abs=1e-5)
    means = sample[2].mean - result.implied()[2].mean
    assert_allclose(result.mean_residuals("raw")[2], means, atol=1e-5)


def test_the_bootstrap_draws_clusters():
    drawn = fit(INTERCEPTS, se="bootstrap", bootstrap=50, seed=1, n_jobs=1)
    errors = [
        each.parameter_estimates(interval="normal").query("free").se
        for each in (drawn, fitted(INTERCEPTS, estimator="MLR"))
    ]
    assert_allclose(*errors, rtol=0.25)


def test_the_summary_and_the_diagram_show_each_level():
    result = pickle.loads(pickle.dumps(fitted(SLOPE)))
    summary = str(result.summary(standardized=True, rsquare=True))
    for words in ("Level 1", "Level 2", "Random Slopes", "Intraclass Correlations", "no chi-square"):
        assert words in summary
    assert "SRMR, between clusters" in str(fitted(CFA).summary())
    page = result.report()
    assert ">Level 1<" in page and ">Level 2<" in page
    assert result.diagram().svg().count(">s<") == 2


def test_the_command_line_fits_them(tmp_path, capsys):
    model = tmp_path / "model.txt"
    model.write_text(CFA)
    assert not main(["fit", str(model), str(FOLDER / "data" / "classes.csv"), "--cluster", "cls"])
    assert "22.578" in capsys.readouterr().out


def test_a_group_gets_a_panel_of_residuals_for_each_level():
    pytest.importorskip("matplotlib")
    figure = fitted(INTERCEPTS, group="sector").plot_residuals(group="public")
    assert [axes.get_title() for axes in figure.axes[:2]] == ["public, Level 1", "public, Level 2"]
