"""Every example in the manual and in the docstrings runs, and prints what stands under it."""

import pytest

from tests.manual.docstrings import run_source, sources
from tests.manual.matching import matches, refreshed
from tests.manual.pages import ROOT, pages, run_page
from tests.manual.rewrite import rewrite


def name_of(path):
    return path.relative_to(ROOT).as_posix()


def check(path, examples):
    stale = [example for example in examples if not matches(example.shown or "", example.printed)]
    reports = [f"Line {example.line} shows\n{example.shown}\nbut prints\n{example.printed}" for example in stale]
    advice = f"If the new output is right, run: python -m tests.manual.rewrite {name_of(path)}"
    assert not stale, "\n".join([*reports, advice])


@pytest.mark.parametrize("path", pages(), ids=name_of)
def test_page(path):
    check(path, run_page(path))


@pytest.mark.parametrize("path", sources(), ids=name_of)
def test_docstrings(path):
    check(path, run_source(path))


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("est  0.554", "est 0.553"),
        ("-0.000", "0.000"),
        ("0.55", "0.551"),
        ("1.2e-16", "-3.0e-17"),
        ("7517.490", "7517.493"),
        ("dtype: str", "dtype: object"),
        ("(np.float64(1.5), np.True_)", "(1.5, True)"),
        ("a\n...\nd", "a\nb\nc\nd"),
    ],
)
def test_what_does_not_count(shown, printed):
    assert matches(shown, printed)


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("0.554", "0.552"),
        ("0.554", "-0.554"),
        ("24", "25"),
        ("24.0", "24.1"),
        ("4.4e-08", "8.5e-09"),
        ("0.5", "NaN"),
        ("x1", "x2"),
        ("a", "a b"),
        ("", "a"),
        ("a\n...\nd", "a\nb\nc"),
    ],
)
def test_what_counts(shown, printed):
    assert not matches(shown, printed)


def test_an_excerpt_stays_an_excerpt():
    assert refreshed("...\ncfi 0.90\n...\n", "chisq 3.0\ncfi 0.95\nrmsea 0.1\n") == "...\ncfi 0.95\n...\n"


def test_rewriting_adds_mends_and_removes_output(tmp_path):
    code = ["```python\nprint(1)\n```\n", "```python\nprint(2)\n```\n", "```python\nx = 3\n```\n"]
    output = "\n```output\n{}\n```\n".format
    page = tmp_path / "page.md"
    page.write_text(code[0] + code[1] + output(9) + code[2] + output(9))
    assert rewrite(page)
    assert page.read_text() == code[0] + output(1) + code[1] + output(2) + code[2]
    assert not rewrite(page)


def test_rewriting_a_docstring(tmp_path):
    source = tmp_path / "source.py"
    source.write_text('def f():\n    """Add.\n\n    >>> 1 + 1\n    >>> 2 + 2\n    5\n    """\n')
    rewrite(source)
    assert source.read_text() == 'def f():\n    """Add.\n\n    >>> 1 + 1\n    2\n    >>> 2 + 2\n    4\n    """\n'
