"""From θ to the value of every parameter, and the constraints that cannot be folded into θ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from semsyntax.common import limits
from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.lazy import lazy
from semsyntax.common.wording import listing
from semsyntax.spec.formulas import Formulas, LinearForm, constraint_text
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import Constraint

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


@dataclass(frozen=True, eq=False)
class CellMap:
    """A block's cells as a linear function of θ: cells = matrix·θ[parameters] + a constant."""

    parameters: Array
    matrix: Array | None
    """None for the identity."""
    total: int
    """The length of θ."""

    @lazy
    def is_identity(self) -> bool:
        return self.matrix is None and self.parameters.tolist() == list(range(self.total))

    def columns(self, by_cell: Array) -> Array:
        """Derivatives with respect to the cells → with respect to θ[parameters], along the last axis."""
        return by_cell if self.matrix is None else by_cell @ self.matrix

    def square(self, by_cell: Array) -> Array:
        return by_cell if self.matrix is None else self.matrix.T @ by_cell @ self.matrix

    def spread(self, by_cell: Array) -> Array:
        """Derivatives with respect to the cells → with respect to all of θ, along the last axis."""
        if self.is_identity:
            return by_cell
        full = np.zeros((*by_cell.shape[:-1], self.total))
        full[..., self.parameters] = self.columns(by_cell)
        return full


@dataclass(frozen=True, eq=False)
class Parametrization:
    """Each free parameter is an entry of θ, or else a linear function of θ."""

    constants: Array
    """For each parameter, its value at θ = 0."""
    index: Array
    """For each parameter, its position in θ, or −1."""
    size: int
    dependent: Array
    """The parameters that linear constraints determine."""
    dependence: Array
    """Their coefficients on θ."""

    @lazy
    def direct(self) -> Array:
        return np.flatnonzero(self.index >= 0)

    @lazy
    def _positions(self) -> Array:
        return self.index[self.direct]

    @lazy
    def representative(self) -> Array:
        """The first parameter of each entry of θ."""
        indices = np.empty(self.size, dtype=np.intp)
        indices[self._positions[::-1]] = self.direct[::-1]
        return indices

    def values(self, theta: Array, constants: Array) -> Array:
        values = np.empty((*theta.shape[:-1], constants.shape[-1]))
        values[...] = constants
        values[..., self.direct] = theta.take(self._positions, -1)
        if len(self.dependent):
            values[..., self.dependent] += theta @ self.dependence.T
        return values

    def entries(self, values: Array) -> Array:
        """θ for parameter values that meet the constraints. Leading axes are a batch."""
        return values[..., self.representative]

    def nearest(self, values: Array) -> Array:
        """θ for parameter values that may break the constraints. Those that share an entry are averaged."""
        return np.bincount(self._positions, values[self.direct]) / np.bincount(self._positions)

    def jacobian(self, indices: Array) -> Array:
        """The derivative of the given parameters with respect to θ."""
        jacobian = np.zeros((len(indices), self.size))
        positions = self.index[indices]
        is_direct = positions >= 0
        jacobian[is_direct, positions[is_direct]] = 1.0
        determined = np.isin(indices, self.dependent)
        jacobian[determined] = self.dependence[self.dependent.searchsorted(indices[determined])]
        return jacobian

    def sparse_jacobian(self) -> "csr_matrix":
        """The same for all parameters."""
        from scipy.sparse import coo_matrix

        which, positions = np.nonzero(self.dependence)
        coefficients = np.concatenate([np.ones(len(self.direct)), self.dependence[which, positions]])
        cells = (np.concatenate([self.direct, self.dependent[which]]), np.concatenate([self._positions, positions]))
        return coo_matrix((coefficients, cells), shape=(len(self.index), self.size)).tocsr()

    def pull_back(self, by_parameter: Array) -> Array:
        """Derivatives with respect to all parameters → with respect to θ; one function a row."""
        used = np.flatnonzero(by_parameter.any(0))
        return by_parameter[:, used] @ self.jacobian(used)

    def cell_map(self, indices: Array) -> CellMap:
        positions = self.index[indices]
        if len(set(positions.tolist()) - {-1}) == len(positions):
            return CellMap(positions, None, self.size)
        jacobian = self.jacobian(indices)
        used = np.flatnonzero(jacobian.any(0))
        return CellMap(used, jacobian[:, used], self.size)


