"""The likelihood of normal rows whose parameters follow their moderators."""

from collections.abc import Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import unit_scale
from semsyntax.data.sample import GroupSample
from semsyntax.likelihood.cases import RowPoint
from semsyntax.likelihood.loss import Point
from semsyntax.models.interactions.loss import ConditionalLoss
from semsyntax.models.interactions.moderated.density import Density, RowSet, row_sets
from semsyntax.models.interactions.moderated.link import Link
from semsyntax.models.interactions.moderated.moderators import moderator_values
from semsyntax.models.interactions.moderated.start import moderated_blocks
from semsyntax.spec.compiler.model import Model

# In units of a parameter's standard error in a sample of one.
_DIFFERENCE_STEP = 1e-5


class ModeratedLoss(ConditionalLoss):
    has_cheap_hessian = True

    def __init__(self, model: Model, samples: Sequence[GroupSample]) -> None:
        super().__init__(model, samples)
        self.links = [block.link for block in moderated_blocks(model)]
        self.sets = []
        for link, sample in zip(self.links, samples, strict=True):
            cases = sample.raw()
            width = 3 * max(len(link.paths.rows), link.paths.size) ** 2 + len(self.constants)
            self.sets.append(row_sets(cases.values, moderator_values(cases, link.columns), link.columns, width))
        self.by_theta = [model.parametrization.jacobian(link.tie_rows) for link in self.links]
        """For each group, the derivative of each tie's row."""

    def at(self, theta: Array) -> "ModeratedPoint":
        return ModeratedPoint(self, theta)

    def for_model(self, model: Model) -> "ModeratedLoss":
        return ModeratedLoss(model, self.samples)

    def row_terms(self, point: Point, group: int) -> tuple[Array, Array]:
        link = self.links[group]
        log_likelihoods = -self.given[group]
        scores = np.empty((len(log_likelihoods), self.model.size))
        for rows in self.sets[group]:
            density, slopes = _density(link, rows, point.values)
            log_likelihoods[rows.rows] += density.log_likelihoods
            by_tie = density.scores().take(link.tie_cells, -1) * slopes[rows.profile]
            scores[rows.rows] = by_tie @ self.by_theta[group]
        return log_likelihoods, scores

    @property
    def operations(self) -> float:
        pairs = zip(self.links, self.sets, strict=True)
        by_profile = sum(len(rows.present) * len(link.paths.rows) ** 2 for link, sets in pairs for rows in sets)
        return super().operations + 3e7 + 200 * by_profile


class ModeratedPoint(RowPoint):
    loss: ModeratedLoss

    def scoring_matrix(self) -> Array:
        """The expected information, given each case's moderators, fixed covariates and missing-data pattern."""
        return self._information.copy()

    @lazy
    def _information(self) -> Array:
        loss = self.loss
        total = np.zeros((loss.model.size,) * 2)
        groups = zip(loss.links, loss.sets, loss.weights, loss.by_theta, loss.samples, strict=True)
        for link, sets, weights, by_theta, sample in groups:
            by_tie = np.zeros((len(by_theta),) * 2)
            for rows in sets:
                density, slopes = _density(link, rows, self.values)
                by_cell = density.information() * rows.totals(weights[rows.rows])[:, None, None]
                if len(sample.covariates):
                    by_cell += density.covariate_information(weights[rows.rows], sample.covariates)
                by_tie += link.tie_matrix(by_cell, slopes)
            total += by_theta.T @ by_tie @ by_theta
        return total / loss.ntotal

    def hessian(self) -> Array:
        loss = self.loss
        scales = abs(loss.model.parametrization.sparse_jacobian()) @ unit_scale(super().scoring_matrix())
        steps = _DIFFERENCE_STEP * np.where(scales > 0, scales, 1.0)
        total = np.zeros((loss.model.size,) * 2)
        for link, sets, weights, by_theta in zip(loss.links, loss.sets, loss.weights, loss.by_theta, strict=True):
            by_tie = np.zeros((len(by_theta),) * 2)
            scores = []
            for rows in sets:
                density, slopes = _density(link, rows, self.values)
                own = weights[rows.rows]
                by_tie += link.tie_matrix(density.hessian(own), slopes)
                scores.append(rows.totals(density.scores() * own[:, None]))
            data = {column: np.concatenate([rows.moderators[column] for rows in sets]) for column in link.columns}
            by_tie += link.curvature(self.values, data, np.concatenate(scores), steps)
            total += by_theta.T @ by_tie @ by_theta
        return -(total + total.T) / (2 * loss.ntotal)


def _density(link: Link, rows: RowSet, values: Array) -> tuple[Density, Array]:
    """With each profile's slopes along the ties."""
    varying, slopes = link.with_slopes(values, rows.moderators, len(rows.present))
    return Density(link.paths, rows, link.by_profile(values, varying)), slopes
