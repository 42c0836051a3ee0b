"""No result prints a p-value of 0, and no file gets a name that promises another format."""

import re

import numpy as np
import pytest

import semsyntax as ss
from semsyntax.api.cli import main
from semsyntax.common.output import pvalue_text
from tests.reports.support import MODEL, data, fitted

ITEMS = data().filter(regex=r"^x\d")
ZERO = re.compile(r"(?<![\d.])0\.0+(?![\d])")


@pytest.mark.parametrize(
    ("pvalue", "text"), [(0.0, "<0.001"), (0.00099, "<0.001"), (0.001, "0.001"), (0.25, "0.250"), (np.nan, "")]
)
def test_the_formatter(pvalue, text):
    assert pvalue_text(pvalue) == text


@pytest.mark.parametrize(
    ("form", "text"),
    [("to_text", "<0.001"), ("to_markdown", "<0.001"), ("to_html", "&lt;0.001"), ("to_latex", "${<}$0.001")],
)
def test_summaries_in_every_format(form, text):
    fit = fitted("f =~ x1 + x2 + x3 + x4 + x5 + x6")
    for summary in (fit.summary(tests=True), ss.side_by_side(fit), ss.efa(ITEMS, [1, 2]).summary()):
        printed = getattr(summary, form)()
        assert text in printed
        assert not ZERO.search(printed)


@pytest.mark.parametrize(
    "result",
    [
        lambda: ss.invariance(MODEL, data(), group="school", steps=["metric", "scalar"]),
        lambda: ss.sam(MODEL + "speed ~ visual", data(), mm_list=[["visual", "textual", "speed"]]).summary(),
        lambda: fitted("x5 ~ x4 + x1 + x4:x1").simple_slopes("x4", "x1"),
    ],
    ids=["invariance", "sam", "simple slopes"],
)
def test_other_printed_results(result):
    lines = [line for line in str(result()).splitlines() if "<0.001" in line]
    assert len(lines) > 2
    assert not any(map(ZERO.search, lines))


def test_frames_keep_their_numbers_and_none_underflows_to_zero():
    assert fitted().fit_measures("pvalue").iloc[0] == pytest.approx(8.5e-9, rel=0.01)
    huge = {"sample_cov": ITEMS.cov(), "sample_nobs": 1_000_000}
    free = fitted("f =~ x1 + a*x2 + x3 + x4", **huge)
    fixed = fitted("f =~ x1 + 1*x2 + x3 + x4", **huge)
    assert (free.parameter_estimates().pvalue.dropna() > 0).all()
    assert (free.fit_measures("pvalue", "rmsea_pvalue") > 0).all()
    assert 0 < ss.compare(free, fixed).pvalue.iloc[-1] < 1e-300
    for test in (free.wald_test("a == 0"), fixed.score_test(add="x1 ~~ x4"), ss.TestResult(1e4, 1, 0.0)):
        assert "pvalue=2.2" in repr(test)


@pytest.mark.parametrize("name", ["fit.docx", "fit.PDF", "fit.md", "fit.xyz"])
def test_a_report_is_html_by_name(name, tmp_path):
    with pytest.raises(ss.SpecificationError, match=r"End the name in \.html"):
        fitted().report(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.txt").write_text(MODEL)
    ITEMS.to_csv("data.csv", index=False)
    command = ["fit", "model.txt", "data.csv", "--output", "fit.rtf"]
    assert main(command) == 1
    assert "no .rtf output" in capsys.readouterr().err
    assert not (tmp_path / "fit.rtf").exists()
    assert main([*command, "--format", "text"]) == 0
    assert re.search(r"85\.306 +24 +<0\.001", (tmp_path / "fit.rtf").read_text())
