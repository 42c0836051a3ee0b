"""What each kind of data supplies, so that draws can be made in which the model holds."""

from abc import ABC, abstractmethod
from functools import singledispatch

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.compiler.continuous import Implied
from semsyntax.sample.cases import Cases
from semsyntax.sample.group import GroupSample


class NullRows(ABC):
    """One group's rows under the model. It is sent to workers, so it keeps only arrays."""

    cases: Cases
    """The rows that are resampled. Where a transformation can do that, the model fits them exactly."""

    @abstractmethod
    def __init__(self, sample: GroupSample, implied: Implied) -> None: ...

    @classmethod  # noqa: B027
    def check(cls, sample: GroupSample) -> None:
        """Raise `EstimationError` if no draws can be made for this sample, whatever the estimates."""

    @classmethod
    def doubt(cls, sample: GroupSample, level: float) -> str | None:
        """A sentence, if the sample contradicts at this significance level what the draws assume."""
        return None

    def for_signs(self, mean_sign: float, full_distance: bool) -> "NullRows":
        """Rows for draws whose signs have this mean, perhaps `at_full_distance`. The model must hold over the draws."""
        return self

    @abstractmethod
    def draw(self, rows: Array, signs: Array | None, generator: np.random.Generator) -> Array | None:
        """The values of one draw; None if they are just the chosen `rows` of `cases`.

        `signs` holds ±1 for each cell, by which the rows' whitened residuals are multiplied.
        """

    @abstractmethod
    def kurtosis_error(self) -> float:
        """The relative standard error with which these rows tell the fourth moments that the mean of T follows."""


@singledispatch
def null_rows_type(sample: object) -> type[NullRows]:
    """What makes the draws for this kind of sample. Each kind registers its own."""
    raise EstimationError("Resampling under the model is not implemented for this kind of data.")
