"""Savalei and Yuan's (2009) exact transformation, after which the model fits incomplete rows perfectly."""

from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.linalg import outer, times_vector, transposed
from semsyntax.resampling.null.whitening import colouring

# In standard deviations, on the move of one EM step.
_TOLERANCE = 1e-8
_MAX_ROUNDS = 500
_REMEMBERED_ROUNDS = 10


@dataclass(frozen=True, eq=False)
class PatternSums:
    """For each pattern of gaps: its share of the rows, and Σ share·x and Σ share·xᵀx over them."""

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
        turned = transposed(matrices)
        return PatternSums(self.shares, times_vector(turned, self.first), turned @ self.second @ matrices)


class Transformation:
    """One map x → (x − m)·A for all rows, of which each takes the rows and columns that it has observed.

    A = C^−½·Σ^½. The m and C are sought at which (0, Σ) solves the likelihood equations of the saturated model in
    the transformed rows, so that T is 0 there. With nothing missing, they are the sample moments.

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
        # A row times this has its gaps filled by their conditional means.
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
            f"No transformation was found that makes the incomplete rows{self._where} fit the model, as "
            "happens when few rows have some pair of variables. Use estimator='MLR' and its test."
        )

    def _after_em_step(self, sums: PatternSums, shift: Array, forward: Array) -> Array:
        """The transformed rows' moments after one EM step from (0, Σ), mapped back by A⁻¹ into a state."""
        transform_and_fill = (forward * self._observed) @ self._completion
        completed = sums.less(shift).mapped(transform_and_fill)
        explained = self.target @ np.tensordot(sums.shares, self._completion, 1)
        second = completed.second.sum(0) + self.target - explained
        back = np.linalg.inv(forward)
        mean = shift + completed.first.sum(0) @ back
        cov = back.T @ second @ back
        return np.vstack([mean, (cov + cov.T) / 2]) / self._units
