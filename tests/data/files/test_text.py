from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from semsyntax.common.errors import DataError, SemWarning, SpecificationError
from semsyntax.data.files import read_data
from semsyntax.data.files.text import EXACT_FLOATS

HERE = Path(__file__).parent
CLEAN = pd.DataFrame({"a": [1.5, -2.25, 1200.5], "b": [3, np.nan, 5], "g": ["x", "y", "x"]})
BODY = "1.5,3,x\n-2.25,,y\n1200.5,5,x\n"
TABLE = "a,b,g\n" + BODY

SAME = {
    "crlf": TABLE.replace("\n", "\r\n"),
    "cr": TABLE.replace("\n", "\r"),
    "doubled line ends": TABLE.replace("\n", "\r\r\n"),
    "no final line end": TABLE.strip(),
    "DOS end of file": TABLE + "\x1a",
    "tabs": TABLE.replace(",", "\t"),
    "bars": TABLE.replace(",", "|"),
    "semicolons": TABLE.replace(",", ";"),
    "decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": TABLE.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": 'a,b,g\n"1,5",3,x\n"-2,25",,y\n"1200,5",5,x\n',
    "blanks": "  a     b  g\n 1.5    3  x\n-2.25  .  y \n1200.5\t5  x\n",
    "blanks and decimal commas": "a b g\n1,5 3 x\n-2,25 NA y\n1200,5 5 x\n",
    "aligning tabs": "a\t\tb\tg\n1.5\t\t3\tx\n-2.25\t\tNA\ty\n1200.5\t5\tx\n",
    "numpy header": "# a b g\n1.5 3 x\n-2.25 nan y\n1200.5 5 x\n",
    "sep line": "sep=;\n" + TABLE.replace(",", ";"),
    "padding": '" a " , b\xa0,\u200bg\n1.5 , 3, "x" \n-2.25, , y\n1200.5, 5, x\n',
    "trailing separators": TABLE.replace("\n", ",\n"),
    "trailing separators on cases": "a,b,g\n" + BODY.replace("\n", ",\n"),
    "trailing separator on header": "a,b,g,\n" + BODY,
    "one trailing separator": TABLE.replace("y", "y,"),
    "blank rows and columns": ",,,,\n,a,,b,g\n\n,1.5,,3,x\n,,,,\n  \n,-2.25,,,y\n,1200.5,,5,x\n,,,,\n",
    "title": "Study 2; wave 1\n\n" + TABLE,
    "padded title": "Study 2,,\n,,\n" + TABLE,
    "title with commas": "Anxiety, stress, mood, and sleep\n" + TABLE,
    "long preamble": "# note: some words, and more\n" * 20 + TABLE,
    "export details": "Exported,2021-05-21,\nCases,3,\n" + TABLE,
    "short export details": "Cases,3\nWave,2\n" + TABLE,
    "title over blanks": "Data of 1939\n\na b g\n1.5 3 x\n-2.25 * y\n1200.5 5 x\n",
    "group names above": "scores,scores,other\n" + TABLE,
    "code fence": f"```csv\n{TABLE}```\n",
    "notes": TABLE + "\nNote. Scores are raw.\nSource: the survey,,\n",
    "thousands commas": TABLE.replace("1200.5", '"1,200.5"'),
    "thousands points": "a;b;g\n1,5;3;x\n-2,25;;y\n1.200,5;5;x\n",
    "thousands spaces": "a;b;g\n1,5;3;x\n-2,25;;y\n1\u202f200,5;5;x\n",
    "thousands apostrophes": "a;b;g\n1.5;3;x\n-2.25;;y\n1’200.5;5;x\n",
    "typography": TABLE.replace("-", "−").replace("3", "３"),
    "exponents": TABLE.replace("1200.5", "1.2005E+03"),
    "pandas index": ",a,b,g\n0,1.5,3,x\n1,-2.25,,y\n2,1200.5,5,x\n",
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_every_dialect_gives_the_clean_table(read, content):
    assert_frame_equal(read(content), CLEAN, check_exact=True)


@pytest.mark.parametrize("mark", ["NA", ".", "*", " ", "#N/A", "#NULL!", "#DIV/0!", "n/a", ".a", '""'])
def test_usual_marks_are_missing(read, mark):
    assert_frame_equal(read(TABLE.replace(",,", f",{mark},")), CLEAN)


@pytest.mark.parametrize("path", sorted((HERE.parents[1] / "conformance/data").glob("*.csv")), ids=lambda p: p.name)
def test_clean_files_agree_with_pandas(path):
    assert_frame_equal(read_data(path), pd.read_csv(path, **EXACT_FLOATS), check_exact=True)


@pytest.mark.parametrize("path", sorted((HERE / "data").glob("write_*")), ids=lambda path: path.name)
def test_files_written_by_r(path, holzinger):
    assert_frame_equal(read_data(path), holzinger.head(12).astype({"grade": "int64"}), check_exact=True)


def test_row_names_become_the_index(read):
    frame = read('"a" "b"\n"Ann \\"A\\"" 1 2\n"Bo" 3 4\n')
    assert frame.to_dict("index") == {'Ann "A"': {"a": 1, "b": 2}, "Bo": {"a": 3, "b": 4}}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('a,t\n1,"x, ""y""\nz"\n2,w\n', {"a": [1, 2], "t": ['x, "y"\nz', "w"]}),
        ("g\tt\nGroup 1\tWave 1\nGroup 2\tWave 1\n", {"g": ["Group 1", "Group 2"], "t": ["Wave 1"] * 2}),
        ("a\tt\n1\tx, y, z\n2\tu, v, w\n", {"a": [1, 2], "t": ["x, y, z", "u, v, w"]}),
        ("a t\n1 x;y\n2 u\n3 v\n4 w\n", {"a": [1, 2, 3, 4], "t": ["x;y", "u", "v", "w"]}),
        ("a, g, b\n1, Group 1, 2\n3, Group 2, 4\n", {"a": [1, 3], "g": ["Group 1", "Group 2"], "b": [2, 4]}),
        ("PA,NA\n1,2\n3,4\n", {"PA": [1, 3], "NA": [2, 4]}),
        ("Title\nq,r\nnever,None\noften,some\n", {"q": ["never", "often"], "r": ["None", "some"]}),
        ("my score\n1\n2\n", {"my score": [1, 2]}),
        ("a,,b\n1,2,3\n4,5,6\n", {"a": [1, 4], "column_2": [2, 5], "b": [3, 6]}),
        ("a,b\nTRUE,1\nFALSE,2\n", {"a": [True, False], "b": [1, 2]}),
        ('a,b\n"1,234",0.5\n7,1.5\n', {"a": [1234, 7], "b": [0.5, 1.5]}),
        ("a;b\n1,234;1\n7;2\n", {"a": [1.234, 7], "b": [1, 2]}),
        ("a,b\n9007199254740993,1\n2,2\n", {"a": [9007199254740993, 2], "b": [1, 2]}),
        ("g,a\nF,1\nF,2\nM,3\n", {"g": ["F", "F", "M"], "a": [1, 2, 3]}),
    ],
)
def test_small_tables(read, content, expected):
    assert read(content).to_dict("list") == expected


