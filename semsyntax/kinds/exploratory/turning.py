"""What a rotation of one set of factors does to the rows of the parameter table.

With the loadings Λ = A·M, the factors become T·η for T = M⁻¹. So the paths from them to one variable are multiplied
by M; their means, and their regressions on or covariances with one variable, by Tᵀ; and Ψ becomes T·Ψ·Tᵀ.
"""

from collections.abc import Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing
from semsyntax.kinds.exploratory.sets import FactorSet
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.syntax.operators import LOADING
from semsyntax.syntax.writing import written_name

# A parameter with the factor left out: its left side or None, its operator, and its right side or None.
Pattern = tuple[str | None, str, str | None]


class Turning:
    """The rows that turn with one set. Each array has a column for each factor."""

    def __init__(self, own: FactorSet, parameters: Sequence[Parameter]) -> None:
        self.set = own
        size = len(own.factors)
        self.among = np.empty((size, size), dtype=np.intp)
        """Ψ."""
        vectors = self._vectors(parameters)
        self.loadings = _stacked([vectors[None, LOADING, item] for item in own.items], size)
        self.outgoing = _stacked([rows for rows in vectors.values() if self._leaves(parameters[rows[0]])], size)
        self.incoming = _stacked([rows for rows in vectors.values() if not self._leaves(parameters[rows[0]])], size)

    @property
    def rows(self) -> Array:
        return np.unique(np.concatenate([self.outgoing, self.incoming, self.among]))

    def turn(
        self, values: Array, matrix: Array, slopes: Array | None = None, matrix_slopes: Array | None = None
    ) -> None:
        """Turn `values` by M in place; and `slopes`, their derivatives in θ, given those of M on the last axis."""
        inverse = np.linalg.inv(matrix)
        outgoing = values[self.outgoing] @ matrix
        incoming = values[self.incoming] @ inverse.T
        among = inverse @ values[self.among] @ inverse.T
        values[self.outgoing] = outgoing
        values[self.incoming] = incoming
        values[self.among] = among
        if slopes is None or matrix_slopes is None:
            return
        # With dM = M·E, dT is −E·T.
        turns = np.tensordot(inverse, matrix_slopes, 1)
        by_transposed = turns.swapaxes(0, 1)
        slopes[self.outgoing] = matrix.T @ slopes[self.outgoing] + np.tensordot(outgoing, turns, 1)
        slopes[self.incoming] = inverse @ slopes[self.incoming] - np.tensordot(incoming, by_transposed, 1)
        half = np.tensordot(among, by_transposed, 1)
        slopes[self.among] = np.tensordot(inverse, inverse @ slopes[self.among], 1) - half - half.swapaxes(0, 1)

    def _leaves(self, p: Parameter) -> bool:
        source = p.lhs if p.is_loading else p.rhs
        return p.is_path and source in self.set.factors

    def _vectors(self, parameters: Sequence[Parameter]) -> dict[Pattern, list[int]]:
        """The rows that differ only in their factor. It also fills in `among`."""
        places = {factor: place for place, factor in enumerate(self.set.factors)}
        found: dict[Pattern, dict[int, int]] = {}
        for row, p in enumerate(parameters):
            left = places.get(p.lhs)
            right = places.get(p.rhs)
            if p.block != self.set.block:
                continue
            if left is not None and right is not None:
                self._check_within(p)
                self.among[left, right] = self.among[right, left] = row
            elif left is not None:
                found.setdefault((None, p.op, p.rhs), {})[left] = row
            elif right is not None:
                pattern: Pattern = (None, p.op, p.lhs) if p.is_covariance else (p.lhs, p.op, None)
                found.setdefault(pattern, {})[right] = row
        vectors: dict[Pattern, list[int]] = {}
        for pattern, rows in found.items():
            if len(rows) == len(places):
                vectors[pattern] = [rows[place] for place in range(len(places))]
            else:
                self._check_partial(pattern, [parameters[row] for row in rows.values()])
        return vectors

    def _check_within(self, p: Parameter) -> None:
        if not p.is_second_moment:
            raise SpecificationError(
                f"'{p.name}' is a path within {self.set.title}, whose factors can only covary. Leave it out."
            )

    def _check_partial(self, pattern: Pattern, present: Sequence[Parameter]) -> None:
        if all(p.status is Status.FIXED and p.value == 0 and not p.is_loading for p in present):
            return
        everyone = " + ".join(map(written_name, self.set.factors))
        left, op, right = pattern
        sides = [everyone if side is None else written_name(side) for side in (left, right)]
        formula = f"{everyone} ~ 1" if present[0].is_intercept else f"{sides[0]} {op} {sides[1]}"
        raise SpecificationError(
            f"The model has '{present[0].name}', but not the same for all of {listing(self.set.factors)}. A rotation "
            f"mixes the factors of {self.set.title}, so they must be treated alike. Write '{formula}'."
        )


def _stacked(vectors: list[list[int]], size: int) -> Array:
    return np.array(vectors, dtype=np.intp).reshape(-1, size)
