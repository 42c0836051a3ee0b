"""The constraints that cannot be folded into θ: nonlinear ones, inequalities and bounds."""

from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.compiler.parametrization import Parametrization
from semsyntax.spec.formulas import Formulas, LinearForm, constraint_text
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import Constraint


@dataclass(frozen=True, eq=False)
class Restrictions:
    """c(θ) = 0 for the first `equalities` of them, and c(θ) ≥ 0 for the rest."""

    formulas: Formulas
    constraints: tuple[Constraint, ...]
    equalities: int
    bounds: tuple[tuple[int, float, float], ...]
    """(row, sign, bound), for sign·(value − bound) ≥ 0."""
    texts: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.texts)

    def at(self, values: Array, parametrization: Parametrization) -> tuple[Array, Array]:
        """c and its Jacobian with respect to θ."""
        slack, by_row = self.formulas.slack(self.constraints, values)
        jacobian = parametrization.pull_back(by_row)
        if not self.bounds:
            return slack, jacobian
        rows, signs, bounds = map(np.array, zip(*self.bounds, strict=True))
        return (
            np.concatenate([slack, signs * (values[rows] - bounds)]),
            np.concatenate([jacobian, signs[:, None] * parametrization.jacobian(rows)]),
        )


def sort_constraints(table: ParameterTable) -> tuple[list[tuple[Constraint, LinearForm]], Restrictions]:
    """The linear equalities, and all the rest."""
    linear = []
    nonlinear = []
    inequalities = []
    for constraint in table.formulas.constraints:
        if not constraint.is_equality:
            inequalities.append(constraint)
        elif (form := table.formulas.linear_form(constraint)) is None:
            nonlinear.append(constraint)
        else:
            linear.append((constraint, form))
    constraints = (*nonlinear, *inequalities)
    texts = [constraint_text(c) for c in constraints]
    bounds = []
    for row, p in enumerate(table.parameters):
        if (p.lower is None and p.upper is None) or not p.free:
            continue
        if p.lower is not None and p.upper is not None and p.lower > p.upper:
            raise SpecificationError(f"'{p.name}' has a lower bound ({p.lower:g}) above its upper ({p.upper:g}).")
        for sign, word, bound in ((1.0, ">", p.lower), (-1.0, "<", p.upper)):
            if bound is not None and np.isfinite(bound):
                bounds.append((row, sign, bound))
                texts.append(f"({table.describe(row)}) {word} {bound:g}")
    return linear, Restrictions(table.formulas, constraints, len(nonlinear), tuple(bounds), tuple(texts))
