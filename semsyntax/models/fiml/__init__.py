"""Incomplete rows under multivariate normality."""

from semsyntax.models.fiml import inference, null_data  # noqa: F401 (they register)
from semsyntax.models.fiml.kind import FullInformation, TwoStage

__all__ = ["FullInformation", "TwoStage"]
