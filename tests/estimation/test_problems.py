"""Fits that work, but come with a warning or a refusal that names the real cause."""

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.examples import HOLZINGER, chisq, holzinger, quietly

BLOCKS = "group: {}\nf =~ x1 + x2 + x3 + x9\nx2 ~~ x3\ngroup: {}\nf =~ x1 + x2 + x3 + x9"


def covarying_group(fit):
    return fit.parameter_estimates().query("lhs == 'x2' and rhs == 'x3'").group.item()


@pytest.mark.parametrize("headings", [("Grant-White", "Pasteur"), ("grant_white", "PASTEUR"), (2, 1)])
def test_blocks_find_their_groups(headings):
    assert covarying_group(ss.cfa(BLOCKS.format(*headings), holzinger(), group="school")) == "Grant-White"


def test_blocks_that_name_no_group_are_applied_in_order_with_a_warning():
    with pytest.warns(ss.SemWarning, match="in order: 'GW' to Pasteur and 'P' to Grant-White"):
        assert covarying_group(ss.cfa(BLOCKS.format("GW", "P"), holzinger(), group="school")) == "Pasteur"


def test_a_block_in_the_place_of_another_group_is_refused():
    with pytest.raises(ss.SpecificationError, match="Head every block"):
        ss.cfa(BLOCKS.format("GW", "pasteur"), holzinger(), group="school")


def test_two_ways_to_set_the_scale_are_refused():
    with pytest.raises(ss.SpecificationError, match="std_lv and effect_coding"):
        ss.cfa(HOLZINGER, holzinger(), std_lv=True, effect_coding=True)


@pytest.mark.parametrize(
    ("model", "rows", "options"),
    [("x1 ~ sex", 301, {"fixed_x": False, "meanstructure": True}), ("x1 ~~ x2 + x3 + x4\nx2 ~~ x3 + x4", 8, {})],
)
def test_a_singular_first_order_information_gives_no_standard_errors(model, rows, options):
    with pytest.raises(ss.EstimationError, match="first-order information"):
        ss.sem(model, holzinger()[:rows], estimator="MLF", **options).parameter_estimates()


@pytest.mark.parametrize(
    ("names", "words"),
    [(["x2"], "although the model is identified"), (["x1", "x4"], "depends on the variables' units")],
)
def test_uls_blames_the_units_and_not_the_model(names, words):
    data = holzinger()
    data[names] *= 1e4
    with quietly():
        assert words in " ".join(ss.cfa(HOLZINGER, data, estimator="ULS").problems)


def test_a_product_with_an_outcome_needs_its_covariances():
    model = "x2 ~ x1\nx3 ~ x1 + x2 + x1:x2"
    with pytest.warns(ss.SemWarning, match="Add 'x1:x2 ~~ x1 \\+ x2'"):
        ss.sem(model, holzinger())
    assert chisq(ss.sem(f"{model}\nx1:x2 ~~ x1 + x2", holzinger())) == pytest.approx(0, abs=1e-8)


def test_a_definition_without_a_value():
    with pytest.warns(ss.SemWarning, match="definition of r has no finite value"):
        ss.sem("x1 ~ a*x2\nr := log(-a)\ns := 2*a", holzinger())


def test_a_model_with_no_free_parameter_has_all_its_tests():
    data = holzinger()
    fit = ss.sem("x1 ~~ 1.3*x1 + 0.4*x2\nx2 ~~ 1.4*x2", data)
    s, sigma = data[["x1", "x2"]].cov(ddof=0), np.array([[1.3, 0.4], [0.4, 1.4]])
    ratio = np.linalg.solve(sigma, s)
    tests = fit.tests()
    assert tests.stat["standard"] == pytest.approx(301 * (np.trace(ratio) - np.linalg.slogdet(ratio)[1] - 2))
    assert tests.stat["rls"] == pytest.approx(301 / 2 * np.trace(np.linalg.matrix_power(ratio - np.eye(2), 2)))
    assert tests.pvalue.notna().all()


def test_the_unbiased_gamma_needs_four_rows():
    with pytest.raises(ss.EstimationError, match="at least 4 cases"):
        ss.sem("x1 ~~ x1", holzinger()[:3], estimator="MLM", gamma="unbiased").parameter_estimates()


def test_lavaans_words_for_everything_and_nothing():
    fit = ss.cfa(HOLZINGER, holzinger(), estimator="MLM", test="none")
    pd.testing.assert_series_equal(fit.fit_measures("all"), ss.cfa(HOLZINGER, holzinger()).fit_measures())


def test_a_phantom_factor_has_no_arrow_to_itself():
    fit = ss.cfa(f"{HOLZINGER}\np =~ 0\np ~ 1*visual\np ~~ 0*p", holzinger())
    assert "<svg" in fit.diagram()._repr_svg_()
    assert "p" in str(fit.summary(standardized=True)).split()
    assert "p" not in fit.reliability().index
    assert ss.simulate(fit, 10, seed=1).shape == (10, 9)


def test_a_study_of_a_fit_in_groups_accepts_the_fits_own_column():
    fit = ss.cfa(HOLZINGER, holzinger(), group="school")
    studies = [ss.monte_carlo(fit, HOLZINGER, replications=3, seed=1, **given) for given in ({}, {"group": "school"})]
    pd.testing.assert_frame_equal(*(study.tests for study in studies))


def test_group_labels_of_the_robust_transform_may_be_tuples():
    data = holzinger().assign(cell=lambda d: list(zip(d.school, d.sex, strict=True)))
    found = ss.robust_transform(data, columns=["x1", "x2"], group="cell")
    alone = ss.robust_transform(data[data.cell == ("Pasteur", 1)], columns=["x1", "x2"])
    assert found.mean.index[0] == (("Pasteur", 1), "x1")
    np.testing.assert_allclose(found.mean.iloc[:2], alone.mean)
