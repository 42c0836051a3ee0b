"""What survey tools export, through both the row-by-row and the bulk reader."""

import pytest

from semsyntax.common.errors import DataError, SemWarning
from semsyntax.data.files import text

REPEATS = 150
IMPORT_IDS = ",".join(f'"{{""ImportId"":""QID{place}""}}"' for place in range(4)) + "\n"
QUALTRICS_CASES = "R_1,100,1,5\nR_2,100,2,4\nR_3,50,3,3\n"


@pytest.fixture(params=["rows", "bulk"])
def survey(request, read, monkeypatch):
    """Read `cases`, repeated until the bulk reader takes them, and give the columns up to the first repeat."""
    if request.param == "bulk":
        monkeypatch.setattr(text, "BULK_BYTES", 0)

    def columns(top, cases, **options):
        frame = read(top + cases * REPEATS, **options)
        return frame.head(len(frame) - (REPEATS - 1) * cases.count("\n")).to_dict("list")

    return columns


@pytest.mark.parametrize("separator", [",", "\t"])
def test_a_multiple_choice_column_leaves_the_others_alone(survey, separator):
    top = "score|picks\n".replace("|", separator)
    cases = '3.250|"1,2"\n2.500|"3,2"\n4|1\n'.replace("|", separator)
    with pytest.warns(SemWarning, match=r"decimal comma.* '1,2' \(line 2, column 'picks'\)"):
        assert survey(top, cases)["score"] == [3.25, 2.5, 4]
    assert survey(top, cases, decimal=".") == {"score": [3.25, 2.5, 4], "picks": ["1,2", "3,2", "1"]}


@pytest.mark.parametrize("separator", [",", ";"])
def test_longer_lists_of_choices_stay_as_written(survey, separator):
    found = survey(f"n{separator}picks\n", '1|"1,2"\n2|"1,2,4"\n3|2\n'.replace("|", separator))
    assert found["picks"] == ["1,2", "1,2,4", "2"]


def test_each_column_shows_its_own_decimal_mark(survey):
    with pytest.warns(SemWarning, match="decimal comma.* column 'length'"):
        found = survey("length,ratio,score\n", '"1,62",20.4,3.250\n"0,7",25.9,4.125\n')
    assert found == {"length": [1.62, 0.7], "ratio": [20.4, 25.9], "score": [3.25, 4.125]}


@pytest.mark.parametrize(
    ("top", "cases"),
    [
        ("a,b\n", '3.250,"0,05"\n2.500,"1,25"\n'),
        ("a,b\n", '"3,250","0,2"\n"2,500","1,5"\n'),
        ("a;b\n", "3.250;1,5\n4;2,5\n"),
        ("a;b\n", "3.250;0,2\n4;0,3\n"),
        ("a;b\n", "3.250;0,5\n-99;1,25\n"),
        ("a;b\n", "3.250;1,2\n4;2,3\n"),
        ("a,b\n", '"1,625",20.4\n"1,770",25.9\n'),
        ("a\tb\n", "2.500\t1\n400\t2\n"),
    ],
)
def test_other_columns_do_not_decide_between_a_fraction_and_thousands(survey, top, cases):
    with pytest.raises(DataError, match=r"column 'a'\) can mean .* Pass decimal="):
        survey(top, cases)


@pytest.mark.parametrize(
    ("top", "first"),
    [
        ("Timestamp,How old are you?,I like it\n", "1/2/2024 10:00,twenty,Agree\n"),
        ("My survey\n\nTimestamp,How old are you?,I like it\n", "today,twenty,Agree\n"),
        ("Timestamp,How old are you?,\n", "today,twenty,Agree\n"),
    ],
)
def test_the_first_respondent_is_never_the_header(survey, top, first):
    with pytest.warns(SemWarning, match="Not a number: 'twenty'"):
        found = survey(top + first, "1/2/2024 10:01,21,Agree\n1/2/2024 10:02,22,Neutral\n")
    assert found["How old are you?"] == ["twenty", "21", "22"]


def test_the_first_of_two_full_rows_is_the_header(survey):
    with pytest.warns(SemWarning, match="Left out .* line 2 .* header="):
        assert list(survey("Height (cm),Weight (kg)\nh,w\n", "170,60\n")) == ["Height (cm)", "Weight (kg)"]
    assert list(survey("Height (cm),Weight (kg)\nh,w\n", "170,60\n", header=2)) == ["h", "w"]


def test_a_respondent_who_is_left_out_is_named(read):
    with pytest.warns(SemWarning, match="Left out .* line 1 "):
        read("twenty,Ann\n21,Bo\n22,Cy\n", names="age name")
    with pytest.warns(SemWarning, match="Left out .* line 4 "):
        read("id,age,a,b\nR1,21,1,2\nR2,22,3,4\nR3,twenty,,\n")


def test_text_answers_beside_unnamed_row_numbers(read):
    assert read(",q,r\n0,no,yes\n1,yes,no\n").to_dict("list") == {"q": ["no", "yes"], "r": ["yes", "no"]}


@pytest.mark.parametrize("header", [None, 1])
@pytest.mark.parametrize(
    "headings",
    [
        "Response ID,Progress,1,I want it\n" + IMPORT_IDS,
        'Antwort-ID,100,"Two\nlines",2\n' + IMPORT_IDS,
        "Response ID,Progress,1,2\n",
        IMPORT_IDS,
    ],
    ids=["number", "numbers", "no import ids", "no questions"],
)
def test_qualtrics_headings_are_no_cases(survey, headings, header):
    found = survey("ResponseId,Progress,Q1,Q2\n" + headings, QUALTRICS_CASES, header=header)
    assert found == {"ResponseId": ["R_1", "R_2", "R_3"], "Progress": [100, 100, 50], "Q1": [1, 2, 3], "Q2": [5, 4, 3]}


def test_qualtrics_answers_that_are_all_text(survey):
    top = "a,b,c,d\nWho?,What?,Where?,Why?\n" + IMPORT_IDS
    assert survey(top, "no,no,yes,no\n")["c"] == ["yes"]
    assert survey(top, "no,no,yes,no\n", header=2)["Where?"] == ["yes"]
