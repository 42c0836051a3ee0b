import sys
import unicodedata

import pytest

from semsyntax.common.errors import DataError, ModelSyntaxError, SemWarning
from semsyntax.data.files import read_model

WESTERN = "größe,âge,m²,école\n1,2,3,São João\n4,5,6,l’Œuvre – 5 €\n"
RUSSIAN = "возраст,оценка,школа\n1,2,первая гимназия\n3,4,вторая школа\n"
MODEL = "# Größe – erstes Modell\ngröße =~ x1 + x2 + âge\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.fixture
def without_detector(monkeypatch):
    monkeypatch.setitem(sys.modules, "charset_normalizer", None)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_usual_encodings_need_no_extra(read, without_detector, encoding):
    assert read(WESTERN.encode(encoding)).to_csv(index=False, lineterminator="\n") == WESTERN


@pytest.mark.parametrize(
    ("content", "encoding"),
    [(RUSSIAN, "cp1251"), ("年齢,得点,学校の名前\n1,2,ひがし高校\n3,4,にし高校\n", "cp932")],
)
def test_other_code_pages_are_guessed_aloud(read, content, encoding):
    names = content.splitlines()[0].split(",")
    with pytest.warns(SemWarning, match=f"read as {encoding}"):
        assert list(read(content.encode(encoding))) == names
    assert list(read(content.encode(encoding), encoding=encoding)) == names


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("школа", "cp1251"), ("płeć", "cp1250"), ("größe", "mac_roman"), ("größe", "cp850"), ("性别", "gbk")],
)
def test_other_code_pages_do_not_pass_for_western(read, without_detector, name, encoding):
    with pytest.raises(DataError, match=r"Line 1, .* encoding="):
        read(f"{name},b\n1,2\n".encode(encoding))


def test_a_stray_byte_is_located(read):
    with pytest.raises(DataError, match=r"Line 4, at '7,8,9,K.ln', is not UTF-8"):
        read(WESTERN.encode() + "7,8,9,Köln\n".encode("cp1252"))


def test_a_wrong_encoding_is_located(read):
    with pytest.raises(DataError, match=r"Line 1, .* is not valid utf-8"):
        read(WESTERN.encode("cp1252"), encoding="utf-8")


def test_accents_are_composed_in_data_and_model_alike(read, tmp_path):
    (tmp_path / "model").write_bytes(unicodedata.normalize("NFD", MODEL).encode())
    assert read_model(tmp_path / "model") == MODEL
    assert "größe" in read(unicodedata.normalize("NFD", WESTERN))


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_model_files(tmp_path, encoding, line_end):
    (tmp_path / "model").write_bytes(MODEL.replace("\n", line_end).encode(encoding))
    assert read_model(tmp_path / "model") == MODEL


@pytest.mark.parametrize(
    ("content", "message"),
    [(b" \n", "empty"), (b"{\\rtf1 f =~ x", "rich-text"), (b"$FL2@(#) SPSS", "swapped")],
)
def test_what_is_no_model_is_named(tmp_path, content, message):
    (tmp_path / "model").write_bytes(content)
    with pytest.raises(ModelSyntaxError, match=message):
        read_model(tmp_path / "model")
