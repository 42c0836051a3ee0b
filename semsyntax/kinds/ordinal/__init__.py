"""Ordinal items: thresholds, polychoric and polyserial correlations, and their sampling covariance."""

from semsyntax.kinds.ordinal import diagnostics, indices, null_rows, report  # noqa: F401 (they register)
from semsyntax.kinds.ordinal.kind import Ordinal

__all__ = ["Ordinal"]
