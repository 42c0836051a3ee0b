"""Structural equation models in lavaan's syntax, with robust inference for non-normal data.

The public names are those in `__all__`, here and in `semsyntax.datasets` and `semsyntax.plugins`.
"""

import semsyntax.corrections.builtin
import semsyntax.estimators.builtin  # noqa: F401
from semsyntax import datasets, plugins
from semsyntax.common.errors import (
    DataError,
    EstimationError,
    MissingExtraError,
    ModelSyntaxError,
    SemError,
    SemWarning,
    SpecificationError,
)
from semsyntax.corrections.registry import TestResult, register_standard_errors, register_test
from semsyntax.estimators.base import register_estimator
from semsyntax.estimators.custom import CustomLeastSquares
from semsyntax.files import read_data
from semsyntax.front.fit import Fit
from semsyntax.front.fitting import cfa, growth, sem
from semsyntax.sample.cov_text import cov_from_text
from semsyntax.sample.missing.description import coverage, missing_patterns
from semsyntax.sample.normality import mardia, skewness_kurtosis
from semsyntax.sample.ordinal.correlations import polychoric
from semsyntax.sample.outliers import CaseWeights, Huber, RobustTransform, StudentT, robust_transform
from semsyntax.syntax.parser import parse

__version__ = "0.1.0"
from semsyntax.front.exports_evaluation import *  # noqa
from semsyntax.front.exports_resampling import *  # noqa
from semsyntax.front.exports_reporting import *  # noqa
