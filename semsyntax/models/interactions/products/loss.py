"""The likelihood of a model with products, for nodes that stay in place."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Self

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.data.sample import GroupSample
from semsyntax.likelihood.cases import RowPoint
from semsyntax.likelihood.loss import Descent, Point
from semsyntax.models.interactions.loss import ConditionalLoss
from semsyntax.models.interactions.products.block import ProductBlock
from semsyntax.models.interactions.products.descent import with_moving_nodes
from semsyntax.models.interactions.products.quadrature import Quadrature
from semsyntax.spec.compiler.model import Model

# The most by which doubling all nodes may move the rows' log-likelihoods, added up without their signs.
TOLERANCE = 0.008


class ProductLoss(ConditionalLoss):
    """`values` is always the vector of all the table's rows."""

    # Even by differences: the scores' outer product alone converges too slowly.
    has_cheap_hessian = True

    def __init__(self, model: Model, samples: Sequence[GroupSample], values: Array) -> None:
        """The nodes are placed for `values`."""
        super().__init__(model, samples)
        self.anchor = values
        self.quadratures = []
        self.two_valued = []
        """For each group, the modelled variables that take only two values."""
        for block, sample in zip(model.blocks, samples, strict=True):
            assert isinstance(block, ProductBlock)
            data = sample.raw().values
            self.quadratures.append(Quadrature.unplaced(block.products, block.rows, len(values), data).placed(values))
            at_extremes = (data == np.nanmin(data, 0)) | (data == np.nanmax(data, 0)) | np.isnan(data)
            self.two_valued.append(np.setdiff1d(np.flatnonzero(at_extremes.all(0)), sample.covariates))

    def at(self, theta: Array) -> "ProductPoint":
        return ProductPoint(self, theta)

    def row_terms(self, point: Point, group: int) -> tuple[Array, Array]:
        log_likelihoods, scores = self.quadratures[group].with_scores(point.values)
        return log_likelihoods - self.given[group], self.model.maps[group].spread(scores)

    def for_model(self, model: Model) -> "ProductLoss":
        added = np.zeros(len(model.table.parameters) - len(self.anchor))
        values = np.concatenate([self.anchor, added])
        return ProductLoss(model, self.samples, values).refined(values)

    def accurate_at(self, values: Array) -> Self:
        return self.placed(values).refined(values)

    @property
    def error(self) -> float:
        return 2 * TOLERANCE / self.ntotal

    def descend(self, point: Point, method: Callable[[Point], Descent], is_near: bool) -> Descent:
        return with_moving_nodes(self, point, method, is_near)

    def placed(self, values: Array) -> Self:
        moved = self._with([quadrature.placed(values) for quadrature in self.quadratures])
        moved.anchor = values
        return moved

    def pinned(self, values: Array) -> Self:
        return self._with([quadrature.pinned(values) for quadrature in self.quadratures])

    def refined(self, values: Array) -> Self:
        """With more nodes for the rows that need them; itself if none does."""
        finer = []
        for quadrature, weights, share in zip(self.quadratures, self.weights, self.shares, strict=True):
            finer.append(quadrature.refined(values, weights, share * TOLERANCE)[0])
        changed = self._with(finer)
        return self if changed.node_count == self.node_count else changed

    def doubling_change(self, values: Array) -> float:
        """How far twice the nodes along each dimension move the log-likelihood."""
        change = 0.0
        for quadrature, weights in zip(self.quadratures, self.weights, strict=True):
            change += weights @ (quadrature.doubled().log_likelihoods(values) - quadrature.log_likelihoods(values))
        return abs(change)

    def _with(self, quadratures: list[Quadrature]) -> Self:
        changed = copy(self)
        changed.quadratures = quadratures
        return changed

    @property
    def node_count(self) -> int:
        grids = (grid for quadrature in self.quadratures for grid in quadrature.grids)
        return sum(int((grid.counts**grid.dimensions).sum()) for grid in grids)

    @property
    def operations(self) -> float:
        return super().operations + 3e7 + 2e3 * self.node_count


class ProductPoint(RowPoint):
    loss: ProductLoss

    def scoring_matrix(self) -> Array:
        """The outer product of the scores, and some normal-theory information for each variable with two values.

        Such a variable's square is linear in it, so its scores alone would make an identified model look singular.
        """
        matrix = super().scoring_matrix()
        loss = self.loss
        for cells, share, moments, own in zip(loss.model.maps, loss.shares, self.implied, loss.two_valued, strict=True):
            if len(own):
                by_cell = (
                    moments.paths.jacobian(moments.layout).covariance_rows(own, own) / moments.cov[own, own][:, None]
                )
                slopes = cells.spread(by_cell)
                matrix += share * slopes.T @ slopes / 2
        return matrix

    def hessian(self) -> Array:
        loss = self.loss
        if not all(quadrature.has_hessian for quadrature in loss.quadratures):
            return super().hessian()
        pairs = zip(loss.quadratures, loss.weights, strict=True)
        by_cell = (quadrature.hessian(self.values, weights) for quadrature, weights in pairs)
        return loss.model.sum_matrices([-1 / loss.ntotal] * len(loss.samples), by_cell)
