"""What the robust CFI, TLI and RMSEA start from: the ML misfit that complete, continuous data would show."""

import math
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.corrections.linearization import Linearization
from semsyntax.engine.dispatch import by_kind
from semsyntax.engine.fitted import FittedModel
from semsyntax.estimators.weights import Weight
from semsyntax.results.measures.indices import Misfit
from semsyntax.results.measures.rounding import misfit_of


@by_kind
def has_robust_indices(fitted: FittedModel) -> bool:
    return fitted.scaled_method is not None


@by_kind
def robust_count(fitted: FittedModel) -> float:
    """The multiplier of the discrepancy in the robust misfit."""
    return fitted.n


def robust_misfit(fitted: FittedModel) -> Misfit:
    if math.isnan(fitted.statistic) or fitted.df <= 0:
        return misfit_of(fitted, fitted.statistic, fitted.df)
    return fitted.cached(likelihood_misfit)


@by_kind
def likelihood_misfit(fitted: FittedModel) -> Misfit:
    """T, d and c = tr(UΓ)/d (Brosseau-Liard, Savalei and Li 2012)."""
    assert fitted.scaled_method is not None
    test = fitted.test(fitted.scaled_method)
    # Every rescaled statistic has the mean of its reference distribution, which gives back tr(UΓ).
    trace = test.scaling_factor * (test.df - np.nan_to_num(test.shift))
    return Misfit(fitted.statistic, fitted.df, trace / fitted.df)


def expected_statistic(fitted: Linearization, wanted: Linearization, bread: Array) -> float:
    """tr(V·R·Γ·Rᵀ), with R = I − Δ·bread·ΔᵀW: the mean of n·eᵀVe when θ is estimated with the weight W."""
    mixed = fitted.mixed_meat(wanted.weights)
    whole = sum(group.trace for group in wanted.products)
    return float(whole - 2 * np.vdot(bread, mixed) + np.vdot(bread @ fitted.meat @ bread, wanted.information))


@dataclass(frozen=True, eq=False)
class MaskedWeight(Weight):
    """A weight on the chosen moments only."""

    weight: Weight
    chosen: Array

    def times(self, vectors: Array) -> Array:
        return self.weight.times(vectors * self.chosen) * self.chosen
