"""`aux=`."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from semsyntax.api.cli import main
from tests.advice.following import ANSWERS, ONE, PUPILS, advice, check, ordinal, sem

MODEL = "v =~ x1 + x2 + x3; t =~ x4 + x5 + x6; t ~ a*v + x7 + x8; v ~ x7 + x8; twice := 2*a"


@cache
def on_complete_rows(*aux):
    return ss.sem(MODEL, PUPILS, missing="ml", fixed_x=False, aux=aux)


@pytest.mark.parametrize(
    "result",
    [
        lambda fit: fit.parameter_estimates(standardized=True),
        lambda fit: fit.standardized_solution(),
        lambda fit: fit.r_squared(),
        lambda fit: fit.effects(indicators=True),
        lambda fit: fit.modification_indices().round(3).sort_values(["lhs", "op", "rhs"], ignore_index=True),
        lambda fit: fit.reliability(),
        lambda fit: fit.predict(),
        lambda fit: fit.predict(PUPILS.drop(columns=["x9", "ageyr"]), method="bartlett"),
        lambda fit: fit.fit_measures("chisq", "df", "cfi", "tli", "rmsea", "srmr").to_frame(),
        lambda fit: fit.fit_measures("cfi", baseline="x1 ~~ x2").to_frame(),
        lambda fit: fit.lisrel().psi,
    ],
)
def test_on_complete_rows_they_change_nothing(result):
    pd.testing.assert_frame_equal(result(on_complete_rows("x9", "ageyr")), result(on_complete_rows()), atol=2e-3)


def test_the_reports_show_the_same_estimates():
    fits = on_complete_rows("x9", "ageyr"), on_complete_rows()
    first, second = (fit.summary(standardized=True, rsquare=True).to_text() for fit in fits)
    assert "x9 and ageyr" in first
    assert first.split("Latent Variables")[1] == second.split("Latent Variables")[1]
    assert fits[0].diagram().svg() == fits[1].diagram().svg()
    assert "x9" not in ss.side_by_side(*fits).to_text().split("Estimates:")[1]


def test_invariance_ties_none_of_their_parameters():
    first, second = (ss.invariance(ONE, PUPILS, group="sex", missing="ml", aux=aux).table for aux in ("x4", None))
    np.testing.assert_allclose(first[["df", "chisq"]], second[["df", "chisq"]], rtol=1e-6)


@pytest.mark.parametrize("missing", ["ml", "two_stage"])
def test_they_remove_the_bias_when_they_cause_the_gaps(missing):
    rng = np.random.default_rng(1)
    x, cause, noise = rng.normal(size=(3, 4000))
    data = pd.DataFrame({"x": x, "cause": cause, "y": np.where(cause < 0, 0.5 * x + cause + 0.5 * noise, np.nan)})
    assert ss.sem("y ~ x", data, missing=missing).coef()["y~1"] < -0.7
    assert ss.sem("y ~ x", data, missing=missing, aux="cause").coef()["y~1"] == pytest.approx(0, abs=0.06)


def test_a_growth_models_covariates_keep_their_means():
    first, second = (ss.growth("i =~ 1*x4 + 1*x5 + 1*x6; i ~ x1", PUPILS, missing="ml", aux=a) for a in ("x9", None))
    np.testing.assert_allclose(first.fit_measures("chisq", "df"), second.fit_measures("chisq", "df"))


@pytest.mark.parametrize(
    ("words", "before", "ways"),
    [
        advice("Add missing='ml'", sem(aux="x4"), sem(aux="x4", missing="ml"), sem(aux="x4", mimic="Mplus")),
        advice("Leave that out of aux", sem(aux=["x1", "x4"], missing="ml"), sem(aux="x4", missing="ml")),
        advice("Did you mean 'ageyr'", sem(aux="age_yr", missing="ml"), sem(aux="ageyr", missing="ml")),
        advice("not implemented with ordinal", ordinal(data=ANSWERS, aux="x1"), ordinal()),
    ],
)
def test_refusals(words, before, ways):
    check(words, before, ways)


@pytest.mark.parametrize("form", ["json", "csv"])
def test_on_the_command_line(form, tmp_path, capsys):
    (tmp_path / "model.txt").write_text(ONE)
    PUPILS.to_csv(tmp_path / "data.csv", index=False)
    flags = ["--mimic", "Mplus", "--aux", "x4,x5", "--standardized", "--format", form]
    assert main(["fit", str(tmp_path / "model.txt"), str(tmp_path / "data.csv"), *flags]) == 0
    printed = capsys.readouterr().out
    assert "x9" in printed
    assert "x4" not in printed
