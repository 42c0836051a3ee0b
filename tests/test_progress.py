"""Searches show their progress on a terminal, and nowhere else."""

import io
import sys

import pytest

import semsyntax as ss
from semsyntax.common import progress

ITEMS = ss.datasets.holzinger_swineford().filter(regex="^x")
ONE = "f =~ x1 + x2 + x3 + x9"


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, call, stream, delay=0):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_BAR", delay)
    monkeypatch.setattr(sys, "stderr", stream)
    call()
    return stream.getvalue()


@pytest.mark.parametrize(
    ("call", "title"),
    [
        (lambda: ss.cfa(ONE, ITEMS, rstarts=9), "Fitting from 10 starts"),
        (lambda: ss.efa(ITEMS, 3), "Rotating"),
        (lambda: ss.efa(ITEMS, [1, 2]), "Fitting 1 and 2 factors"),
        (lambda: ss.parallel_analysis(ITEMS, draws=20), "Parallel analysis"),
    ],
)
def test_a_long_search_shows_its_progress(monkeypatch, call, title):
    assert title in shown(monkeypatch, call, Terminal())
    assert not shown(monkeypatch, call, io.StringIO())
    assert not shown(monkeypatch, call, Terminal(), delay=3600)


def test_the_fits_of_a_study_show_none_of_their_own(monkeypatch):
    text = shown(monkeypatch, lambda: ss.monte_carlo("y ~ 1*x", "y ~ x", 50, replications=3, seed=1), Terminal())
    assert "Fitting" not in text[text.index("Monte Carlo") :]
