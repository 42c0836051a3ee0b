"""What it takes to write an estimator, a test, standard errors or a kind of model. docs/plugins.md shows how."""

from semsyntax.common.registry import Needs
from semsyntax.corrections.optimum import Optimum
from semsyntax.estimators.base import Estimator, LeastSquares
from semsyntax.estimators.discrepancy import Discrepancy, Evaluation
from semsyntax.estimators.weights import DiagonalWeight, FullWeight, NormalWeight, Weight
from semsyntax.losses.rows import DensityLoss
from semsyntax.options.kind import LikelihoodKind
from semsyntax.options.request import Request
from semsyntax.sample.group import GroupSample

__all__ = [
    "DensityLoss",
    "DiagonalWeight",
    "Discrepancy",
    "Estimator",
    "Evaluation",
    "FullWeight",
    "GroupSample",
    "LeastSquares",
    "LikelihoodKind",
    "Needs",
    "NormalWeight",
    "Optimum",
    "Request",
    "Weight",
]
