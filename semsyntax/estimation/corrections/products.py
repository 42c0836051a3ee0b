"""One group's Γ as seen through W and Δ, by the cheapest route that their forms allow."""

from collections.abc import Iterator

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import MAX_MATRIX_BYTES, MAX_OPERATIONS, chunks, in_chunks, require_memory
from semsyntax.common.linalg import cross_product
from semsyntax.data.gamma import CaseGamma, FourthMoments, Gamma
from semsyntax.estimation.estimators.weights import NormalWeight, Weight
from semsyntax.spec.compiler.paths import Jacobian, RankTwoJacobian


class DenseProducts:
    """Through the whole Γ. Here and below, matrices are over the group's cells."""

    def __init__(self, weight: Weight, gamma: Gamma, jacobian: Jacobian) -> None:
        self.weight = weight
        self.gamma = gamma.dense()
        self.jacobian = jacobian

    @lazy
    def _gamma_w(self) -> Array:
        """ΓW."""
        return in_chunks(self.weight.times, self.gamma)

    @lazy
    def _gamma_w_delta(self) -> Array:
        """ΓWΔ."""
        return self._gamma_w @ self.jacobian.dense

    @property
    def trace(self) -> float:
        """tr(WΓ)."""
        return float(self._gamma_w.trace())

    @lazy
    def meat(self) -> Array:
        """ΔᵀWΓWΔ."""
        return self.mixed_meat(self.weight)

    def mixed_meat(self, other: Weight) -> Array:
        """ΔᵀVΓWΔ, for another weight V."""
        return other.times(self.jacobian.dense.T) @ self._gamma_w_delta

    @lazy
    def second_order(self) -> tuple[float, Array]:
        """tr((WΓ)²) and ΔᵀWΓWΓWΔ."""
        square = float(np.einsum("ij,ji->", self._gamma_w, self._gamma_w))
        third = self.weight.times(self._gamma_w_delta.T) @ self._gamma_w_delta
        return square, third


class CaseProducts:
    """For Γ = XᵀX, everything follows from the scores G = X·W·Δ and the Gram matrix K = X·W·Xᵀ."""

    def __init__(self, weight: Weight, gamma: CaseGamma, jacobian: Jacobian) -> None:
        self.weight = weight
        self.gamma = gamma
        self.jacobian = jacobian

    def score_pieces(self) -> Iterator[Array]:
        """X·W·Δ. Under a diagonal W, most parameters of a large model affect only a few moments."""
        weighted = self.weight.times(self.jacobian.dense.T)
        if weighted.size < 10**5 or np.count_nonzero(weighted) > weighted.size / 15:
            return (rows @ weighted.T for rows in self.gamma.factor())
        from scipy.sparse import csr_array

        sparse = csr_array(weighted)
        return ((sparse @ rows.T).T for rows in self.gamma.factor())

    def gram_pieces(self) -> Iterator[tuple[slice, Array]]:
        """K, a few rows at a time."""
        units = self.gamma.units
        size = self.gamma.size
        require_memory(units, size, "This test", "The Satorra-Bentler scaled test needs no such matrix.")
        factor = self.gamma.whole_factor()
        parts = chunks(units, max(units, size))
        return ((part, self.weight.times(factor[part]) @ factor.T) for part in parts)

    def gram(self) -> Array:
        """K."""
        return np.concatenate([rows for _, rows in self.gram_pieces()])

    def gram_diagonal(self) -> Array:
        """The diagonal of K."""
        return np.concatenate([np.einsum("ij,ij->i", self.weight.times(rows), rows) for rows in self.gamma.factor()])

    @lazy
    def scores(self) -> Array:
        return np.concatenate(list(self.score_pieces()))

    @lazy
    def trace(self) -> float:
        """tr(WΓ) = tr(K)."""
        return float(self.gram_diagonal().sum())

    @lazy
    def meat(self) -> Array:
        """GᵀG."""
        return cross_product(self.score_pieces())

    def mixed_meat(self, other: Weight) -> Array:
        return CaseProducts(other, self.gamma, self.jacobian).scores.T @ self.scores

    @lazy
    def second_order(self) -> tuple[float, Array]:
        """tr(K²) and GᵀKG."""
        if fewer_moments_than_cases(self.gamma):
            return DenseProducts(self.weight, self.gamma, self.jacobian).second_order
        require_few_pairs(self.gamma.units, len(self.meat))
        square = 0.0
        third = np.zeros(self.meat.shape)
        for part, gram in self.gram_pieces():
            square += float(np.einsum("ij,ij->", gram, gram))
            third += self.scores[part].T @ (gram @ self.scores)
        return square, third


