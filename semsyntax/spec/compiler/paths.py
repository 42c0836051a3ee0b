"""The RAM equations of one block, solved for the moments of all its variables and their Jacobian Δ."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import require_memory
from semsyntax.common.linalg import general_inverse, outer, submatrix, times_vector, transposed
from semsyntax.data.layout import Layout, layout_of
from semsyntax.spec.ram import Cell, Ram

# Δ, the derivative of one group's moments with respect to its free cells.


@dataclass(frozen=True, eq=False)
class DenseJacobian:
    dense: Array

    def pull_back(self, gradient: Array) -> Array:
        """Δᵀ·g."""
        if self.dense.ndim > 2:
            return times_vector(transposed(self.dense), gradient)
        return gradient @ self.dense


@dataclass(frozen=True, eq=False)
class RankTwoJacobian:
    """Δ without its p(p + 1)/2 rows. For cell a, with uₐ and vₐ columns of `basis`:

    dΣ = halfₐ·(uₐ·vₐᵀ + vₐ·uₐᵀ) and dμ = shiftₐ·uₐ.
    """

    layout: Layout
    basis: Array
    u: Array
    v: Array
    half: Array
    shift: Array

    def sandwich(self, matrix: Array) -> Array:
        """Hᵀ·matrix·H, for the basis H."""
        return transposed(self.basis) @ matrix @ self.basis

    def traces(self, matrix: Array) -> Array:
        """½·tr(matrix·dΣ) = half·uᵀ·matrix·v, for each cell."""
        inner = self.sandwich(matrix)
        return inner[..., self.u, self.v] * self.half

    def products(self, matrix: Array) -> tuple[Array, Array, Array]:
        """uₐᵀ·P·u_b, vₐᵀ·P·v_b and vₐᵀ·P·u_b for all pairs of cells, with `half` taken into v."""
        inner = self.sandwich(matrix)
        by_u = inner.take(self.u, -1)
        by_v = inner.take(self.v, -1) * self.half
        uu = by_u.take(self.u, -2)
        vv = by_v.take(self.v, -2)
        vu = by_u.take(self.v, -2)
        vv *= self.half[:, None]
        vu *= self.half[:, None]
        return uu, vv, vu

    def pull_back(self, gradient: Array) -> Array:
        """Δᵀ·g = ½·tr(R·dΣ) + rᵀ·dμ, with g split into r (means) and R (covariances)."""
        by_mean, by_cov = self.layout.split_gradient(gradient)
        total = self.traces(by_cov)
        if self.layout.means:
            by_column = times_vector(transposed(self.basis), by_mean)
            total += by_column.take(self.u, -1) * self.shift
        return total

    def covariance_rows(self, first: Array, second: Array) -> Array:
        """The rows of Δ for the given pairs of variables: dΣ[i, j] = half·(uᵢ·vⱼ + vᵢ·uⱼ)."""
        require_memory(len(first), len(self.u), "The Jacobian Δ of this model", "ML, GLS and HK do not form it.")
        u = self.basis.take(self.u, -1)
        v = self.basis.take(self.v, -1) * self.half
        rows = u.take(first, -2) * v.take(second, -2)
        rows += v.take(first, -2) * u.take(second, -2)
        return rows

    @property
    def mean_rows(self) -> Array:
        """The rows of Δ for the means: dμ = shift·u."""
        u = self.basis.take(self.u, -1)
        return u * self.shift[..., None, :]

    @lazy
    def dense(self) -> Array:
        rows = self.covariance_rows(*self.layout.pairs)
        if not self.layout.means:
            return rows
        return np.concatenate([self.mean_rows, rows], -2)


Jacobian = DenseJacobian | RankTwoJacobian


# The RAM equations of one block, solved for the moments of all its variables.


def _columns(cells: Sequence[Cell]) -> Array:
    """Three arrays: the cells' rows in the table, their i and their j."""
    flat = np.fromiter(chain.from_iterable(cells), np.intp, 3 * len(cells))
    return flat.reshape(-1, 3).T


