"""`std_ov`: observed variables with mean 0 and standard deviation 1 in each group."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.sample.cases import Cases


@dataclass(frozen=True, eq=False)
class Standardization:
    """One group's. New rows get the same."""

    centres: Array
    scales: Array

    def applied(self, cases: Cases) -> Cases:
        values = cases.values.reshape(-1, len(self.centres))
        return replace(cases, rows=(values - self.centres) / self.scales)


def standardization_of(cases: Cases, names: Collection[str]) -> Standardization:
    """From the observed values in the rows used, with divisor N − 1 and no weights, as in lavaan."""
    centres = np.zeros(len(cases.names))
    scales = np.ones(len(cases.names))
    for place, name in enumerate(cases.names):
        column = cases.values[:, place]
        observed = column[~np.isnan(column)]
        # A constant column stays as it is, for the check that names it.
        if name in names and name not in cases.categories and len(observed) > 1 and np.ptp(observed) > 0:
            centres[place] = observed.mean()
            scales[place] = observed.std(ddof=1)
    return Standardization(centres, scales)
