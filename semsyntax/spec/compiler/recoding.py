"""Linear recodings of a block's variables that centre an uncentred predictor or time score."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import solve_triangular

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import correlation, inverse, submatrix
from semsyntax.data.sample import GroupSample
from semsyntax.spec.ram import Cell, Ram
from semsyntax.spec.table import ParameterTable

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

# A linear recoding of a block's variables, and what it does to the parameters.
#
# With v = C·w + c, the RAM equations of w have A′ = C⁻¹·A·C, S′ = C⁻¹·S·C⁻ᵀ and M′ = C⁻¹·(M + A·c − c).
# Each new cell is thus a linear function of the old ones.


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
    """The recoded value of every parameter: slopes·values + offset. Cells that the table lacks come last."""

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
        cells = {matrix: list(getattr(ram, matrix)) for matrix in ("paths", "covariances", "intercepts")}
        rows = {_place(matrix, i, j): row for matrix, of_matrix in cells.items() for row, i, j in of_matrix}
        for place, terms in _new_cells(ram, recoding, means).items():
            if place not in rows:
                rows[place] = total
                cells[place[0]].append(Cell(total, *place[1:]))
                total += 1
            offsets[rows[place]] = terms.pop(None, 0.0)
            entries += [(rows[place], old, slope) for old, slope in terms.items() if old is not None]
        recoded.append(replace(ram, **{matrix: tuple(of_matrix) for matrix, of_matrix in cells.items()}))  # type: ignore[arg-type]
    entries += [(row, row, 1.0) for row in range(row_count) if row not in offsets]
    new, old, slopes = zip(*entries, strict=True)
    offset = np.zeros(total)
    offset[list(offsets)] = list(offsets.values())
    return RowMap(tuple(recoded), coo_matrix((slopes, (new, old)), shape=(total, row_count)).tocsr(), offset)


def _place(matrix: str, i: int, j: int) -> _Place:
    return (matrix, j, i) if matrix == "covariances" and j < i else (matrix, i, j)


def _new_cells(ram: Ram, recoding: Recoding, means: bool) -> dict[_Place, dict[int | None, float]]:
    """For each new cell, its slope on each old parameter, and under None its constant."""
    terms: dict[_Place, dict[int | None, float]] = defaultdict(lambda: defaultdict(float))
    columns_of_inverse = [list(_nonzero(column)) for column in recoding.inverse.T]
    rows_of_matrix = [list(_nonzero(row)) for row in recoding.matrix]
    for row, i, j in ram.paths:
        for a, left in columns_of_inverse[i]:
            for b, right in rows_of_matrix[j]:
                terms["paths", a, b][row] += left * right
            if means and recoding.shift[j]:
                terms["intercepts", a, a][row] += left * recoding.shift[j]
    for row, i, j in ram.covariances:
        for first, second in {(i, j), (j, i)}:
            for a, left in columns_of_inverse[first]:
                for b, right in columns_of_inverse[second]:
                    if a <= b:
                        terms["covariances", a, b][row] += left * right
    for row, i, _ in ram.intercepts:
        for a, left in columns_of_inverse[i]:
            terms["intercepts", a, a][row] += left
    for a, constant in _nonzero(-recoding.inverse @ recoding.shift * means):
        terms["intercepts", a, a][None] = constant
    return terms


def _nonzero(vector: Array) -> Iterator[tuple[int, float]]:
    places = np.flatnonzero(vector)
    return zip(places.tolist(), vector[places].tolist(), strict=True)


# The recodings that would centre an uncentred predictor: time in calendar years, a year beside its square.
#
# Such a model is the same as its centred form, but its parameters are so nearly collinear that rounding hides their
# differences. The variables are made orthogonal one by one, as by Gram and Schmidt, so the last keeps its meaning.


# A column is nearly collinear when the others leave less than this share of its length. The information then has
# an eigenvalue of about its fourth power.
_NEARLY = 0.04
# Below this it is collinear in fact, and the model is not identified.
_EXACTLY = 1e-12
# A mean is far from zero at this many standard deviations.
_FAR = 300.0


def factor_recodings(table: ParameterTable, ram: Ram) -> dict[object, Recoding]:
    """Each under a key that names its variables, so that the groups' can be matched. Most models need none."""
    recodings: dict[object, Recoding] = {}
    for factors, loadings in _fixed_designs(table, ram):
        if (triangle := _triangle(loadings)) is not None:
            # The loadings L = Q·R become Q, so the new factors are R·v.
            recodings[_names(ram, factors)] = _mixing(ram, factors, triangle).reversed()
    return recodings


