"""Covariates in units that suit the arithmetic, whatever units they came in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.wording import listing


@dataclass(frozen=True)
class Covariates:
    """`white` = (x − `mean`) @ `basis` has mean 0 and the identity as covariance matrix."""

    names: Sequence[str]
    white: Array
    mean: Array
    basis: Array
    spread: Array

    def involved(self, direction: Array) -> list[str]:
        """The covariates that matter to a combination of the columns of `white`."""
        return _largest(self.names, self.spread * (self.basis @ direction))


def centre(values: Array, weights: Array) -> tuple[Array, Array]:
    """Deviations from the weighted mean, and that mean. They are exactly 0 for a constant."""
    origin = values[np.argmax(weights)]
    shifted = values - origin
    shift = weights @ shifted / weights.sum()
    return shifted - shift, origin + shift


def whiten(values: Array, names: Sequence[str], weights: Array, outcome: str) -> Covariates:
    """The covariates of the regression of `outcome`, over the cases with a positive weight."""
    if not values.shape[1]:
        return Covariates(names, values, np.zeros(0), np.zeros((0, 0)), np.zeros(0))
    share = weights / weights.sum()
    centred, mean = centre(values, weights)
    spread = np.sqrt(share @ centred**2)
    where = f"among the {np.count_nonzero(weights):,} cases in which {outcome} is observed"
    if not spread.all():
        raise DataError(
            f"There is no variation in {listing(np.asarray(names)[spread == 0])} {where}, "
            "so there is no slope to estimate. Leave out what is constant."
        )
    standard = centred / spread
    sizes, directions = np.linalg.eigh((standard.T * share) @ standard)
    if sizes[0] < 1e-11:
        raise DataError(
            f"The covariates {listing(_largest(names, directions[:, 0]))} are linearly dependent {where}. "
            "Leave one of them out."
        )
    basis = directions / np.sqrt(sizes) / spread[:, None]
    return Covariates(names, centred @ basis, mean, basis, spread)


def _largest(names: Sequence[str], loadings: Array) -> list[str]:
    size = np.abs(loadings)
    return [names[index] for index in np.flatnonzero(size >= 0.01 * size.max()).tolist()]
