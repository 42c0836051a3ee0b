import polars as pl
import pytest

import semsyntax as ss
from tests.examples import holzinger

MODEL = "f =~ x1 + x2 + x3 + x4"


@pytest.mark.parametrize("nested", [pl.struct("x1", "x2"), pl.concat_list("x1", "x2").list.to_array(2)])
def test_a_nested_column_matters_only_if_the_model_uses_it(nested):
    scores = holzinger()
    frame = pl.DataFrame(scores[["x1", "x2", "x3", "x4"]].to_dict("list")).with_columns(extra=nested)
    assert ss.cfa(MODEL, frame).fit_measures()["chisq"] == ss.cfa(MODEL, scores).fit_measures()["chisq"]
    with pytest.raises(ss.DataError, match="Column 'extra'"):
        ss.cfa(MODEL + " + extra", frame)
