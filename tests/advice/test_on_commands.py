"""Advice on the command line."""

import pytest

from semsyntax.api.cli import main
from tests.advice.following import PUPILS


@pytest.mark.parametrize(
    ("words", "wrong", "mended"),
    [
        ("use --missing-codes 99", "--missing 99", "--missing-codes 99"),
        ("Add --se bootstrap", "--bootstrap 200", "--bootstrap 200 --se bootstrap"),
        ("--test bollen_stine", "--bootstrap 50", "--bootstrap 50 --test bollen_stine"),
        ("End the name in .txt", "--output report.docx", "--output report.txt"),
        ("Choose another name", "--output model.txt", "--output report.txt"),
    ],
)
def test_following_it_works(words, wrong, mended, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.txt").write_text("x2 ~ x1; x3 ~ x2")
    PUPILS.to_csv("data.csv", index=False)

    def status(options):
        try:
            return main(["fit", "model.txt", "data.csv", *options.split()])
        except SystemExit as stop:
            return stop.code

    assert status(wrong)
    assert words in capsys.readouterr().err
    assert not status(mended)
