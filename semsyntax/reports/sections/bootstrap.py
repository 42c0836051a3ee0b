"""What became of the draws of a bootstrap."""

import math
from typing import TYPE_CHECKING

from semsyntax.engine.fitted import FittedModel
from semsyntax.reports.document import Block, facts
from semsyntax.resampling.builtin import bollen_stine_test, calibrated_test
from semsyntax.resampling.estimates import is_bootstrapped

if TYPE_CHECKING:
    from semsyntax.resampling.bootstrap import DrawCounts


def bootstrap_section(fitted: FittedModel) -> list[Block]:
    blocks: list[Block] = []
    if is_bootstrapped(fitted) and fitted.converged:
        from semsyntax.resampling.bootstrap import draw_counts

        counts = draw_counts(fitted)
        blocks.append(facts("Bootstrap", [*_account(counts), ("Intervals and p-values", counts.interval)]))
    is_testable = fitted.df > 0 and not math.isnan(fitted.statistic)
    tests = [test.compute for test in fitted.settings.tests if is_testable]
    if bollen_stine_test in tests:
        from semsyntax.resampling import bollen_stine

        blocks.append(facts("Bollen-Stine Bootstrap", _account(bollen_stine.bollen_stine(fitted).counts)))
    if calibrated_test in tests:
        from semsyntax.resampling import calibrated

        _, counts = calibrated.calibrated(fitted)
        blocks.append(facts("Calibrated Test", _account(counts)))
    return blocks


def _account(counts: "DrawCounts") -> list[tuple[str, str]]:
    return [
        ("Draws requested", str(counts.requested)),
        ("Draws used", str(counts.used)),
        ("Draws failed (left out)", str(counts.failed)),
        ("Draws inadmissible (among those used)", str(counts.inadmissible)),
        ("Seed", str(counts.seed)),
    ]
