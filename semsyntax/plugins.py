"""What it takes to write an estimator, a test, standard errors or a kind of model. docs/plugins.md shows how."""

from semsyntax.common.registry import Needs
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.corrections.optimum import Optimum
from semsyntax.estimation.estimators.base import Estimator, LeastSquares
from semsyntax.estimation.estimators.discrepancy import Discrepancy, Evaluation
from semsyntax.estimation.estimators.weights import DiagonalWeight, FullWeight, NormalWeight, Weight
from semsyntax.estimation.model_type import LikelihoodKind, Request
from semsyntax.likelihood.plugin_density import DensityLoss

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
