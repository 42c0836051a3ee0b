import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from semsyntax.common.errors import DataError, SemWarning, SpecificationError
from semsyntax.models.ordinal.correlations import indefinite_note, polychoric

HERE = Path(__file__).parent
ITEMS = pd.read_csv(HERE / "items.csv")
LAVAAN = json.loads((HERE / "lavaan.json").read_text())


@pytest.mark.parametrize("name", ["ordinal", "mixed", "pairwise"])
def test_the_correlations_are_lavaans(name):
    case = LAVAAN[name]
    names, figures = case["variables"], dict(zip(case["labels"], case["statistics"], strict=True))
    found = polychoric(ITEMS[names], ordered=case["ordinal"], missing="pairwise")
    for number, a in enumerate(names):
        assert found.loc[a, a] == 1
        for b in names[:number]:
            scale = np.sqrt(figures.get(f"{a}~~{a}", 1) * figures.get(f"{b}~~{b}", 1))
            assert found.loc[a, b] == found.loc[b, a] == pytest.approx(figures[f"{b}~~{a}"] / scale, abs=1e-6)


def test_continuous_columns_get_pearson_correlations_of_the_complete_rows():
    data = ITEMS[["u_gaps", "v_gaps", "x1"]]
    pd.testing.assert_frame_equal(polychoric(data, ordered=False), data.dropna().corr(), rtol=1e-9)


def test_an_ordered_categorical_is_ordinal_without_being_named():
    words = pd.Categorical.from_codes(ITEMS.b, ["no", "absolutely"], ordered=True)
    found = polychoric(ITEMS[["a", "b"]].assign(b=words), ordered="a")
    pd.testing.assert_frame_equal(found, polychoric(ITEMS[["a", "b"]]))


def test_a_pair_that_is_never_observed_together_is_missing():
    with pytest.warns(SemWarning, match="early with late"):
        found = polychoric(ITEMS[["early", "late", "c"]], missing="pairwise")
    assert np.argwhere(found.isna().to_numpy()).tolist() == [[0, 1], [1, 0]]


def test_an_indefinite_matrix_gives_a_warning():
    x, y, gap = ITEMS.g.to_numpy(), ITEMS.a.to_numpy(), np.full(len(ITEMS), np.nan)
    data = pd.DataFrame({"p": np.r_[x, x, gap], "q": np.r_[y, gap, x], "r": np.r_[gap, y, -y]})
    with pytest.warns(SemWarning, match="not positive definite"):
        polychoric(data, ordered=False, missing="pairwise")


def test_the_indefinite_note_names_only_the_culprits():
    cov = np.full((5, 5), 0.1) + 0.9 * np.eye(5)
    scale = np.outer([1, 1e6, 1, 1e-4, 1], [1, 1e6, 1, 1e-4, 1])
    assert indefinite_note(cov * scale, list("abcde")) is None
    cov[1:4, 1:4] = [[1, 0.9, 0.8], [0.9, 1, -0.1], [0.8, -0.1, 1]]
    assert "because of b, c and d." in indefinite_note(cov * scale, list("abcde"))


@pytest.mark.parametrize(
    ("columns", "options", "error", "message"),
    [
        (["a", "early"], {"ordered": ["erly"]}, DataError, "Did you mean 'early'"),
        (["a", "b"], {"ordered": 3}, SpecificationError, "`ordered` must be"),
        (["a", "b"], {"missing": "fiml"}, SpecificationError, "pairwise"),
        (["a", "a"], {}, DataError, r"\ba\b"),
        (["a", "u"], {}, DataError, "u has .* categories"),
        (["early", "late"], {}, DataError, "Only 0 of the 300 cases are complete"),
    ],
)
def test_bad_input_is_named(columns, options, error, message):
    with pytest.raises(error, match=message):
        polychoric(ITEMS[columns], **options)
