"""The thresholds, slopes and correlations that a block implies for ordinal variables (Muthén 1984)."""

from collections.abc import Collection

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import general_inverse, submatrix
from semsyntax.compiler.continuous import Implied
from semsyntax.compiler.jacobian import DenseJacobian, RankTwoJacobian
from semsyntax.compiler.paths import PathModel, PathState
from semsyntax.kinds.ordinal.layout import OrdinalLayout
from semsyntax.spec.parameter import Status
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable


class LatentResponseBlock:
    """Each ordinal item cuts a normal latent response, which is scaled to variance 1 given the covariates.

    In the theta parameterization the residual variances are parameters and the scale factors follow. In
    the delta parameterization it is the other way round.
    """

    has_cheap_curvature = False
    takes_batches = False

    def __init__(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> None:
        self.ram = ram
        conditioned = table.blocks[index].roles.covariates if table.switches.conditional_x else ()
        counts = tuple(table.categories.get(name, 0) for name in ram.variables[: ram.p])
        self.layout = OrdinalLayout(ram.p, True, counts, len(conditioned))
        self.delta = table.switches.parameterization == "delta"
        status = {row: table.parameters[row].status for row in table.block_rows[index]}

        variance_row = {cell.i: cell.row for cell in ram.covariances if cell.i == cell.j}
        self.variance_rows = np.array([variance_row[i] for i in self.layout.ordinal], dtype=np.intp)
        self.scale_rows = np.array([cell.row for cell in ram.scales], dtype=np.intp)
        self.scaled = self.layout.ordinal.searchsorted([cell.i for cell in ram.scales])
        self.threshold_rows = np.array([cell.row for cell in ram.thresholds], dtype=np.intp)
        self.derived_rows: Array = self.variance_rows if self.delta else self.scale_rows

        covariates = {row for row, found in status.items() if found is Status.COVARIATE and conditioned}
        varying = {row for row in status if row in free} | set(self.derived_rows.tolist())
        self.paths = PathModel(ram, varying, covariates)
        # Derivatives are first taken for these rows, as if all were free, then reduced to the free ones.
        candidates = np.concatenate([self.paths.rows, self.threshold_rows, self.scale_rows])
        place = {row: column for column, row in enumerate(candidates.tolist())}
        self.free_columns = np.array([c for row, c in place.items() if row in free], dtype=np.intp)
        self.derived_columns = np.array([place[row] for row in self.derived_rows.tolist()], dtype=np.intp)
        self.threshold_columns = len(self.paths.rows) + np.arange(len(self.threshold_rows))
        self.scale_columns = len(candidates) - len(self.scale_rows) + np.arange(len(self.scale_rows))
        self.width = len(candidates)
        self.rows: Array = candidates[self.free_columns]

    def implied(self, values: Array) -> "LatentResponse":
        """Also writes the derived rows into `values`."""
        ordinal = self.layout.ordinal
        if self.delta:
            # Total variances are linear in the residual ones: diag Σ = diag Σ₀ + (B ∘ B)·ψ.
            values[self.variance_rows] = 0.0
            bare = PathState(self.paths, values)
            wanted = np.ones(len(ordinal))
            wanted[self.scaled] = values[self.scale_rows] ** -2.0
            spread = general_inverse(submatrix(bare.total, ordinal, ordinal) ** 2)
            values[self.variance_rows] = spread @ (wanted - bare.cov.diagonal()[ordinal])
        response = LatentResponse(self, PathState(self.paths, values))
        if not self.delta:
            values[self.scale_rows] = response.scale[ordinal[self.scaled]]
        return response


class LatentResponse(Implied):
    """`cov` and `slopes` are on the scale of the sample's polychoric correlations."""

    layout: OrdinalLayout

    def __init__(self, block: LatentResponseBlock, paths: PathState) -> None:
        super().__init__(block.layout, paths)
        self.block = block
        layout, p = block.layout, block.layout.p
        self.scale = np.ones(p)
        self.scale[layout.ordinal] = self.cov.diagonal()[layout.ordinal] ** -0.5
        self.cov = self.cov * np.outer(self.scale, self.scale)
        self.slopes = paths.total[:p, p : p + layout.k] * self.scale[:, None]
        self.location = self.mean[layout.owner]
        cuts = layout.is_threshold
        self.location[cuts] = paths.values[block.threshold_rows] - self.location[cuts]
        self.location *= self.scale[layout.owner]

    @lazy
    def vector(self) -> Array:
        return self.layout.stack(self.location, self.slopes, self.cov)

    @lazy
    def _variance_jacobian(self) -> Array:
        """d diag Σ, before scaling, with respect to the candidate columns."""
        everyone = np.arange(self.layout.p)
        jacobian = np.zeros((self.layout.p, self.block.width))
        jacobian[:, : len(self.block.paths.rows)] = self._unscaled.covariance_rows(everyone, everyone)
        return jacobian

    @lazy
    def _unscaled(self) -> RankTwoJacobian:
        return self.paths.jacobian(self.layout)

    def derived_jacobian(self) -> Array:
        block, ordinal = self.block, self.layout.ordinal
        by_variance = self._variance_jacobian[ordinal]
        if not block.delta:
            by_scale = -0.5 * self.scale[ordinal, None] ** 3 * by_variance
            return by_scale[block.scaled][:, block.free_columns]
        # diag Σ − δ⁻² = 0 holds all along, which gives ψ by the implicit function theorem.
        by_variance[block.scaled, block.scale_columns] = 2 * self.paths.values[block.scale_rows] ** -3.0
        return -general_inverse(by_variance[:, block.derived_columns]) @ by_variance[:, block.free_columns]

    @lazy
    def jacobian(self) -> DenseJacobian:
        block, layout, scale = self.block, self.layout, self.scale
        model, cells = block.paths, len(block.paths.rows)
        location = np.zeros((len(layout.owner), block.width))
        location[:, :cells] = self._unscaled.mean_rows[layout.owner]
        location[layout.is_threshold] *= -1
        location[np.flatnonzero(layout.is_threshold), block.threshold_columns] = 1.0
        slopes = np.zeros((layout.p, layout.k, block.width))
        total = self.paths.total
        reach = total[model.j[model.a], layout.p : layout.p + layout.k]
        slopes[:, :, model.a] = total[: layout.p, None, model.i[model.a]] * reach.T
        first, second = layout.pairs
        covariances = np.zeros((len(first), block.width))
        covariances[:, :cells] = self._unscaled.covariance_rows(first, second)
        log_scale = -0.5 * scale[:, None] ** 2 * self._variance_jacobian
        log_scale[layout.continuous] = 0.0
        location, slopes, covariances, log_scale = self._reduced(
            location, slopes.reshape(-1, block.width), covariances, log_scale
        )

        # Every moment is multiplied by the scale factors of its variables.
        owner = np.repeat(np.arange(layout.p), layout.k)
        location = location * scale[layout.owner, None] + self.location[:, None] * log_scale[layout.owner]
        slopes = slopes * scale[owner, None] + self.slopes.reshape(-1, 1) * log_scale[owner]
        covariances *= (scale[first] * scale[second])[:, None]
        covariances += self.cov[first, second, None] * (log_scale[first] + log_scale[second])
        return DenseJacobian(np.concatenate([location, slopes, covariances]))

    def _reduced(self, *by_candidate: Array) -> list[Array]:
        """Derivatives with respect to the free rows alone, with the derived ones following them."""
        found = [matrix.take(self.block.free_columns, 1) for matrix in by_candidate]
        if self.block.delta:
            follow = self.derived_jacobian()
            for reduced, matrix in zip(found, by_candidate, strict=True):
                by_derived = matrix.take(self.block.derived_columns, 1)
                if (used := by_derived.any(0)).any():
                    reduced += by_derived[:, used] @ follow[used]
        return found

    def curvature(self, gradient: Array) -> Array:
        """By central differences of the analytic Δ."""
        values, rows = self.paths.values, self.block.rows
        steps = 1e-5 / np.sqrt(np.maximum(((self.jacobian.dense / self._units[:, None]) ** 2).sum(0), 1e-200))
        hessian = np.empty((len(rows), len(rows)))
        for column, (row, step) in enumerate(zip(rows, steps, strict=True)):
            ahead, behind = values.copy(), values.copy()
            ahead[row] += step
            behind[row] -= step
            change = self.block.implied(ahead).jacobian.dense - self.block.implied(behind).jacobian.dense
            hessian[column] = gradient @ change / (2 * step)
        return (hessian + hessian.T) / 2

    @lazy
    def _units(self) -> Array:
        sd = np.sqrt(np.abs(self.cov.diagonal()))
        return self.layout.stack(sd[self.layout.owner], np.outer(sd, np.ones(self.layout.k)), np.outer(sd, sd))
