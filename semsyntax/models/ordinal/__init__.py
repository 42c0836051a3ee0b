"""Ordinal items: thresholds, polychoric and polyserial correlations, and their sampling covariance."""

from semsyntax.models.ordinal import null_data, results  # noqa: F401 (they register)
from semsyntax.models.ordinal.model_type import Ordinal

__all__ = ["Ordinal"]
