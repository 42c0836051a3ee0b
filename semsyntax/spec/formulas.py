"""Defined parameters and constraints, as functions of the values in the parameter table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import suggestion
from semsyntax.spec.parameter import Parameter
from semsyntax.syntax.expressions import Expression
from semsyntax.syntax.statements import Constraint, Definition, Statement

LinearForm = tuple[dict[int, float], float]


@dataclass(frozen=True)
class Formulas:
    """`values` is always the vector of all parameters' values, perhaps with leading batch axes."""

    definitions: tuple[Definition, ...]
    constraints: tuple[Constraint, ...]
    rows: Mapping[str, int]
    """The index of each label that the formulas use."""
    order: tuple[Definition, ...]
    """The definitions, each after those that it uses."""

    def defined(self, values: Array) -> Array:
        """The values of the `:=` parameters, along the last axis."""
        scope: dict[str, Any] = {label: values[..., index] for label, index in self.rows.items()}
        for definition in self.order:
            scope[definition.name] = definition.expression.evaluate(scope)
        defined = np.empty((*values.shape[:-1], len(self.definitions)))
        for place, definition in enumerate(self.definitions):
            defined[..., place] = scope[definition.name]
        return defined

    def differentiate(self, expressions: Sequence[Expression], values: Array) -> tuple[Array, Array]:
        """The expressions' values, and their Jacobian with respect to the parameters."""
        scope: dict[str, Any] = {label: values[index] for label, index in self.rows.items()}
        gradients: dict[str, Array] = {}

        def chain(expression: Expression) -> tuple[Array, Array]:
            value, partials = expression.differentiate(scope)
            gradient = np.zeros(len(values))
            for name, partial in partials.items():
                if name in gradients:
                    gradient += np.where(gradients[name] == 0, 0, partial) * gradients[name]
                else:
                    gradient[self.rows[name]] += partial
            return value, gradient

        with np.errstate(all="ignore"):
            for definition in self.order:
                scope[definition.name], gradients[definition.name] = chain(definition.expression)
            results = [chain(expression) for expression in expressions]
        jacobian = np.array([gradient for _, gradient in results]).reshape(len(results), len(values))
        return np.array([value for value, _ in results], dtype=float), jacobian

    def defined_jacobian(self, values: Array) -> tuple[Array, Array]:
        return self.differentiate([definition.expression for definition in self.definitions], values)

    def slack(self, constraints: Sequence[Constraint], values: Array) -> tuple[Array, Array]:
        """Each constraint as c = 0 or c ≥ 0: the values of c and their Jacobian with respect to the parameters."""
        both, jacobian = self.differentiate([side for c in constraints for side in (c.lhs, c.rhs)], values)
        sign = np.array([-1.0 if c.op == "<" else 1.0 for c in constraints])
        return sign * (both[::2] - both[1::2]), sign[:, None] * (jacobian[::2] - jacobian[1::2])

    def indices_in(self, constraint: Constraint) -> set[int]:
        """The indices of the parameters that a constraint names, itself or through `:=`."""
        names = {*constraint.lhs.names, *constraint.rhs.names}
        for definition in reversed(self.order):
            if definition.name in names:
                names.update(definition.expression.names)
        return {self.rows[name] for name in names if name in self.rows}

    def among(self, index_of: Mapping[str, int]) -> "Formulas":
        """The definitions and constraints that need only these labels, whose parameters get these new indices."""
        known = set(index_of)
        order = []
        for definition in self.order:
            if known.issuperset(definition.expression.names):
                known.add(definition.name)
                order.append(definition)
        constraints = tuple(c for c in self.constraints if known.issuperset({*c.lhs.names, *c.rhs.names}))
        return Formulas(tuple(order), constraints, index_of, tuple(order))

    def linear_form(self, constraint: Constraint) -> LinearForm | None:
        """The coefficients, by index, and the constant of lhs − rhs, if that is linear."""
        known: dict[str, LinearForm | None] = {label: ({index: 1.0}, 0.0) for label, index in self.rows.items()}
        for definition in self.order:
            known[definition.name] = _substitute(definition.expression.linear_form(), known)
        sides = {"lhs": _substitute(constraint.lhs.linear_form(), known)}
        sides["rhs"] = _substitute(constraint.rhs.linear_form(), known)
        return _substitute(({"lhs": 1.0, "rhs": -1.0}, 0.0), sides)


def _substitute(
    form: tuple[dict[str, float], float] | None, known: Mapping[str, LinearForm | None]
) -> LinearForm | None:
    if form is None:
        return None
    coefficients: dict[int, float] = {}
    constant = form[1]
    for name, factor in form[0].items():
        if (inner := known[name]) is None:
            return None
        constant += factor * inner[1]
        for index, coefficient in inner[0].items():
            coefficients[index] = coefficients.get(index, 0.0) + factor * coefficient
    return coefficients, constant


def constraint_text(constraint: Constraint) -> str:
    return f"{constraint.lhs} {constraint.op} {constraint.rhs}"


def formulas_of(statements: Sequence[Statement], parameters: Sequence[Parameter]) -> Formulas:
    """Collect `:=` and the constraints, and check every name in them."""
    definitions = tuple(s for s in statements if isinstance(s, Definition))
    constraints = tuple(s for s in statements if isinstance(s, Constraint))
    if not definitions and not constraints:
        return Formulas((), (), {}, ())
    labels: dict[str, int] = {}
    for index, parameter in enumerate(parameters):
        if parameter.label:
            labels.setdefault(parameter.label, index)
    defined: dict[str, Definition] = {}
    for definition in definitions:
        if definition.name in defined or definition.name in labels:
            clash = "defined twice" if definition.name in defined else "already the label of a parameter"
            raise SpecificationError(f"'{definition.name}' (line {definition.line}) is {clash}.")
        defined[definition.name] = definition
    expressions = [d.expression for d in definitions] + [side for c in constraints for side in (c.lhs, c.rhs)]
    indices = {
        name: _index_of(name, expression, labels, defined, len(parameters))
        for expression in expressions
        for name in expression.names
        if name not in defined
    }
    return Formulas(definitions, constraints, indices, _in_order(defined))


def _index_of(name: str, within: Expression, labels: dict[str, int], defined: dict[str, Definition], count: int) -> int:
    if name in labels:
        return labels[name]
    if (position := re.fullmatch(r"\.p([1-9][0-9]{0,8})\.", name)) and int(position[1]) <= count:
        return int(position[1]) - 1
    hint = suggestion(name, [*labels, *defined]) or f" Label a parameter as in 'y ~ {name}*x'."
    raise SpecificationError(f"'{name}' in '{within.text[:80]}' is not a label or a defined parameter.{hint}")


def _in_order(defined: dict[str, Definition]) -> tuple[Definition, ...]:
    uses = {name: [used for used in d.expression.names if used in defined] for name, d in defined.items()}
    try:
        return tuple(defined[name] for name in TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = " → ".join(reversed(error.args[1]))
        raise SpecificationError(f"The := definitions go round in a cycle: {cycle}.") from None
