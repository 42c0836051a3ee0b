"""What became of the draws of a bootstrap."""

import math

from semsyntax.engine.solution import Solution
from semsyntax.reports.document import Block, facts
from semsyntax.resampling import bollen_stine, calibrated
from semsyntax.resampling.bootstrap import DrawCounts, draw_counts
from semsyntax.resampling.tables import is_bootstrapped


def bootstrap_section(solution: Solution) -> list[Block]:
    blocks: list[Block] = []
    if is_bootstrapped(solution) and solution.converged:
        counts = draw_counts(solution)
        blocks.append(facts("Bootstrap", [*_account(counts), ("Intervals and p-values", counts.interval)]))
    is_testable = solution.df > 0 and not math.isnan(solution.statistic)
    tests = [test.compute for test in solution.settings.tests if is_testable]
    if bollen_stine.model_test in tests:
        blocks.append(facts("Bollen-Stine Bootstrap", _account(bollen_stine.bollen_stine(solution).counts)))
    if calibrated.model_test in tests:
        _, counts = calibrated.calibrated(solution)
        blocks.append(facts("Calibrated Test", _account(counts)))
    return blocks


def _account(counts: DrawCounts) -> list[tuple[str, str]]:
    return [
        ("Draws requested", str(counts.requested)),
        ("Draws used", str(counts.used)),
        ("Draws failed (left out)", str(counts.failed)),
        ("Draws inadmissible (among those used)", str(counts.inadmissible)),
        ("Seed", str(counts.seed)),
    ]
