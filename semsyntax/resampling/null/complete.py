"""Complete, continuous rows under the model: Bollen and Stine's (1992) transformation."""

from copy import copy
from dataclasses import replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.compiler.continuous import Implied
from semsyntax.resampling.null.flipped_rows import at_full_distance, expected_sums, shares_of, with_signs
from semsyntax.resampling.null.rows import NullRows, null_rows_type
from semsyntax.resampling.null.whitening import colouring, kurtosis_error, residual_sd
from semsyntax.sample.design import unit_count
from semsyntax.sample.group import GroupSample


class CompleteRows(NullRows):
    """Each row x becomes μ + Σ^½·S^−½·(x − m), so that the implied moments are the rows' own.

    Fixed covariates stay as they are: the formula then applies to the residuals of the regression on them.
    """

    def __init__(self, sample: GroupSample, implied: Implied) -> None:
        source = sample.source_cases
        self._given = sample.covariates
        self._sd = residual_sd(sample.cov, self._given)
        self._divisor = sample.count / sample.n
        self._whitening = np.linalg.inv(colouring(sample.cov, self._given, self._sd, sample.where))
        self._white = (source.values - sample.mean) @ self._whitening
        self._root = colouring(implied.cov, self._given, self._sd, sample.where)
        self._origin = implied.mean if sample.layout.means else sample.mean

        values = np.ascontiguousarray(self._origin + self._white @ self._root)
        values[:, self._given] = source.values[:, self._given]
        self.cases = replace(source, rows=values)

    def for_signs(self, mean_sign: float, full_distance: bool) -> NullRows:
        """The same transformation again, from the moments that the rows have when their signs change."""
        shares = shares_of(self.cases.weights, len(self.cases))
        white = at_full_distance(self._white, shares, self._given) if full_distance else self._white
        mean, products = expected_sums(white, shares, self._given, mean_sign)
        cov = self._root.T @ (products - np.outer(mean, mean)) @ self._root / self._divisor
        forward = np.linalg.solve(colouring(cov, self._given, self._sd, self.cases.where), self._root)

        ready = copy(self)
        ready._white = white
        ready._root = self._root @ forward
        ready._origin = self._origin - mean @ ready._root
        return ready

    def draw(self, rows: Array, signs: Array | None, generator: np.random.Generator) -> Array | None:
        if signs is None:
            return None
        values = self._origin + with_signs(self._white[rows], signs, self._given) @ self._root
        values[:, self._given] = self.cases.values[rows[:, None], self._given]
        return values

    def kurtosis_error(self) -> float:
        return kurtosis_error(self._white, unit_count(self.cases))


@null_rows_type.register
def _(sample: GroupSample) -> type[NullRows]:
    return CompleteRows
