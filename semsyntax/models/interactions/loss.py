"""The likelihood of rows given their fixed covariates."""

from collections.abc import Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.limits import chunks, require_memory
from semsyntax.common.linalg import submatrix
from semsyntax.common.patterns import distinct_rows, precision_and_log_scale
from semsyntax.data.sample import GroupSample
from semsyntax.likelihood.cases import RowLoss
from semsyntax.spec.compiler.model import Model


class ConditionalLoss(RowLoss):
    """A subclass takes the covariates as normal, with their sample moments, and subtracts `given` from each row.

    That leaves the density given the covariates, whatever their own distribution is.
    """

    def __init__(self, model: Model, samples: Sequence[GroupSample]) -> None:
        super().__init__(model, samples)
        count = sum(len(sample.raw()) for sample in samples)
        require_memory(count, model.size, "The likelihood of the rows", "Fit the model to a subsample.")
        self.given = [_covariate_log_densities(sample) for sample in samples]
        self.weights = [row_weights(sample) for sample in samples]


def row_weights(sample: GroupSample) -> Array:
    cases = sample.raw()
    return np.ones(len(cases)) if cases.weights is None else cases.weights


def _covariate_log_densities(sample: GroupSample) -> Array:
    cases = sample.raw()
    given = sample.covariates
    found = np.zeros(len(cases))
    for part in chunks(len(cases), len(given) ** 2) if len(given) else ():
        deviations = cases.values[part][:, given] - sample.mean[given]
        patterns, pattern = distinct_rows(~np.isnan(deviations))
        precision, log_scale = precision_and_log_scale(submatrix(sample.cov, given, given), patterns)
        deviations = np.nan_to_num(deviations)
        distances = np.einsum("ni,nij,nj->n", deviations, precision[pattern], deviations)
        found[part] = -(log_scale[pattern] + distances) / 2
    return found
