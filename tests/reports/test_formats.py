import io
import math
import shutil
import subprocess
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from semsyntax.reports.document import Heading, Note, Problem, Row, Table, count, decimal, measured
from semsyntax.reports.formats.characters import visible
from semsyntax.reports.summary import Summary
from tests.reports.support import Page

NAMES = ["<b>", "a_b%", "=1+1", "a|b", "*x*", "_y_", "$z$", "[a](b)", "&amp;", "\\bf{x}", "~~s~~", "`c`", "#^", "(a)"]
NAMES += ["größe", "λ₁", "--", 'a"b', "www.x.org"]


def summary_of(names):
    rows = [Row(("f =~",)), *(Row((name, "-1.234e-05"), nested=bool(k % 2)) for k, name in enumerate(names))]
    table = Table(names[0], ("", "P(>|z|)"), tuple(rows))
    return Summary((Heading(names[0]), Problem(" ".join(names)), table, Note("A note.")))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (decimal(-0.0001), "0.000"),
        (decimal(math.nan), ""),
        (decimal(-2.5e9), "-2.500e+09"),
        (count(24.0), "24"),
        (count(18.25), "18.250"),
        (measured(0.0002, 0.05), "0.000"),
        (measured(0.0002, 0.00005), "2.000e-04"),
        (measured(0.0002), "2.000e-04"),
        (measured(3e-17), "0.000"),
        (measured(1e9 + 0.5, 0.07), "1000000000.500"),
        (measured(1e9, 1e8), "1.000e+09"),
    ],
)
def test_numbers(text, expected):
    assert text == expected


def test_text_is_aligned_for_wide_and_combining_characters():
    names = ["x", "視覚テスト", "e\u0301cole", "a" * 70, "ｆｕｌｌ"]
    lines = [line for line in summary_of(names).to_text().splitlines() if line.endswith("e-05")]
    cells = {sum(0 if unicodedata.combining(c) else 1 + (ord(c) > 0x3000) for c in line) for line in lines}
    assert (len(lines), len(cells)) == (5, 1)


@pytest.mark.parametrize(("encoding", "shown"), [("ascii", "gr\\xf6\\xdfe"), ("cp1252", "größe")])
def test_text_prints_aligned_on_a_narrow_terminal(monkeypatch, encoding, shown):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr("sys.stdout", terminal)
    print(summary_of(["視覚", "größe", "N − 1"]), flush=True)
    text = terminal.buffer.getvalue().decode(encoding)
    assert all(word in text for word in (shown, "\\u8996\\u899a", "N - 1"))
    assert len({len(line) for line in text.splitlines() if line.endswith("e-05")}) == 1


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.text(min_size=1))
def test_no_name_brings_a_control_character_or_a_tag(name):
    summary, plain = summary_of([name + "\x1b[2J\u202e\r"]), summary_of(["x"])
    for text in (summary.to_text(), summary.to_html(), summary.to_markdown(), summary.to_latex()):
        assert text.replace("\n", "").replace("\u200c", "").replace("\u200d", "").isprintable()
    page = Page(summary.to_html())
    assert [tag for tag in page.tags if tag != "span"] == Page(plain.to_html()).tags
    assert page.texts[0] == visible(name) + "\\x1b[2J\\u202e\\r"


def test_names_stay_text_in_html():
    page = Page(summary_of(NAMES)._repr_html_())
    assert set(NAMES) <= set(page.texts)
    assert "b" not in page.tags


@pytest.mark.parametrize("library", ["markdown", "markdown_it"])
def test_names_stay_text_in_markdown(library):
    module, text = pytest.importorskip(library), summary_of(NAMES).to_markdown()
    if library == "markdown":
        page = Page(module.markdown(text, extensions=["tables"]))
    else:
        page = Page(module.MarkdownIt().enable(["table", "strikethrough"]).render(text))
    assert {*NAMES, "P(>|z|)", "f =~"} <= set(page.texts)
    assert not {"b", "em", "a", "s", "code"} & set(page.tags)


def test_latex_escapes_names_and_typesets_numbers():
    text = summary_of(["a_b%", "\\input{x}", "[1]"]).to_latex()
    assert "a\\_b\\% & $-1.234\\times10^{-5}$ \\\\" in text
    assert "\\textbackslash{}input\\{x\\}" in text
    assert "\n{[}1] &" in text


@pytest.mark.skipif(not shutil.which("pdflatex") or not shutil.which("pdftotext"), reason="needs LaTeX and Poppler")
def test_latex_compiles_with_every_row_on_the_page(tmp_path):
    names = [*NAMES, *(f"item{k}" for k in range(80)), "long" * 30]
    (tmp_path / "fit.tex").write_text(summary_of(names).to_latex(standalone=True), encoding="utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "fit.tex"], cwd=tmp_path, check=True, capture_output=True, input=b"")
    text = subprocess.check_output(["pdftotext", "-layout", "fit.pdf", "-"], cwd=tmp_path, encoding="utf-8")
    assert text.count("1.234") == len(names)
    assert all(name in text for name in ("<b>", "a_b%", "=1+1", "$z$", "\\bf{x}", "größe", "(a)"))
