"""Incomplete rows under the model."""

from copy import copy
from dataclasses import replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.limits import chunks, require_memory
from semsyntax.common.linalg import outer, times_vector, transposed
from semsyntax.compiler.continuous import Implied
from semsyntax.kinds.incomplete.null_transformation import PatternSums, Transformation
from semsyntax.kinds.incomplete.sample import IncompleteSample
from semsyntax.resampling.null.flipped_rows import at_full_distance, expected_sums, shares_of, with_signs
from semsyntax.resampling.null.rows import NullRows, null_rows_type
from semsyntax.resampling.null.whitening import colouring, kurtosis_error, residual_sd
from semsyntax.sample.design import unit_count
from semsyntax.sample.group import GroupSample


class IncompleteRows(NullRows):
    """Every row keeps its gaps. Signs are changed after whitening a row by its own pattern's covariance matrix."""

    def __init__(self, sample: GroupSample, implied: Implied) -> None:
        source = sample.source_cases
        present = ~np.isnan(source.values)
        patterns, pattern_of_row = np.unique(present, axis=0, return_inverse=True)
        require_memory(len(patterns), implied.cov.size, "Resampling under the model", "Use estimator='MLR'.")
        self._pattern = pattern_of_row.ravel()
        self._given = sample.covariates
        self._untouched = self._given if present[:, self._given].all() else self._given[:0]
        self._shares = shares_of(source.weights, len(source))
        sd = residual_sd(sample.cov, self._given)
        self._transformation = Transformation(patterns, implied.cov, self._given, sd, sample.where)

        centred = np.where(present, source.values - sample.mean, 0.0)
        shift, maps = self._transformation.solve(self._sums(centred, 1.0), sample.cov)
        centred = _by_pattern(centred - shift, maps, self._pattern)
        self._origins = np.where(patterns, implied.mean, np.nan)
        values = self._origins[self._pattern] + centred
        values[:, self._untouched] = source.values[:, self._untouched]  # They have moved only by rounding.
        self.cases = replace(source, rows=values)

        # A missing variable is made independent of the rest, so that the roots of all patterns have one shape.
        covs = np.where(outer(patterns, patterns), implied.cov, np.diag(sd**2))
        self._roots = colouring(covs, self._given, sd, sample.where)
        self._white = _by_pattern(centred, np.linalg.inv(self._roots), self._pattern)

    def for_signs(self, mean_sign: float, full_distance: bool) -> NullRows:
        """The same transformation again. Where gaps depend on observed values, changed signs alone break the model."""
        white = at_full_distance(self._white, self._shares, self._given) if full_distance else self._white
        sums = self._sums(white, mean_sign).mapped(self._roots)
        shift, maps = self._transformation.solve(sums, self._transformation.target)

        ready = copy(self)
        ready._white = white
        ready._roots = self._roots @ maps
        ready._origins = self._origins - shift @ maps
        return ready

    def _sums(self, rows: Array, mean_sign: float) -> PatternSums:
        ends = np.cumsum(np.bincount(self._pattern))
        members = np.split(np.argsort(self._pattern, kind="stable"), ends[:-1])
        by_pattern = [expected_sums(rows[own], self._shares[own], self._given, mean_sign) for own in members]
        first, second = zip(*by_pattern, strict=True)
        return PatternSums(np.bincount(self._pattern, self._shares), np.array(first), np.array(second))

    def draw(self, rows: Array, signs: Array | None, generator: np.random.Generator) -> Array | None:
        if signs is None:
            return None
        pattern = self._pattern[rows]
        white = with_signs(self._white[rows], signs, self._given)
        values = self._origins[pattern] + _by_pattern(white, self._roots, pattern)
        values[:, self._untouched] = self.cases.values[rows[:, None], self._untouched]
        return values

    def kurtosis_error(self) -> float:
        return kurtosis_error(self._white, unit_count(self.cases))


def _by_pattern(rows: Array, matrices: Array, pattern: Array) -> Array:
    """Each row times the matrix of its pattern."""
    parts = chunks(len(rows), matrices[0].size)
    return np.concatenate([times_vector(transposed(matrices[pattern[part]]), rows[part]) for part in parts])


@null_rows_type.register
def _(sample: IncompleteSample) -> type[NullRows]:
    return IncompleteRows
