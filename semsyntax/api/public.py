"""Every public name. Each is a promise: it keeps working in all later releases."""

from semsyntax import datasets, plugins
from semsyntax.api.comparing import Invariance, compare, fit_increments, invariance, side_by_side
from semsyntax.api.exploring import Exploration, efa
from semsyntax.api.fit import Fit
from semsyntax.api.fitting import cfa, growth, lavaan, sem
from semsyntax.api.sam import sam
from semsyntax.api.simulating import monte_carlo, simulate
from semsyntax.common.errors import (
    DataError,
    EstimationError,
    MissingExtraError,
    ModelSyntaxError,
    SemError,
    SemWarning,
    SpecificationError,
)
from semsyntax.common.registry import Registry
from semsyntax.data.cov_text import cov_from_text
from semsyntax.data.files import read_data, read_model
from semsyntax.data.normality import mardia, skewness_kurtosis
from semsyntax.estimation.corrections.registry import TestResult, register_standard_errors, register_test
from semsyntax.estimation.estimators.base import register_estimator
from semsyntax.estimation.estimators.least_squares import CustomLeastSquares
from semsyntax.estimation.options.registry import register_kind
from semsyntax.inference.comparison.published import differentiating_parameters, scaled_difference
from semsyntax.inference.resampling.bollen_stine import BollenStine
from semsyntax.inference.resampling.bootstrap import DrawCounts
from semsyntax.inference.resampling.calibration import Calibration
from semsyntax.models.downweighted import CaseWeights, Huber, RobustTransform, StudentT, robust_transform
from semsyntax.models.exploratory.criteria import register_rotation
from semsyntax.models.exploratory.parallel import ParallelAnalysis, parallel_analysis
from semsyntax.models.fiml.description import coverage, missing_patterns
from semsyntax.models.ordinal.correlations import polychoric
from semsyntax.plots import Diagram
from semsyntax.reports.summary import Summary
from semsyntax.results.diagnostics.score_tests import ScoreTest
from semsyntax.results.diagnostics.simple_slopes import SimpleSlopes
from semsyntax.results.matrices import BentlerWeeksMatrices, ImpliedMoments, LisrelMatrices, RamMatrices
from semsyntax.simulation.power import rmsea_power, rmsea_sample_size
from semsyntax.simulation.study import MonteCarlo
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Constraint, Definition, Moderation, Relation

__all__ = [
    "BentlerWeeksMatrices",
    "BollenStine",
    "Calibration",
    "CaseWeights",
    "Constraint",
    "CustomLeastSquares",
    "DataError",
    "Definition",
    "Diagram",
    "DrawCounts",
    "EstimationError",
    "Exploration",
    "Fit",
    "Huber",
    "ImpliedMoments",
    "Invariance",
    "LisrelMatrices",
    "MissingExtraError",
    "ModelSyntaxError",
    "Moderation",
    "MonteCarlo",
    "ParallelAnalysis",
    "RamMatrices",
    "Relation",
    "RobustTransform",
    "ScoreTest",
    "SemError",
    "SemWarning",
    "SimpleSlopes",
    "SpecificationError",
    "StudentT",
    "Summary",
    "TestResult",
    "cfa",
    "compare",
    "cov_from_text",
    "coverage",
    "datasets",
    "differentiating_parameters",
    "efa",
    "fit_increments",
    "growth",
    "invariance",
    "lavaan",
    "mardia",
    "missing_patterns",
    "monte_carlo",
    "parallel_analysis",
    "parse",
    "plugins",
    "polychoric",
    "read_data",
    "read_model",
    "register_estimator",
    "register_kind",
    "register_rotation",
    "register_standard_errors",
    "register_test",
    "rmsea_power",
    "rmsea_sample_size",
    "robust_transform",
    "sam",
    "scaled_difference",
    "sem",
    "side_by_side",
    "simulate",
    "skewness_kurtosis",
]

Registry.mark_built_in()
