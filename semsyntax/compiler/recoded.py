"""A model whose θ holds the parameters of its well-conditioned recoding. Its rows remain the user's own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_matrix

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import times_vector
from semsyntax.compiler.continuous import ContinuousBlock, Implied
from semsyntax.compiler.jacobian import Jacobian
from semsyntax.compiler.model import Model
from semsyntax.compiler.origins import wanted_recodings
from semsyntax.compiler.parametrization import CellMap, Parametrization
from semsyntax.compiler.paths import PathModel, PathState
from semsyntax.compiler.recoding import Recoding, RowMap, row_map
from semsyntax.sample.group import GroupSample
from semsyntax.spec.ram import Ram


class RecodedImplied(Implied):
    """The moments of the user's variables, computed from the recoded ones. Δ is for the recoded cells."""

    def __init__(self, inner: Implied, recoding: Recoding, own: PathModel, values: Array) -> None:
        p = inner.layout.p
        self.layout = inner.layout
        self.inner = inner
        self._recoding = recoding
        self._own = own
        self._values = values
        self._matrix = recoding.matrix[:p, :p]
        self.cov = self._matrix @ inner.cov @ self._matrix.T

    @lazy
    def paths(self) -> PathState:  # type: ignore[override]
        state = PathState(self._own, self._values)
        state.cov = self._recoding.matrix @ self.inner.paths.cov @ self._recoding.matrix.T
        return state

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


@dataclass(frozen=True, eq=False)
class _RecodedParametrization(Parametrization):
    plain: Parametrization
    forward: csr_matrix
    """From the θ of `plain` to this one."""

    def nearest(self, values: Array) -> Array:
        return self.forward @ self.plain.nearest(values)

    def entries(self, values: Array) -> Array:
        return (self.forward @ self.plain.entries(values).T).T


@dataclass(frozen=True, eq=False)
class RecodedModel(Model):
    plain: Parametrization
    recodings: tuple[Recoding, ...]
    rows: RowMap
    twins: tuple[ContinuousBlock, ...]

    @lazy
    def row_maps(self) -> tuple[CellMap, ...]:
        return tuple(self.parametrization.cell_map(block.rows) for block in self.blocks)

    def evaluate(self, theta: Array, constants: Array) -> tuple[Array, list[Implied]]:
        values = self.parametrization.values(theta, constants)
        # The user's values have lost digits, so the recoded ones come straight from θ.
        fixed_part = self.rows(constants)
        recoded = np.broadcast_to(fixed_part, (*theta.shape[:-1], fixed_part.shape[-1])).copy()
        recoded[..., : values.shape[-1]] += self.plain.values(theta, np.zeros(values.shape[-1]))
        parts = zip(self.twins, self.recodings, self.blocks, strict=True)
        return values, [RecodedImplied(twin.implied(recoded), how, own.paths, values) for twin, how, own in parts]


def well_conditioned(model: Model, samples: Sequence[GroupSample]) -> Model:
    """The same model, with each recoding that it needs and that leaves its fixed values and equalities intact."""
    if isinstance(model, RecodedModel) or not all(isinstance(block, ContinuousBlock) for block in model.blocks):
        return model
    rams = [block.ram for block in model.blocks]
    wanted = [wanted_recodings(model.table, ram, sample) for ram, sample in zip(rams, samples, strict=True)]
    if not any(wanted):
        return model
    untouched = [Recoding.none(len(ram.variables)) for ram in rams]
    chosen = untouched
    for key in dict.fromkeys(key for own in wanted for key in own):
        for recodings in _versions(key, wanted, rams, untouched):
            if _theta_map(model, _rows(model, recodings)) is not None:
                chosen = [old.joined(new) for old, new in zip(chosen, recodings, strict=True)]
                break
    return model if chosen is untouched else _recoded(model, chosen)


def _versions(
    key: object, wanted: list[dict[object, Recoding]], rams: list[Ram], untouched: list[Recoding]
) -> list[list[Recoding]]:
    """Each group's own recoding; and one for all, as equalities across the groups may demand."""
    own = [found.get(key, none) for found, none in zip(wanted, untouched, strict=True)]
    if len(rams) == 1 or any(ram.variables != rams[0].variables for ram in rams):
        return [own]
    first = next(found[key] for found in wanted if key in found)
    return [own, [first] * len(rams)]


def _rows(model: Model, recodings: list[Recoding]) -> RowMap:
    rams = [block.ram for block in model.blocks]
    return row_map(rams, recodings, len(model.table.parameters), model.table.switches.meanstructure)


def _theta_map(model: Model, rows: RowMap) -> csr_matrix | None:
    """G with R·J = J·G, where J takes θ to the rows and R recodes them; None if the recoding breaks a constraint."""
    by_theta = model.parametrization.sparse_jacobian()
    moved = (rows.slopes @ by_theta).tocsr()
    theta_map = moved[model.parametrization.representative]
    rebuilt = (by_theta @ theta_map).tocsr()
    rebuilt.resize(moved.shape)
    excess = abs(moved - rebuilt) - 1e-12 * abs(moved)
    return None if (excess.data > 0).any() else theta_map


def _recoded(model: Model, recodings: list[Recoding]) -> Model:
    plain = model.parametrization
    rows = _rows(model, recodings)
    forward = _theta_map(model, rows)
    backward = _theta_map(model, _rows(model, [recoding.reversed() for recoding in recodings]))
    if forward is None or backward is None:
        return model
    is_mixed = np.asarray((backward != 0).sum(1)).ravel() > 1
    mixed_rows = plain.direct[is_mixed[plain.index[plain.direct]]]
    dependent = np.union1d(plain.dependent, mixed_rows)
    index = plain.index.copy()
    index[mixed_rows] = -1
    dependence = (plain.sparse_jacobian()[dependent] @ backward).toarray()
    parametrization = _RecodedParametrization(plain.constants, index, plain.size, dependent, dependence, plain, forward)
    pairs = zip(rows.rams, model.blocks, strict=True)
    twins = tuple(ContinuousBlock(ram, set(block.rows.tolist()), block.layout.means) for ram, block in pairs)
    shared = (model.table, model.blocks, model.maps, parametrization, model.restrictions)
    return RecodedModel(*shared, plain, tuple(recodings), rows, twins)
