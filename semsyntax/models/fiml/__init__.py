"""FIML and two-stage ML, for normal data with missing values."""

from semsyntax.models.fiml import inference, null_data  # noqa: F401 (they register)
from semsyntax.models.fiml.model_type import FullInformation, TwoStage

__all__ = ["FullInformation", "TwoStage"]
