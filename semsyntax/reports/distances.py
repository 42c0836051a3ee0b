"""How far each case lies from the centre, and the weight that it got."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.linalg import inverse, submatrix
from semsyntax.common.registry import Needs
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.downweighted.sample import DownweightedSample
from semsyntax.kinds.incomplete.sample import IncompleteSample
from semsyntax.sample.group import GroupSample


def case_weights(fitted: FittedModel) -> pd.DataFrame:
    """`weight` and `distance` for every row of the input; NaN for a row that the fit left out."""
    fitted.settings.situation.require(Needs(raw_rows=True), "fit.case_weights()")
    if fitted.settings.situation.ordinal:
        raise EstimationError("fit.case_weights() needs continuous variables: ordinal answers have no distances.")
    index = fitted.sample.index
    assert index is not None
    weight, distance = np.full((2, len(index)), np.nan)
    group = np.full(len(index), np.nan, dtype=object)
    for sample in fitted.samples:
        positions = sample.raw().positions
        weight[positions], distance[positions] = _weights_and_distances(sample)
        group[positions] = pd.Series([sample.label], dtype=object).to_numpy()
    labels = {"group": group} if len(fitted.samples) > 1 else {}
    return pd.DataFrame({**labels, "weight": weight, "distance": distance}, index=index.copy())


def _weights_and_distances(sample: GroupSample) -> tuple[Array | float, Array]:
    if isinstance(sample, DownweightedSample):
        return sample.estimate.weights, sample.estimate.distances
    if isinstance(sample, IncompleteSample):
        return 1.0, np.sqrt(np.maximum(_observed_squared_distances(sample), 0))
    return 1.0, np.sqrt(squared_distances(sample, range(len(sample.names))))


def squared_distances(sample: GroupSample, variables: Sequence[int]) -> Array:
    """(x − x̄)ᵀS⁻¹(x − x̄) of each complete row, on the given variables, with divisor N in S."""
    chosen = np.array(variables, dtype=np.intp)
    precision = inverse(submatrix(sample.biased_cov, chosen, chosen))
    pieces = ((rows - sample.mean)[:, chosen] for _, rows in sample.raw().pieces())
    return np.concatenate([np.einsum("ij,ij->i", centred @ precision, centred) for centred in pieces])


def _observed_squared_distances(sample: IncompleteSample) -> Array:
    """The same on each row's observed values: zᵀPz − yₘᵀPₘₘ⁻¹yₘ, with P = S⁻¹, y = Pz and zₘ = 0 where missing."""
    precision, patterns = inverse(sample.cov), sample.patterns
    centred = np.where(patterns.present, patterns.values - sample.mean, 0.0)
    weighted = centred @ precision
    squares = np.einsum("ij,ij->i", weighted, centred)
    for batch in patterns.batches:
        if batch.gaps.size:
            among = inverse(precision[batch.gaps[:, :, None], batch.gaps[:, None, :]])[batch.pattern]
            lacking = weighted[batch.rows[:, None], batch.row_gaps]
            squares[batch.rows] -= np.einsum("ij,ijk,ik->i", lacking, among, lacking)
    return squares
