"""Incomplete rows under multivariate normality."""

from semsyntax.kinds.incomplete import indices, inference, null_rows  # noqa: F401 (they register)
from semsyntax.kinds.incomplete.kind import FullInformation, TwoStage

__all__ = ["FullInformation", "TwoStage"]
