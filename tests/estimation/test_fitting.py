"""Models that are hard to fit, or cannot be."""

import itertools

import numpy as np
import pytest

import semsyntax as ss
from tests.conformance.runner import load
from tests.examples import HOLZINGER, HOLZINGER_CHISQ, SURVEY, chisq, holzinger, quietly, row


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("f =~ x1 + x2", r"4 free parameters for 3 sample moments.*f =~ x2.*f ~~ f.*third indicator"),
        ("f =~ NA*x1 + x2 + x3 + x4", r"f =~ x1.*f ~~ f.*Set the scale of f"),
        ("f =~ x1 + x2 + x3\nf ~ 1", r"f ~ 1.*Set the origin of f"),
    ],
)
def test_unidentified_model_names_the_parameters_and_a_mend(model, words):
    with pytest.warns(ss.SemWarning, match=f"not identified.*{words}"):
        fit = ss.cfa(model, holzinger())
    assert fit.converged
    assert not fit.identified


@pytest.mark.parametrize("estimator", ["ML", "MLR", "MLM", "MLF", "GLS"])
def test_unidentified_model_keeps_the_standard_errors_that_exist(estimator):
    with quietly():
        loose = ss.cfa("f =~ NA*x1 + a*x2 + b*x3 + x4\nr := a/b\ns := a*b", holzinger(), estimator=estimator)
    sound = ss.cfa("f =~ x1 + a*x2 + b*x3 + x4\nr := a/b", holzinger(), estimator=estimator)
    table, right = loose.parameter_estimates(), sound.parameter_estimates()
    assert table[(table.lhs == "f") | (table.lhs == "s")].se.isna().all()
    for key in [("x2", "~~", "x2"), ("r", ":=")]:
        assert row(table, *key).se == pytest.approx(row(right, *key).se, rel=1e-5)
    assert loose.standardized_solution().se[0] == pytest.approx(sound.standardized_solution().se[0], rel=1e-5)


def test_effects_coding_under_mlr_raises_no_alarm():
    fit = ss.cfa(HOLZINGER, holzinger(), effect_coding=True, meanstructure=True, estimator="MLR")
    assert fit.identified
    assert fit.fit_measures("chisq_scaled").iloc[0] == pytest.approx(87.132, abs=1e-3)


def test_negative_variance_is_named():
    with pytest.warns(ss.SemWarning, match=r"not admissible: x1 has a negative variance \(-0.917\)"):
        fit = ss.cfa("f =~ x1 + x5 + x3", holzinger())
    assert (fit.converged, fit.identified, fit.admissible) == (True, True, False)


def test_correlation_above_one_is_named():
    with pytest.warns(ss.SemWarning, match="a and b have a correlation of 1.008"):
        assert not ss.cfa("a =~ y1 + y2 + y3; b =~ y5 + y6 + y7", load("democracy.csv")).admissible


def test_impossible_set_of_correlations_is_named():
    model = f"{HOLZINGER}\nvisual ~~ 0.8*textual + 0.8*speed\ntextual ~~ 0*speed"
    with pytest.warns(ss.SemWarning, match="visual, textual and speed is not positive definite"):
        ss.cfa(model, holzinger(), std_lv=True)


@pytest.mark.parametrize("estimator", ["ML", "GLS"])
@pytest.mark.parametrize("seed", range(12))
def test_a_reversed_or_useless_marker_changes_nothing(seed, estimator):
    data = holzinger()
    data["z"] = np.random.default_rng(seed).normal(size=301) + [-1, 0.02, 0, -0.05][seed % 4] * data.x1
    rest = "\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
    with quietly():
        first, last = (ss.cfa(f"f =~ {f}{rest}", data, estimator=estimator) for f in ("z+x1+x2+x3", "x1+x2+x3+z"))
    assert first.converged
    assert chisq(first) == pytest.approx(chisq(last), abs=1e-5)


def test_every_order_of_reversed_indicators():
    data = holzinger().assign(x2=lambda d: -d.x2, x4=lambda d: -d.x4)
    for order in itertools.permutations(["x1", "x2", "x3"]):
        model = HOLZINGER.replace("x1 + x2 + x3", " + ".join(order)) + "\ng =~ textual + visual + speed"
        assert chisq(ss.cfa(model, data)) == pytest.approx(HOLZINGER_CHISQ, abs=1e-3)


def test_a_covariate_with_a_large_mean():
    data, model = load("survey.csv"), f"{SURVEY}\nf1 + f2 ~ age"
    shifted = ss.sem(model, data.assign(age=data.age + 20_000), meanstructure=True)
    assert chisq(shifted) == pytest.approx(chisq(ss.sem(model, data)), abs=1e-5)


