"""The RAM equations of one block, solved for the moments of all its variables."""

from collections.abc import Collection, Sequence
from itertools import chain

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import general_inverse, outer, submatrix, times_vector, transposed
from semsyntax.compiler.jacobian import RankTwoJacobian
from semsyntax.sample.layout import Layout
from semsyntax.spec.ram import Cell, Ram


def _columns(cells: Sequence[Cell]) -> Array:
    return np.fromiter(chain.from_iterable(cells), np.intp, 3 * len(cells)).reshape(-1, 3).T


class PathModel:
    """Index arrays for one RAM. Its cells are the `varying` rows: paths, then covariances, then intercepts."""

    def __init__(self, ram: Ram, varying: Collection[int], omitted: Collection[int] = ()) -> None:
        self.size = len(ram.variables)
        self.p = ram.p
        kinds = [ram.paths, ram.covariances, ram.intercepts]
        if omitted:
            kinds = [tuple(cell for cell in cells if cell.row not in omitted) for cells in kinds]
        self.paths, self.covariances, self.intercepts = map(_columns, kinds)
        # Only variables with an outgoing arrow have a column in A.
        self.sources = np.array(sorted({cell.j for cell in ram.paths}), dtype=np.intp)
        self.source_column = self.sources.searchsorted(self.paths[2])
        self.chained = not set(self.sources.tolist()).isdisjoint(cell.i for cell in ram.paths)

        free = [[cell for cell in cells if cell.row in varying] for cells in kinds]
        self.rows, self.i, self.j = _columns([*free[0], *free[1], *free[2]])
        self.a = slice(0, len(free[0]))
        self.s = slice(self.a.stop, self.a.stop + len(free[1]))
        self.m = slice(self.s.stop, len(self.rows))
        # The basis of Δ is [F·B, F·Ω[:, sources], 0].
        self.v = self.j.copy()
        self.v[self.a] = self.size + self.sources.searchsorted(self.j[self.a])
        self.v[self.m] = self.size + len(self.sources)
        self.half = np.where(self.i == self.v, 0.5, 1.0)
        self.identity = np.eye(self.size)


class PathState:
    """B = (I − A)⁻¹, the covariances Ω = B·S·Bᵀ and the means B·M of all variables, at given values."""

    def __init__(self, model: PathModel, values: Array) -> None:
        self.model = model
        self.values = values
        batch = values.shape[:-1]
        size = model.size
        sources = model.sources
        rows, i, _ = model.paths
        effects = np.zeros((*batch, size, len(sources)))
        effects[..., i, model.source_column] = values.take(rows, -1)
        if model.chained:
            effects = effects @ general_inverse(np.eye(len(sources)) - effects.take(sources, -2))
        self.effects = effects
        """The columns of B − I that belong to the sources."""
        rows, i, j = model.covariances
        self.residual_cov = s = np.zeros((*batch, size, size))
        s[..., i, j] = s[..., j, i] = values.take(rows, -1)
        half_way = s + effects @ s.take(sources, -2)
        self.cov = half_way + half_way.take(sources, -1) @ transposed(effects)

    @lazy
    def total(self) -> Array:
        """B."""
        total = np.empty(self.cov.shape)
        total[...] = self.model.identity
        total[..., self.model.sources] += self.effects
        return total

    @lazy
    def mean(self) -> Array:
        rows, i, _ = self.model.intercepts
        intercepts = np.zeros(self.cov.shape[:-1])
        if not len(rows):
            return intercepts
        intercepts[..., i] = self.values.take(rows, -1)
        return intercepts + times_vector(self.effects, intercepts.take(self.model.sources, -1))

    def jacobian(self, layout: Layout) -> RankTwoJacobian:
        """Δ for the first `layout.p` variables.

        For A[i, j], u = B[:, i], v = Ω[:, j] and dμ = u·mean[j]; for S[i, j], u = B[:, i] and v = B[:, j].
        """
        model = self.model
        p = layout.p
        batch = self.cov.shape[:-2]
        parts = [
            self.total[..., :p, :],
            self.cov[..., :p, :].take(model.sources, -1),
            np.zeros((*batch, p, 1)),
        ]
        shift = np.zeros((*batch, len(model.rows)))
        if layout.means:
            shift[..., model.a] = self.mean.take(model.j[model.a], -1)
            shift[..., model.m] = 1.0
        return RankTwoJacobian(layout, np.concatenate(parts, -1), model.i, model.v, model.half, shift)

    def curvature(self, layout: Layout, gradient: Array) -> Array:
        """Σₖ gₖ·∂²σₖ/∂θ∂θᵀ: what the model's own curvature adds to the Hessian of a function with gradient g.

        With g split into r (means) and R (covariances), E = F·B, G = EᵀRE, t = Eᵀr and K = EᵀR·F·Ω + t·meanᵀ:
        A[i,j] with A[k,l] gives B[l,i]·K[k,j] + B[j,k]·K[i,l] + G[i,k]·Ω[j,l]; with S[k,l] it gives
        G[i,k]·B[j,l] + G[i,l]·B[j,k], halved for k = l; and with M[k] it gives t[i]·B[j,k].
        """
        model = self.model
        p = layout.p
        a = model.a
        s = model.s
        m = model.m
        by_mean, by_cov = layout.split_gradient(gradient)
        i = model.i[a]
        j = model.j[a]
        reach = transposed(self.total[..., :p, :].take(i, -1))
        weighted = reach @ by_cov
        g_rows = weighted @ self.total[..., :p, :]
        b_rows = self.total.take(j, -2)
        k = weighted @ self.cov[..., :p, :].take(j, -1)
        g_first = g_rows.take(model.i, -1)
        b_first = b_rows.take(model.i, -1)

        hessian = np.zeros((*gradient.shape[:-1], len(model.rows), len(model.rows)))
        if layout.means:
            t = times_vector(reach, by_mean)
            k += outer(t, self.mean.take(j, -1))
            hessian[..., a, m] = t[..., None] * b_first[..., m]
        mixed = g_first[..., s] * b_rows.take(model.j[s], -1) + g_rows.take(model.j[s], -1) * b_first[..., s]
        hessian[..., a, s] = mixed * model.half[s]
        hessian[..., a, a] = b_first[..., a] * k + 0.5 * g_first[..., a] * submatrix(self.cov, j, j)
        return hessian + transposed(hessian)
