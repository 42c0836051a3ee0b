"""Every short example runs, and prints the known figures."""

import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def run_example(name):
    return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("quickstart.py", ["80.872", "85.306"]),
        ("bentler_bonett.py", ["71.47", "2131.4"]),
        ("outliers.py", ["51.19 [51.19]", "49.37 [49.37]", "51.02 [51.02]", "46.47 [46.47]"]),
        ("invariance.py", ["121.741", "scalar"]),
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
