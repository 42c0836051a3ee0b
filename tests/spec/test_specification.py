"""From what users type to the parameter table."""

import numpy as np
import pytest

import semsyntax as ss
from tests.conformance.runner import load
from tests.examples import GROWTH, HOLZINGER, HOLZINGER_CHISQ, LIKERT, chisq, holzinger, quietly, row


@pytest.mark.parametrize(
    "model",
    [
        "\ufeffvisual =∼ x1 + x2\u00a0+ x3\r\ntextual =˜ x4 + “a”∗x5 + x6\u200b\r\n"
        "speed =~ x7 + x8 + x9\r\nx1 ∼∼ −0∗x2",
        HOLZINGER.replace("=~", "= ~") + "\nx7 ~ ~ 0*x8",
        HOLZINGER.replace("=~", '=~\n# it\'s "x ~~ y"\n').replace("+", "\n+\n"),
        HOLZINGER.replace("x2", "lambda*x2").replace("x3", "in*x3") + "\nr := lambda/in",
    ],
)
def test_the_same_model_as_users_type_it(model):
    assert chisq(ss.cfa(model, holzinger())) == pytest.approx(HOLZINGER_CHISQ, abs=1e-3)


def test_unusual_names():
    names = {"x1": "größe.1", "x2": "cube score", "x3": "Sepal.Width"}
    model = HOLZINGER.replace("visual =~ x1 + x2 + x3", "視覚 =~ größe.1 + `cube score` + Sepal.Width")
    fit = ss.cfa(model, holzinger().rename(columns=names))
    assert chisq(fit) == pytest.approx(HOLZINGER_CHISQ, abs=1e-3)
    assert row(fit.parameter_estimates(), "視覚", "=~", "cube score").est == pytest.approx(0.5535, abs=1e-4)


def test_numbers_and_stacked_modifiers_hold():
    model = (
        "f =~ x1 + 0.5?x2 + sqrt(2)*x3\ng =~ x4 + 1.1E+0*x5 + .9*x6\nh =~ x7 + start(0.9)*b*x8 + (-1)*x9\nx1 ~ 5e-2*x4"
    )
    with quietly():
        table = ss.sem(model, holzinger()).parameter_estimates()
    assert table.est[[2, 4, 5, 8, 9]].tolist() == [np.sqrt(2), 1.1, 0.9, -1, 0.05]
    assert (table.free[1], table.free[7], table.label[7]) == (True, True, "b")


def test_a_vector_fixes_one_group_and_labels_the_other():
    table = ss.cfa("f =~ x1 + x2 + x3\nf ~~ c(1, v)*f", holzinger(), group="school").parameter_estimates()
    first, second = (row(table, "f", "~~", "f", school) for school in ("Pasteur", "Grant-White"))
    assert (first.est, first.free, first.label, second.free, second.label) == (1, False, "", True, "v")


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("f =~ x1 + x2 + x33", "'x33' is neither.*Did you mean 'x3'"),
        ("f =~ x1 + x2 + X3", "'X3' is neither.*Did you mean 'x3'"),
        (f"{HOLZINGER}\nspeed ~ visul", "Did you mean 'visual'"),
        ("f =~ x1 + alpha*x2 + x3\nr := alpah^2", "'alpah'.*Did you mean 'alpha'"),
        ("x1 =~ x1 + x2 + x3", "'x1' is an indicator of itself"),
        ("f =~ x1 + 1*x2 + x3\nf =~ 2*x2", "'f =~ x2'.*fixed to two values"),
        ("f =~ x1 + x2 + x3\nx1 ~~ 1*x2\nx2 ~~ 2*x1", "fixed to two values"),
        ("f =~ a*x1 + 2*a*x2 + x3", "label 'a' is fixed to two values"),
        ("f =~ x1 + a*x2 + b*x3\na == 1\nb == 1\na == 2", "'a == 1' and 'a == 2' contradict"),
        ("f =~ a*x1 + x2 + x3\na == 2", "'a == 2' cannot hold"),
        ("f =~ x1 + a*x2 + x3\nu := v + a\nv := 2*u", "cycle: . → . → ."),
        ("f =~ x1 + a*x2 + x3\na := 2", "already the label"),
        ("f =~ x1 + x2 + x3\nx2 ~ f", "the same path"),
        ("x1 ~ x1 + x2", "on itself"),
        ("f =~ x1 + c(1, 2)*x2 + x3", "there is one group"),
        ("f =~ x1 + x2 + x3\nx1 | t1", "Add 'x1' to ordered"),
        ("f =~ x1 + lower(2)*x2 + x3\nf =~ upper(1)*x2", "lower bound"),
        ('f =~ x1 + x2 + equal("f=~x22")*x3', "Did you mean 'f=~x2'"),
        ("group: 1\nf =~ x1 + x2 + x3\ngroup: 2\nf =~ x1 + x2 + x3", "no group= was given"),
        ("r := 2", "nothing to fit"),
    ],
)
def test_errors_name_the_cause(model, words):
    with pytest.raises(ss.SpecificationError, match=words):
        ss.sem(model, holzinger())