def predictor_recodings(table: ParameterTable, ram: Ram, sample: GroupSample) -> dict[object, Recoding]:
    """The same for the observed predictors. A shift stands under its variable's name."""
    recodings: dict[object, Recoding] = {}
    sources = {j for _, _, j in ram.paths if j < ram.p}
    if not sources:
        return recodings
    sd = np.sqrt(sample.cov.diagonal())
    exogenous = sources - {i for _, i, _ in ram.paths}
    for members in _collinear_sets(sample.cov, sorted(exogenous, key=lambda i: (sd[i], i))):
        root = np.linalg.cholesky(submatrix(sample.cov, np.array(members), np.array(members)))
        recodings[_names(ram, members)] = _mixing(ram, members, root / root.diagonal())
        sd[members] = root.diagonal()
    if table.switches.meanstructure:
        for i in sorted(sources):
            if abs(sample.mean[i]) > _FAR * sd[i]:
                recodings[ram.variables[i]] = Recoding.none(len(ram.variables))
                recodings[ram.variables[i]].shift[i] = sample.mean[i]
    return recodings


def has_far_mean(sample: GroupSample) -> bool:
    return bool((sample.mean**2 > _FAR**2 * sample.cov.diagonal()).any())


def _names(ram: Ram, members: list[int]) -> tuple[str, ...]:
    return tuple(ram.variables[i] for i in members)


def _mixing(ram: Ram, members: list[int], triangle: Array) -> Recoding:
    """v = triangle·w among the members. The triangle has a unit diagonal."""
    recoding = Recoding.none(len(ram.variables))
    among = np.ix_(members, members)
    is_lower = not np.triu(triangle, 1).any()
    recoding.matrix[among] = triangle
    recoding.inverse[among] = solve_triangular(triangle, np.eye(len(members)), lower=is_lower)
    return recoding


def _fixed_designs(table: ParameterTable, ram: Ram) -> Iterator[tuple[list[int], Array]]:
    """Each set of factors that share indicators with fixed loadings, lowest power first; and those loadings."""
    fixed: dict[int, dict[int, float]] = {}
    for row, i, j in ram.paths:
        p = table.parameters[row]
        if j >= ram.p and not p.free and p.value:
            fixed.setdefault(j, {})[i] = p.value
    sets: list[tuple[set[int], list[int]]] = []
    for factor, loadings in fixed.items():
        if len(loadings) > 1:
            touched = [known for known in sets if not known[0].isdisjoint(loadings)]
            sets = [known for known in sets if known not in touched]
            indicators = set(loadings).union(*(known[0] for known in touched))
            sets.append((indicators, [factor, *(other for known in touched for other in known[1])]))
    for indicators, factors in sets:
        if len(factors) > 1:
            factors.sort(
                key=lambda factor: (len(set(fixed[factor].values())) > 1, max(map(abs, fixed[factor].values())))
            )
            free = {i for row, i, j in ram.paths if j in factors and table.parameters[row].free}
            rows = [[fixed[factor].get(i, 0.0) for factor in factors] for i in sorted(indicators - free)]
            if len(rows) >= len(factors):
                yield factors, np.array(rows)


def _triangle(loadings: Array) -> Array | None:
    """The unit triangle R of loadings = Q·R, if the columns are nearly collinear."""
    _, triangle = np.linalg.qr(loadings)
    lengths = np.linalg.norm(loadings, axis=0)
    left = np.abs(triangle.diagonal())
    if (left <= _EXACTLY * lengths).any() or (left > _NEARLY * lengths).all():
        return None
    return triangle / triangle.diagonal()[:, None]


def _collinear_sets(cov: Array, variables: list[int]) -> list[list[int]]:
    """The sets of variables that nearly determine each other, each in the given order."""
    if len(variables) < 2:
        return []
    precision = inverse(correlation(submatrix(cov, np.array(variables), np.array(variables))))
    inflated = np.flatnonzero(precision.diagonal() > _NEARLY**-2)
    # Within such a set the partial correlations are large.
    linked = np.abs(correlation(submatrix(precision, inflated, inflated))) > 0.5
    for _ in range(len(inflated).bit_length()):
        linked = linked.astype(float) @ linked > 0
    sets = dict.fromkeys(tuple(inflated[row].tolist()) for row in linked)
    return [[variables[place] for place in places] for places in sets if len(places) > 1]
