"""Robust M-estimates of means and covariances, as a transformation (Yuan, Chan and Bentler, 2000)."""

from semsyntax.kinds.downweighted import null_rows, report, scales  # noqa: F401 (they register)
from semsyntax.kinds.downweighted.estimate import MEstimate, m_estimate
from semsyntax.kinds.downweighted.kind import Downweighted
from semsyntax.kinds.downweighted.schemes import CaseWeights, Huber, Scheme, StudentT, resolve_scheme
from semsyntax.kinds.downweighted.transform import RobustTransform, robust_transform

__all__ = [
    "CaseWeights",
    "Downweighted",
    "Huber",
    "MEstimate",
    "RobustTransform",
    "Scheme",
    "StudentT",
    "m_estimate",
    "resolve_scheme",
    "robust_transform",
]
