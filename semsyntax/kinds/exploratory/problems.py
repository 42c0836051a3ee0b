"""What is wrong with a rotation, in sentences that name the cause and a mend."""

from typing import TYPE_CHECKING

import numpy as np

from semsyntax.common.wording import listing
from semsyntax.estimators.least_squares import UnweightedLeastSquares
from semsyntax.kinds.exploratory.family import RotatedFamily
from semsyntax.kinds.exploratory.pattern import SALIENT, pattern_of
from semsyntax.kinds.exploratory.turning import Turning
from semsyntax.spec.parameter import Status

if TYPE_CHECKING:
    from semsyntax.kinds.exploratory.rotated import Rotated

_ENOUGH_STARTS = 10
_AT_BOUND = 1e-6
# The ratio of standard deviations past which ULS gives one item over 4 times the weight of another.
_UNLIKE_UNITS = 2.0


def rotation_problems(family: RotatedFamily, rotated: "Rotated") -> list[str]:
    own = family.plan.leader.set
    where = rotated.table.blocks[own.block].where
    search = family.rotation.search
    subject = f"The {family.plan.recipe.method.name} rotation of {listing(own.factors)}{where}"
    if not search.converged:
        return [
            f"{subject} did not converge, or its factors collapsed into fewer. Its estimates must not be reported, "
            "and have no standard errors. Try fewer factors or another rotation."
        ]
    found = []
    if np.isnan(family.slopes).any():
        found.append(
            f"{subject} is not unique: other rotations next to it meet the criterion equally well, so its estimates "
            "are arbitrary and have no standard errors. Try fewer factors or another rotation."
        )
    if search.at_best == 1 and search.starts >= _ENOUGH_STARTS and family.plan.recipe.aims is None:
        found.append(
            f"{subject} reached its best value from only 1 of {search.starts} starts, so a better one may exist. "
            f"Pass rotation_args={{'rstarts': {min(10 * search.starts, 10_000)}}}."
        )
    loadings = pattern_of(rotated, family.plan.leader).loadings
    for factor, column in zip(own.factors, loadings.T, strict=True):
        salient = [item for item, loading in zip(own.items, column, strict=True) if abs(loading) >= SALIENT]
        if len(salient) < 2:
            count = f"only one, that of {salient[0]}" if salient else "none"
            found.append(
                f"{factor}{where} is hardly a common factor: of standardized loadings of {SALIENT} or more it has "
                f"{count}. There may be too many factors."
            )
    return found


def unit_problems(family: RotatedFamily, rotated: "Rotated") -> list[str]:
    """ULS of covariances follows the items with the largest variances."""
    if type(rotated.optimum.estimator) is not UnweightedLeastSquares:
        return []
    own = family.plan.leader.set
    block = rotated.table.blocks[own.block]
    sample = rotated.optimum.samples[block.group]
    deviations = dict(zip(sample.names, np.sqrt(sample.cov.diagonal()), strict=True))
    items = sorted((item for item in own.items if item in deviations), key=deviations.__getitem__)
    if not items or deviations[items[-1]] <= _UNLIKE_UNITS * deviations[items[0]]:
        return []
    ratio = deviations[items[-1]] / deviations[items[0]]
    return [
        f"ULS fits the covariances, so the standardized loadings of {listing(own.factors)}{block.where} depend on the "
        f"items' units, and the standard deviation of {items[-1]} is {ratio:.3g} "
        f"times that of {items[0]}. Rescale the items to similar sizes, or pass estimator='DWLS'."
    ]


def boundary_problems(turning: Turning, rotated: "Rotated") -> list[str]:
    """A bound hides what would else be a negative variance."""
    own = turning.set
    pattern = pattern_of(rotated, turning)
    parameters = (rotated.table.parameters[row] for row in rotated.table.block_rows[own.block])
    bounded = {p.lhs for p in parameters if p.is_variance and p.lower == 0 and p.status is not Status.FIXED}
    shares = zip(own.items, pattern.communalities.tolist(), strict=True)
    items = [item for item, share in shares if item in bounded and abs(share - 1) < _AT_BOUND]
    if not items:
        return []
    place = listing(items) + rotated.table.blocks[own.block].where
    subject = f"variances of {place} are at their" if len(items) > 1 else f"variance of {place} is at its"
    return [
        f"The residual {subject} bound of zero (a Heywood case), so the standard errors and the test are only "
        "approximate. There may be too many factors."
    ]
