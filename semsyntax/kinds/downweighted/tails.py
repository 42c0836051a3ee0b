"""Whether groups have tails so different that their robust covariance matrices are on different scales."""

from collections.abc import Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.distributions import chi2_sf
from semsyntax.kinds.downweighted.estimate import MEstimate

_LEVEL = 0.05
# In a very large sample, tails may differ for certain and yet too little to matter.
_LEAST_RATIO = 1.005


def unequal_tails(estimates: Sequence[MEstimate], wheres: Sequence[str]) -> str | None:
    """The warning for a model that compares the sizes of these groups' variances; None if their tails are alike.

    A robust covariance matrix estimates the population's times a constant that depends on the tails. The constant
    itself cannot be estimated robustly, because it is set by the very cases that are downweighted.
    """
    sizes = {len(estimate.mean) for estimate in estimates}
    if len(estimates) < 2 or len(sizes) > 1:
        return None
    distances = [estimate.distances for estimate in estimates]
    constants = sizes.pop() / np.array([np.mean(own**2) for own in distances])
    if constants.max() < _LEAST_RATIO * constants.min():
        return None
    # Groups with their own choice of alpha have different constants even where their tails are the same.
    one_scheme = len({estimate.scheme for estimate in estimates}) == 1
    if one_scheme and not _equal_tails_pvalue(distances) < _LEVEL:
        return None
    least = wheres[constants.argmin()]
    most = wheres[constants.argmax()]
    return (
        f"The groups' tails differ, so downweighting puts their variances on different scales: about "
        f"{constants.min():.2f} times the ordinary ones{least}, and {constants.max():.2f} times{most}. "
        "This model holds variances or covariances equal across groups, and may be rejected for that alone. To test "
        "those equalities, use estimator='MLM' without downweight. Equal loadings, regressions and intercepts "
        "are not affected."
    )


def _equal_tails_pvalue(distances: Sequence[Array]) -> float:
    """A Wald test that log(mean d) − mean(log d), which grows with the tails and ignores scale, is the same in all."""
    spreads = np.empty(len(distances))
    precisions = np.empty(len(distances))
    for group, own in enumerate(distances):
        relative = np.maximum(own / own.mean(), 1e-3)
        terms = relative - np.log(relative)
        spreads[group] = terms.mean()
        precisions[group] = len(terms) / max(terms.var(), 1e-12)
    common = np.average(spreads, weights=precisions)
    return chi2_sf(float(precisions @ (spreads - common) ** 2), len(distances) - 1)
