"""Robust M-estimates of means and covariances, as a transformation (Yuan, Chan and Bentler, 2000)."""

from semsyntax.models.downweighted import model_type, report  # noqa: F401 (they register)
from semsyntax.models.downweighted.estimate import MEstimate, m_estimate
from semsyntax.models.downweighted.model_type import Downweighted
from semsyntax.models.downweighted.schemes import CaseWeights, Huber, Scheme, StudentT, resolve_scheme
from semsyntax.models.downweighted.transform import RobustTransform, robust_transform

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
