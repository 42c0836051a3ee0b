"""Advice about data files: the mended file, or the option named, gives the table that was meant."""

from functools import partial

import pandas as pd
import pytest

import semsyntax as ss
from tests.advice.following import check

PLAIN = "a,b\n1,2\n3,4\n"
CASES = [
    ("Close it or remove it", 'a,b\n1,"2\n3,4\n', {}, PLAIN, {}),
    ("Rename one of them", "a,a\n1,2\n3,4\n", {}, PLAIN, {}),
    ("give all the names with names=", "a,a\n1,2\n3,4\n", {}, None, {"names": ["a", "b"]}),
    ("Give one name for each column", "1,2\n3,4\n", {"names": ["a"]}, None, {"names": ["a", "b"]}),
    ("Give them with names=", "1,2\n3,4\n", {}, None, {"names": ["a", "b"]}),
    ("pass header=1", PLAIN, {"header": 0}, None, {"header": 1}),
    ("decimal=','", "a\tb\n1,000\t2\n3,000\t4\n", {}, None, {"decimal": ","}),
    ("Correct the wrong one", "a;b\n1,0;2\n3.0;4\n", {}, "a;b\n1,0;2\n3,0;4\n", {}),
    ("Leave it out", PLAIN, {"sheet": "one"}, None, {}),
    ("or remove the line", f"{PLAIN}5,6,7\n1,2\n", {}, PLAIN, {}),
    ("or give the names with names=", "a,b,c\n1,2\n3,4\n", {}, None, {"names": ["a", "b"], "header": 1}),
    ("a field of its own, such as NA", "a b c\n1 2 5\n3 4\n", {}, "a b c\n1 2 5\n3 4 NA\n", {}),
    ("pass header=", "title,here\na,b\n1,2\n3,4\n", {}, None, {"header": 2}),
    ("Pass the right encoding=", f"{PLAIN}# \xe9\n", {"encoding": "utf-8"}, PLAIN, {"encoding": "cp1252"}),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0])
def test_following_it_gives_the_table(case, tmp_path):
    words, text, options, mended_text, mended_options = case
    (tmp_path / "wrong.csv").write_text(text, encoding="cp1252")
    (tmp_path / "mended.csv").write_text(mended_text or text, encoding="cp1252")
    mended = partial(ss.read_data, tmp_path / "mended.csv", **mended_options)
    check(words, partial(ss.read_data, tmp_path / "wrong.csv", **options), [mended])
    assert mended()[["a", "b"]].to_dict("list") == {"a": [1, 3], "b": [2, 4]}


def test_a_code_for_a_missing_value(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("a,b\n" + "1,2\n" * 30 + "3,refused\n")
    check("name it in missing=", partial(ss.read_data, path), [partial(ss.read_data, path, missing="refused")])


def test_a_path_in_place_of_the_data_or_the_model(tmp_path):
    rows = tmp_path / "data.csv"
    rows.write_text("a,b\n1,2\n3,5\n4,4\n6,9\n")
    model = tmp_path / "model.lav"
    model.write_text("a ~ b")
    mended = partial(ss.sem, model.read_text(), ss.read_data(rows))
    check("ss.read_data(path) first", partial(ss.sem, "a ~ b", rows), [mended])
    check("path.read_text()", partial(ss.sem, model, ss.read_data(rows)), [mended])
    check("Give the path of a file in it", partial(ss.read_data, tmp_path), [partial(ss.read_data, rows)])


def test_a_column_of_choices(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text('score,picks\n3.25,"1,2"\n2.5,"2,3"\n4.5,1\n')
    check("pass decimal='.'", partial(ss.read_data, path), [partial(ss.read_data, path, decimal=".")])
    assert ss.read_data(path, decimal=".").picks.tolist() == ["1,2", "2,3", "1"]


def test_a_guessed_code_page(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("возраст,оценка\n1,2\n3,4\n", encoding="cp1251")
    check("encoding=", partial(ss.read_data, path), [partial(ss.read_data, path, encoding="cp1251")])


def test_several_sheets(tmp_path):
    path = tmp_path / "data.xlsx"
    with pd.ExcelWriter(path) as book:
        for sheet in ("one", "two"):
            pd.DataFrame({"a": [1, 3, 5], "b": [2, 4, 6]}).to_excel(book, sheet_name=sheet, index=False)
    check("Choose with sheet=", partial(ss.read_data, path), [partial(ss.read_data, path, sheet="two")])


def test_an_undeclared_code(tmp_path):
    path = tmp_path / "data.sav"
    pytest.importorskip("pyreadstat").write_sav(
        pd.DataFrame({"a": [1.0, 2, 3, 99]}),
        str(path),
        variable_value_labels={"a": {1: "never", 3: "always"}},
        variable_measure={"a": "ordinal"},
    )
    check("name them in missing=", partial(ss.read_data, path), [partial(ss.read_data, path, missing=99)])
