import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import pytest

from semsyntax.common.errors import DataError
from semsyntax.data.files import read_data, source

TABLE = b"a,b\n1,2\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf\r\n", "empty"),
        (bytes(range(256)) * 4, "not a text, Excel"),
        (b"%PDF-1.7", "PDF"),
        (b"<html><table>", "web page"),
        (b'[{"a": 1}]', "JSON"),
        (gzip.compress(b"RDX3\nX\n"), "R data file"),
        (gzip.compress(b"a,b\n1,2\n")[:-6], "gzip files do, but is damaged"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0 cut short", "Excel files do, but is damaged"),
        (b"$FL2@(#) cut short", "SPSS files do, but is damaged"),
        (b"<stata_dta> cut short", "Stata files do, but is damaged"),
        (b"PAR1\x15 cut short", "Parquet files do, but is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table_is_named(read, content, message):
    with pytest.raises(DataError, match=rf"Cannot read '.*data\.csv'.* {message}"):
        read(content)


def test_the_content_decides_the_format(read):
    assert read("PAR1,PAR2\n1,2\n", "data.xlsx").to_dict("list") == {"PAR1": [1], "PAR2": [2]}
    assert read(gzip.compress(b"a,b\n1,2\n")).to_dict("list") == {"a": [1], "b": [2]}


def test_unpacking_has_a_limit(read, monkeypatch):
    monkeypatch.setattr(source, "MAX_UNPACKED_BYTES", 4)
    with pytest.raises(DataError, match="unpacks to more than"):
        read(gzip.compress(b"a,b\n1,2\n"))


def test_paths_that_lead_to_no_file(tmp_path):
    (tmp_path / "survey.csv").touch()
    for path, message in [
        (tmp_path / "survey.cvs", "no such file.* Did you mean 'survey.csv'"),
        (tmp_path / "nowhere" / "survey.csv", "no such file"),
        (tmp_path, "folder"),
        (tmp_path / "survey.csv" / "inside", "cannot be opened|no such file"),
        ((tmp_path / "survey.csv").as_uri(), "Only local files"),
        (io.StringIO("a,b"), "A path is needed"),
    ]:
        with pytest.raises(DataError, match=message):
            read_data(path)


def zipped(members):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        zipped({"survey": TABLE}),
        zipped({"a/": "", "a/x.csv": TABLE, "__MACOSX/a/._x.csv": "", "README.txt": "Hello", "items.pdf": "%PDF-"}),
        bz2.compress(TABLE),
        lzma.compress(TABLE),
    ],
    ids=["one file", "with documents", "bz2", "xz"],
)
def test_an_archive_of_one_table_is_read(read, content):
    assert read(content).to_dict("list") == {"a": [1], "b": [2]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": TABLE, "b.txt": TABLE}), "a.csv and b.txt, not of one table"),
        (zipped({"a.zip": zipped({"a.csv": TABLE})}), "another compressed file"),
        (zipped({"metadata.json": "", "xdata.json": "", "data.bin": ""}), "jamovi file.* Export"),
        (zipped({"analyses.json": "", "xdata.json": "", "data.bin": ""}), "JASP file.* Export"),
        (zipped({"manifest.json": "", "internal.sqlite": ""}), "JASP file.* Export"),
        (lzma.compress(b"RDX3\nX\n"), "R data file.* write.csv"),
        (bz2.compress(b"X\n\0\0\0\3"), "R data file"),
        (b"A\n3\n262658\n197888\n", "R data file"),
        (b"**COMPRESSED** **COMPRESSED**", "CPORT"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_programs_files_are_named(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"a.csv": content})], ids=["gzip", "zip"])
def test_a_file_past_the_limit_is_refused_without_being_held(read, monkeypatch, pack):
    monkeypatch.setattr(source, "MAX_UNPACKED_BYTES", 2**26)
    content = pack(bytes(2**26 + 1))
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match="unpacks to more than"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()