class FourthMomentProducts(CaseProducts):
    """Each case's term is a rank-one matrix z·zᵀ, so no vector of p(p + 1)/2 moments is formed for it."""

    weight: NormalWeight
    gamma: FourthMoments
    jacobian: RankTwoJacobian

    @lazy
    def _weighted_centre(self) -> Array:
        """W·c, for the cases' mean term c."""
        return self.weight.times(self.gamma.centre)

    @property
    def _centre_square(self) -> float:
        """cᵀWc."""
        return float(self._weighted_centre @ self.gamma.centre)

    def _with_centre(self, values: Array) -> Array:
        """Each case's inner product with the mean term c, less half of cᵀWc."""
        _, by_cov = self.gamma.layout.split_gradient(self._weighted_centre)
        total = np.zeros(len(values))
        for sign, z in self.gamma.terms(values):
            total += sign * np.einsum("ij,ij->i", z @ by_cov, z)
        return (total - self._centre_square) / 2

    @lazy
    def _factors(self) -> Array:
        design = self.gamma.cases.design
        return design.case_weights * np.sqrt(self.gamma.scale / design.total_weight)

    def score_pieces(self) -> Iterator[Array]:
        centre = self.jacobian.pull_back(self._weighted_centre)
        for part, values in self.gamma.cases.pieces(len(centre)):
            (_, z), *fitted = self.gamma.terms(values)
            scores = self.weight.case_products(z, self.jacobian)
            for _, z in fitted:
                scores -= self.weight.case_products(z, self.jacobian)
            scores -= centre
            scores *= self._factors[part, None]
            yield scores

    def _uncentred_squares(self, values: Array) -> Array:
        """tᵀWt, for each case's term t."""
        terms = self.gamma.terms(values)
        return np.sum([a * b * self.weight.case_gram_diagonal(y, z) for a, y in terms for b, z in terms], axis=0)

    def gram_diagonal(self) -> Array:
        centred = [
            self._uncentred_squares(values) - 2 * self._with_centre(values) for _, values in self.gamma.cases.pieces()
        ]
        return self._factors**2 * np.concatenate(centred)

    @lazy
    def trace(self) -> float:
        """Σ f²·(t − c)ᵀW(t − c), over the cases' terms t and factors f."""
        if self.gamma.cases.weights is not None:
            return float(self.gram_diagonal().sum())
        # Under equal weights the cases' terms average c, so their products with it average cᵀWc.
        total = sum(self._uncentred_squares(values).sum() for _, values in self.gamma.cases.pieces())
        return self.gamma.scale * float(total / len(self.gamma.cases) - self._centre_square)

    def gram_pieces(self) -> Iterator[tuple[slice, Array]]:
        values = self.gamma.cases.values
        terms = self.gamma.terms(values)
        offsets = self._with_centre(values)
        for part in chunks(len(values), len(values)):
            gram = -offsets[part, None] - offsets
            for a, y in terms:
                for b, z in terms:
                    gram += a * b * self.weight.case_gram(y[part], z)
            yield part, gram * np.outer(self._factors[part], self._factors)


Products = DenseProducts | CaseProducts


def require_few_pairs(units: int, parameters: int) -> None:
    if units**2 * parameters > MAX_OPERATIONS:
        raise EstimationError(
            f"This test compares every pair of the {units:,} cases, which would take too long for a model "
            "of this size. The Satorra-Bentler scaled test (MLM) does not."
        )


def fewer_moments_than_cases(gamma: CaseGamma) -> bool:
    """Roughly: Γ is formed once and kept, while a Gram matrix is formed anew for each W."""
    is_smaller = gamma.size <= 1.5 * gamma.units
    dense_bytes = 8 * gamma.size**2
    return is_smaller and dense_bytes <= MAX_MATRIX_BYTES / 4


def case_products(weight: Weight, gamma: CaseGamma, jacobian: Jacobian) -> CaseProducts:
    """The route through the cases."""
    structured = isinstance(weight, NormalWeight) and isinstance(jacobian, RankTwoJacobian)
    if structured and isinstance(gamma, FourthMoments) and gamma.cases.design.has_independent_cases:
        return FourthMomentProducts(weight, gamma, jacobian)
    return CaseProducts(weight, gamma, jacobian)


def products_of(weight: Weight, gamma: Gamma, jacobian: Jacobian) -> Products:
    if isinstance(gamma, CaseGamma):
        by_case = case_products(weight, gamma, jacobian)
        if isinstance(by_case, FourthMomentProducts) or not fewer_moments_than_cases(gamma):
            return by_case
    return DenseProducts(weight, gamma, jacobian)
