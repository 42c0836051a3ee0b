import numpy as np
import pandas as pd
import pytest

from semsyntax.common.errors import DataError
from semsyntax.data.cov_text import cov_from_text

NAMES = ["a", "b", "c", "d"]
R = np.array([[1, 0.1, -0.2, 0.4], [0.1, 1, 0.3, 0.5], [-0.2, 0.3, 1, 0.6], [0.4, 0.5, 0.6, 1]])
STRICT = ".1\n-.2 .3\n.4 .5 .6"


@pytest.mark.parametrize(
    "text",
    [
        "1\n.1 1\n-.2 .3 1\n.4 .5 .6 1",
        "1, .1, 1, -.2, .3, 1,\n .4, .5, .6, 1",
        "\ufeff1.00\r\n0.10\t1.00\r\n−.20*\u00a0.30** 1\r\n4e–1 +.5 .6 1\r\n",
        STRICT,
        "1 .1 -.2 .4\n1 .3 .5\n1 .6\n1",
        ".1 -.2 .4; .3 .5; .6",
        "1 0 0 0\n.1 1 0 0\n-.2 .3 1 0\n.4 .5 .6 1",
        str(R.tolist()),
    ],
)
def test_layouts(text):
    pd.testing.assert_frame_equal(cov_from_text(text, "a b c d"), pd.DataFrame(R, NAMES, NAMES))


@pytest.mark.parametrize(
    "sds", [[1, 2, 3, 4], "1.0, 2 3\n4", pd.Series([1, 2, 3, 4]), pd.Series([4, 3, 2, 1], NAMES[::-1])]
)
def test_standard_deviations(sds):
    scale = np.diag([1, 2, 3, 4])
    np.testing.assert_allclose(cov_from_text(STRICT, NAMES, sds=sds), scale @ R @ scale)


@pytest.mark.parametrize(
    ("text", "names", "sds", "words"),
    [
        ("1\n.1 1\n.2 1", "a b c", None, "5 numbers.*Row 3 has 2"),
        ("1\n.1 1 .2\n.3 1", "a b c", None, "do not form a triangle"),
        ("1\n.1 1", "a b c", None, "one name too many"),
        ("a 1\nb .1 1", "a b", None, "Line 1.*'a'"),
        ("1 nan 1", "a b", None, "'nan'"),
        ("1,00\n0,45 1,00", "a b", None, "decimal comma"),
        ("1 .2\n.3 1", "a b", None, "not symmetric: a with b"),
        ("1 .2 -1", "a b", None, "variance of b"),
        ("1 45 1", "a b", None, "beyond ±1"),
        ("", "a", None, "0 numbers"),
        (None, "a b", None, "string"),
        ("1 .2 1", "a a", None, "repeats a"),
        ("1 .2 1", 2, None, "names"),
        ("1 .2 1", {"a", "b"}, None, "in order"),
        ("1 .2 1", "a b", [1], "1 standard deviations"),
        ("1 .2 1", "a b", [1, 0], "deviation of b"),
        ("1 .2 1", "a b", 3, "must be numbers"),
        ("1 .2 1", "a b", {"a": 1}, "no entry for b"),
        ("4 .2 1", "a b", [2, 1], "must hold correlations"),
    ],
)
def test_errors(text, names, sds, words):
    with pytest.raises(DataError, match=words):
        cov_from_text(text, names, sds=sds)
