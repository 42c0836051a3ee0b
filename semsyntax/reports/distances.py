"""How far each case lies from the centre, and the weight that it got."""

import numpy as np
import pandas as pd

from semsyntax.common.registry import Needs
from semsyntax.estimation.fitted import FittedModel


def case_weights(fitted: FittedModel) -> pd.DataFrame:
    """`weight` and `distance` for every case of the input; NaN for a case that the fit left out."""
    fitted.settings.require(Needs(raw_rows=True, moments=False), "fit.case_weights()")
    index = fitted.sample.index
    assert index is not None
    weight, distance = np.full((2, len(index)), np.nan)
    group = np.full(len(index), np.nan, dtype=object)
    for sample in fitted.sample.groups:
        positions = sample.raw().positions
        weight[positions], distance[positions] = sample.distances()
        group[positions] = pd.Series([sample.label], dtype=object).to_numpy()
    labels = {"group": group} if len(fitted.sample.groups) > 1 else {}
    return pd.DataFrame({**labels, "weight": weight, "distance": distance}, index=index.copy())
