"""Two-level models: rows in clusters, with random intercepts and slopes."""

# These modules register their versions of the general results.
from semsyntax.kinds.twolevel import (  # noqa: F401
    by_level,
    comparing,
    modification,
    partial,
    population,
    report,
    scores,
    standardized,
)
from semsyntax.kinds.twolevel.kind import TwoLevel

__all__ = ["TwoLevel"]
