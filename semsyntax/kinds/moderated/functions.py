"""The `:~` formulas as functions of the table's rows and of the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.syntax.expressions import Expression


@dataclass(frozen=True, eq=False)
class Functions:
    steps: Mapping[str, Expression]
    """The formulas, and the `:=` definitions that they use, each after those that it uses."""
    inputs: Mapping[str, int]
    """The table's row for each parameter that the formulas use."""

    def at(self, labels: list[str], values: Array, data: Mapping[str, Array], count: int) -> tuple[Array, Array]:
        """For `count` rows of `data`, the labelled parameters (rows × labels) and their derivatives by the inputs."""
        scope: dict[str, Any] = {name: values[row] for name, row in self.inputs.items()}
        scope.update(data)
        gradients = dict(zip(self.inputs, np.eye(len(self.inputs)), strict=True))
        for name, expression in self.steps.items():
            scope[name], partials = expression.differentiate(scope)
            gradient = np.zeros((count, len(self.inputs)))
            for used, partial in partials.items():
                if used in gradients:
                    gradient += np.where(gradients[used] == 0, 0.0, partial[..., None]) * gradients[used]
            gradients[name] = gradient
        found = np.empty((count, len(labels)))
        jacobian = np.empty((count, len(labels), len(self.inputs)))
        for place, label in enumerate(labels):
            found[:, place] = scope[label]
            jacobian[:, place] = gradients[label]
        return found, jacobian
