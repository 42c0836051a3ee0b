import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from semsyntax.common.errors import DataError, SemWarning
from semsyntax.data.columns import encode

WORDS = ["often", None, "never", "often"]
SCALE = ["never", "rarely", "often"]
ARROW = pa.DictionaryArray.from_arrays(pa.array([2, None, 0, 2]), SCALE, ordered=True)


@pytest.mark.parametrize(
    ("column", "categories"),
    [
        *[
            (pd.Series([10, None, 2, 10], dtype=dtype), (2, 10))
            for dtype in ["float64", "float32", "Int8", "Float64", "int64[pyarrow]", "category", object]
        ],
        *[
            (pd.Series([True, None, False, True], dtype=dtype), (False, True))
            for dtype in ["boolean", "bool[pyarrow]", object]
        ],
        (pd.Series(pa.array([10, np.nan, 2, 10]), dtype=pd.ArrowDtype(pa.float64())), (2, 10)),
        (pd.Series(pd.Categorical([10, None, 2, 10], categories=[10, 5, 2])), (2, 10)),
        (pd.Series(pd.Categorical([2, None, 10, 2], categories=[10, 5, 2], ordered=True)), (10, 2)),
        (pd.Series(pd.Categorical(WORDS, categories=SCALE, ordered=True)), ("never", "often")),
        (pd.Series(pd.arrays.ArrowExtensionArray(ARROW)), ("never", "often")),
    ],
)
def test_every_kind_of_column_gives_the_same_codes(column, categories):
    before = column.copy()
    codes, found = encode(column, "q")
    np.testing.assert_array_equal(codes, [1, np.nan, 0, 1])
    assert found == categories
    pd.testing.assert_series_equal(column, before)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        *[
            (
                pd.Series(WORDS, dtype=dtype),
                r"Categorical\(data\['q'\], categories=\['often', 'never'\], ordered",
            )
            for dtype in [object, "string", "category"]
        ],
        (pd.Series([1, 2, "n/a"]), "q holds values that are not stored as numbers: 'n/a'"),
        (pd.Series(["1", "2"]), "to_numeric"),
        (pd.Series([[1], [2]]), "q holds lists"),
        (pd.Series([1, 2, -np.inf]), "q holds the value -inf"),
        (pd.Series([3, 3]), "q has only one category, 3"),
        (pd.Series([np.nan]), "q has no observed values"),
        (pd.Series(range(51)), "q has 51 categories, past the limit of 50"),
    ],
)
def test_unusable_columns_are_named(column, message):
    with pytest.raises(DataError, match=message):
        encode(column, "q")


def test_many_categories_give_a_warning():
    assert len(encode(pd.Series(range(12)), "q")[1]) == 12
    with pytest.warns(SemWarning, match="q has 13 categories"):
        encode(pd.Series(range(13)), "q")