def test_a_fixed_covariance_too_large_for_the_start_values():
    with quietly():
        assert ss.cfa(f"{HOLZINGER}\nx1 ~~ 4*x2", holzinger()).converged


def test_fixed_values_that_allow_no_covariance_matrix():
    with pytest.raises(ss.EstimationError, match="Check the fixed values"):
        ss.cfa("x1 ~~ -1*x1\nx2 ~~ x1", holzinger())


def test_a_model_with_no_free_parameter():
    data = holzinger()
    fit = ss.cfa("x1 ~~ 1*x1", data)
    variance = data.x1.var(ddof=0)
    assert chisq(fit) == pytest.approx(301 * (variance - np.log(variance) - 1))
    assert fit.parameter_estimates().se.isna().all()
    assert fit.standardized_solution().est_std.tolist() == [1.0]


def test_no_convergence_leaves_no_test_and_no_standard_errors(monkeypatch):
    monkeypatch.setattr("semsyntax.estimation.optimizer.newton.MAX_ITERATIONS", 1)
    with pytest.warns(ss.SemWarning, match="did not converge"):
        fit = ss.cfa(HOLZINGER, holzinger(), estimator="MLM")
    assert not fit.converged
    assert fit.parameter_estimates().se.isna().all()
    assert fit.fit_measures("chisq", "chisq_scaled", "cfi", "cfi_robust", "rmsea", "srmr", "aic").isna().all()
    assert fit.tests().pvalue.isna().all()


class TestConstraints:
    MODEL = "visual =~ x1 + a*x2 + b*x3\ntextual =~ x4 + c*x5 + x6\n"

    def fit(self, lines, **options):
        return ss.cfa(self.MODEL + lines, holzinger(), **options)

    @pytest.mark.parametrize("estimator", ["ML", "MLM", "MLR", "ULS", "RLS"])
    def test_a_nonlinear_constraint_equals_its_linear_twin(self, estimator):
        curved, flat = (self.fit(text, estimator=estimator) for text in ("log(a) == log(b)", "a == b"))
        np.testing.assert_allclose(
            curved.parameter_estimates()[["est", "se"]], flat.parameter_estimates()[["est", "se"]], atol=2e-5
        )
        np.testing.assert_allclose(curved.tests("satorra_bentler"), flat.tests("satorra_bentler"), rtol=1e-4)

    def test_an_inequality_binds_only_if_it_must(self):
        assert chisq(self.fit("a > 0\nb < 5")) == pytest.approx(chisq(self.fit("")))
        bound, fixed = self.fit("a > 0.9"), self.fit("a == 0.9")
        np.testing.assert_allclose(
            bound.parameter_estimates()[["est", "se"]], fixed.parameter_estimates()[["est", "se"]], atol=1e-5
        )
        assert bound.fit_measures("df").iloc[0] == fixed.fit_measures("df").iloc[0] - 1

    def test_a_variance_at_its_bound_of_zero_is_admissible(self):
        fit = ss.cfa("f =~ x1 + x5 + x3\nx1 ~~ lower(0)*x1", holzinger())
        assert fit.admissible
        assert chisq(fit) == pytest.approx(chisq(ss.cfa("f =~ x1 + x5 + x3\nx1 ~~ 0*x1", holzinger())), abs=1e-6)

    @pytest.mark.parametrize("text", ["a == b\n2*b == 2*a", "a*b == 1\nb*a == 1", "d := a - b\nd == 0"])
    def test_one_constraint_costs_one_degree_of_freedom_however_it_is_written(self, text):
        assert self.fit(text).fit_measures("df").iloc[0] == 9

    def test_inequalities_that_cannot_both_hold(self):
        with pytest.warns(ss.SemWarning, match="could not be met"):
            assert not self.fit("a > 2\na < 1").converged

    def test_a_one_step_estimator_refuses_them(self):
        with pytest.raises(ss.SpecificationError, match="only linear equalities"):
            self.fit("a*b == 1", estimator="LADF")


def test_hk_warns_of_a_model_that_depends_on_the_units():
    ss.cfa(HOLZINGER, holzinger(), estimator="HK", group="school", group_equal="loadings")
    with pytest.warns(ss.SemWarning, match="scale-invariant"):
        ss.cfa(HOLZINGER.replace("x2 + x3", "a*x2 + a*x3"), holzinger(), estimator="HK")


def test_downweighting_warns_of_a_model_that_depends_on_a_constant_factor():
    ss.cfa(HOLZINGER.replace("x2 + x3", "a*x2 + a*x3"), holzinger(), downweight="huber", std_lv=True)
    with pytest.warns(ss.SemWarning, match="constant scaling factor"):
        ss.cfa(f"{HOLZINGER}\nx1 ~~ 0.5*x1", holzinger(), downweight="huber")
