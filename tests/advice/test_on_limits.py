"""Advice on work that is past a limit: under the same limit, the remedy is within it."""

import math
import re
from functools import partial

import pytest

import semsyntax as ss
from semsyntax.common import limits
from tests.advice.following import ANSWERS, ONE, PUPILS, TWO, advice, check, ordinal, said, sem, then, with_gaps

GAPS = with_gaps(PUPILS, "x1", "x2")
EIGHT = "f =~ q1 + q2 + q3 + q4 + q5 + q6 + q7 + q8"
POPULATION = "f =~ 0.7*a + 0.7*b + 0.7*c + 0.7*d"
CLASSES = PUPILS.assign(room=PUPILS.index // 3)
DEFINED = "x1 ~ a*x2 + b*x3; ab := a*b"


def bootstrapped(draws):
    return sem("x1 ~ x2", PUPILS[:30], se="bootstrap", bootstrap=draws, seed=1)


def study(replications):
    return partial(ss.monte_carlo, "y ~ 0.5*x", "y ~ x", n=20, replications=replications, seed=1)


def difference(method):
    return lambda: ss.compare(sem(TWO, estimator="MLM")(), sem(f"{TWO}; x1 ~~ x4", estimator="MLM")(), method=method)


MEMORY = [
    advice("Two-stage estimation needs", sem(TWO, GAPS, missing="two_stage"), sem(ONE, GAPS, missing="two_stage")),
    advice("Use fewer variables or cases", ordinal(EIGHT), ordinal(), ordinal(EIGHT, ANSWERS[:500])),
    advice(
        "Use fewer groups or parameters",
        sem(TWO, CLASSES, group="sex", cluster="room"),
        sem(ONE, CLASSES, group="sex", cluster="room"),
    ),
    advice("Use type='cor'", then(sem(), "residuals", "standardized"), then(sem(), "residuals", "cor")),
    advice("Use 'satorra_bentler_2010'", difference("satorra_2000"), difference("satorra_bentler_2010")),
    advice(
        "Use se='robust_sem' and test='satorra_bentler'",
        sem(downweight="huber"),
        sem(downweight="huber", se="robust_sem", test="satorra_bentler"),
    ),
    advice("Ask for fewer.", bootstrapped(400), bootstrapped(200)),
    advice(
        "Use interval='normal'",
        then(sem(DEFINED), "parameter_estimates", interval="monte_carlo"),
        then(sem(DEFINED), "parameter_estimates", interval="normal"),
    ),
    advice("Lower n.", partial(ss.simulate, POPULATION, 100), partial(ss.simulate, POPULATION, 50)),
    advice("Ask for fewer replications", study(40), study(20)),
]


@pytest.mark.parametrize(("words", "before", "ways"), MEMORY)
def test_the_remedy_needs_less_memory(words, before, ways, monkeypatch):
    size = 1
    for _ in range(10):
        monkeypatch.setattr(limits, "MAX_MATRIX_BYTES", size)
        message = said(before)
        shape = re.search(r"needs a ([\d,]+) × ([\d,]+) matrix", message).groups()
        size = 8 * math.prod(int(side.replace(",", "")) for side in shape)
        if words in message:
            break
    monkeypatch.setattr(limits, "MAX_MATRIX_BYTES", size - 1)
    check(words, before, ways)


def test_residuals_and_score_tests_stand_in_for_modification_indices(monkeypatch):
    monkeypatch.setattr("semsyntax.results.diagnostics.modification.MAX_OPERATIONS", 10)
    ways = [then(sem(), "residuals"), then(sem(), "score_test", add="x1 ~~ x2")]
    check("test the suspects", then(sem(), "modification_indices"), ways)


def test_a_table_stands_in_for_a_diagram(monkeypatch):
    monkeypatch.setattr("semsyntax.plots.graph.MAX_VARIABLES", 3)
    check("as a table instead", then(sem(), "diagram"), [then(sem(), "parameter_estimates")])


def test_a_long_expression_can_be_split(monkeypatch):
    monkeypatch.setattr("semsyntax.syntax.parse_tree.MAX_EXPRESSION_STEPS", 6)
    whole = sem("x1 ~ a*x2; r := a + a^2 + a^3")
    split = sem("x1 ~ a*x2; part := a + a^2; r := part + a^3")
    check("Split it with ':='", whole, [split])
