"""Fit indices as functions of chi-square statistics."""

import math
from typing import NamedTuple

from scipy import special

from semsyntax.common.distributions import noncentral_chi2_sf, noncentrality_at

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
    """(T₀ − T)/(T₀ − d) (Bollen 1989); NaN unless T₀ > d, where the ratio would turn round."""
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
