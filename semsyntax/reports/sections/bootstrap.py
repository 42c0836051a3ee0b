"""What became of the draws of a bootstrap."""

import math

from semsyntax.engine.fitted import FittedModel
from semsyntax.reports.document import Block, facts
from semsyntax.resampling import bollen_stine, calibrated
from semsyntax.resampling.bootstrap import DrawCounts, draw_counts
from semsyntax.resampling.tables import is_bootstrapped


def bootstrap_section(fitted: FittedModel) -> list[Block]:
    blocks: list[Block] = []
    if is_bootstrapped(fitted) and fitted.converged:
        counts = draw_counts(fitted)
        blocks.append(facts("Bootstrap", [*_account(counts), ("Intervals and p-values", counts.interval)]))
    is_testable = fitted.df > 0 and not math.isnan(fitted.statistic)
    tests = [test.compute for test in fitted.settings.tests if is_testable]
    if bollen_stine.model_test in tests:
        blocks.append(facts("Bollen-Stine Bootstrap", _account(bollen_stine.bollen_stine(fitted).counts)))
    if calibrated.model_test in tests:
        _, counts = calibrated.calibrated(fitted)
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