@pytest.mark.parametrize("names", [None, "g a b c"])
def test_nearly_empty_cases_at_either_end_are_kept(read, names):
    body = "New York,,,\nNA,NA,NA,NA\nBern,1,,\nBern,1,2,3\nNew York,4,5,6\nOslo,,,\nNew York,,,\n"
    assert len(read(body if names else "g,a,b,c\n" + body, names=names)) == 7


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.replace("-2.25,,y", "-2.25,y"), r"Line 3 \('-2.25 \| y'\) has 2 fields, not 3"),
        (TABLE.replace("-2.25", "-2,25"), "Line 3 .* has 4 fields, not 3. Put quotes"),
        ("q,r,s\nno,yes,no\nno,no,yes\noften,yes\n", "Line 4 .* has 2 fields"),
        (TABLE + "7,8", "Line 5 .* has 2 fields"),
        ("a,b,c\n1,2,\n1,5,2,\n3,4,5\n", "Line 3 .* has 4 fields"),
        ("a b c\n1 2 3\n4   6\n7 8 9\n", "Line 3 .* such as NA"),
        ("a,b,c,d\n1,2,3\n4,5,6\n", "Line 1 .* has 4 names, but the rows below it have 3"),
        ("a,b\n1.5,2,3\n4.5,5,6\n", "has 2 names"),
        ("id,a\n1,2.5,3\n2,5.5,6\n", "has 2 names"),
        (TABLE.replace("x", '"x'), "Line 2 .* quotation mark"),
        (TABLE.replace("a,b", "a,a "), "More than one column has the name 'a'"),
        (BODY, r"No column names were found above line 1 \('1.5 \| 3 \| x'\). Give them with names="),
        ("x,NA,NA\ny,1,2\nx,3,4\n", "No column names"),
        ("Title\n1 2 3\n4 5 6\n", "No column names"),
        ("a,b,g\n", "no rows of data"),
        (",,\n,,\n", "no values"),
        ("a;b\n1.234;1\n7;2\n", r"'1.234' \(line 2, column 'a'\) can mean 1.234 or 1234. Pass decimal="),
        ('a,b\n7,1\n"1,234",2\n', r"'1,234' \(line 3, column 'a'\) can mean"),
        ("a;b\n1.5;1\n2,5;2\n", r"two ways: '1.5' \(line 2, column 'a'\) and '2,5' \(line 3"),
    ],
)
def test_what_is_ambiguous_is_refused(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("a,b,g\ncm,kg,\n" + BODY, 2),
        ("a,b,g\n-,-,\n" + BODY, 2),
        ('a,b,g\nHow tall?,"How\nheavy?",Which group?\n{id:1},{id:2},{id:3}\n' + BODY, 4),
        (TABLE + "Mean,4,\n", 5),
    ],
)
def test_subheadings_and_totals_are_left_out_with_a_warning(read, content, line):
    with pytest.warns(SemWarning, match=f"Left out .* line {line} "):
        assert_frame_equal(read(content), CLEAN)


