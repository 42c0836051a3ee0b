"""Fit indices as functions of chi-square statistics, and their robust versions."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from semsyntax.common.arrays import Array
from semsyntax.common.distributions import noncentral_chi2_sf, noncentrality_at
from semsyntax.estimation.corrections.linearization import Linearization
from semsyntax.estimation.estimators.weights import Weight
from semsyntax.estimation.fitted import FittedModel, by_model_type

CLOSE_FIT = 0.05
POOR_FIT = 0.08
RMSEA_LEVEL = 0.90


class Misfit(NamedTuple):
    """A statistic T on d degrees of freedom, whose expectation for a true model is c·d."""

    stat: float
    df: float
    scale: float = 1.0

    @property
    def excess(self) -> float:
        """T − c·d, the estimate of the noncentrality."""
        return self.stat - (self.scale * self.df if self.df else 0.0)


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else math.nan


def _perfect(model: Misfit) -> float:
    """The index of a model without degrees of freedom: 1, unless its statistic is missing."""
    return 1.0 if math.isfinite(model.stat) else math.nan


def cfi(model: Misfit, null: Misfit) -> float:
    """1 − max(T − cd, 0)/max(T − cd, T₀ − c₀d₀, 0) (Bentler 1990; Brosseau-Liard and Savalei 2014)."""
    if math.isnan(model.excess + null.excess):
        return math.nan
    if model.excess <= 0:
        return 1.0
    return 1 - model.excess / max(model.excess, null.excess)


def rni(model: Misfit, null: Misfit) -> float:
    """The CFI without its bounds (McDonald and Marsh 1990)."""
    return 1 - _ratio(model.excess, null.excess)


def tli(model: Misfit, null: Misfit) -> float:
    """1 − ((T − cd)/d)/((T₀ − c₀d₀)/d₀), the nonnormed fit index (Tucker and Lewis 1973; Bentler and Bonett 1980)."""
    if not model.df:
        return _perfect(model)
    return 1 - _ratio(model.excess * null.df, null.excess * model.df)


def nfi(model: Misfit, null: Misfit) -> float:
    """(T₀ − T)/T₀ (Bentler and Bonett 1980)."""
    return 1 - _ratio(model.stat, null.stat)


def pnfi(model: Misfit, null: Misfit) -> float:
    """NFI·d/d₀ (James, Mulaik and Brett 1982)."""
    return _ratio(model.df, null.df) * nfi(model, null)


def rfi(model: Misfit, null: Misfit) -> float:
    """1 − (T/d)/(T₀/d₀) (Bollen 1986)."""
    if not model.df:
        return _perfect(model)
    return 1 - _ratio(model.stat * null.df, null.stat * model.df)


def ifi(model: Misfit, null: Misfit) -> float:
    """(T₀ − T)/(T₀ − d) (Bollen 1989); NaN unless T₀ > d, where the ratio would change sign."""
    if null.stat > model.df:
        return _ratio(null.stat - model.stat, null.stat - model.df)
    return math.nan


def rmsea(model: Misfit, n: float, groups: int) -> float:
    """√(G·max(T − cd, 0)/(d·n)) (Steiger 1990, 1998; Brosseau-Liard, Savalei and Li 2012)."""
    if math.isnan(model.excess) or model.df < 0:
        return math.nan
    if not model.df:
        return 0.0
    noncentrality = max(model.excess, 0)
    return math.sqrt(groups * noncentrality / (model.df * n))


def rmsea_inference(model: Misfit, n: float, groups: int) -> tuple[float, float, float, float]:
    """The 90% interval, and the p-values of RMSEA ≤ .05 and of RMSEA ≥ .08 (Browne and Cudeck 1993).

    T/c is taken to be noncentral chi-square, with RMSEA² = G·c·λ/(d·n).
    """
    if math.isnan(model.excess) or model.df < 0 or (model.df and model.scale <= 0):
        return math.nan, math.nan, math.nan, math.nan
    if not model.df:
        return 0.0, 0.0, math.nan, math.nan
    stat = model.stat / model.scale
    unit = groups * model.scale / (model.df * n)  # RMSEA² = unit·λ
    lower = noncentrality_at(stat, model.df, 0.5 + RMSEA_LEVEL / 2)
    upper = noncentrality_at(stat, model.df, 0.5 - RMSEA_LEVEL / 2)
    close = noncentral_chi2_sf(stat, model.df, CLOSE_FIT**2 / unit)
    poor = float(special.chndtr(stat, model.df, POOR_FIT**2 / unit))
    return math.sqrt(lower * unit), math.sqrt(upper * unit), close, poor


# Telling a statistic from the rounding errors of an exact fit.
#
# The incremental indices divide one statistic by another. A trace of 1e-8 over a baseline that also fits would
# give a CFI of 0, and a baseline of 1e-13 an NFI of −1e14.


# Nearly collinear variables lose half of the digits of F.
_SATURATED_DISCREPANCY = 1e-8
# With degrees of freedom a small statistic can be real, so the bound does not grow with N.
_RESTRICTED_STATISTIC = 1e-9
_STANDARDIZED_RESIDUAL = 1e-6


def chi_square_misfit(stat: float, df: float, n: float) -> Misfit:
    """The misfit of a statistic that has no units, with 0 in place of a rounding error."""
    rounding = _SATURATED_DISCREPANCY * n if df == 0 else _RESTRICTED_STATISTIC
    return Misfit(0.0 if abs(stat) < rounding else stat, df)


def misfit_of(fitted: FittedModel, stat: float, df: float) -> Misfit:
    """The same for a statistic of this fit. Under ULS it has the data's units, so the residuals decide."""
    if fitted.estimator.efficient:
        return chi_square_misfit(stat, df, fitted.n)
    groups = zip(fitted.residuals, fitted.samples, strict=True)
    largest = max(np.abs(residuals / sample.units).max() for residuals, sample in groups)
    is_exact = fitted.converged and df == 0 and largest < _STANDARDIZED_RESIDUAL
    return Misfit(0.0 if is_exact else stat, df)


# What the robust CFI, TLI and RMSEA start from: the ML misfit that complete, continuous data would show.


@by_model_type
def has_robust_indices(fitted: FittedModel) -> bool:
    return fitted.scaled_method is not None


def robust_misfit(fitted: FittedModel) -> Misfit:
    if math.isnan(fitted.statistic) or fitted.df <= 0:
        return misfit_of(fitted, fitted.statistic, fitted.df)
    return fitted.cached(likelihood_misfit)


@by_model_type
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
