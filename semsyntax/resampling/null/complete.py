"""Complete, continuous rows under the model: Bollen and Stine's (1992) transformation."""

from dataclasses import replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.compiler.continuous import Implied
from semsyntax.resampling.null.rows import NullRows, null_rows_type
from semsyntax.resampling.null.whitening import colouring, kurtosis_error, others, residual_sd
from semsyntax.sample.design import unit_count
from semsyntax.sample.group import GroupSample


class CompleteRows(NullRows):
    """Each row x becomes μ + Σ^½·S^−½·(x − m), so that the implied moments are the rows' own.

    Fixed covariates stay as they are: the formula then applies to the residuals of the regression on them.
    """

    def __init__(self, sample: GroupSample, implied: Implied) -> None:
        source = sample.source_cases
        given = sample.covariates
        sd = residual_sd(sample.cov, given)
        self._whitening = np.linalg.inv(colouring(sample.cov, given, sd, sample.where))
        self._modelled = others(given, len(sd))
        self._root = colouring(implied.cov, given, sd, sample.where)
        self._white = (source.values - sample.mean) @ self._whitening

        mean = implied.mean if sample.layout.means else sample.mean
        values = np.ascontiguousarray(mean + self._white @ self._root)
        values[:, given] = source.values[:, given]
        self.cases = replace(source, rows=values)

    def draw(self, rows: Array, signs: Array | None, generator: np.random.Generator) -> Array | None:
        if signs is None:
            return None
        change = (signs - 1) * self._white[rows]
        return self.cases.values[rows] + change[:, self._modelled] @ self._root[self._modelled]

    def kurtosis_error(self) -> float:
        return kurtosis_error(self._white, unit_count(self.cases))


@null_rows_type.register
def _(sample: GroupSample) -> type[NullRows]:
    return CompleteRows
