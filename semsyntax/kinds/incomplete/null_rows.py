"""Incomplete rows under the model: Savalei and Yuan's (2009) exact transformation."""

from dataclasses import replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.limits import chunks, require_memory
from semsyntax.common.linalg import outer, times_vector, transposed
from semsyntax.compiler.continuous import Implied
from semsyntax.kinds.incomplete.likelihood import IncompleteNormal
from semsyntax.kinds.incomplete.patterns import patterns_of
from semsyntax.kinds.incomplete.sample import IncompleteSample
from semsyntax.resampling.null.rows import NullRows, null_rows_type
from semsyntax.resampling.null.whitening import colouring, kurtosis_error, residual_sd
from semsyntax.sample.design import unit_count
from semsyntax.sample.group import GroupSample

# In standard deviations, on the move of one EM step.
_TOLERANCE = 1e-8
_MAX_ROUNDS = 500
_REMEMBERED_ROUNDS = 10


class IncompleteRows(NullRows):
    """Every row keeps its gaps. Signs are changed after whitening a row by its own pattern's covariance matrix."""

    def __init__(self, sample: GroupSample, implied: Implied) -> None:
        source = sample.source_cases
        self._given = sample.covariates
        present = ~np.isnan(source.values)
        patterns, pattern_of_row = np.unique(present, axis=0, return_inverse=True)
        require_memory(len(patterns), implied.cov.size, "Resampling under the model", "Use estimator='MLR'.")
        self._pattern = pattern_of_row.ravel()

        sd = residual_sd(sample.cov, self._given)
        centred = _Transformation(sample, implied, sd).solve()
        values = np.where(present, implied.mean + centred, np.nan)
        if present[:, self._given].all():  # They have then moved only by rounding.
            values[:, self._given] = source.values[:, self._given]
        self.cases = replace(source, rows=values)

        # A missing variable is made independent of the rest, so that the roots of all patterns have one shape.
        covs = np.where(outer(patterns, patterns), implied.cov, np.diag(sd**2))
        self._roots = colouring(covs, self._given, sd, sample.where)
        self._white = _by_pattern(centred, np.linalg.inv(self._roots), self._pattern)

    def draw(self, rows: Array, signs: Array | None, generator: np.random.Generator) -> Array | None:
        if signs is None:
            return None
        change = (signs - 1) * self._white[rows]
        change[:, self._given] = 0.0
        return self.cases.values[rows] + _by_pattern(change, self._roots, self._pattern[rows])

    def kurtosis_error(self) -> float:
        return kurtosis_error(self._white, unit_count(self.cases))


def _by_pattern(rows: Array, matrices: Array, pattern: Array) -> Array:
    """Each row times the matrix of its pattern."""
    parts = chunks(len(rows), matrices[0].size)
    return np.concatenate([times_vector(transposed(matrices[pattern[part]]), rows[part]) for part in parts])


class _Transformation:
    """One map x → μ + A·(x − m) for all rows, of which each takes the rows and columns that it has observed.

    A = Σ^½·C^−½. The m and C are sought at which (μ, Σ) solves the likelihood equations of the saturated model in
    the transformed rows, so that T is 0 there. With nothing missing, they are the sample moments.

    A state holds m in its first row and C below, in standard deviations.
    """

    def __init__(self, sample: GroupSample, implied: Implied, sd: Array) -> None:
        self.sample = sample
        self.sd = sd
        self.target = implied.cov
        self.root = colouring(implied.cov, sample.covariates, sd, sample.where)
        source = sample.source_cases
        self.patterns = patterns_of(source.values - sample.mean, source.weights)
        self.units = np.vstack([sd, outer(sd, sd)])

    def solve(self) -> Array:
        """The transformed rows less μ, with 0 in the gaps. Rounds are extrapolated as by Anderson (1965)."""
        state = np.vstack([np.zeros(len(self.sd)), self.sample.cov]) / self.units
        images: list[Array] = []
        moves: list[Array] = []
        for _ in range(_MAX_ROUNDS):
            centred, image = self._round(state)
            if np.abs(image - state).max() < _TOLERANCE:
                return centred
            images = [*images[-_REMEMBERED_ROUNDS:], image.ravel()]
            moves = [*moves[-_REMEMBERED_ROUNDS:], (image - state).ravel()]
            mix = np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1], rcond=1e-10)[0]
            state = image - (mix @ np.diff(images, axis=0)).reshape(image.shape)
            if not np.linalg.eigvalsh(state[1:])[0] > 0:
                state = image
        raise EstimationError(
            f"No transformation was found that makes the incomplete rows{self.sample.where} fit the model, as "
            "happens when few rows have some pair of variables. Use estimator='MLR' and its test."
        )

    def _round(self, state: Array) -> tuple[Array, Array]:
        """The rows under this state; and the moments after one EM step from (μ, Σ), mapped back by A⁻¹."""
        moments = state * self.units
        own_root = colouring(moments[1:], self.sample.covariates, self.sd, self.sample.where)
        forward = np.linalg.solve(own_root, self.root)
        present = self.patterns.present
        centred = ((self.patterns.values - moments[0]) * present) @ forward * present

        normal = IncompleteNormal(replace(self.patterns, values=centred), np.zeros(len(self.sd)), self.target)
        back = np.linalg.inv(forward)
        mean = moments[0] + normal.first_moment @ back
        cov = back.T @ normal.second_moment @ back
        return centred, np.vstack([mean, (cov + cov.T) / 2]) / self.units


@null_rows_type.register
def _(sample: IncompleteSample) -> type[NullRows]:
    return IncompleteRows
