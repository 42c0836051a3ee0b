"""A linear recoding of a block's variables, and what it does to the parameters.

With v = C·w + c, the RAM equations of w have A′ = C⁻¹·A·C, S′ = C⁻¹·S·C⁻ᵀ and M′ = C⁻¹·(M + A·c − c).
Each new cell is thus a linear function of the old ones.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.spec.ram import Cell, Ram

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_Place = tuple[str, int, int]
"""A field of `Ram`, and a cell's row and column."""


@dataclass(frozen=True, eq=False)
class Recoding:
    """v = matrix·w + shift, for the RAM variables v of one block."""

    matrix: Array
    inverse: Array
    shift: Array

    @classmethod
    def none(cls, size: int) -> "Recoding":
        return cls(np.eye(size), np.eye(size), np.zeros(size))

    def reversed(self) -> "Recoding":
        return Recoding(self.inverse, self.matrix, -self.inverse @ self.shift)

    def joined(self, other: "Recoding") -> "Recoding":
        """Both at once. They must mix different variables, and shift different ones."""
        return Recoding(self.matrix @ other.matrix, other.inverse @ self.inverse, self.shift + other.shift)


@dataclass(frozen=True, eq=False)
class RowMap:
    """The recoded value of every row: slopes·values + offset. Cells that the table lacks come after its rows."""

    rams: tuple[Ram, ...]
    slopes: "csr_matrix"
    offset: Array

    def __call__(self, values: Array) -> Array:
        return (self.slopes @ values.T).T + self.offset


def row_map(rams: list[Ram], recodings: list[Recoding], row_count: int, means: bool) -> RowMap:
    from scipy.sparse import coo_matrix

    recoded = []
    entries: list[tuple[int, int, float]] = []
    offsets: dict[int, float] = {}
    total = row_count
    for ram, recoding in zip(rams, recodings, strict=True):
        cells = {kind: list(getattr(ram, kind)) for kind in ("paths", "covariances", "intercepts")}
        rows = {_place(kind, i, j): row for kind, own in cells.items() for row, i, j in own}
        for place, terms in _new_cells(ram, recoding, means).items():
            if place not in rows:
                rows[place] = total
                cells[place[0]].append(Cell(total, *place[1:]))
                total += 1
            offsets[rows[place]] = terms.pop(None, 0.0)
            entries += [(rows[place], old, slope) for old, slope in terms.items() if old is not None]
        recoded.append(replace(ram, **{kind: tuple(own) for kind, own in cells.items()}))  # type: ignore[arg-type]
    entries += [(row, row, 1.0) for row in range(row_count) if row not in offsets]
    new, old, slopes = zip(*entries, strict=True)
    offset = np.zeros(total)
    offset[list(offsets)] = list(offsets.values())
    return RowMap(tuple(recoded), coo_matrix((slopes, (new, old)), shape=(total, row_count)).tocsr(), offset)


def _place(kind: str, i: int, j: int) -> _Place:
    return (kind, j, i) if kind == "covariances" and j < i else (kind, i, j)


def _new_cells(ram: Ram, recoding: Recoding, means: bool) -> dict[_Place, dict[int | None, float]]:
    """For each new cell, its slope on each old row, and under None its constant."""
    found: dict[_Place, dict[int | None, float]] = defaultdict(lambda: defaultdict(float))
    heirs = [list(_nonzero(column)) for column in recoding.inverse.T]
    parts = [list(_nonzero(row)) for row in recoding.matrix]
    for row, i, j in ram.paths:
        for a, left in heirs[i]:
            for b, right in parts[j]:
                found["paths", a, b][row] += left * right
            if means and recoding.shift[j]:
                found["intercepts", a, a][row] += left * recoding.shift[j]
    for row, i, j in ram.covariances:
        for first, second in {(i, j), (j, i)}:
            for a, left in heirs[first]:
                for b, right in heirs[second]:
                    if a <= b:
                        found["covariances", a, b][row] += left * right
    for row, i, _ in ram.intercepts:
        for a, left in heirs[i]:
            found["intercepts", a, a][row] += left
    for a, constant in _nonzero(-recoding.inverse @ recoding.shift * means):
        found["intercepts", a, a][None] = constant
    return found


def _nonzero(vector: Array) -> Iterator[tuple[int, float]]:
    places = np.flatnonzero(vector)
    return zip(places.tolist(), vector[places].tolist(), strict=True)
