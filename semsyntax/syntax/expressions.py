"""Arithmetic on parameter labels, with exact derivatives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import suggestion
from semsyntax.syntax.functions import OPERATIONS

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
                    slopes = OPERATIONS[code].partials(results[position], *(results[i] for i in operand))
                    for argument, slope in zip(operand, slopes, strict=True):
                        weights[argument] = weights[position] * slope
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
