"""The operations that an expression may use, each with its exact derivative."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Operation(NamedTuple):
    """`value(*arguments)`, and `partials(result, *arguments)` with one entry an argument."""

    arity: int
    value: Callable[..., Any]
    partials: Callable[..., tuple[Any, ...]]


def _unary(value: Callable[..., Any], slope: Callable[[Any, Any], Any]) -> Operation:
    return Operation(1, value, lambda y, x: (slope(x, y),))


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
