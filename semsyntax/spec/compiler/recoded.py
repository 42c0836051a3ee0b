"""A model whose θ holds the parameters of a well-conditioned recoding. It reports them as they were written."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import times_vector
from semsyntax.data.sample import GroupSample
from semsyntax.spec.compiler.blocks import CompiledBlock, ContinuousBlock, Implied
from semsyntax.spec.compiler.model import Model, compile_block
from semsyntax.spec.compiler.parametrization import CellMap, Parametrization
from semsyntax.spec.compiler.paths import Jacobian, PathModel, PathState
from semsyntax.spec.compiler.recoding import Recoding, factor_recodings, has_large_mean, predictor_recodings
from semsyntax.spec.ram import Cell, Ram

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_MATRICES = ("paths", "covariances", "intercepts")
_Place = tuple[str, int, int]
"""One of those fields of `Ram`, and a cell's row and column."""


class RecodedImplied(Implied):
    """The moments of the user's variables, computed from the recoded ones. Δ is for the recoded cells."""

    def __init__(self, inner: Implied, recoding: Recoding, user_paths: PathModel, values: Array) -> None:
        p = inner.layout.p
        self.layout = inner.layout
        self.inner = inner
        self._recoding = recoding
        self._user_paths = user_paths
        self._values = values
        self._matrix = recoding.matrix[:p, :p]
        self.cov = self._matrix @ inner.cov @ self._matrix.T

    @lazy
    def paths(self) -> PathState:  # type: ignore[override]
        return _users_state(self._user_paths, self._values, self._recoding, self.inner.paths)

    @property
    def steady_paths(self) -> PathState:
        return self.inner.paths

    @lazy
    def mean(self) -> Array:
        return times_vector(self._matrix, self.inner.mean) + self._recoding.shift[: self.layout.p]

    @lazy
    def jacobian(self) -> Jacobian:
        inner = self.inner.paths.jacobian(self.layout)
        return replace(inner, basis=self._matrix @ inner.basis)

    def curvature(self, gradient: Array) -> Array:
        by_mean, by_cov = self.layout.split_gradient(gradient)
        by_inner_mean = by_mean @ self._matrix if self.layout.means else None
        return self.inner.curvature(self.layout.gradient(by_inner_mean, self._matrix.T @ by_cov @ self._matrix))


def _users_state(user_paths: PathModel, values: Array, recoding: Recoding, recoded: PathState) -> PathState:
    state = PathState(user_paths, values)
    state.cov = recoding.matrix @ recoded.cov @ recoding.matrix.T
    return state


@dataclass(frozen=True, eq=False)
class _RecodedParametrization(Parametrization):
    plain: Parametrization
    forward: "Array | csr_matrix"
    """From the θ of `plain` to this one."""

    def nearest(self, values: Array) -> Array:
        return self.forward @ self.plain.nearest(values)

    def entries(self, values: Array) -> Array:
        return (self.forward @ self.plain.entries(values).T).T


def _transformed(
    plain: Parametrization, mixed: Array, forward: "Array | csr_matrix", backward: "Array | csr_matrix"
) -> Parametrization:
    """For θ = forward·(the θ of `plain`), whose inverse is `backward`. The `mixed` parameters are no longer entries."""
    index = plain.index.copy()
    index[mixed] = -1
    dependent = np.union1d(plain.dependent, mixed)
    dependence = plain.jacobian(dependent) @ backward
    return _RecodedParametrization(plain.constants, index, plain.size, dependent, dependence, plain, forward)


def with_axes(model: Model, axes: Array) -> Model:
    """The same model, with a θ whose entries move the old θ along the columns of `axes`."""
    plain = model.parametrization
    return replace(model, parametrization=_transformed(plain, plain.direct, np.linalg.inv(axes), axes))


def without_axes(model: Model) -> Model:
    """The reverse of `with_axes`."""
    if not isinstance(model.parametrization, _RecodedParametrization):
        return model
    return replace(model, parametrization=model.parametrization.plain)


@dataclass(frozen=True, eq=False)
class RecodedModel(Model):
    inner: Parametrization
    """From θ to the recoded parameters, less their constants."""
    recodings: tuple[Recoding, ...]
    parameter_map: "_ParameterMap"
    twins: tuple[CompiledBlock, ...]
    """The blocks of the recoded variables."""

    @lazy
    def maps(self) -> tuple[CellMap, ...]:
        return tuple(self.inner.cell_map(twin.rows) for twin in self.twins)

    def evaluate(self, theta: Array, constants: Array) -> tuple[Array, list[Implied]]:
        values = self.parametrization.values(theta, constants)
        # The user's values have lost digits, so the recoded ones come straight from θ.
        recoded = self.parameter_map(constants) + self.inner.values(theta, self.inner.constants)
        implied: list[Implied] = []
        for twin, recoding, block in zip(self.twins, self.recodings, self.blocks, strict=True):
            moments = twin.implied(recoded)
            if isinstance(twin, ContinuousBlock):
                moments = RecodedImplied(moments, recoding, block.paths, values)
            else:
                # Only its factors are recoded, which leaves its moments and its derived parameters as they are.
                values[..., block.derived_indices] = recoded[..., block.derived_indices]
                moments.paths = _users_state(block.paths, values, recoding, moments.steady_paths)
            implied.append(moments)
        return values, implied


