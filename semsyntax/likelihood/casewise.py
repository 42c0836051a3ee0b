"""Parameters whose value differs from case to case, by a formula after `:~`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import central_differences, submatrix, unit_scale
from semsyntax.syntax.expressions import Expression

Moderators = Mapping[str, Array]
"""Each moderator's values, by the name of its column."""

# In units of a parameter's standard error.
_DIFFERENCE_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Formula:
    """One `:~` formula, as a function of other parameters and of the moderators."""

    steps: Mapping[str, Expression]
    """The formulas and `:=` definitions that it uses, each after those that it uses, and last its own."""
    inputs: Mapping[str, int]
    """The index in the parameter table of each parameter that they use."""
    columns: list[str]
    """The moderators that they read."""

    def _scope(self, values: Array, moderators: Moderators) -> dict[str, Any]:
        columns = {f"data({name})": column for name, column in moderators.items()}
        return {name: values[index] for name, index in self.inputs.items()} | columns

    def value(self, values: Array, moderators: Moderators) -> Array:
        """For each case, or one for all."""
        scope = self._scope(values, moderators)
        for name, expression in self.steps.items():
            scope[name] = expression.evaluate(scope)
        return scope[name]

    def derivatives(self, values: Array, moderators: Moderators, count: int, names: Sequence[str]) -> Array:
        """`count` cases × the named parameters or moderators."""
        scope = self._scope(values, moderators)
        gradients = dict(zip(names, np.eye(len(names)), strict=True))
        for name, expression in self.steps.items():
            scope[name], partials = expression.differentiate(scope)
            gradient = np.zeros((count, len(names)))
            for used in partials.keys() & gradients.keys():
                # An infinite partial derivative must not spoil the derivatives that do not pass through it.
                partial = np.where(gradients[used] == 0, 0.0, np.asarray(partials[used])[..., None])
                gradient += partial * gradients[used]
            gradients[name] = gradient
        return gradient

    def curvature(
        self, values: Array, moderators: Moderators, weights: Array, names: Sequence[str], steps: Array
    ) -> Array:
        """The cases' second derivatives in the named parameters, summed with these weights."""
        indices = [self.inputs[name] for name in names]

        def total_gradient(inputs: Array) -> Array:
            changed = values.copy()
            changed[indices] = inputs
            return weights @ self.derivatives(changed, moderators, len(weights), names)

        return central_differences(total_gradient, values[indices], steps)


def casewise_values(values: Array, formulas: Mapping[int, Formula], moderators: Moderators, count: int) -> Array:
    """`count` cases × the parameter table, with each formula's result at its index."""
    by_case = np.tile(values, (count, 1))
    for index, formula in formulas.items():
        by_case[:, index] = formula.value(values, moderators)
    return by_case


class ChainRule:
    """From derivatives in some cells of a model to derivatives in the free parameters, when cells have formulas.

    `parameters` lists the cells without a formula, and then the free inputs of each formula in turn.
    """

    def __init__(self, cells: Array, formulas: Mapping[int, Formula], free: Collection[int]) -> None:
        """`cells` holds each cell's index in the parameter table."""
        indices = cells.tolist()
        owners = [cell for cell, index in enumerate(indices) if index not in formulas]
        parameters = [indices[cell] for cell in owners]
        self.constant = slice(0, len(owners))
        self.moderated: list[tuple[int, Formula, list[str], slice]] = []
        """Each cell that has a formula, with the names of its free inputs and their place in `parameters`."""
        for cell, index in enumerate(indices):
            if index in formulas:
                inputs = {name: used for name, used in formulas[index].inputs.items() if used in free}
                place = slice(len(parameters), len(parameters) + len(inputs))
                self.moderated.append((cell, formulas[index], list(inputs), place))
                parameters += inputs.values()
                owners += [cell] * len(inputs)
        self.parameters = np.array(parameters, dtype=np.intp)
        self.cells = np.array(owners, dtype=np.intp)
        """The cell through which each of `parameters` acts."""

    def slopes(self, values: Array, moderators: Moderators, count: int) -> Array:
        """Cases × parameters: the derivative of each parameter's cell."""
        slopes = np.ones((count, len(self.parameters)))
        for _, formula, names, place in self.moderated:
            slopes[:, place] = formula.derivatives(values, moderators, count, names)
        return slopes

    def matrix(self, by_cell: Array, slopes: Array) -> Array:
        """Σ Jᵀ·matrix·J over the cases, for their matrices over the cells and the Jacobians J that `slopes` give."""
        total = submatrix(by_cell.sum(0), self.cells, self.cells)
        for cell, _, _, place in self.moderated:
            with_others = by_cell[:, cell].take(self.cells, -1) * slopes
            total[place] = slopes[:, place].T @ with_others
            total[:, place] = total[place].T
        return total

    def hessian(self, values: Array, moderators: Moderators, by_cell: Array, slopes: Array, scores: Array) -> Array:
        """The Hessian in the parameters, from the cases' Hessians and `scores` (cases × cells) in the cells.

        The formulas' second derivatives are differences of their exact first derivatives.
        """
        hessian = self.matrix(by_cell, slopes)
        steps = _DIFFERENCE_STEP * unit_scale(hessian)
        for cell, formula, names, place in self.moderated:
            hessian[place, place] += formula.curvature(values, moderators, scores[:, cell], names, steps[place])
        return (hessian + hessian.T) / 2
