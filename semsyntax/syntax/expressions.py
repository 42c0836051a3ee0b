"""Arithmetic on parameter labels, with exact derivatives."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import suggestion

# The operations that an expression may use, each with its exact derivative.


class Operation(NamedTuple):
    """`value(*arguments)`, and `partials(result, *arguments)` with one entry an argument."""

    arity: int
    value: Callable[..., Any]
    partials: Callable[..., tuple[Any, ...]]


def _unary(value: Callable[..., Any], derivative: Callable[[Any, Any], Any]) -> Operation:
    return Operation(1, value, lambda y, x: (derivative(x, y),))


def _normal_density(x: Any) -> Any:
    return np.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


def _logistic_density(x: Any) -> Any:
    return special.expit(x) * special.expit(-x)


def _power_partials(y: Any, base: Any, exponent: Any) -> tuple[Any, Any]:
    # At a base of 0 the general formulas give 0·∞ where the derivative is 0.
    return (
        np.where(exponent == 0, 0.0, exponent * np.power(base, exponent - 1)),
        np.where(y == 0, 0.0, y * np.log(base)),
    )


FUNCTIONS = {
    "sqrt": _unary(np.sqrt, lambda x, y: 0.5 / y),
    "exp": _unary(np.exp, lambda x, y: y),
    "expm1": _unary(np.expm1, lambda x, y: np.exp(x)),
    "log": _unary(np.log, lambda x, y: 1 / x),
    "log10": _unary(np.log10, lambda x, y: 1 / (x * math.log(10))),
    "log2": _unary(np.log2, lambda x, y: 1 / (x * math.log(2))),
    "log1p": _unary(np.log1p, lambda x, y: 1 / (1 + x)),
    "abs": _unary(np.abs, lambda x, y: np.sign(x)),
    "sin": _unary(np.sin, lambda x, y: np.cos(x)),
    "cos": _unary(np.cos, lambda x, y: -np.sin(x)),
    "tan": _unary(np.tan, lambda x, y: 1 + y * y),
    "asin": _unary(np.arcsin, lambda x, y: 1 / np.sqrt(1 - x * x)),
    "acos": _unary(np.arccos, lambda x, y: -1 / np.sqrt(1 - x * x)),
    "atan": _unary(np.arctan, lambda x, y: 1 / (1 + x * x)),
    "sinh": _unary(np.sinh, lambda x, y: np.cosh(x)),
    "cosh": _unary(np.cosh, lambda x, y: np.sinh(x)),
    "tanh": _unary(np.tanh, lambda x, y: 1 / np.cosh(x) ** 2),
    "atanh": _unary(np.arctanh, lambda x, y: 1 / (1 - x * x)),
    "pnorm": _unary(special.ndtr, lambda x, y: _normal_density(x)),
    "qnorm": _unary(special.ndtri, lambda x, y: 1 / _normal_density(y)),
    "dnorm": _unary(_normal_density, lambda x, y: -x * y),
    "plogis": _unary(special.expit, lambda x, y: _logistic_density(x)),
    "qlogis": _unary(special.logit, lambda x, y: 1 / (x * (1 - x))),
    "dlogis": _unary(_logistic_density, lambda x, y: -y * np.tanh(x / 2)),
}

OPERATIONS = FUNCTIONS | {
    "negate": _unary(np.negative, lambda x, y: -1.0),
    "+": Operation(2, np.add, lambda y, a, b: (1.0, 1.0)),
    "-": Operation(2, np.subtract, lambda y, a, b: (1.0, -1.0)),
    "*": Operation(2, np.multiply, lambda y, a, b: (b, a)),
    "/": Operation(2, np.divide, lambda y, a, b: (1 / b, -y / b)),
    "^": Operation(2, np.power, _power_partials),
    "min": Operation(2, np.minimum, lambda y, a, b: (1.0 * (a <= b), 1.0 * (a > b))),
    "max": Operation(2, np.maximum, lambda y, a, b: (1.0 * (a >= b), 1.0 * (a < b))),
}

# Functions of any number of arguments, and the operation that joins two of them.
REDUCTIONS = {"sum": "+", "prod": "*", "min": "min", "max": "max", "mean": "+"}

CONSTANTS = {"pi": math.pi, "Inf": math.inf}


# ("number", value), ("label", name), or (a key of OPERATIONS, the positions of the steps it works on).
Step: TypeAlias = tuple[str, Any]


@dataclass(frozen=True, slots=True)
class Expression:
    """One side of a constraint, or the right side of `:=`.

    `text` is the source without white space, and `names` holds the labels in order of first use. `steps` is
    a flat program whose last step is the result, so that no length of expression needs recursion.
    """

    text: str
    names: tuple[str, ...]
    steps: tuple[Step, ...] = field(repr=False)

    def __str__(self) -> str:
        return self.text

    def evaluate(self, values: Mapping[str, float | Array]) -> Array:
        """The value, broadcast over arrays. Outside a function's domain it is NaN or infinite, silently."""
        with np.errstate(all="ignore"):
            return np.array(self._run(values)[-1])

    def differentiate(self, values: Mapping[str, float | Array]) -> tuple[Array, dict[str, Array]]:
        """The value and its partial derivative for each of `names`, all of one shape.

        The chain rule is applied from the last step back. Where the value is NaN, so are the derivatives.
        """
        with np.errstate(all="ignore"):
            results = self._run(values)
            value = np.array(results[-1])
            partials: dict[str, Any] = dict.fromkeys(self.names, np.where(np.isnan(value), np.nan, 0.0))
            # Each step feeds exactly one later step, so its weight is set once.
            weights: list[Any] = [1.0] * len(results)
            for position in reversed(range(len(results))):
                code, operand = self.steps[position]
                if code == "label":
                    partials[operand] = partials[operand] + weights[position]
                elif code != "number":
                    by_argument = OPERATIONS[code].partials(results[position], *(results[i] for i in operand))
                    for argument, derivative in zip(operand, by_argument, strict=True):
                        weights[argument] = weights[position] * derivative
        return value, {name: np.asarray(partial) for name, partial in partials.items()}

    def linear_form(self) -> tuple[dict[str, float], float] | None:
        """The coefficients and the constant, if the expression is linear as written and they are finite."""
        if not self._is_linear():
            return None
        constant, partials = self.differentiate(dict.fromkeys(self.names, 0.0))
        if not np.isfinite([constant, *partials.values()]).all():
            return None
        return {name: float(partial) for name, partial in partials.items()}, float(constant) + 0.0

    def _is_linear(self) -> bool:
        varies: list[bool] = []
        for code, operand in self.steps:
            if code in ("number", "label"):
                varies.append(code == "label")
                continue
            inputs = [varies[i] for i in operand]
            scales = (code == "*" and not all(inputs)) or (code == "/" and not inputs[1])
            if any(inputs) and not scales and code not in ("+", "-", "negate"):
                return False
            varies.append(any(inputs))
        return True

    def _run(self, values: Mapping[str, float | Array]) -> list[Any]:
        results: list[Any] = []
        for code, operand in self.steps:
            if code == "number":
                results.append(np.float64(operand))
            elif code == "label":
                results.append(self._look_up(operand, values))
            else:
                results.append(OPERATIONS[code].value(*[results[i] for i in operand]))
        return results

    def _look_up(self, name: str, values: Mapping[str, float | Array]) -> Array:
        try:
            return np.asarray(values[name], dtype=float)
        except KeyError:
            raise SpecificationError(
                f"'{name}' in {self.text} is not the label of a parameter.{suggestion(name, values.keys())}"
            ) from None
