"""Least squares with a fixed weight."""

import numpy as np

from semsyntax.common.errors import EstimationError
from semsyntax.common.registry import Needs
from semsyntax.estimators import theories
from semsyntax.estimators.base import LeastSquares
from semsyntax.estimators.weights import DiagonalWeight, Weight
from semsyntax.sample.group import GroupSample

UNCORRELATED_MEANS = "The means are taken to be uncorrelated with the covariances, as in symmetric distributions."


class GeneralizedLeastSquares(LeastSquares):
    """F = ½·tr(((S − Σ)·S⁻¹)²) (Browne 1974)."""

    name = "GLS"
    needs = Needs(complete_data=True, continuous=True)
    efficient = assumes_normality = fits_batches = True

    def weight(self, sample: GroupSample) -> Weight:
        return theories.normal_weight(sample, sample.cov)


class EllipticalLeastSquares(LeastSquares):
    """The elliptical weight at V = S (Bentler 1983; Browne 1984)."""

    name = "EGLS"
    needs = Needs(complete_data=True, continuous=True)
    efficient = True
    note = UNCORRELATED_MEANS

    def weight(self, sample: GroupSample) -> Weight:
        return theories.elliptical_weight(sample, sample.cov)


class HeterogeneousKurtosis(LeastSquares):
    """GLS with V = A ∘ S (Kano, Berkane and Bentler 1990)."""

    name = "HK"
    needs = Needs(complete_data=True, continuous=True)
    efficient = assumes_scale_invariance = True
    note = UNCORRELATED_MEANS

    def weight(self, sample: GroupSample) -> Weight:
        return theories.heterogeneous_weight(sample)


class DistributionFree(LeastSquares):
    """W = Γ⁻¹ (Browne 1984)."""

    name = "WLS"
    needs = Needs(raw_rows=True, complete_data=True)
    efficient = True

    def weight(self, sample: GroupSample) -> Weight:
        return theories.distribution_free_weight(sample)


class UnweightedLeastSquares(LeastSquares):
    """W = I: the sum of the squared distinct residuals."""

    name = "ULS"

    def weight(self, sample: GroupSample) -> Weight:
        return DiagonalWeight(np.ones(sample.layout.size))


class DiagonallyWeightedLeastSquares(LeastSquares):
    """W = diag(Γ)⁻¹ (Muthén, du Toit and Spisic 1997). Clusters have no part in W, and so none in the estimates."""

    name = "DWLS"
    needs = Needs(raw_rows=True, complete_data=True)

    def weight(self, sample: GroupSample) -> Weight:
        variances = sample.gamma.diagonal_by_case()
        modelled = ~sample.layout.among(sample.covariates)
        certain = modelled & (variances <= 1e-14 * sample.units**2)
        if certain.any():
            first, second = (sample.names[ends[certain[sample.layout.offset :]][0]] for ends in sample.layout.pairs)
            raise EstimationError(
                f"The moment of {first} with {second} has no sampling variance{sample.where}, so DWLS cannot "
                "weight it. The two may never be observed together, or a variable with two equally frequent "
                "values is treated as continuous. Leave one out, or name it in ordered=."
            )
        return DiagonalWeight(modelled / np.where(modelled, variances, 1.0))
