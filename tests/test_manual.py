"""Every code block of the manual runs, and so does every short example."""

import re
import runpy
from pathlib import Path

import pytest

from semsyntax.corrections.registry import STANDARD_ERRORS, TESTS
from semsyntax.estimators.base import ESTIMATORS
from semsyntax.options.registry import known_kinds
from tests.models import quietly

ROOT = Path(__file__).parent.parent
BLOCKS = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE))
}


@pytest.fixture(autouse=True)
def sandbox(tmp_path, monkeypatch):
    """An empty folder, and registries that forget the manual's plugins."""
    monkeypatch.chdir(tmp_path)
    for registry in (ESTIMATORS, TESTS, STANDARD_ERRORS, known_kinds()):
        monkeypatch.setattr(registry, "_plugins", dict(registry._plugins))


@pytest.mark.parametrize("page", BLOCKS)
def test_page_runs(page, capsys, tmp_path):
    namespace = {"__name__": "manual"}
    with quietly():
        for block in BLOCKS[page]:
            exec(compile(block, page, "exec"), namespace)
    assert capsys.readouterr().out or any(tmp_path.iterdir()) or "assert " in "".join(BLOCKS[page])


def run_example(name):
    return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("quickstart.py", ["80.872", "85.306"]),
        ("bentler_bonett.py", ["71.47", "2131.4"]),
        ("outliers.py", ["51.19 [51.19]", "49.37 [49.37]", "51.02 [51.02]", "46.47 [46.47]"]),
        ("invariance.py", ["115.85", "scalar"]),
    ],
)
def test_example_prints_the_known_figures(name, figures, capsys):
    run_example(name)
    printed = capsys.readouterr().out
    assert [figure for figure in figures if figure not in printed] == []


def test_teacher_stress_example_reproduces_the_table():
    for table in run_example("teacher_stress.py")["columns"].values():
        gaps = (table.est - table.printed).abs()
        assert gaps.drop("chi-square").max() < 0.002
        assert gaps["chi-square"] < 0.08
