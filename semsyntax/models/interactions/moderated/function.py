"""One `:~` formula as a function of the table's rows and of the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.syntax.expressions import Expression


@dataclass(frozen=True, eq=False)
class Function:
    """`data` holds each moderator's value in `count` profiles, by the name of its column."""

    steps: Mapping[str, Expression]
    """The formulas and `:=` definitions that it uses, each after those that it uses, and last its own."""
    inputs: Mapping[str, int]
    """The table's row for each parameter that they use."""

    def _scope(self, values: Array, data: Mapping[str, Array]) -> dict[str, Any]:
        columns = {f"data({column})": own for column, own in data.items()}
        return {name: values[row] for name, row in self.inputs.items()} | columns

    def value(self, values: Array, data: Mapping[str, Array]) -> Array:
        """In each profile, or one for all."""
        scope = self._scope(values, data)
        for name, expression in self.steps.items():
            scope[name] = expression.evaluate(scope)
        return scope[name]

    def at(
        self, values: Array, data: Mapping[str, Array], count: int, along: Sequence[str] = ()
    ) -> tuple[Array, Array]:
        """Its value in each profile, and its derivatives: profiles × the inputs, or else × the names in `along`."""
        scope = self._scope(values, data)
        places = {name: place for place, name in enumerate(along or self.inputs)}
        gradients: dict[str, Array] = {}
        for name, expression in self.steps.items():
            scope[name], partials = expression.differentiate(scope)
            gradient = np.zeros((count, len(places)))
            for used, partial in partials.items():
                if used in places:
                    gradient[:, places[used]] += partial
                elif used in gradients:
                    gradient += np.where(gradients[used] == 0, 0.0, partial[..., None]) * gradients[used]
            gradients[name] = gradient
        return np.broadcast_to(scope[name], count), gradient

    def curvature(self, values: Array, data: Mapping[str, Array], weights: Array, steps: Array) -> Array:
        """Inputs × inputs: its second derivatives, summed over the profiles with these weights.

        They are central differences of the exact first derivatives. `steps` holds one for each row of the table.
        """
        found = np.empty((len(self.inputs),) * 2)
        for place, row in enumerate(self.inputs.values()):
            move = np.zeros(len(values))
            move[row] = steps[row]
            _, ahead = self.at(values + move, data, len(weights))
            _, behind = self.at(values - move, data, len(weights))
            found[place] = weights @ (ahead - behind) / (2 * steps[row])
        return found
