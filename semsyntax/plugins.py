"""What it takes to write an estimator, a test or standard errors. docs/plugins.md shows how."""

from semsyntax.common.registry import Needs
from semsyntax.corrections.optimum import Optimum
from semsyntax.estimators.base import Estimator, LeastSquares
from semsyntax.estimators.discrepancy import Discrepancy, Evaluation
from semsyntax.estimators.weights import DiagonalWeight, FullWeight, NormalWeight, Weight
from semsyntax.sample.group import GroupSample

__all__ = [
    "DiagonalWeight",
    "Discrepancy",
    "Estimator",
    "Evaluation",
    "FullWeight",
    "GroupSample",
    "LeastSquares",
    "Needs",
    "NormalWeight",
    "Optimum",
    "Weight",
]
