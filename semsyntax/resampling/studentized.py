"""The statistics of the calibrated test, whose distribution under the model depends little on the population."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.comparison.difference import Pair, quadratic_form
from semsyntax.corrections.unit_terms import PairSums, model_sums, pair_operations, restriction_sums
from semsyntax.engine.fitted import FittedModel

# About a tenth of a second for each draw.
MAX_PAIR_OPERATIONS = 2 * 10**9


class Studentized(NamedTuple):
    deviate: float
    """What is ranked among the draws."""
    scaled: float
    """T/c with c = tr(UΓ)/d, which is what is shown."""


def of_model(solutions: Sequence[FittedModel], *, by_pairs: bool, centre: Sequence[Array] | None = None) -> Studentized:
    """T = n·eᵀUe for the residuals e, less any `centre` (Browne 1984). Unless `by_pairs`, T/c is ranked.

    The likelihood ratio is quadratic only in the limit. With many variables, its mean falls as the tails grow heavier.
    W is the expected information, with which c cannot be negative.
    """
    (fitted,) = solutions
    expected = fitted.expected
    residuals = fitted.residuals
    if centre is not None:
        residuals = [own - mean for own, mean in zip(residuals, centre, strict=True)]
    stat = fitted.n * expected.residual_form(residuals)
    sums = model_sums(expected) if by_pairs else PairSums(expected.trace, expected.trace**2 / fitted.df)
    return _studentized(stat, fitted.df, sums)


def has_few_pairs(fitted: FittedModel) -> bool:
    return pair_operations(fitted.expected) <= MAX_PAIR_OPERATIONS


def of_difference(solutions: Sequence[FittedModel]) -> Studentized:
    """The narrower model comes first."""
    narrower, wider = solutions
    return of_pair(Pair(wider, narrower, ("the wider model", "the narrower")))


def of_pair(pair: Pair) -> Studentized:
    """T₀ − T₁, with the U of Satorra (2000)."""
    return _studentized(pair.stat, pair.df, restriction_sums(*quadratic_form(pair)))


def _studentized(stat: float, df: int, sums: PairSums) -> Studentized:
    """z = (∛(T/tr(UΓ)) − 1 + v)/√v, with v = 2/(9ν) and ν = tr(UΓ)²/Σ Kᵢⱼ² over i ≠ j.

    This is Wilson and Hilferty's (1931) normal deviate for a multiple of χ²(ν). A unit's own term Kᵢᵢ is in both T and
    tr(UΓ), so only the pairs make their ratio vary (Chen and Qin 2010). A few far rows would dominate Σ Kᵢᵢ².
    """
    if not (sums.trace > 0 and sums.between > 0) or math.isnan(stat):
        raise EstimationError("The scaled statistic does not exist. The test 'bollen_stine' needs no scaling.")
    ratio = stat / sums.trace
    variance = 2 * sums.between / (9 * sums.trace**2)
    root = math.copysign(abs(ratio) ** (1 / 3), ratio)
    return Studentized((root - 1 + variance) / math.sqrt(variance), ratio * df)