class PathModel:
    """Index arrays for one RAM. Its cells are the `varying` rows: paths, then covariances, then intercepts."""

    def __init__(self, ram: Ram, varying: Collection[int], omitted: Collection[int] = ()) -> None:
        self.size = len(ram.variables)
        self.p = ram.p
        kinds = [ram.paths, ram.covariances, ram.intercepts]
        if omitted:
            kinds = [tuple(cell for cell in cells if cell.parameter not in omitted) for cells in kinds]
        self.paths, self.covariances, self.intercepts = map(_columns, kinds)
        # Only variables with an outgoing arrow have a column in A.
        sources = {cell.j for cell in ram.paths}
        self.sources = np.array(sorted(sources), dtype=np.intp)
        self.source_column = self.sources.searchsorted(self.paths[2])
        # Unless an arrow points to a source, A² = 0 and B = I + A.
        self.chained = not sources.isdisjoint(cell.i for cell in ram.paths)

        paths, covariances, intercepts = ([cell for cell in cells if cell.parameter in varying] for cells in kinds)
        self.rows, self.i, self.j = _columns([*paths, *covariances, *intercepts])
        # The cells of A, of S and of M.
        self.a = slice(0, len(paths))
        self.s = slice(self.a.stop, self.a.stop + len(covariances))
        self.m = slice(self.s.stop, len(self.rows))
        # The basis of Δ is [F·B, F·Ω[:, sources], 0].
        self.v = self.j.copy()
        source_of_path = self.sources.searchsorted(self.j[self.a])
        self.v[self.a] = self.size + source_of_path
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
            # B − I = A·(I − A)⁻¹, for which only the sources' block is inverted.
            among_sources = effects.take(sources, -2)
            effects = effects @ general_inverse(np.eye(len(sources)) - among_sources)
        self.effects = effects
        """The columns of B − I that belong to the sources."""
        rows, i, j = model.covariances
        s = np.zeros((*batch, size, size))
        s[..., i, j] = s[..., j, i] = values.take(rows, -1)
        self.residual_cov = s
        b_s = s + effects @ s.take(sources, -2)
        self.cov = b_s + b_s.take(sources, -1) @ transposed(effects)

    @lazy
    def total(self) -> Array:
        """B."""
        total = np.empty(self.cov.shape)
        total[...] = self.model.identity
        total[..., self.model.sources] += self.effects
        return total

    @lazy
    def mean(self) -> Array:
        """B·M = M + (B − I)·M."""
        rows, i, _ = self.model.intercepts
        intercepts = np.zeros(self.cov.shape[:-1])
        if not len(rows):
            return intercepts
        intercepts[..., i] = self.values.take(rows, -1)
        of_sources = intercepts.take(self.model.sources, -1)
        return intercepts + times_vector(self.effects, of_sources)

    def jacobian(self, layout: Layout) -> RankTwoJacobian:
        """Δ for the first `layout.p` variables.

        For A[i, j], u = B[:, i], v = Ω[:, j] and dμ = u·mean[j]; for S[i, j], u = B[:, i] and v = B[:, j].
        """
        model = self.model
        p = layout.p
        batch = self.cov.shape[:-2]
        observed_b = self.total[..., :p, :]
        cov_with_sources = self.cov[..., :p, :].take(model.sources, -1)
        zeros = np.zeros((*batch, p, 1))
        basis = np.concatenate([observed_b, cov_with_sources, zeros], -1)
        shift = np.zeros((*batch, len(model.rows)))
        if layout.means:
            shift[..., model.a] = self.mean.take(model.j[model.a], -1)
            shift[..., model.m] = 1.0
        return RankTwoJacobian(layout, basis, model.i, model.v, model.half, shift)

    def variance_jacobian(self) -> Array:
        """The derivatives of every variable's total variance, diag Ω, by the cells."""
        size = self.model.size
        everyone = np.arange(size)
        return self.jacobian(layout_of(size, False)).covariance_rows(everyone, everyone)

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
        e = self.total[..., :p, :]
        observed_cov = self.cov[..., :p, :]

        # Each matrix below has one row for each path A[i, j]; a name such as g_ik stands for G[i, k].
        e_i = transposed(e.take(i, -1))
        weighted = e_i @ by_cov
        g_i = weighted @ e
        b_j = self.total.take(j, -2)
        k_il = weighted @ observed_cov.take(j, -1)
        g_ik = g_i.take(model.i, -1)
        b_jk = b_j.take(model.i, -1)

        cells = len(model.rows)
        one_side = np.zeros((*gradient.shape[:-1], cells, cells))
        if layout.means:
            t_i = times_vector(e_i, by_mean)
            k_il += outer(t_i, self.mean.take(j, -1))
            one_side[..., a, m] = t_i[..., None] * b_jk[..., m]

        b_jl = b_j.take(model.j[s], -1)
        g_il = g_i.take(model.j[s], -1)
        with_covariances = g_ik[..., s] * b_jl + g_il * b_jk[..., s]
        one_side[..., a, s] = with_covariances * model.half[s]

        cov_jl = submatrix(self.cov, j, j)
        one_side[..., a, a] = b_jk[..., a] * k_il + 0.5 * g_ik[..., a] * cov_jl
        return one_side + transposed(one_side)
