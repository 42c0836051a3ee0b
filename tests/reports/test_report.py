import base64
import sys

import pytest

import semsyntax as ss
from tests.reports.support import Page, data, fitted


def test_the_report_is_ordered_and_self_contained(tmp_path):
    pytest.importorskip("pygraphviz")
    fit = fitted("f =~ `<b>` + x5 + x3", data().rename(columns={"x1": "<b>"}))
    fit.report(tmp_path / "fit.html")
    html = (tmp_path / "fit.html").read_text(encoding="utf-8")
    page = Page(html)
    parts = ["Problems", "Fit", "Estimates", "Diagram", "Conventions"]
    assert [text for text in page.texts if text in parts] == parts
    assert "<b> has a negative variance (-0.917)" in page.texts[2]
    assert not {"b", "script", "link"} & set(page.tags)
    [source] = [value for name, value in page.attributes if name in ("src", "href")]
    assert b"<svg" in base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"))
    assert html == fit.report()


def test_the_report_says_why_it_has_no_diagram(monkeypatch):
    for name in ["pygraphviz", *(name for name in sys.modules if name.startswith("pygraphviz."))]:
        monkeypatch.setitem(sys.modules, name, None)
    page = Page(fitted("f =~ x4 + x5 + x6 + x9").report())
    assert "img" not in page.tags
    assert any(text.startswith("There is no diagram.") and "[plot]" in text for text in page.texts)


@pytest.mark.parametrize(("name", "cause"), [("absent/fit.html", "does not exist"), (".", "is a folder")])
def test_an_unwritable_path_is_named(tmp_path, name, cause):
    with pytest.raises(ss.SpecificationError, match=cause):
        fitted().report(tmp_path / name)
