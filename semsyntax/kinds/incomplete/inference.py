"""Where the likelihood, the tests and the diagnostics of incomplete rows differ from those of complete ones."""

import numpy as np

from semsyntax.compiler.jacobian import DenseJacobian
from semsyntax.corrections.optimum import Optimum
from semsyntax.corrections.scaled import score_trace
from semsyntax.diagnostics import robustness
from semsyntax.diagnostics.residuals.variance import assumed_gamma
from semsyntax.engine.fitted import FittedModel
from semsyntax.estimators.discrepancy import Discrepancy, LikelihoodEvaluation
from semsyntax.estimators.likelihood import likelihood_of
from semsyntax.estimators.weights import Weight
from semsyntax.kinds.incomplete.full_information import RowLikelihood
from semsyntax.kinds.incomplete.kind import FullInformation, Incomplete
from semsyntax.kinds.incomplete.sample import FullInformationSample, IncompleteSample, modelled_inverse
from semsyntax.reports.sections.normality import robust_estimators
from semsyntax.sample.design import cross_product, independent_units
from semsyntax.sample.gamma import Gamma


@likelihood_of.register
def _row_likelihood(sample: FullInformationSample) -> Discrepancy:
    return RowLikelihood(sample)


@score_trace.register
def _trace_from_scores(first: IncompleteSample, optimum: Optimum) -> float:
    total = 0.0
    groups = zip(optimum.samples, optimum.moments.evaluations, optimum.linearization.weights, strict=True)
    for sample, evaluation, weight in groups:
        assert isinstance(evaluation, LikelihoodEvaluation)
        size = sample.layout.size
        scores = independent_units(sample.raw(), evaluation.scores(DenseJacobian(np.eye(size))))
        total += float(np.vdot(modelled_inverse(weight.dense(size), sample), cross_product(scores)))
    explained = float(np.vdot(optimum.linearization.bread, optimum.score_covariance))
    return total - explained


@robustness.uses_likelihood_scores.register(FullInformation)
def _always(fitted: FittedModel) -> bool:
    return True


@robustness.weight_of.register(Incomplete)
def _observed_weight(fitted: FittedModel, index: int) -> Weight:
    """With values missing at random, only the observed information holds."""
    return fitted.observed.weights[index]


@assumed_gamma.register(Incomplete)
def _inverse_information(fitted: FittedModel, index: int) -> Gamma:
    return fitted.samples[index].normal_gamma


@robust_estimators.register(Incomplete)
def _only_mlr(fitted: FittedModel) -> str:
    return "'MLR'"