def test_one_label_in_two_groups_is_one_parameter_with_a_warning():
    with pytest.warns(ss.SemWarning, match="equal across groups: a"):
        table = ss.cfa("f =~ x1 + a*x2 + x3", holzinger(), group="school").parameter_estimates()
    assert table[table.label == "a"].est.nunique() == 1


def test_group_partial_on_a_marker_draws_a_warning():
    with pytest.warns(ss.SemWarning, match="cannot free 'visual =~ x1'"):
        ss.cfa(HOLZINGER, holzinger(), group="school", group_equal="loadings", group_partial="visual=~x1")


def test_equal_refers_to_a_parameter_by_its_name():
    by_name = ss.cfa(HOLZINGER.replace("x3", 'equal("visual =~ x2")*x3'), holzinger())
    assert chisq(by_name) == pytest.approx(chisq(ss.cfa(HOLZINGER.replace("x2 + x3", "a*x2 + a*x3"), holzinger())))


def test_group_blocks_follow_their_labels_and_may_differ_in_variables():
    data = holzinger()
    data.loc[data.school == "Pasteur", "x9"] = np.nan
    model = "group: Grant-White\nf =~ x1 + x2 + x3 + x9\ngroup: Pasteur\nf =~ x1 + x2 + x3"
    alone = ss.cfa("f =~ x1 + x2 + x3 + x9", data[data.school == "Grant-White"])
    assert chisq(ss.cfa(model, data, group="school")) == pytest.approx(chisq(alone))


def test_a_phantom_factor_keeps_a_variance_positive():
    model = "f =~ x4 + x5 + x6\ne =~ 0\ne ~~ 1*e + 0*f\nx4 ~ e\nx4 ~~ 0*x4"
    plain = row(ss.sem("f =~ x4 + x5 + x6", holzinger()).parameter_estimates(), "x4", "~~", "x4").est
    assert row(ss.sem(model, holzinger()).parameter_estimates(), "x4", "~", "e").est ** 2 == pytest.approx(plain)


@pytest.mark.parametrize(
    ("options", "df"),
    [
        ({"auto_cov_lv_x": False}, 27),
        ({"auto_fix_first": False}, 21),
        ({"meanstructure": True, "int_ov_free": False, "int_lv_free": True}, 30),
    ],
)
def test_switches(options, df):
    with quietly():
        assert ss.cfa(HOLZINGER, holzinger(), **options).fit_measures("df").iloc[0] == df


def test_growth_warns_that_it_fixes_the_means_of_random_covariates():
    with pytest.warns(ss.SemWarning, match=r"random covariates \(x1\) are fixed at 0"):
        ss.growth(f"{GROWTH}\ni ~ x1", load("panel.csv"), fixed_x=False)


class TestOrdinal:
    def table(self, model, **options):
        return ss.cfa(model, load("likert.csv"), ordered=True, **options).parameter_estimates()

    def test_equal_thresholds_free_the_scale_only_with_more_than_two_categories(self):
        table = self.table("f =~ q1 + q2 + q3 + b1", group="cohort", group_equal="thresholds")
        later = table[(table.group == "old") & table.free]
        assert later[later.op == "~1"].lhs.tolist() == ["q1", "q2", "q3", "b1"]
        assert later[later.op == "~*~"].lhs.tolist() == ["q1", "q2", "q3"]

    def test_equal_intercepts_bring_equal_thresholds(self):
        table = self.table(LIKERT, group="cohort", group_equal=["loadings", "intercepts"])
        assert table[table.op == "|"].groupby(["lhs", "rhs"]).est.nunique().eq(1).all()

    @pytest.mark.parametrize(
        ("line", "words"),
        [("q1 | t5", "t1 to t4"), ("q1 ~~ a*q1; a == 1", "parameterization='theta'"), ("q1 ~*~ q2", "q1 ~\\*~ q1")],
    )
    def test_errors(self, line, words):
        with pytest.raises(ss.SpecificationError, match=words):
            self.table(f"{LIKERT}\n{line}")

    def test_both_parameterizations_agree_on_a_chain_of_ordinal_mediators(self):
        model, data = "q1 ~ x1\nq2 ~ q1\nb1 ~ q2 + x2\nq5 ~ b1", load("likert.csv")
        delta, theta = (ss.sem(model, data, ordered=True, parameterization=name) for name in ("delta", "theta"))
        assert chisq(delta) == pytest.approx(chisq(theta))
        columns = ["est_std", "se"]
        np.testing.assert_allclose(
            delta.standardized_solution()[columns], theta.standardized_solution()[columns], atol=1e-6
        )


def test_too_many_variables_are_refused():
    with pytest.raises(ss.SpecificationError, match="past the limit of 2,000"):
        ss.cfa("f =~ " + " + ".join(f"v{k}" for k in range(2_001)), holzinger())
