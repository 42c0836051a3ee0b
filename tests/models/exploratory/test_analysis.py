"""`ss.efa`, what it shows, and its command."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from semsyntax.api.cli import main
from tests.conformance.runner import FOLDER, load

PUPILS = load("holzinger.csv")
TESTS = PUPILS.filter(regex="^x")


@pytest.fixture(scope="module")
def fit():
    return ss.efa(TESTS, 3)


def test_several_numbers_are_compared_as_by_compare():
    result = ss.efa(TESTS, [3, 2], estimator="MLM")
    compared = ss.compare(result.fits[3], result.fits[2]).iloc[-1]
    assert list(result.table.index) == [2, 3]
    assert result.table.loc[3, ["chisq_diff", "df_diff", "pvalue_diff"]].tolist() == pytest.approx(
        compared[["chisq_diff", "df_diff", "pvalue"]].tolist()
    )
    assert f"{result.fits[3].fit_measures('chisq_scaled').item():.3f}" in str(result)
    assert str(result.summary()).count("Standardized Loadings") == 2


def test_a_correlation_matrix_gives_the_standardized_solution(fit):
    with pytest.warns(ss.SemWarning, match="looks like a correlation matrix"):
        other = ss.efa(sample_cov=TESTS.corr(), sample_nobs=301, nfactors=3)
    for value in ("est", "se"):
        pd.testing.assert_frame_equal(other.loadings(value), fit.loadings(value), atol=1e-6)


def test_units_and_the_order_of_the_items_change_the_size_of_no_loading(fit):
    changed = (TESTS * [1, 1e6, 1, 1, 1e-4, 1, 1, 1, 1]).iloc[:, [4, 3, 5, 0, 1, 2, 8, 7, 6]]
    found = ss.efa(changed, 3).loadings().loc[TESTS.columns].to_numpy()
    assert np.sort(abs(found), axis=1) == pytest.approx(np.sort(abs(fit.loadings()), axis=1), abs=1e-6)


def test_the_tables_hold_the_fits_own_figures(fit):
    lines = {line.split()[0]: line.split()[1:] for line in str(fit.loading_table()).splitlines() if line.strip()}
    loadings = fit.loadings()
    shares = fit.r_squared().set_index("variable")["r2"]
    assert lines["x9"] == [f"{loadings.f1.x9:.3f}*", f"{loadings.f3.x9:.3f}*", f"{shares.x9:.3f}"]
    assert lines["Share"][-1] == f"{shares.mean():.3f}"
    assert lines["f3"] == ["0.432*", "0.306*", "1.000"]
    assert f"{loadings.f3.x3:.3f} " in str(fit.loading_table(cutoff=0))
    assert "starts reached the best value" in " ".join(str(fit.summary()).split())
    for text in (fit.report(), fit.summary().to_latex(), fit.summary().to_markdown()):
        assert "Communality" in text


def test_sorted_items_go_by_factor_and_size(fit):
    names = [line.split()[0] for line in str(fit.loading_table(sort=True)).splitlines()[2:11]]
    assert names == ["x3", "x1", "x2", "x5", "x4", "x6", "x7", "x8", "x9"]


def test_the_diagram_leaves_out_small_loadings(fit):
    arrows = {cutoff: fit.diagram(cutoff=cutoff, variances=False).dot().count("->") for cutoff in (0, 0.3)}
    assert arrows[0] - arrows[0.3] == (fit.loadings().abs() < 0.3).to_numpy().sum() == 17


def test_a_confirmatory_model_has_a_loading_matrix_too():
    fit = ss.cfa("a =~ x1 + x2 + x3; b =~ x4 + x5", TESTS)
    assert fit.loadings(standardized=False).loc["x4"].tolist() == [0, 1]
    assert fit.loadings("se").loc["x4"].isna().tolist() == [True, False]
    with pytest.raises(ss.SpecificationError, match="for exploratory factors"):
        fit.loading_table()


def test_a_fit_can_be_updated_and_stored(fit):
    assert fit.update("x4 ~~ x7").fit_measures("df").item() == 11
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).loadings("se"), fit.loadings("se"))


def test_items_may_have_any_names():
    data = TESTS.iloc[:, :4].set_axis(["f1", "cube score", "größe", "a-b"], axis=1)
    assert list(ss.efa(data).update().loadings()) == ["factor1"]


def test_a_factor_with_one_salient_loading_is_named():
    data = ss.simulate("f =~ .8*a + .8*b + .8*c + .8*d + .3*e; g =~ .8*e + .2*a + .25*h + .25*i", n=20_000, seed=1)
    with pytest.warns(ss.SemWarning, match="f2 is hardly a common factor.*that of e"):
        ss.efa(data, 2)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((TESTS, 6), ss.SpecificationError, "largest number possible is 5"),
        ((TESTS, range(1, 10**9)), ss.SpecificationError, "largest number possible is 5"),
        ((TESTS, 1.5), ss.SpecificationError, "whole number"),
        ((TESTS, []), ss.SpecificationError, "is empty"),
        ((PUPILS, 2), ss.DataError, "'id' looks like an identifier.*'school' holds text.*ov_names"),
        ((TESTS.assign(wave=1.5), 2), ss.DataError, "'wave' is constant.*ov_names"),
        (("f =~ x1 + x2", TESTS), ss.DataError, "takes the data first"),
    ],
)
def test_refusals(arguments, error, message):
    with pytest.raises(error, match=message):
        ss.efa(*arguments)


def test_a_rotation_without_exploratory_factors_draws_a_warning():
    with pytest.warns(ss.SemWarning, match="rotation has no effect"):
        ss.cfa("f =~ x1 + x2 + x3", TESTS, rotation="varimax")


@pytest.fixture
def run(capsys):
    def run(*flags):
        status = main(["efa", str(FOLDER / "data" / "holzinger.csv"), *flags])
        return status, *capsys.readouterr()

    return run


def test_the_command_prints_the_summary(run):
    expected = ss.efa(TESTS, 3, rotation_args={"orthogonal": True, "geomin_epsilon": 0.01}).summary(cutoff=0.4)
    flags = ["--nfactors", "parallel", "--cutoff", "0.4", "--rotation-args", "orthogonal=True", "geomin-epsilon=.01"]
    status, out, err = run("--ov-names", *TESTS, *flags)
    assert (status, out) == (0, f"{expected}\n")
    assert "suggests 3 factors" in err


def test_the_command_compares_numbers_of_factors(run):
    flags = ["--ov-names", ",".join(TESTS), "--nfactors", "2", "3", "--format"]
    found = json.loads(run(*flags, "json")[1], parse_constant=pytest.fail)
    assert [row["df"] for row in found["table"]] == [19, 12]
    assert found["fits"]["3"]["fit_measures"]["chisq"] == pytest.approx(22.897, abs=1e-3)
    assert run(*flags, "csv")[1].startswith("nfactors,npar,chisq")
    assert "Fit by Number of Factors" in run(*flags, "html")[1]


def test_the_command_names_its_own_flags(run):
    assert "--ov-names" in run()[2]
    assert "--nfactors takes numbers" in run("--nfactors", "many")[2]
