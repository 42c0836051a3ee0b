"""The tests, diagnostics and robust fit indices that differ with missing values."""

import numpy as np

from semsyntax.data.gamma import Gamma
from semsyntax.estimation.estimators.discrepancy import Discrepancy
from semsyntax.estimation.estimators.likelihood import NormalLikelihood, likelihood_of
from semsyntax.estimation.estimators.weights import Weight
from semsyntax.estimation.fitted import FittedModel
from semsyntax.models.fiml.kind import FullInformation, Incomplete, RowLikelihood
from semsyntax.models.fiml.sample import FullInformationSample, IncompleteSample
from semsyntax.results.diagnostics import robustness
from semsyntax.results.diagnostics.residuals import assumed_gamma
from semsyntax.results.measures import indices as robust
from semsyntax.results.measures.indices import MaskedWeight, Misfit, expected_statistic


@likelihood_of.register
def _row_likelihood(sample: FullInformationSample) -> Discrepancy:
    return RowLikelihood(sample)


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


# The robust fit indices under full-information ML.


@robust.has_robust_indices.register(FullInformation)
def _unless_too_large(fitted: FittedModel) -> bool:
    """Without a scaled test they need the whole inverse of the saturated model's information."""
    samples = [sample for sample in fitted.samples if isinstance(sample, IncompleteSample)]
    return fitted.scaled_method is not None or all(sample.has_dense_information for sample in samples)


@robust.likelihood_misfit.register(FullInformation)
def _as_if_complete(fitted: FittedModel) -> Misfit:
    """The complete-data ML statistic between the EM moments and the model's (Zhang and Savalei 2023, FIML-C).

    Its mean under the model assumes normality unless the fit has a scaled test. As in lavaan, the moments among
    the covariates have no part in that mean.
    """
    stat = 0.0
    weights = []
    for sample, moments, block in zip(fitted.samples, fitted.point.implied, fitted.table.blocks, strict=True):
        likelihood = NormalLikelihood(sample)
        stat += sample.n * float(likelihood.at(moments).value)
        covariates = np.array([sample.names.index(name) for name in block.roles.covariates], dtype=np.intp)
        weight = likelihood.at(sample).weight
        weights.append(MaskedWeight(weight, ~sample.layout.among(covariates)) if len(covariates) else weight)
    observed = informed = fitted.linearize([evaluation.curvature for evaluation in fitted.saturated])
    if fitted.information.kind == "expected":
        informed = fitted.linearize([evaluation.weight for evaluation in fitted.saturated])
    if fitted.scaled_method is not None:
        mean = expected_statistic(observed, fitted.linearize(weights), informed.bread)
    else:
        wanted = fitted.linearize(weights, lambda: [sample.normal_gamma for sample in fitted.samples])
        mean = sum(group.trace for group in wanted.products) - float(np.vdot(informed.bread, wanted.information))
    return Misfit(stat, fitted.df, mean / fitted.df)
