import runpy
import sys
from pathlib import Path

import pytest

from semsyntax.estimation.corrections.registry import TESTS

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(
    ("script", "arguments", "expected"),
    [
        ("satorra_bentler_1999.py", ["3"], "(77.5)"),
        ("bentler_1994.py", ["2", "50"], "200 (195)"),
        ("calibration.py", ["3"], "in 3 of 3 draws"),
    ],
)
def test_the_published_studies_run(script, arguments, expected, monkeypatch, capsys):
    # An example registers tests of its own, which must not outlast it.
    monkeypatch.setattr(TESTS, "_plugins", dict(TESTS._plugins))
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    runpy.run_path(str(EXAMPLES / script), run_name="__main__")
    assert expected in capsys.readouterr().out
