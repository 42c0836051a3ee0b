"""A model whose θ holds the parameters of a well-conditioned recoding. It reports them as they were written."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import times_vector
from semsyntax.data.sample import GroupSample
from semsyntax.spec.compiler.blocks import CompiledBlock, ContinuousBlock, Implied
from semsyntax.spec.compiler.model import Model, compile_block
from semsyntax.spec.compiler.parametrization import CellMap, Parametrization
from semsyntax.spec.compiler.paths import Jacobian, PathModel, PathState
from semsyntax.spec.compiler.recoding import (
    Recoding,
    RowMap,
    factor_recodings,
    has_far_mean,
    predictor_recodings,
    row_map,
)
from semsyntax.spec.ram import Ram

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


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
    forward: "csr_matrix"
    """From the θ of `plain` to this one."""

    def nearest(self, values: Array) -> Array:
        return self.forward @ self.plain.nearest(values)

    def entries(self, values: Array) -> Array:
        return (self.forward @ self.plain.entries(values).T).T


def with_axes(model: Model, axes: Array) -> Model:
    """The same model, with a θ whose entries move the old θ along the columns of `axes`."""
    from scipy.sparse import csr_matrix

    plain = model.parametrization
    free = np.union1d(plain.direct, plain.dependent)
    index = np.full(len(plain.index), -1)
    forward = csr_matrix(np.linalg.inv(axes))
    dependence = plain.jacobian(free) @ axes
    parametrization = _RecodedParametrization(plain.constants, index, plain.size, free, dependence, plain, forward)
    return _with_parametrization(model, parametrization)


def without_axes(model: Model) -> Model:
    """The reverse of `with_axes`."""
    parametrization = model.parametrization
    if not isinstance(parametrization, _RecodedParametrization):
        return model
    return _with_parametrization(model, parametrization.plain)


def _with_parametrization(model: Model, parametrization: Parametrization) -> Model:
    maps = tuple(parametrization.cell_map(block.rows) for block in model.blocks)
    return replace(model, parametrization=parametrization, maps=maps)


@dataclass(frozen=True, eq=False)
class RecodedModel(Model):
    inner: Parametrization
    """From θ to the recoded parameters, less their constants."""
    recodings: tuple[Recoding, ...]
    rows: RowMap
    twins: tuple[CompiledBlock, ...]

    @lazy
    def row_maps(self) -> tuple[CellMap, ...]:
        return tuple(self.parametrization.cell_map(block.rows) for block in self.blocks)

    def evaluate(self, theta: Array, constants: Array) -> tuple[Array, list[Implied]]:
        values = self.parametrization.values(theta, constants)
        # The user's values have lost digits, so the recoded ones come straight from θ.
        recoded = self.rows(constants) + self.inner.values(theta, self.inner.constants)
        implied: list[Implied] = []
        for twin, recoding, block in zip(self.twins, self.recodings, self.blocks, strict=True):
            moments = twin.implied(recoded)
            if isinstance(twin, ContinuousBlock):
                moments = RecodedImplied(moments, recoding, block.paths, values)
            else:
                # Only its factors are recoded, which leaves its moments and its derived parameters as they are.
                values[..., block.derived_rows] = recoded[..., block.derived_rows]
                moments.paths = _users_state(block.paths, values, recoding, moments.steady_paths)
            implied.append(moments)
        return values, implied


def well_conditioned(model: Model, samples: Sequence[GroupSample]) -> Model:
    """The same model, with each recoding that it needs and that leaves its fixed values and equalities intact.

    Where a mean remains far from zero, the model is told which intercepts to profile.
    """
    if isinstance(model, RecodedModel) or model.absorbers is not None:
        return model
    rams = [block.ram for block in model.blocks]
    of_factors = [factor_recodings(model.table, ram) for ram in rams]
    wanted = [dict(by_key) for by_key in of_factors]
    for by_key, block, sample in zip(wanted, model.blocks, samples, strict=True):
        if isinstance(block, ContinuousBlock):
            by_key.update(predictor_recodings(model.table, block.ram, sample))
    is_far = model.table.switches.meanstructure and any(map(has_far_mean, samples))
    if not any(wanted) and not is_far:
        return model

    untouched = [Recoding.none(len(ram.variables)) for ram in rams]
    chosen = untouched
    for key in dict.fromkeys(key for by_key in wanted for key in by_key):
        is_of_factors = any(key in by_key for by_key in of_factors)
        for recodings in _versions(key, wanted, rams, untouched):
            change = _Change(model, recodings)
            if change.is_exact or (is_of_factors and change.is_usable):
                chosen = [old.joined(new) for old, new in zip(chosen, recodings, strict=True)]
                is_far = is_far or not change.is_exact
                break
        else:
            is_far = is_far or any(by_key[key].shift.any() for by_key in wanted if key in by_key)
    if is_far:
        model = replace(model, absorbers=_profiled_intercepts(model, chosen))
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
    change.by_theta.resize(change.moved.shape)
    change.rows.offset[list(offsets)] += list(offsets.values())
    return change.recoded_model()


def _versions(
    key: object, wanted: list[dict[object, Recoding]], rams: list[Ram], untouched: list[Recoding]
) -> list[list[Recoding]]:
    """A recoding for each group; and then one for all, as equalities across the groups may demand."""
    separate = [by_key.get(key, none) for by_key, none in zip(wanted, untouched, strict=True)]
    if len(rams) == 1 or any(ram.variables != rams[0].variables for ram in rams):
        return [separate]
    first = next(by_key[key] for by_key in wanted if key in by_key)
    return [separate, [first] * len(rams)]


def _profiled_intercepts(model: Model, recodings: list[Recoding]) -> Array:
    """The entries of θ that are thresholds or intercepts, but for those of recoded factors."""
    rows = []
    for block, recoding in zip(model.blocks, recodings, strict=True):
        is_mixed = np.count_nonzero(recoding.matrix, axis=0) + np.count_nonzero(recoding.matrix, axis=1) > 2
        cells = (*block.ram.intercepts, *block.ram.thresholds)
        rows += [row for row, i, _ in cells if i < block.ram.p or not is_mixed[i]]
    entries = np.unique(model.parametrization.index[rows])
    return entries[entries >= 0]


class _Change:
    """What recodings do to θ. With J taking θ to the parameters and R recoding them, it becomes G·θ: R·J = J·G."""

    def __init__(self, model: Model, recodings: list[Recoding]) -> None:
        self.model = model
        self.plain = model.parametrization
        self.recodings = recodings
        self.by_theta = self.plain.sparse_jacobian()
        self.rows = self._row_map(recodings)
        self.moved = (self.rows.slopes @ self.by_theta).tocsr()
        self.forward = self.moved[self.plain.representative]
        reverse = self._row_map([recoding.reversed() for recoding in recodings])
        self.backward = (reverse.slopes @ self.by_theta).tocsr()[self.plain.representative]

    def _row_map(self, recodings: list[Recoding]) -> RowMap:
        table = self.model.table
        rams = [block.ram for block in self.model.blocks]
        return row_map(rams, recodings, len(table.parameters), table.switches.meanstructure)

    @lazy
    def unmatched(self) -> Array:
        """The recoded parameters for which R·J = J·G fails: they lose a fixed value or an equality."""
        rebuilt = (self.by_theta @ self.forward).tocsr()
        rebuilt.resize(self.moved.shape)
        excess = abs(self.moved - rebuilt) - 1e-12 * abs(self.moved)
        return np.unique((excess > 0).nonzero()[0])

    @property
    def is_exact(self) -> bool:
        return not len(self.unmatched)

    @property
    def is_usable(self) -> bool:
        """Intercepts may be unmatched, as is a growth factor's if fixed at zero. They then depend on θ."""
        from scipy.sparse import identity

        parameters = self.model.table.parameters
        if not all(row < len(parameters) and parameters[row].is_intercept for row in self.unmatched.tolist()):
            return False
        error = abs(self.forward @ self.backward - identity(self.plain.size))
        return not ((error - 1e-9 * (abs(self.forward) @ abs(self.backward))).data > 0).any()

    def recoded_model(self) -> RecodedModel:
        model = self.model
        inner = self._inner()
        twins = []
        for index, (ram, block) in enumerate(zip(self.rows.rams, model.blocks, strict=True)):
            twins.append(compile_block(ram, {*block.rows.tolist(), *self.unmatched.tolist()}, model.table, index))
        maps = tuple(inner.cell_map(twin.rows) for twin in twins)
        shared = (model.table, model.blocks, maps, self._outer(), model.restrictions)
        return RecodedModel(*shared, inner, tuple(self.recodings), self.rows, tuple(twins), absorbers=model.absorbers)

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

    def _outer(self) -> Parametrization:
        """From the new θ to the user's parameters."""
        plain = self.plain
        is_mixed = np.asarray((self.backward != 0).sum(1)).ravel() > 1
        mixed_rows = plain.direct[is_mixed[plain.index[plain.direct]]]
        dependent = np.union1d(plain.dependent, mixed_rows)
        index = plain.index.copy()
        index[mixed_rows] = -1
        dependence = (self.by_theta[dependent] @ self.backward).toarray()
        return _RecodedParametrization(plain.constants, index, plain.size, dependent, dependence, plain, self.forward)
