import io
import sys

import openpyxl
import pytest
from pandas.testing import assert_frame_equal

from semsyntax.common.errors import DataError, MissingExtraError, SemWarning

TABLE = [["a", "b"], [1.234, 2], [3, 4]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def test_a_table_with_title_margin_and_note(read, holzinger):
    table = [list(holzinger), *holzinger.astype(object).where(holzinger.notna(), None).to_numpy().tolist()]
    rows = [["Mental ability tests"], [], *([None, *row] for row in table), [], ["Note. Raw scores."]]
    assert_frame_equal(read(workbook(Data=rows)), holzinger, check_exact=True)


def test_numbers_stored_as_text_and_error_cells(read):
    frame = read(workbook(Data=[*TABLE, ["2,5", "#DIV/0!"], [" 7 ", -99]]), missing=-99)
    assert frame["a"].tolist() == [1.234, 3, 2.5, 7]
    assert frame["b"].isna().tolist() == [False, False, True, True]


def test_the_sheet_of_numbers_is_chosen(read):
    assert list(read(workbook(About=[["Codebook"], ["a", "Age"]], Data=TABLE))) == ["a", "b"]


def test_several_sheets_of_data(read):
    content = workbook(First=TABLE, Second=[["c", "d"], *TABLE[1:]])
    with pytest.warns(SemWarning, match="'First' was read, but 'Second'"):
        assert list(read(content)) == ["a", "b"]
    assert list(read(content, sheet="second")) == ["c", "d"]
    with pytest.raises(DataError, match="Did you mean 'Second'"):
        read(content, sheet="Secnod")


def test_messages_name_the_sheet_and_its_row(read):
    with pytest.raises(DataError, match="Sheet 'Data': No column names were found above line 3"):
        read(workbook(Data=[[], [], *TABLE[1:]]))


def test_the_missing_extra_is_named(read, monkeypatch):
    content = workbook(Data=TABLE)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(MissingExtraError, match=r"\[files\]"):
        read(content)
