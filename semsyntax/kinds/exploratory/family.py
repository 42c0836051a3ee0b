"""The rotation of one family of sets, as a function of the rows of the table."""

from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import diagonal
from semsyntax.compiler.paths import PathModel, PathState
from semsyntax.corrections.optimum import Optimum
from semsyntax.kinds.exploratory.rotation.recipe import Recipe
from semsyntax.kinds.exploratory.rotation.rotate import Rotation, Search, rotate, rotate_like
from semsyntax.kinds.exploratory.turning import Turning
from semsyntax.sample.layout import layout_of
from semsyntax.spec.parameter import Status


@dataclass(frozen=True, eq=False)
class Plan:
    """How one family of sets is rotated."""

    turnings: tuple[Turning, ...]
    recipe: Recipe

    @property
    def leader(self) -> Turning:
        return self.turnings[0]

    @property
    def is_rigid(self) -> bool:
        """Whether the leader's Ψ stays the identity."""
        return self.recipe.orthogonal or len(self.leader.among) == 1


class ItemVariances:
    """The variances by which the leader's loadings are standardized before they are rotated.

    They are those that the model implies, given the covariates under `conditional_x`. As in lavaan, groups that
    share the loadings share them too: the residual variance is the mean of the groups'.
    """

    def __init__(self, plan: Plan, optimum: Optimum) -> None:
        own = plan.leader.set
        table = optimum.model.table
        ram = optimum.model.blocks[own.block].ram
        statuses = {row: table.parameters[row].status for row in table.block_rows[own.block]}
        varying = {row for row, status in statuses.items() if status in (Status.FREE, Status.DERIVED)}
        covariates = {row for row, status in statuses.items() if status is Status.COVARIATE}
        self.paths = PathModel(ram, varying, covariates if table.switches.conditional_x else ())
        self.items = np.array([ram.variables.index(item) for item in own.items])

        sets = [turning.set for turning in plan.turnings]
        blocks = [other.block for other in sets if other.name == own.name and set(other.items) == set(own.items)]
        variance_rows = {(p.block, p.lhs): row for row, p in enumerate(table.parameters) if p.is_variance}
        self.residual_rows = np.array([[variance_rows[block, item] for item in own.items] for block in blocks])
        """By group and item."""

    def at(self, values: Array) -> Array:
        """Leading axes are a batch."""
        totals = diagonal(PathState(self.paths, values).cov)[..., self.items]
        residuals = values[..., self.residual_rows]
        return totals - residuals[..., 0, :] + residuals.mean(axis=-2)

    def pull_back(self, by_variance: Array, values: Array) -> Array:
        """Derivatives with respect to the variances → with respect to the rows; one function a row."""
        jacobian = PathState(self.paths, values).jacobian(layout_of(self.paths.size, False))
        by_row = np.zeros((len(by_variance), len(values)))
        by_row[:, self.paths.rows] = by_variance @ jacobian.covariance_rows(self.items, self.items)
        by_row[:, self.residual_rows[0]] -= by_variance
        by_row[:, self.residual_rows] += by_variance[:, None, :] / len(self.residual_rows)
        return by_row


class RotatedFamily:
    """M, from the leader's loadings over their items' standard deviations, or as they are if `std_ov` is off."""

    def __init__(self, plan: Plan, optimum: Optimum) -> None:
        self.plan = plan
        self.values = optimum.point.values
        variances = ItemVariances(plan, optimum)
        self.variances = variances if plan.recipe.arguments.std_ov else None
        self.units = self._units(self.values)
        loadings = self.values[plan.leader.loadings] / self.units
        if np.isfinite(loadings).all():
            deviations = np.sqrt(variances.at(self.values))[:, None] / self.units
            self.rotation = rotate(plan.recipe, loadings, np.where(deviations > 0, deviations, 1.0))
            self.matrix = self.rotation.matrix
        else:
            self.matrix = np.eye(loadings.shape[1])
            self.rotation = Rotation(plan.recipe, loadings, self.matrix, self.matrix, Search(converged=False))

    @lazy
    def slopes(self) -> Array:
        """∂M[r, s]/∂A[i, j], for the loadings A that are rotated."""
        return self.rotation.slopes()

    def align_with(self, wanted: Array) -> None:
        """Take the order and signs nearest to these loadings, which are in the metric of the rotation."""
        if np.isfinite([self.rotation.loadings, wanted]).all():
            self.rotation = self.rotation.arranged_like(wanted)
            self.matrix = self.rotation.matrix

    def by_row(self) -> Array:
        """The derivatives of M's cells with respect to the rows of the table."""
        slopes = self.slopes.reshape(self.matrix.size, *self.rotation.loadings.shape)
        by_row = np.zeros((len(slopes), len(self.values)))
        by_row[:, self.plan.leader.loadings] = slopes / self.units
        if self.variances is not None:
            by_variance = -(slopes * self.rotation.loadings / (2 * self.units**2)).sum(axis=-1)
            by_row += self.variances.pull_back(by_variance, self.values)
        return by_row

    def matrices_of(self, draws: Array) -> Array:
        """Each draw's M; NaN if it has none."""
        matrices = np.full((len(draws), *self.matrix.shape), np.nan)
        width = len(self.values) if self.variances is None else self.variances.paths.size**2
        for part in chunks(len(draws) if self.rotation.search.converged else 0, width):
            loadings = draws[part][:, self.plan.leader.loadings] / self._units(draws[part])
            is_finite = np.isfinite(loadings).all(axis=(1, 2))
            if is_finite.any():
                matrices[part][is_finite] = rotate_like(self.rotation, loadings[is_finite])
        return matrices

    def _units(self, values: Array) -> Array:
        return np.ones((1, 1)) if self.variances is None else np.sqrt(self.variances.at(values))[..., None]