def test_a_stray_word_is_named_and_can_be_declared_missing(read):
    content = TABLE.replace(",,", ",refused,")
    with pytest.warns(SemWarning, match=r"'refused' \(line 3, column 'b'\)"):
        assert read(content)["b"].tolist() == ["3", "refused", "5"]
    assert_frame_equal(read(content, missing="refused"), CLEAN)


@pytest.mark.parametrize(("header", "names"), [("age,q\n", None), ("", "age q")])
def test_a_first_case_with_a_stray_word_is_no_heading(read, header, names):
    with pytest.warns(SemWarning, match="Not a number: 'old'"):
        assert len(read(header + "old,no\n3,no\n4,yes\n", names=names)) == 3


@pytest.mark.parametrize("value", ["(2.5)", "2.5-", "25%", "$25"])
def test_numbers_with_signs_of_their_own_are_not_guessed(read, value):
    with pytest.warns(SemWarning, match="Not a number: .* \\(line 3, column 'a'"):
        assert read(f"a,b\n1,1\n{value},2\n{value},3\n")["a"].tolist() == ["1", value, value]


@pytest.mark.parametrize("missing", [-99, "-99", [-99.0, 7], np.array([-99]), {"b": -99}])
def test_own_codes_match_by_value(read, missing):
    assert_frame_equal(read(TABLE.replace(",,", ",-99.00,"), missing=missing), CLEAN)


def test_codes_apply_only_where_asked(read):
    assert read("a,b\n-99,-99\n1,2\n").iloc[0].tolist() == [-99, -99]
    assert read("a,b\n-99,-99\n1,2\n", missing={"b": -99}).isna().sum().tolist() == [0, 1]
    with pytest.raises(DataError, match="Did you mean 'b'"):
        read(TABLE, missing={"B": -99})


@pytest.mark.parametrize(
    "content",
    [BODY, "Title\n" + BODY, "p,q,r\n" + BODY, "p,p,p\n" + BODY, "  1.5 3 x\n -2.25 * y\n 1200.5 5 x\n"],
)
def test_names_supply_or_replace_the_header(read, content):
    assert_frame_equal(read(content, names="a b g"), CLEAN)


@pytest.mark.parametrize("separator", [";", "\t", " "])
def test_decimal_commas_without_a_header(read, separator):
    assert read(f"1,5{separator}2,5\n3,0{separator}4,5\n", names=["a", "b"])["b"].tolist() == [2.5, 4.5]


def test_halves_alone_may_be_choices(read):
    with pytest.warns(SemWarning, match="decimal comma: '1,5' .* lists choices"):
        assert read("a\tb\n1,5\t1\n3\t2\n")["a"].tolist() == [1.5, 3]


def test_options_settle_what_is_ambiguous(read):
    assert read("a;b\n1.234;1\n", decimal=".")["a"].tolist() == [1.234]
    assert read("a;b\n1.234;1\n", decimal=",")["a"].tolist() == [1234]
    assert read("Title\n2019,2020\n1,2\n", header=2).to_dict("list") == {"2019": [1], "2020": [2]}
    assert len(read("p,q\n1,2\n3,4\n", header=0, names="a b", missing=["p", "q"])) == 3
    assert_frame_equal(read(TABLE.replace(",", ":"), separator=":"), CLEAN)
    with pytest.raises(DataError, match="names= has 2 names, but the rows have 3"):
        read(BODY, names=["a", "b"])


@pytest.mark.parametrize(
    "options",
    [
        {"header": 0},
        {"header": "1"},
        {"decimal": ";"},
        {"separator": ",,"},
        {"names": {"a", "b", "g"}},
        {"missing": [None]},
        {"encoding": "klingon"},
        {"sheet": "Data"},
    ],
)
def test_bad_options_are_named(read, options):
    with pytest.raises(SpecificationError, match=next(iter(options))):
        read(TABLE, **options)
