"""The part of `Fit` that diagnoses the model."""

from collections.abc import Sequence

from semsyntax.diagnostics.score import ScoreTest, score_test
from semsyntax.front.core import Core


class Evaluation(Core):
    __slots__ = ()

    def score_test(
        self, add: str | Sequence[str] | None = None, release: str | int | Sequence[str | int] | None = None
    ) -> ScoreTest:
        """Whether freeing parameters or lifting equalities would improve the fit, without a refit."""
        return score_test(self._solution, add, release)