def well_conditioned(model: Model, samples: Sequence[GroupSample]) -> Model:
    """The same model, with each recoding that it needs and that leaves its fixed values and equalities intact.

    Where a mean remains far from zero, the model is told which intercepts to profile.
    """
    if isinstance(model, RecodedModel) or model.profiled_intercepts is not None:
        return model
    rams = [block.ram for block in model.blocks]
    of_factors = [factor_recodings(model.table, ram) for ram in rams]
    wanted = [dict(by_key) for by_key in of_factors]
    for by_key, block, sample in zip(wanted, model.blocks, samples, strict=True):
        if isinstance(block, ContinuousBlock):
            by_key.update(predictor_recodings(model.table, block.ram, sample))
    is_far = model.table.switches.meanstructure and any(map(has_large_mean, samples))
    if not any(wanted) and not is_far:
        return model

    untouched = [Recoding.none(len(ram.variables)) for ram in rams]
    chosen = untouched
    for key in dict.fromkeys(key for by_key in wanted for key in by_key):
        is_of_factors = any(key in by_key for by_key in of_factors)
        needed = [by_key[key] for by_key in wanted if key in by_key]
        # A recoding for each group is tried first; and then one for all, as equalities across the groups may demand.
        versions = [[by_key.get(key, none) for by_key, none in zip(wanted, untouched, strict=True)]]
        if len(rams) > 1 and all(ram.variables == rams[0].variables for ram in rams):
            versions.append(needed[:1] * len(rams))
        for recodings in versions:
            change = _Change(model, recodings)
            if change.is_exact or (is_of_factors and change.is_usable):
                chosen = [old.joined(new) for old, new in zip(chosen, recodings, strict=True)]
                is_far = is_far or not change.is_exact
                break
        else:
            is_far = is_far or any(recoding.shift.any() for recoding in needed)
    if is_far:
        model = replace(model, profiled_intercepts=_profiled_intercepts(model, chosen))
    if chosen is untouched:
        return model
    change = _Change(model, chosen)
    return change.recoded_model() if change.is_usable else model


def fully_recoded(model: Model, recodings: list[Recoding], offsets: dict[int, float]) -> RecodedModel:
    """The same model, recoded even where that loses fixed values or equalities, which then follow the free parameters.

    `offsets` are added to the recoded values of some parameters.
    """
    from scipy.sparse import csr_matrix

    change = _Change(model, recodings)
    change.backward = csr_matrix(np.linalg.inv(change.forward.toarray()))
    change.parameter_map.offset[list(offsets)] += list(offsets.values())
    return change.recoded_model()


def _profiled_intercepts(model: Model, recodings: list[Recoding]) -> Array:
    """The entries of θ that are thresholds or intercepts, but for those of recoded factors."""
    indices = []
    for block, recoding in zip(model.blocks, recodings, strict=True):
        is_mixed = np.count_nonzero(recoding.matrix, axis=0) + np.count_nonzero(recoding.matrix, axis=1) > 2
        cells = (*block.ram.intercepts, *block.ram.thresholds)
        indices += [index for index, i, _ in cells if i < block.ram.p or not is_mixed[i]]
    entries = np.unique(model.parametrization.index[indices])
    return entries[entries >= 0]


class _ParameterMap:
    """The recoded value of every parameter: slopes·values + offset. Cells that the table lacks come last.

    With v = C·w + c, the RAM equations of w have A′ = C⁻¹·A·C, S′ = C⁻¹·S·C⁻ᵀ and M′ = C⁻¹·(M + A·c − c).
    """

    def __init__(self, model: Model, recodings: list[Recoding]) -> None:
        from scipy.sparse import coo_matrix

        count = total = len(model.table.parameters)
        self.rams: list[Ram] = []
        # The slopes of each new parameter on the old ones.
        slopes_of: dict[int, dict[int | None, float]] = {index: {index: 1.0} for index in range(count)}
        for block, recoding in zip(model.blocks, recodings, strict=True):
            cells: dict[str, Any] = {matrix: getattr(block.ram, matrix) for matrix in _MATRICES}
            index_of = {_place(matrix, i, j): index for matrix in _MATRICES for index, i, j in cells[matrix]}
            for place, slopes in _new_cells(block.ram, recoding, model.table.switches.meanstructure).items():
                if place not in index_of:
                    index_of[place] = total
                    cells[place[0]] += (Cell(total, *place[1:]),)
                    total += 1
                slopes_of[index_of[place]] = slopes
            self.rams.append(replace(block.ram, **cells))
        self.offset = np.array([slopes.pop(None, 0.0) for slopes in slopes_of.values()])
        entries = ((new, old, slope) for new, slopes in slopes_of.items() for old, slope in slopes.items())
        rows, columns, values = zip(*entries, strict=True)
        self.slopes = coo_matrix((values, (rows, columns)), shape=(total, count)).tocsr()

    def __call__(self, values: Array) -> Array:
        return (self.slopes @ values.T).T + self.offset


