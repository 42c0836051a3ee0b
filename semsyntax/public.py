"""Every public name. Each is a promise: it keeps working in all later releases."""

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
from semsyntax.common.registry import Registry
from semsyntax.comparison.published import differentiating_parameters, scaled_difference
from semsyntax.corrections.registry import TestResult, register_standard_errors, register_test
from semsyntax.diagnostics.score_tests.score import ScoreTest
from semsyntax.diagnostics.simple_slopes import SimpleSlopes
from semsyntax.estimators.base import register_estimator
from semsyntax.estimators.custom import CustomLeastSquares
from semsyntax.files import read_data, read_model
from semsyntax.front.comparing import Invariance, compare, fit_increments, invariance
from semsyntax.front.exploring import Exploration, efa
from semsyntax.front.fit import Fit
from semsyntax.front.fitting import cfa, growth, lavaan, sem
from semsyntax.front.side_by_side import side_by_side
from semsyntax.front.simulating import monte_carlo, simulate
from semsyntax.front.stepwise import sam
from semsyntax.kinds.downweighted import CaseWeights, Huber, RobustTransform, StudentT, robust_transform
from semsyntax.kinds.exploratory.parallel.analysis import parallel_analysis
from semsyntax.kinds.exploratory.parallel.result import ParallelAnalysis
from semsyntax.kinds.exploratory.rotation.methods import register_rotation
from semsyntax.kinds.incomplete.description import coverage, missing_patterns
from semsyntax.kinds.ordinal.correlations import polychoric
from semsyntax.options.registry import register_kind
from semsyntax.pictures import Diagram
from semsyntax.reports.summary import Summary
from semsyntax.resampling.bollen_stine import BollenStine
from semsyntax.resampling.bootstrap import DrawCounts
from semsyntax.resampling.calibration import Calibration
from semsyntax.results.lisrel import LisrelMatrices
from semsyntax.results.matrices import BentlerWeeksMatrices, ImpliedMoments, RamMatrices
from semsyntax.sample.cov_text import cov_from_text
from semsyntax.sample.normality import mardia, skewness_kurtosis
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
