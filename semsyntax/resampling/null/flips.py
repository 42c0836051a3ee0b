"""How many signs to change.

A bootstrap draw repeats rows, and a repeated row lends the d tested moments a dependence that new rows would not have.
It inflates the variance of a statistic by a share of the order d/N, and far more if Γ is estimated from the draw.
Changing the sign of each whitened cell with chance (1 − ρ)/2 keeps the means, the covariances and every E(uᵢ²uⱼ²),
and shrinks that share by ρ⁸. It also shrinks the other third and fourth moments, by ρ to ρ⁴, so ρ must rise to 1
with N/d for the draws to be consistent.
"""

from typing import NamedTuple

from semsyntax.corrections.registry import TestMethod
from semsyntax.estimators.base import Estimator
from semsyntax.resampling.null.draws import NullDraws


class Flips(NamedTuple):
    tolerated: float
    """The share ρ⁸·d/N."""
    full_distance: bool
    """Whether rows get their distance from the other rows' covariances, not the smaller one from their own."""


# All were chosen by simulation; tests/benchmarks/calibration.py checks them.
MANY_FLIPS = Flips(3e-5, full_distance=True)
"""For a test that estimates Γ: repeated rows mislead it, and it adapts to whatever fourth moments the draws have."""
CALIBRATED_FLIPS = Flips(3e-5, full_distance=False)
"""For the calibrated test, whose statistic hardly depends on the tails. At their full distances, far rows make
variances differ between groups more in the draws than in new samples."""
FEW_FLIPS = Flips(0.03, full_distance=False)
"""For a test that assumes the form of Γ: its rate follows the fourth moments, so they must be kept. At their
full distances, even normal rows would have too much kurtosis for it."""


def flips_for(method: TestMethod, estimator: Estimator) -> Flips:
    """A test that needs the rows is taken to estimate Γ from them, and so is the T of such an estimator."""
    if method.name == "browne_residual_elliptical":
        return FEW_FLIPS  # It takes only one kurtosis from them.
    needs = estimator.needs if method.name in ("standard", "swain") else method.needs
    return MANY_FLIPS if needs.raw_rows else FEW_FLIPS


def with_flips(draws: NullDraws, df: int, flips: Flips) -> NullDraws:
    """The draws with ρ = (1 + d/(N·tolerated))^(−1/8), for each stratum's N units and its share d of `df`."""
    mean_signs = []
    for stratum, units in enumerate(draws.units.counts):
        share = draws.units.stratum.count(stratum) / len(draws.groups)
        mean_signs.append((1 + share * df / (units * flips.tolerated)) ** -0.125)
    return draws.flipped(mean_signs, flips.full_distance)