def _place(matrix: str, i: int, j: int) -> _Place:
    return (matrix, j, i) if matrix == "covariances" and j < i else (matrix, i, j)


def _new_cells(ram: Ram, recoding: Recoding, means: bool) -> dict[_Place, dict[int | None, float]]:
    """For each new cell, its slope on each old parameter, and under None its constant."""
    terms: dict[_Place, dict[int | None, float]] = defaultdict(lambda: defaultdict(float))
    columns_of_inverse = list(map(_nonzero, recoding.inverse.T))
    rows_of_matrix = list(map(_nonzero, recoding.matrix))
    for index, i, j in ram.paths:
        for a, left in columns_of_inverse[i]:
            for b, right in rows_of_matrix[j]:
                terms["paths", a, b][index] += left * right
            if means and recoding.shift[j]:
                terms["intercepts", a, a][index] += left * recoding.shift[j]
    for index, i, j in ram.covariances:
        for first, second in {(i, j), (j, i)}:
            for (a, left), (b, right) in product(columns_of_inverse[first], columns_of_inverse[second]):
                if a <= b:
                    terms["covariances", a, b][index] += left * right
    for index, i, _ in ram.intercepts:
        for a, left in columns_of_inverse[i]:
            terms["intercepts", a, a][index] += left
    for a, constant in _nonzero(-recoding.inverse @ recoding.shift * means):
        terms["intercepts", a, a][None] = constant
    return terms


def _nonzero(vector: Array) -> list[tuple[int, float]]:
    return [(place, vector[place]) for place in np.flatnonzero(vector).tolist()]


class _Change:
    """What recodings do to θ. With J taking θ to the parameters and R recoding them, it becomes G·θ: R·J = J·G."""

    def __init__(self, model: Model, recodings: list[Recoding]) -> None:
        self.model = model
        self.plain = model.parametrization
        self.recodings = recodings
        self.parameter_map = _ParameterMap(model, recodings)
        reverse = _ParameterMap(model, [recoding.reversed() for recoding in recodings])
        self.by_theta = self.plain.sparse_jacobian()
        self.moved = self.parameter_map.slopes @ self.by_theta
        self.forward = self.moved[self.plain.representative]
        self.backward = reverse.slopes[self.plain.representative] @ self.by_theta
        self.by_theta.resize(self.moved.shape)
        excess = abs(self.moved - self.by_theta @ self.forward) - 1e-12 * abs(self.moved)
        self.unmatched = np.unique((excess > 0).nonzero()[0])
        """The recoded parameters for which R·J = J·G fails: they lose a fixed value or an equality."""
        self.is_exact = not len(self.unmatched)

    @property
    def is_usable(self) -> bool:
        """Intercepts may be unmatched, as is a growth factor's if fixed at zero. They then depend on θ."""
        from scipy.sparse import identity

        parameters = self.model.table.parameters
        if not all(index < len(parameters) and parameters[index].is_intercept for index in self.unmatched.tolist()):
            return False
        error = abs(self.forward @ self.backward - identity(self.plain.size))
        return not ((error - 1e-9 * (abs(self.forward) @ abs(self.backward))).data > 0).any()

    def recoded_model(self) -> RecodedModel:
        model = self.model
        plain = self.plain
        twins = []
        for index, (ram, block) in enumerate(zip(self.parameter_map.rams, model.blocks, strict=True)):
            twins.append(compile_block(ram, {*block.rows.tolist(), *self.unmatched.tolist()}, model.table, index))
        is_mixed = (self.backward != 0).getnnz(axis=1) > 1
        mixed = plain.direct[is_mixed[plain.index[plain.direct]]]
        return RecodedModel(
            model.table,
            model.blocks,
            _transformed(plain, mixed, self.forward, self.backward),
            model.restrictions,
            self._inner(),
            tuple(self.recodings),
            self.parameter_map,
            tuple(twins),
            profiled_intercepts=model.profiled_intercepts,
        )

    def _inner(self) -> Parametrization:
        plain = self.plain
        total = self.moved.shape[0]
        index = np.full(total, -1)
        index[: len(plain.index)] = plain.index
        index[self.unmatched] = -1
        dependent = np.union1d(plain.dependent, self.unmatched)
        dependence = self.by_theta[dependent].toarray()
        dependence[dependent.searchsorted(self.unmatched)] = (self.moved[self.unmatched] @ self.backward).toarray()
        return Parametrization(np.zeros(total), index, plain.size, dependent, dependence)
