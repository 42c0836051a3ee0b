"""The groups' discrepancies as one function of θ. Leading axes are a batch."""

import math
from collections.abc import Sequence

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.compiler.continuous import ContinuousBlock
from semsyntax.compiler.model import Model
from semsyntax.estimators.discrepancy import Discrepancy, Evaluation, LikelihoodEvaluation
from semsyntax.estimators.weights import Weight
from semsyntax.losses.loss import Loss, Point


class MomentLoss(Loss):
    """f(θ) = ½·Σ (n_g/n)·F_g(s_g, σ_g(θ)), for one discrepancy F_g a group (Bentler and Dudgeon 1996, eq. 2)."""

    is_discrepancy = True

    def __init__(self, model: Model, discrepancies: Sequence[Discrepancy]) -> None:
        super().__init__(model, [discrepancy.sample for discrepancy in discrepancies])
        self.discrepancies = tuple(discrepancies)
        self.has_rough_scoring = any(discrepancy.has_dear_curvature for discrepancy in discrepancies)
        self.has_cheap_hessian = model.blocks[0].has_cheap_curvature and not self.has_rough_scoring

    def at(self, theta: Array) -> "MomentPoint":
        return MomentPoint(self, theta)

    def for_model(self, model: Model) -> "MomentLoss":
        return MomentLoss(model, self.discrepancies)

    @lazy
    def unit(self) -> float:
        return min(discrepancy.unit for discrepancy in self.discrepancies)

    @property
    def takes_batches(self) -> bool:
        blocks = all(block.takes_batches for block in self.model.blocks)
        return blocks and all(discrepancy.takes_batches for discrepancy in self.discrepancies)

    @property
    def operations(self) -> float:
        total = 0.0
        for block, discrepancy in zip(self.model.blocks, self.discrepancies, strict=True):
            cells = len(block.rows)
            total += 20 * len(block.ram.variables) ** 3 + 100 * cells**2
            if not (block.takes_batches and discrepancy.takes_batches):
                total += block.layout.size * cells**2 + 5e6
            elif not isinstance(block, ContinuousBlock):
                # Its Δ is dense.
                total += block.layout.size * cells**2
        return total

    @property
    def unrestricted_size(self) -> int:
        return sum(sample.moment_count for sample in self.samples)

    @lazy
    def saturated(self) -> list[Evaluation]:
        """The discrepancies at the sample moments."""
        return [discrepancy.at(discrepancy.sample) for discrepancy in self.discrepancies]

    @property
    def unrestricted_log_likelihood(self) -> float:
        return _log_likelihood(self.saturated)


class MomentPoint(Point):
    loss: MomentLoss

    def __init__(self, loss: MomentLoss, theta: Array) -> None:
        super().__init__(loss, theta)
        pairs = zip(loss.discrepancies, self.implied, strict=True)
        self.evaluations = [discrepancy.at(moments) for discrepancy, moments in pairs]
        terms = zip(loss.shares, self.evaluations, strict=True)
        self.value = 0.5 * sum(share * evaluation.value for share, evaluation in terms)

    @lazy
    def gradient(self) -> Array:
        """Σ share·Δᵀ·g, for the gradient g of F/2 in the moments."""
        pairs = zip(self.implied, self.evaluations, strict=True)
        by_cell = (moments.jacobian.pull_back(evaluation.gradient) for moments, evaluation in pairs)
        return self.loss.model.sum_vectors(self.loss.shares, by_cell)

    def quadratic(self, weights: Sequence[Weight], shares: Sequence[float]) -> Array:
        """Σ share·ΔᵀWΔ."""
        pairs = zip(weights, self.implied, strict=True)
        by_cell = (weight.quadratic(moments.jacobian) for weight, moments in pairs)
        return self.loss.model.sum_matrices(shares, by_cell)

    def scoring_matrix(self) -> Array:
        weights = [evaluation.search_weight for evaluation in self.evaluations]
        return self.quadratic(weights, self.loss.shares)

    def hessian(self) -> Array:
        return self._exact_hessian(self.loss.shares)

    def observed_information(self) -> Array:
        """With the groups weighted by their N, whatever the divisor of S."""
        return self._exact_hessian([sample.n / self.loss.ntotal for sample in self.loss.samples])

    def _exact_hessian(self, shares: Sequence[float]) -> Array:
        """Σ share·(Δᵀ·H·Δ + Σₖ gₖ·∇²σₖ), for the Hessian H of F/2 in the moments."""
        by_cell = (
            evaluation.curvature.quadratic(moments.jacobian) + moments.curvature(evaluation.gradient)
            for moments, evaluation in zip(self.implied, self.evaluations, strict=True)
        )
        return self.loss.model.sum_matrices(shares, by_cell)

    @property
    def log_likelihood(self) -> float:
        return _log_likelihood(self.evaluations)

    @property
    def statistic(self) -> float:
        """T = Σ n_g·F_g."""
        if not all(discrepancy.is_complete for discrepancy in self.loss.discrepancies):
            return math.nan
        return 2 * self.loss.count * float(self.value)


def _log_likelihood(evaluations: Sequence[Evaluation]) -> float:
    return sum(e.log_likelihood if isinstance(e, LikelihoodEvaluation) else math.nan for e in evaluations)
