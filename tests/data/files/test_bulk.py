import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from semsyntax.common.errors import DataError, SemWarning
from semsyntax.data.files import text

ROWS = 400
PROPERTY = settings(
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


@pytest.fixture(params=["rows", "bulk"])
def route(request, monkeypatch):
    """Small files stand in for large ones, so that both routes meet the same cases."""
    if request.param != "rows":
        monkeypatch.setattr(text, "BULK_BYTES", 0)
    return request.param


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {
            "id": np.arange(ROWS),
            "g": rng.choice(["Köln", "a, b"], ROWS),
            "x": rng.normal(size=ROWS) * 10.0 ** rng.integers(-300, 300, ROWS),
            "y": rng.normal(size=ROWS),
        }
    )
    frame.loc[::7, "y"] = np.nan
    return frame


def with_line(frame, line):
    lines = frame.to_csv(index=False).splitlines()
    return "\n".join([*lines[:299], line, *lines[299:], ""])


@pytest.mark.parametrize(
    ("separator", "decimal", "missing"), [(",", ".", ""), (";", ",", "NA"), ("\t", ".", " "), (" ", ".", "*")]
)
def test_floats_come_back_exactly(read, route, frame, monkeypatch, separator, decimal, missing):
    if route != "rows":
        monkeypatch.delattr(text, "read_rows")
    table = frame.to_csv(sep=separator, decimal=decimal, na_rep=missing, index=False)
    for content in (table, f"Title\n\n{table}", f'"Two\nlines"\n{table}', f"{table}\nSee the codebook\n"):
        assert_frame_equal(read(content), frame, check_exact=True)
    assert_frame_equal(read(gzip.compress(table.encode())), frame, check_exact=True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,Köln,2.5", "Line 300 .* 3 fields"),
        ("1,Köln,2,5,3", "Line 300 .* 5 fields"),
        ('1,"Köln,2.5,3', "Line 300 .* quotation mark"),
        ('1,Köln,"2,5",3', "two ways.* '2,5' \\(line 300"),
    ],
)
def test_faults_in_the_middle_are_found(read, route, frame, line, message):
    with pytest.raises(DataError, match=message):
        read(with_line(frame, line))


def test_a_short_row_between_blanks_is_found(read, route):
    with pytest.raises(DataError, match="Line 300 "):
        read("a b c\n" + "1 2 NA\n" * 298 + "1 2\n" + "1 2 3\n" * 100)


@pytest.mark.parametrize("line", ["", "  ", ",,,"])
def test_blank_rows_in_the_middle_are_dropped(read, route, frame, monkeypatch, line):
    if route == "bulk":
        monkeypatch.delattr(text, "read_rows")
    with pytest.warns(SemWarning, match="line 301"):
        read(with_line(frame, line + "\n1,Köln,oops,2"))
    assert_frame_equal(read(with_line(frame, line)), frame, check_exact=True)


def test_late_changes_of_type(read, route, frame):
    assert read(with_line(frame, '0.5,"two\nlines",1,2')).iloc[298].tolist() == [0.5, "two\nlines", 1, 2]
    assert read(with_line(frame, '0.5,Köln,"1,200.5",−2')).iloc[298].tolist() == [0.5, "Köln", 1200.5, -2]
    assert read(with_line(frame, "-99,-99,-99.0,NA"), missing=-99).iloc[298].isna().all()
    with pytest.warns(SemWarning, match=r"'oops' \(line 300, column 'x'\)"):
        read(with_line(frame, "1,Köln,oops,2"))


@pytest.mark.parametrize(("separator", "value"), [(";", "1.234"), (",", '"1,234"')])
def test_a_late_ambiguous_number_is_refused(read, route, separator, value):
    rows = ["a|b", *["1|2"] * 298, f"1|{value}", *["1|2"] * 100]
    with pytest.raises(DataError, match=r"line 300, column 'b'\) can mean"):
        read("\n".join(rows).replace("|", separator))


@settings(PROPERTY, max_examples=60)
@given(
    values=st.lists(st.tuples(*[st.floats(allow_nan=False)] * 3), min_size=1, max_size=6),
    separator=st.sampled_from(",;\t "),
    decimal=st.sampled_from(".,"),
)
def test_any_floats_round_trip(read, values, separator, decimal):
    frame = pd.DataFrame([(0.5, 0.5, 0.5), *values], columns=["a", "b", "c"])
    assert_frame_equal(read(frame.to_csv(sep=separator, decimal=decimal, index=False)), frame, check_exact=True)


@pytest.mark.filterwarnings("ignore::semsyntax.common.errors.SemWarning")
@settings(PROPERTY, max_examples=200)
@given(content=st.text('ab12.,;\t "#\n\n', max_size=40), names=st.sampled_from([None, "a b"]))
def test_any_text_gives_a_table_or_a_data_error(read, content, names):
    try:
        assert read(content, names=names).columns.is_unique
    except DataError as error:
        assert "data.csv" in str(error)
