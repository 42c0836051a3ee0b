import io
import sys
import zipfile
from pathlib import Path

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
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(MissingExtraError, match=r"\[files\]"):
        read(content)


def test_a_hidden_sheet_is_read_only_by_name(read):
    book = openpyxl.load_workbook(io.BytesIO(workbook(Old=[["c", "d"], *TABLE[1:]], Data=TABLE)))
    book["Old"].sheet_state = "hidden"
    saved = io.BytesIO()
    book.save(saved)
    assert list(read(saved.getvalue())) == ["a", "b"]
    assert list(read(saved.getvalue(), sheet="Old")) == ["c", "d"]


def test_an_old_workbook_with_stray_bytes_is_read_in_silence(read, capfd):
    content = (Path(__file__).parent / "data" / "cities.xls").read_bytes()
    assert read(content + b"\0\0\0").to_dict("list") == {"g": ["Köln", "Bonn"], "x": [1.5, 2]}
    assert capfd.readouterr() == ("", "")


def test_an_opendocument_sheet(read):
    office = "urn:oasis:names:tc:opendocument:xmlns"
    name = '<table:table-cell office:value-type="string"><text:p>a</text:p></table:table-cell>'
    number = '<table:table-cell office:value-type="float" office:value="1.5"/>'
    rows = "".join(f"<table:table-row>{cell}</table:table-row>" for cell in (name, number))
    spaces = " ".join(f'xmlns:{space}="{office}:{space}:1.0"' for space in ("office", "table", "text"))
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        table = f'<table:table table:name="Data">{rows}</table:table>'
        archive.writestr("content.xml", f"<office:document-content {spaces}>{table}</office:document-content>")
    assert read(saved.getvalue()).to_dict("list") == {"a": [1.5]}
