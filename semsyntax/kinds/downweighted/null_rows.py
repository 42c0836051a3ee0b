"""Downweighted rows under the model. The M-estimates are affine equivariant, so the plain transformation serves."""

from semsyntax.compiler.continuous import Implied
from semsyntax.kinds.downweighted.sample import DownweightedSample
from semsyntax.resampling.null.complete import CompleteRows
from semsyntax.resampling.null.rows import NullRows, null_rows_type
from semsyntax.resampling.null.whitening import kurtosis_error


class DownweightedRows(CompleteRows):
    """The user's own rows are resampled, and weighted afresh. A changed sign keeps a row's distance, and its weight."""

    def __init__(self, sample: DownweightedSample, implied: Implied) -> None:
        super().__init__(sample, implied)
        self._white_after_weighting = (sample.raw().values - sample.mean) @ self._whitening

    def for_signs(self, mean_sign: float, full_distance: bool) -> NullRows:
        """A far row has little weight, so it has not shrunk its own distance."""
        return self

    def kurtosis_error(self) -> float:
        """T follows the tails that the weights have left."""
        return kurtosis_error(self._white_after_weighting, len(self.cases))


@null_rows_type.register
def _(sample: DownweightedSample) -> type[NullRows]:
    return DownweightedRows
