import pytest

import semsyntax as ss
from tests.reports.support import MODEL, Page, data, fitted, prose, rows, section


def test_each_column_has_its_own_test_and_estimates():
    table = ss.side_by_side(fitted(), fitted(estimator="MLM"))
    assert section(table, "Fit")[0] == ["Model 1", "Model 2"]
    assert rows(table, "Fit")["Statistic"] == ["85.306", "80.872"]
    assert rows(table, "Fit")["Version of the indices"] == ["standard", "robust"]
    assert rows(table, "Fit")["CFI"] == ["0.931", "0.932"]
    assert rows(table, "Estimates")["visual =~ x2"] == ["0.554 (0.100)", "0.554 (0.103)"]
    assert "cannot be compared" not in prose(table)


def test_a_covariance_is_one_row_in_either_spelling():
    fits = {"<b>": fitted(MODEL + "x7 ~~ x8"), "none": fitted(), "b": fitted("speed =~ x8 + x7 + x9 + x1\nx8 ~~ x7")}
    table = ss.side_by_side(fits, standardized=True)
    texts = Page(table.to_html()).texts
    assert "<b>" in texts
    assert "x8 ~~ x7" not in texts
    assert [bool(cell) for cell in texts[texts.index("x7 ~~ x8") + 1 :][:3]] == [True, False, True]
    assert "cannot be compared" in prose(table)


def test_unlike_fits_share_a_table():
    fits = [
        fitted("f =~ x1 + x2"),
        fitted(group="school"),
        fitted(estimator="ULS", test="standard"),
        fitted("f =~ q1 + q2 + q3 + q4", data("likert"), ordered=True),
    ]
    table = ss.side_by_side(fits)
    assert str(table).startswith("WARNING: Model 1: The model is not identified")
    assert rows(table, "Fit")["Test"] == ["Standard", "Scaled and shifted"]
    assert "Intercepts [Grant-White]" in table.to_text()
    assert "could not be computed" not in prose(table)


@pytest.mark.parametrize("given", [(), ("fit",), ({},), ({"a": None},)])
def test_only_fits_are_taken(given):
    with pytest.raises(ss.SpecificationError, match="takes fits"):
        ss.side_by_side(*given)
