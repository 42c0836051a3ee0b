"""The triple (Δ, W, Γ) at the estimates, and what Bentler and Dudgeon (1996) derive from it."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from scipy.linalg import block_diag, null_space

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import require_memory
from semsyntax.common.linalg import cross_product, pseudo_inverse, row_lengths, square_root, unit_scale
from semsyntax.data.design import SurveyDesign
from semsyntax.data.gamma import CaseGamma, Gamma
from semsyntax.estimation.corrections.products import CaseProducts, Products, products_of
from semsyntax.estimation.estimators.discrepancy import MomentPoint
from semsyntax.estimation.estimators.weights import Weight
from semsyntax.spec.compiler.bordered import Bordered
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.compiler.paths import Jacobian


def require_eigenvalues(side: int) -> None:
    """Raise an error if the square matrix whose eigenvalues are those of UΓ would be too large."""
    remedy = "The scaled, adjusted and shifted tests need no eigenvalues."
    require_memory(side, side, "Finding the eigenvalues of UΓ", remedy)


def restricted_inverse(matrix: Array, fixed: Array, bordered: Bordered | None = None) -> tuple[Array, Array]:
    """Z·(Zᵀ·matrix·Z)⁻·Zᵀ, where Z spans the directions with fixed·Z = 0; and the null space that is left."""
    axes = None if bordered is None else bordered.steady_axes(matrix)
    if axes is not None:
        basis = axes @ _free_directions(fixed @ axes) if len(fixed) else axes
    elif len(fixed):
        scale = unit_scale(matrix)
        basis = _free_directions(fixed * scale) * scale[:, None]
    else:
        regular = None if bordered is None else bordered.regular_inverse(matrix)
        no_null_space = np.empty((len(matrix), 0))
        return pseudo_inverse(matrix) if regular is None else (regular, no_null_space)
    inner, null = pseudo_inverse(basis.T @ matrix @ basis, scaled=True)
    return basis @ inner @ basis.T, basis @ null


def _free_directions(fixed: Array) -> Array:
    rows = np.nan_to_num(fixed)
    return null_space(rows / row_lengths(rows), rcond=1e-9)


def joint_scores(
    design: SurveyDesign, model: Model, shares: Sequence[float], by_group: Iterable[Iterable[Array]]
) -> Array:
    """The sampling units' scores for θ, from each group's scores for its cells, which come a few units at a time."""
    groups = zip(model.maps, shares, by_group, strict=True)
    return design.join(np.sqrt(share) * cells.spread(np.concatenate(list(pieces))) for cells, share, pieces in groups)


def score_variance(
    design: SurveyDesign | None, model: Model, shares: Sequence[float], by_group: Iterable[Iterable[Array]]
) -> Array:
    """The cross-product of `joint_scores`. Independent groups need no matrix of all units, and no design."""
    if design is None or not design.shares_clusters:
        return model.sum_matrices(shares, map(cross_product, by_group))
    return cross_product([joint_scores(design, model, shares, by_group)])


class Linearization:
    """With group shares f, W stands for diag(f·W_g) and Γ for diag(Γ_g/f); U = W − WΔ(ΔᵀWΔ)⁻¹ΔᵀW.

    Clusters that span groups give Γ blocks off the diagonal too.
    """

    def __init__(
        self,
        point: MomentPoint,
        shares: Sequence[float],
        weights: Sequence[Weight],
        gammas: Callable[[], Sequence[Gamma]],
        fixed: Array,
    ) -> None:
        self.point = point
        self.shares = shares
        self.weights = weights
        self.fixed = fixed
        self.model = point.loss.model
        self._gammas = gammas

    @lazy
    def information(self) -> Array:
        """ΔᵀWΔ."""
        return self.point.quadratic(self.weights, self.shares)

    @lazy
    def inverse_and_null(self) -> tuple[Array, Array]:
        return restricted_inverse(self.information, self.fixed, self.model.bordered)

    @property
    def bread(self) -> Array:
        """(ΔᵀWΔ)⁻¹, under the constraints."""
        return self.inverse_and_null[0]

    @lazy
    def gammas(self) -> Sequence[Gamma]:
        return self._gammas()

    @lazy
    def shared(self) -> SurveyDesign | None:
        """The design, if its clusters link the groups' blocks of Γ. A Γ that assumes a distribution has no clusters."""
        design = SurveyDesign.of(self.point.loss.samples)
        has_factors = all(isinstance(gamma, CaseGamma) for gamma in self.gammas)
        return design if has_factors and design.shares_clusters else None

    def factors(self) -> Iterator[Array]:
        """Each group's X, with Γ = XᵀX, if the groups share clusters."""
        return (gamma.whole_factor() for gamma in self.gammas if isinstance(gamma, CaseGamma))

    def cluster_scores(self, weights: Sequence[Weight]) -> Array:
        """X·W·Δ for any W, with one row for each of the shared clusters."""
        assert self.shared is not None
        groups = zip(weights, self.factors(), self.jacobians, strict=True)
        by_group = ([factor @ weight.times(jacobian.dense.T).T] for weight, factor, jacobian in groups)
        return joint_scores(self.shared, self.model, self.shares, by_group)

    def joint_gamma(self) -> Array:
        """All groups' Γ in one matrix, without the shares."""
        if self.shared is None:
            return block_diag(*(gamma.dense() for gamma in self.gammas))
        return cross_product([self.shared.side_by_side(list(self.factors()))])

    @property
    def jacobians(self) -> list[Jacobian]:
        """Each group's Δ."""
        return [moments.jacobian for moments in self.point.implied]

    @lazy
    def products(self) -> list[Products]:
        groups = zip(self.weights, self.gammas, self.jacobians, strict=True)
        return [products_of(*group) for group in groups]

    @lazy
    def meat(self) -> Array:
        """ΔᵀWΓWΔ."""
        if self.shared is not None:
            scores = self.cluster_scores(self.weights)
            return scores.T @ scores
        return self.model.sum_matrices(self.shares, (group.meat for group in self.products))

    def mixed_meat(self, others: Sequence[Weight]) -> Array:
        """ΔᵀVΓWΔ, for another weight V."""
        if self.shared is not None:
            return self.cluster_scores(others).T @ self.cluster_scores(self.weights)
        by_cell = (group.mixed_meat(other) for group, other in zip(self.products, others, strict=True))
        return self.model.sum_matrices(self.shares, by_cell)

    @lazy
    def trace(self) -> float:
        """tr(UΓ) = tr(WΓ) − tr(bread·meat)."""
        whole = sum(group.trace for group in self.products)
        explained = float(np.vdot(self.bread, self.meat))
        return whole - explained

    @lazy
    def trace_of_square(self) -> float:
        """tr((UΓ)²) = tr((WΓ)²) − 2·tr(bread·ΔᵀWΓWΓWΔ) + tr((bread·meat)²)."""
        if self.shared is not None:
            return float(self._spectrum @ self._spectrum)
        squares, thirds = zip(*(group.second_order for group in self.products), strict=True)
        explained = self.bread @ self.meat
        third = self.model.sum_matrices(self.shares, thirds)
        cross_trace = np.vdot(self.bread, third)
        explained_trace = np.vdot(explained, explained.T)
        return float(sum(squares) - 2 * cross_trace + explained_trace)

    def eigenvalues(self, count: int) -> Array:
        """The `count` largest eigenvalues of UΓ, falling; found among the cases or the moments, whichever are fewer."""
        values = self._spectrum[::-1][:count]
        return np.concatenate([values, np.zeros(count - len(values))])

    @lazy
    def _spectrum(self) -> Array:
        """The eigenvalues of UΓ, rising. For Γ = XᵀX they are those of X·U·Xᵀ = K − G·bread·Gᵀ.

        There K = X·W·Xᵀ is the Gram matrix of the sampling units, and G = X·W·Δ holds their scores.
        """
        sizes = [moments.layout.size for moments in self.point.implied]
        if self.shared is not None:
            factor = self.shared.side_by_side(list(self.factors()))
            by_group = np.split(factor, np.cumsum(sizes)[:-1], axis=1)
            weighted = np.hstack([weight.times(part) for weight, part in zip(self.weights, by_group, strict=True)])
            gram = weighted @ factor.T
            scores = weighted @ self.stacked([jacobian.dense for jacobian in self.jacobians])
        else:
            by_case = [group for group in self.products if isinstance(group, CaseProducts)]
            units = sum(group.gamma.units for group in by_case)
            if len(by_case) < len(sizes) or units >= sum(sizes):
                return self._spectrum_by_moment(sizes)
            require_eigenvalues(units)
            gram = block_diag(*(group.gram() for group in by_case))
            scores = self.stacked([group.scores for group in by_case])
        return np.linalg.eigvalsh(gram - scores @ self.bread @ scores.T)

    def _spectrum_by_moment(self, sizes: Sequence[int]) -> Array:
        """The eigenvalues of Q·RᵀΓR·Q, for W = R·Rᵀ and the projection Q = I − RᵀΔ·bread·ΔᵀR."""
        require_eigenvalues(sum(sizes))
        roots = [square_root(weight.dense(size)) for weight, size in zip(self.weights, sizes, strict=True)]
        gammas = (root.T @ gamma.dense() @ root for root, gamma in zip(roots, self.gammas, strict=True))
        deltas = [root.T @ jacobian.dense for root, jacobian in zip(roots, self.jacobians, strict=True)]
        gamma = block_diag(*gammas)
        delta = self.stacked(deltas)
        # Each round applies Q on the right, and transposes.
        for _ in range(2):
            gamma = (gamma - (gamma @ delta) @ self.bread @ delta.T).T
        return np.linalg.eigvalsh(gamma)

    def stacked(self, by_cell: Sequence[Array]) -> Array:
        """The groups' matrices, each times √f and with its columns spread over θ, one below the other."""
        triples = zip(self.model.maps, self.shares, by_cell, strict=True)
        return np.concatenate([np.sqrt(share) * cells.spread(matrix) for cells, share, matrix in triples])

    def residual_form(self, residuals: Sequence[Array]) -> float:
        """eᵀUe = eᵀWe − (ΔᵀWe)ᵀ·bread·(ΔᵀWe), for one residual vector e a group."""
        weighted = [weight.times(e) for weight, e in zip(self.weights, residuals, strict=True)]
        total = sum(share * (e @ we) for share, e, we in zip(self.shares, residuals, weighted, strict=True))
        by_cell = (jacobian.pull_back(we) for jacobian, we in zip(self.jacobians, weighted, strict=True))
        gradient = self.model.sum_vectors(self.shares, by_cell)
        explained = gradient @ self.bread @ gradient
        return max(float(total - explained), 0.0)
