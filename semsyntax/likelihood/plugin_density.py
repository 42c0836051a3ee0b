"""The likelihood of a plugin that supplies each case's density."""

from abc import abstractmethod
from copy import copy

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import is_positive_definite
from semsyntax.common.progress import count_pass
from semsyntax.data.design import SurveyDesign
from semsyntax.likelihood.loss import Loss, Point
from semsyntax.spec.compiler.model import Model


class DensityPoint(Point):
    """f = −Σ wᵢ·log Lᵢ/N, over the cases of all groups."""

    def __init__(self, loss: "DensityLoss", theta: Array) -> None:
        super().__init__(loss, theta)
        count_pass()
        self._design = SurveyDesign.of(sample.raw() for sample in loss.samples)
        by_group = (loss.case_terms(self, group) for group in range(len(loss.samples)))
        log_likelihoods, self.scores = map(np.concatenate, zip(*by_group, strict=True))
        """The scores are cases × θ, group after group."""
        self._weights = np.concatenate([group.case_weights for group in self._design.groups])
        self.value = -(self._weights @ log_likelihoods) / loss.ntotal

    @property
    def log_likelihood(self) -> float:
        return -float(self.value) * self.loss.ntotal

    @lazy
    def gradient(self) -> Array:
        return -(self._weights @ self.scores) / self.loss.ntotal

    def scoring_matrix(self) -> Array:
        """The outer product of the scores (Berndt, Hall, Hall and Hausman 1974)."""
        weighted = self.scores * self._weights[:, None]
        return weighted.T @ self.scores / self.loss.ntotal

    def score_covariance(self) -> Array:
        return self._design.variance(self.scores) / self.loss.ntotal


class DensityLoss(Loss):
    """The likelihood of complete cases under any density that has a location μ(θ) and a scatter matrix Σ(θ).

    Subclass it and write `log_density`. The page "Adding a model type" of the manual has an example.
    """

    @abstractmethod
    def log_density(self, rows: Array, mean: Array, cov: Array) -> tuple[Array, Array, Array]:
        """Each case's log density, with its derivatives.

        Args:
            rows: Some of one group's cases, n × p.
            mean: μ(θ).
            cov: Σ(θ), which is positive definite.

        Returns:
            The n log densities l; then g, n × p, and the symmetric G, n × p × p, with dl = gᵀ·dμ + tr(G·dΣ).
        """

    def at(self, theta: Array) -> DensityPoint:
        return DensityPoint(self, theta)

    def for_model(self, model: Model) -> "DensityLoss":
        other = copy(self)
        Loss.__init__(other, model, self.samples)
        return other

    def case_terms(self, point: Point, group: int) -> tuple[Array, Array]:
        """Each case's log-likelihood, NaN where it is not defined; and its derivatives, cases × θ."""
        cases = self.samples[group].raw()
        implied = point.implied[group]
        log_likelihoods = np.full(len(cases), np.nan)
        scores = np.full((len(cases), self.model.size), np.nan)
        if not is_positive_definite(implied.cov):
            return log_likelihoods, scores
        delta = self.model.maps[group].spread(implied.jacobian.dense)
        for part, values in cases.pieces(implied.cov.size):
            log_likelihoods[part], by_mean, by_cov = self.log_density(values, implied.mean, implied.cov)
            by_moment = implied.layout.gradient(by_mean, 2 * by_cov)
            scores[part] = by_moment @ delta
        return log_likelihoods, scores
