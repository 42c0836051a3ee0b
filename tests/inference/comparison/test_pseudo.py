import numpy as np
import pytest

import semsyntax as ss
from tests.inference.comparison.examples import ALIENATION, ITEMS, LIKERT, SURVEY, THREE, data, holzinger, wheaton

THIRD = SURVEY + "f3 =~ y9 + y10 + y11 + y12\n"


@pytest.mark.parametrize("options", [{}, {"std_lv": True}, {"effect_coding": True}])
def test_bentler_and_bonetts_figure(options):
    table = wheaton(ALIENATION.replace("alien67 + ses", "alien67"), **options).pseudo_chi_square()
    row = table.loc["measurement_model"]
    assert (round(row.stat, 2), row.df) == (71.47, 9)
    assert row.verdict.startswith("Rejected")
    assert table.loc["ideal_submodel", "df"] == 14


def test_a_model_that_fits_is_not_rejected():
    table = wheaton(ALIENATION + "anomia67 ~~ anomia71; powerless67 ~~ powerless71").pseudo_chi_square()
    assert list(table.stat.round(2)) == [4.73, 4.73]
    assert table.verdict.str.startswith("Not rejected").all()


@pytest.mark.parametrize(
    ("source", "model", "saturated", "relations", "options"),
    [
        ("holzinger", THREE + "g =~ visual + 1*textual + 1*speed", THREE, 3, {"estimator": "MLM"}),
        ("survey", THIRD + "f2 ~ a*f1; f3 ~ b*f2; a == 2*b", THIRD, 3, {"std_lv": True}),
        ("survey_missing", SURVEY + "f2 ~ 0*f1", SURVEY, 1, {"missing": "ml"}),
        (
            "survey",
            SURVEY + "f1 ~ age + female; f2 ~ f1; y3 ~ female",
            SURVEY + "f1 + f2 ~ age + female; y3 ~ female",
            3 * 5,
            {"group": "site", "group_equal": ["loadings", "intercepts"], "std_lv": True},
        ),
        ("likert", LIKERT + "f1 ~ x1; f2 ~ f1; b1 ~ f2", LIKERT + "f1 + f2 + b1 ~ x1", 6, {"ordered": [*ITEMS, "b1"]}),
    ],
)
def test_builds_the_saturated_structural_model(source, model, saturated, relations, options):
    table = ss.sem(model, data(source), **options).pseudo_chi_square()
    robust = "estimator" in options or "ordered" in options
    test = ss.sem(saturated, data(source), **options).tests("satorra_bentler" if robust else "standard").iloc[0]
    row = table.loc["measurement_model"]
    assert (row.stat, row.df) == (pytest.approx(test.stat, rel=1e-5), test.df + relations)
    assert table.loc["ideal_submodel", "df"] >= row.df


def test_a_baseline_sets_the_df_of_the_ideal_submodel():
    assert holzinger().pseudo_chi_square(baseline=holzinger(orthogonal=True)).df.iloc[0] == 26


def test_a_path_model_has_no_measurement_test():
    row = ss.sem("m1 ~ x1; y1 ~ m1", data("paths")).pseudo_chi_square().loc["measurement_model"]
    assert np.isnan(row.pvalue)
    assert "no factors" in row.verdict


def test_refuses_a_bad_alpha():
    with pytest.raises(ss.SpecificationError, match="alpha"):
        holzinger().pseudo_chi_square(alpha=5)
