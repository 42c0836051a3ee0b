"""Two-level models: cases in clusters, with random intercepts and slopes."""

# These modules register their versions of the general results.
from semsyntax.models.twolevel import level_fit, population, report, results, standardized  # noqa: F401
from semsyntax.models.twolevel.model_type import TwoLevel

__all__ = ["TwoLevel"]
