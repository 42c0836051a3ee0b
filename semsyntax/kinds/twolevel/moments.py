"""What the likelihood knows of a model: the moments of both levels, and their derivatives."""

from typing import NamedTuple

from semsyntax.common.arrays import Array


class Within(NamedTuple):
    """A row is y = mean + reach·(s ∘ x) + u + e with Cov(e) = cov, for its cluster's slopes s and parts u."""

    mean: Array
    cov: Array
    reach: Array
    """For each slope, in columns, the total effects of its outcome on the observed variables."""


class Between(NamedTuple):
    """The moments of a cluster's slopes, parts and own variables."""

    mean: Array
    cov: Array


class Levels(NamedTuple):
    """The moments of both levels, or a gradient in them, or directions in which they move.

    As a gradient, df is the sum of the elementwise products with the moments' differentials. As directions, each
    level's arrays have a leading axis with one entry a parameter, and results list the within ones first.
    """

    within: Within
    between: Between

    @property
    def both(self) -> tuple[Within | Between, Within | Between]:
        """For work that needs only the `mean` and `cov` of each."""
        return self.within, self.between

    @property
    def counts(self) -> tuple[int, int]:
        """The number of directions at each level."""
        return len(self.within.mean), len(self.between.mean)
