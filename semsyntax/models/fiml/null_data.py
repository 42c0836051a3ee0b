"""Cases with missing values, transformed so that the model holds (Savalei and Yuan 2009)."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.limits import chunks, require_memory
from semsyntax.common.linalg import outer, times_vector, transposed
from semsyntax.common.patterns import Grouping, distinct_rows
from semsyntax.data.sample import GroupSample
from semsyntax.inference.resampling.null_draws import (
    NullCases,
    at_full_distance,
    colouring,
    expected_sums,
    kurtosis_error,
    null_cases_type,
    residual_sd,
    shares_of,
    with_signs,
)
from semsyntax.models.fiml.sample import IncompleteSample
from semsyntax.spec.compiler.blocks import Implied

# In standard deviations, on the move of one EM step.
_TOLERANCE = 1e-8
_MAX_ROUNDS = 500
_REMEMBERED_ROUNDS = 10


@dataclass(frozen=True, eq=False)
class PatternSums:
    """For each pattern of missing values: its share of the cases, and Σ share·x and Σ share·xᵀx over them."""

    shares: Array
    first: Array
    second: Array

    def less(self, shift: Array) -> "PatternSums":
        """The sums of x − shift."""
        first = self.first - np.outer(self.shares, shift)
        second = self.second - self.first[:, :, None] * shift - shift[:, None] * first[:, None, :]
        return PatternSums(self.shares, first, second)

    def mapped(self, matrices: Array) -> "PatternSums":
        """The sums of x·A, with an A for each pattern."""
        first = times_vector(transposed(matrices), self.first)
        second = transposed(matrices) @ self.second @ matrices
        return PatternSums(self.shares, first, second)


class Transformation:
    """One map x → (x − m)·A for all cases, of which each takes the rows and columns that it has observed.

    A = C^−½·Σ^½. The m and C are sought at which (0, Σ) solves the likelihood equations of the saturated model in
    the transformed cases, so that T is 0 there. With nothing missing, they are the sample moments.

    A state holds m in its first row and C below, in standard deviations.
    """

    def __init__(self, patterns: Array, target: Array, given: Array, sd: Array, where: str) -> None:
        self.target = target
        self._given = given
        self._sd = sd
        self._where = where
        self._root = colouring(target, given, sd, where)
        self._units = np.vstack([sd, outer(sd, sd)])
        self._observed = outer(patterns, patterns)
        scaled = np.where(self._observed, target / outer(sd, sd), np.eye(len(sd)))
        # A case times this has its missing values replaced by their conditional means.
        precision = np.linalg.inv(scaled) * self._observed / outer(sd, sd)
        self._completion = precision @ target

    def solve(self, sums: PatternSums, start: Array) -> tuple[Array, Array]:
        """m, and each pattern's part of A, from C = `start`. Rounds are extrapolated as by Anderson (1965)."""
        state = np.vstack([np.zeros(len(start)), start]) / self._units
        images: list[Array] = []
        moves: list[Array] = []
        for _ in range(_MAX_ROUNDS):
            moments = state * self._units
            root = colouring(moments[1:], self._given, self._sd, self._where)
            forward = np.linalg.solve(root, self._root)
            image = self._after_em_step(sums, moments[0], forward)
            if np.abs(image - state).max() < _TOLERANCE:
                return moments[0], forward * self._observed
            images = [*images[-_REMEMBERED_ROUNDS:], image.ravel()]
            moves = [*moves[-_REMEMBERED_ROUNDS:], (image - state).ravel()]
            # The mixture of the last rounds whose move would be shortest.
            move_changes = np.diff(moves, axis=0)
            image_changes = np.diff(images, axis=0)
            mix = np.linalg.lstsq(move_changes.T, moves[-1], rcond=1e-10)[0]
            state = image - (mix @ image_changes).reshape(image.shape)
            least_eigenvalue = np.linalg.eigvalsh(state[1:])[0]
            if not least_eigenvalue > 0:
                state = image
        raise EstimationError(
            f"No transformation was found that makes the incomplete cases{self._where} fit the model, as "
            "happens when few cases have some pair of variables. Use estimator='MLR' and its test."
        )

    def _after_em_step(self, sums: PatternSums, shift: Array, forward: Array) -> Array:
        """The transformed cases' moments after one EM step from (0, Σ), mapped back by A⁻¹ into a state."""
        transform_and_fill = (forward * self._observed) @ self._completion
        completed = sums.less(shift).mapped(transform_and_fill)
        explained = self.target @ np.tensordot(sums.shares, self._completion, 1)
        second = completed.second.sum(0) + self.target - explained
        back = np.linalg.inv(forward)
        mean = shift + completed.first.sum(0) @ back
        cov = back.T @ second @ back
        return np.vstack([mean, (cov + cov.T) / 2]) / self._units


class IncompleteCases(NullCases):
    """Every case keeps its missing values. Signs are changed after whitening it by its pattern's covariance matrix."""

    def __init__(self, sample: GroupSample, implied: Implied) -> None:
        source = sample.source_cases
        present = ~np.isnan(source.values)
        patterns, self._pattern = distinct_rows(present)
        require_memory(len(patterns), implied.cov.size, "Resampling under the model", "Use estimator='MLR'.")
        self._members = Grouping(self._pattern, len(patterns)).members()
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

    def for_signs(self, mean_sign: float, full_distance: bool) -> NullCases:
        """Transform again: where missingness depends on observed values, changed signs alone break the model."""
        white = at_full_distance(self._white, self._shares, self._given) if full_distance else self._white
        sums = self._sums(white, mean_sign).mapped(self._roots)
        shift, maps = self._transformation.solve(sums, self._transformation.target)

        ready = copy(self)
        ready._white = white
        ready._roots = self._roots @ maps
        ready._origins = self._origins - shift @ maps
        return ready

    def _sums(self, values: Array, mean_sign: float) -> PatternSums:
        by_pattern = [
            expected_sums(values[cases], self._shares[cases], self._given, mean_sign) for cases in self._members
        ]
        first, second = zip(*by_pattern, strict=True)
        return PatternSums(np.bincount(self._pattern, self._shares), np.array(first), np.array(second))

    def draw(self, cases: Array, signs: Array | None, generator: np.random.Generator) -> Array | None:
        if signs is None:
            return None
        pattern = self._pattern[cases]
        white = with_signs(self._white[cases], signs, self._given)
        values = self._origins[pattern] + _by_pattern(white, self._roots, pattern)
        values[:, self._untouched] = self.cases.values[cases[:, None], self._untouched]
        return values

    def kurtosis_error(self) -> float:
        return kurtosis_error(self._white, self.cases.design.unit_count)


def _by_pattern(values: Array, matrices: Array, pattern: Array) -> Array:
    """Each case times the matrix of its pattern."""
    parts = chunks(len(values), matrices[0].size)
    return np.concatenate([times_vector(transposed(matrices[pattern[part]]), values[part]) for part in parts])


@null_cases_type.register
def _(sample: IncompleteSample) -> type[NullCases]:
    return IncompleteCases
