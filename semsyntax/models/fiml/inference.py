"""The robust fit indices under FIML."""

import numpy as np

from semsyntax.estimation.estimators.likelihood import NormalLikelihood
from semsyntax.estimation.fitted import FittedModel
from semsyntax.models.fiml.model_type import FullInformation
from semsyntax.models.fiml.sample import IncompleteSample
from semsyntax.results.measures import indices as robust
from semsyntax.results.measures.indices import MaskedWeight, Misfit, expected_statistic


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
    observed = for_bread = fitted.linearize([evaluation.curvature for evaluation in fitted.saturated])
    if fitted.information.kind == "expected":
        for_bread = fitted.linearize([evaluation.weight for evaluation in fitted.saturated])
    if fitted.scaled_method is not None:
        mean = expected_statistic(observed, fitted.linearize(weights), for_bread.bread)
    else:
        normal_theory = fitted.linearize(weights, lambda: [sample.normal_gamma for sample in fitted.samples])
        whole = sum(group.trace for group in normal_theory.products)
        mean = whole - float(np.vdot(for_bread.bread, normal_theory.information))
    return Misfit(stat, fitted.df, mean / fitted.df)
