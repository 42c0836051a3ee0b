"""Increments in fit from printed chi-squares."""

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.examples import HOLZINGER, holzinger

CHISQ = {"null": 400.0, "one": 60.0, "two": 10.0}
DF = {"null": 15, "one": 9, "two": 8}


def test_they_are_those_of_the_fits():
    fits = {"three": ss.cfa(HOLZINGER, holzinger()), "cross": ss.cfa(HOLZINGER + "; visual =~ x9", holzinger())}
    printed = pd.DataFrame({name: fit.fit_measures("chisq", "df") for name, fit in fits.items()})
    printed["baseline"] = fits["three"].fit_measures("baseline_chisq", "baseline_df").to_numpy()
    found = ss.fit_increments(chisq=printed.loc["chisq"], df=printed.loc["df"], baseline="baseline")
    pd.testing.assert_frame_equal(found.drop(columns="nesting"), ss.fit_increments(fits).drop(columns="nesting"))


def test_models_that_cannot_be_nested_have_no_test():
    with pytest.warns(ss.SemWarning, match="not nested"):
        table = ss.fit_increments(chisq=CHISQ | {"two": 70.0}, df=DF, baseline="null")
    assert np.isnan(table.pvalue.iloc[-1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"baseline": None}, "must name the null model"),
        ({"baseline": "one"}, "most restricted"),
        ({"df": None}, "df takes a dict"),
        ({"df": DF | {"three": 2}}, "same models"),
        ({"df": DF | {"two": 7.5}}, "whole number"),
        ({"chisq": CHISQ | {"two": -1}}, "not below 0"),
        ({"method": "satorra_2000"}, "scaled_difference"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ss.SpecificationError, match=message):
        ss.fit_increments(**{"chisq": CHISQ, "df": DF, "baseline": "null"} | change)
