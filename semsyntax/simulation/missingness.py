"""Values that go missing at random (Rubin 1976)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.simulation.options import by_variable, check_known


@dataclass(frozen=True)
class Missingness:
    """A value is missing with probability expit(a + z), where z is the standardized cause and a gives the rate.

    The cause itself is always observed. Without one, every row has the same probability.
    """

    rates: Mapping[str, float]
    cause: str | None

    def apply(self, columns: dict[str, Array], generator: np.random.Generator) -> None:
        z = np.zeros(1)
        if self.cause is not None and (spread := columns[self.cause].std()):
            z = (columns[self.cause] - columns[self.cause].mean()) / spread
        chances = {rate: _chances(z, rate) for rate in set(self.rates.values())}
        for name, values in columns.items():
            if name in self.rates:
                values[generator.random(len(values)) < chances[self.rates[name]]] = np.nan


def _chances(z: Array, rate: float) -> Array:
    low = -50.0
    high = 50.0
    for _ in range(40):
        chances = expit((middle := (low + high) / 2) + z)
        low, high = (middle, high) if chances.mean() < rate else (low, middle)
    return chances


def missingness_of(rate: Any, cause: Any, observed: Sequence[str], in_all_groups: Sequence[str]) -> Missingness:
    rates = by_variable("missing_rate", rate, observed)
    if not all(0 <= own < 1 for own in rates.values()):
        raise SpecificationError("missing_rate is a share of the values, from 0 to below 1, such as 0.2.")
    if cause is not None:
        check_known("missing_cause", cause, in_all_groups)
        if rate is None:
            raise SpecificationError("missing_cause needs missing_rate, the share of the values that go missing.")
        if rates.pop(cause, 0) and not np.isscalar(rate):
            raise SpecificationError(
                f"The missing_cause '{cause}' must stay complete, or values are not missing at random. Take it out "
                "of missing_rate."
            )
    return Missingness({name: own for name, own in rates.items() if own}, cause)
