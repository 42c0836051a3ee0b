"""The moments that a correlation structure implies: Σ = D·P(θ)·D and μ = D·m(θ)."""

from collections.abc import Collection

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import outer
from semsyntax.compiler.determined import DeterminedBlock, DeterminedMoments
from semsyntax.compiler.jacobian import DenseJacobian
from semsyntax.compiler.paths import PathState
from semsyntax.spec.parameter import Status
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable


class CorrelationBlock(DeterminedBlock):
    """The RAM matrices describe the standardized variables, and the scales D are their standard deviations."""

    def __init__(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> None:
        parameters = table.parameters
        self.scale_rows = np.array([cell.row for cell in ram.scales], dtype=np.intp)
        self.scaled = np.array([cell.i for cell in ram.scales], dtype=np.intp)
        modelled = [
            parameters[cell.row].lhs for cell in ram.scales if parameters[cell.row].status is not Status.COVARIATE
        ]
        super().__init__(ram, free, table, index, modelled, self.scale_rows.tolist())
        self._given = {row for row in table.block_rows[index] if parameters[row].status is Status.COVARIATE}

    def restate_covariates(self, constants: Array) -> None:
        sd = np.ones(self.ram.p)
        for row, i, _ in self.ram.scales:
            if row in self._given:
                constants[row] = sd[i] = np.sqrt(constants[row])
        for row, i, j in self.ram.covariances:
            if row in self._given:
                constants[row] /= sd[i] * sd[j]
        for row, i, _ in self.ram.intercepts:
            if row in self._given:
                constants[row] /= sd[i]

    def implied(self, values: Array) -> "CorrelationMoments":
        self.write_variances(values, np.ones(len(self.determined)))
        return CorrelationMoments(self, PathState(self.paths, values))

    @lazy
    def powers(self) -> Array:
        """The power of each scale (column) in each moment."""
        is_scaled = np.eye(self.ram.p)[:, self.scaled]
        first, second = self.layout.pairs
        in_covariances = is_scaled[first] + is_scaled[second]
        return np.concatenate([is_scaled, in_covariances]) if self.layout.means else in_covariances


class CorrelationMoments(DeterminedMoments):
    block: CorrelationBlock

    def __init__(self, block: CorrelationBlock, paths: PathState) -> None:
        super().__init__(block, paths)
        self.scales = np.ones(block.layout.p)
        # A negative scale would turn its variable round, and fit as well.
        self.scales[block.scaled] = np.where(paths.values[block.scale_rows] > 0, paths.values[block.scale_rows], np.nan)
        self.cov = self.cov * outer(self.scales, self.scales)

    @property
    def units(self) -> Array:
        return self.scales

    @lazy
    def mean(self) -> Array:
        return self.paths.mean[: self.layout.p] * self.scales

    @lazy
    def cell_slopes(self) -> Array:
        slopes = self.block.selector(self.block.paths.rows)
        self.fill_solved_slopes(slopes, 0.0)
        return slopes

    @lazy
    def _stretch(self) -> Array:
        """Each moment over its standardized form."""
        return self.layout.vector(self.scales, outer(self.scales, self.scales))

    @lazy
    def _log_scale_slopes(self) -> Array:
        block = self.block
        return block.selector(block.scale_rows) / self.scales[block.scaled, None]

    @lazy
    def _through_structure(self) -> Array:
        """Δ with the scales held fixed."""
        return self._stretch[:, None] * (self.by_cell.dense @ self.cell_slopes)

    @lazy
    def _log_stretch_slopes(self) -> Array:
        return self.block.powers @ self._log_scale_slopes

    @lazy
    def jacobian(self) -> DenseJacobian:
        return DenseJacobian(self._through_structure + self.vector[:, None] * self._log_stretch_slopes)

    def curvature(self, gradient: Array) -> Array:
        """By the product rule, since each moment is its standardized form times powers of the scales."""
        stretches = self._log_stretch_slopes
        scales = self._log_scale_slopes
        weighted = gradient * self.vector
        mixed = (self._through_structure.T * gradient) @ stretches
        in_scales = (stretches.T * weighted) @ stretches - (scales.T * (weighted @ self.block.powers)) @ scales
        return super().curvature(gradient * self._stretch) + mixed + mixed.T + in_scales