def parametrize(
    table: ParameterTable, free: Sequence[int], linear: Sequence[tuple[Constraint, LinearForm]]
) -> Parametrization:
    """Number the distinct free parameters in the order of `free`, then solve the linear constraints."""
    constants = np.array([0.0 if p.free else p.value for p in table.parameters])
    numbers: dict[object, int] = {}
    index = np.full(len(constants), -1)
    index[free] = [numbers.setdefault(table.parameters[i].label or i, len(numbers)) for i in free]
    if len(numbers) > limits.MAX_PARAMETERS:
        raise SpecificationError(
            f"The model has {len(numbers):,} free parameters, past the limit of {limits.MAX_PARAMETERS:,}."
        )
    if not linear:
        return Parametrization(constants, index, len(numbers), index[:0], np.empty((0, len(numbers))))
    pivots, system = _eliminate(_equations(linear, index, constants, len(numbers)), [c for c, _ in linear])
    kept = np.setdiff1d(np.arange(len(numbers)), pivots)
    dependent = np.flatnonzero(np.isin(index, pivots))
    equation = np.array([pivots.index(number) for number in index[dependent]], dtype=np.intp)
    constants[dependent] = -system[equation, -1]
    index = np.where(np.isin(index, kept), kept.searchsorted(index), -1)
    return Parametrization(constants, index, len(kept), dependent, -system[equation][:, kept])


def _equations(linear: Sequence[tuple[Constraint, LinearForm]], index: Array, constants: Array, size: int) -> Array:
    """One row [coefficients, constant] for each constraint, on the distinct parameters."""
    system = np.zeros((len(linear), size + 1))
    for equation, (_, (coefficients, constant)) in zip(system, linear, strict=True):
        equation[-1] = constant
        for parameter, coefficient in coefficients.items():
            equation[index[parameter]] += coefficient * (constants[parameter] if index[parameter] < 0 else 1.0)
    return system


def _eliminate(system: Array, constraints: Sequence[Constraint]) -> tuple[list[int], Array]:
    """Gauss-Jordan elimination. θ stays a subset of the parameters, so that each entry keeps its unit."""
    count = len(system)
    sizes = np.abs(system[:, :-1]).max(1, initial=0.0)
    system = system / np.where(sizes > 0, sizes, 1.0)[:, None]
    constant_sizes = np.abs(system[:, -1])
    # `origin` tracks which constraints each equation is a mix of, to name them in a contradiction.
    origin = np.eye(count)
    pivots = []
    solved = []
    for k in range(count):
        coefficients = np.abs(system[k, :-1])
        if coefficients.max(initial=0.0) < 1e-10:
            if abs(system[k, -1]) > 1e-9 * (np.abs(origin[k]) @ constant_sizes):
                raise _contradiction([constraints[c] for c in np.flatnonzero(np.abs(origin[k]) > 1e-10).tolist()])
            continue
        pivot = int(coefficients.argmax())
        others = np.flatnonzero(system[:, pivot])
        others = others[others != k]
        divisor = system[k, pivot]
        factors = system[others, pivot]
        for matrix in (system, origin):
            matrix[k] /= divisor
            matrix[others] -= np.outer(factors, matrix[k])
        pivots.append(pivot)
        solved.append(k)
    system[:, :-1][np.abs(system[:, :-1]) < 1e-14] = 0.0
    return pivots, system[solved]


def _contradiction(constraints: Sequence[Constraint]) -> SpecificationError:
    texts = listing(f"'{constraint_text(c)}'" for c in constraints)
    if len(constraints) > 1:
        return SpecificationError(f"The constraints {texts} contradict each other.")
    return SpecificationError(f"The constraint {texts} cannot hold: its parameters are fixed or already equal.")


# The constraints that cannot be folded into θ: nonlinear ones, inequalities and bounds.


@dataclass(frozen=True, eq=False)
class Restrictions:
    """c(θ) = 0 for the first `equalities` of them, and c(θ) ≥ 0 for the rest."""

    formulas: Formulas
    constraints: tuple[Constraint, ...]
    equalities: int
    bounds: tuple[tuple[int, float, float], ...]
    """(parameter index, sign, bound), for sign·(value − bound) ≥ 0."""
    texts: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.texts)

    def at(self, values: Array, parametrization: Parametrization) -> tuple[Array, Array]:
        """c and its Jacobian with respect to θ."""
        slack, by_parameter = self.formulas.slack(self.constraints, values)
        jacobian = parametrization.pull_back(by_parameter)
        if not self.bounds:
            return slack, jacobian
        indices, signs, bounds = map(np.array, zip(*self.bounds, strict=True))
        return (
            np.concatenate([slack, signs * (values[indices] - bounds)]),
            np.concatenate([jacobian, signs[:, None] * parametrization.jacobian(indices)]),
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
    for index, p in enumerate(table.parameters):
        if (p.lower is None and p.upper is None) or not p.free:
            continue
        if p.lower is not None and p.upper is not None and p.lower > p.upper:
            raise SpecificationError(f"'{p.name}' has a lower bound ({p.lower:g}) above its upper ({p.upper:g}).")
        for sign, word, bound in ((1.0, ">", p.lower), (-1.0, "<", p.upper)):
            if bound is not None and np.isfinite(bound):
                bounds.append((index, sign, bound))
                texts.append(f"({table.describe(index)}) {word} {bound:g}")
    return linear, Restrictions(table.formulas, constraints, len(nonlinear), tuple(bounds), tuple(texts))
