"""The moments that a model with composites implies (Dijkstra 2017).

For indicators x with means μ and covariances T, the composite c = wᵀx has the variance v = wᵀTw. All that the
indicators share with other variables passes through c. So x = ν + λ·c + e, with λ = T·w/v, ν = μ − λ·wᵀμ and
Cov(e) = T − v·λ·λᵀ. These are the RAM cells, which the table holds as hidden rows.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import general_inverse, outer, submatrix, times_vector
from semsyntax.compiler.determined import DeterminedBlock, DeterminedMoments
from semsyntax.compiler.paths import PathState
from semsyntax.sample.layout import Layout, layout_of
from semsyntax.spec.parameter import key_of
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.operators import COVARIANCE, INTERCEPT, LOADING, WEIGHT

# A complex step has no difference to round, so it can be as small as this (Squire and Trapp 1998).
_STEP = 1e-150


@dataclass(frozen=True, eq=False)
class Composite:
    name: str
    indicators: tuple[str, ...]
    layout: Layout
    inputs: Array
    """The rows of w, then of μ and T."""
    outputs: Array
    """The rows of λ, then of ν and Cov(e)."""

    def cells(self, inputs: Array) -> Array:
        """The outputs, then the composite's variance and mean. Leading axes are a batch."""
        weights = inputs[..., : self.layout.p]
        means, cov = self.layout.split(inputs[..., self.layout.p :])
        with_composite = times_vector(cov, weights)
        variance = (with_composite * weights).sum(-1, keepdims=True)
        loadings = with_composite / variance
        mean = np.zeros(variance.shape)
        intercepts = None
        if self.layout.means:
            mean = (means * weights).sum(-1, keepdims=True)
            intercepts = means - loadings * mean
        residuals = self.layout.vector(intercepts, cov - outer(loadings, with_composite))
        return np.concatenate([loadings, residuals, variance, mean], -1)

    def slopes(self, inputs: Array) -> Array:
        """The derivative of `cells` (rows) with respect to the inputs."""
        return self.cells(inputs + 1j * _STEP * np.eye(len(inputs))).imag.T / _STEP


def composites_of(table: ParameterTable, index: int) -> list[Composite]:
    rows = {(table.parameters[row].hidden, table.parameters[row].key): row for row in table.block_rows[index]}
    found = []
    for name, indicators in table.blocks[index].roles.composites.items():
        layout = layout_of(len(indicators), table.switches.meanstructure)
        moments = [(own, INTERCEPT, "") for own in indicators if layout.means]
        moments += [key_of(indicators[i], COVARIANCE, indicators[j]) for i, j in zip(*layout.pairs, strict=True)]
        inputs = [rows[False, key] for key in (*((name, WEIGHT, own) for own in indicators), *moments)]
        outputs = [rows[True, key] for key in (*((name, LOADING, own) for own in indicators), *moments)]
        found.append(Composite(name, indicators, layout, np.array(inputs), np.array(outputs)))
    return found


class CompositeBlock(DeterminedBlock):
    def __init__(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> None:
        self.composites: Sequence[Composite] = composites_of(table, index)
        inputs = [row for composite in self.composites for row in composite.inputs.tolist()]
        super().__init__(ram, free, table, index, [composite.name for composite in self.composites], inputs)
        intercept_row = {cell.i: cell.row for cell in ram.intercepts}
        with_means = self.determined.tolist() if self.layout.means else []
        self.intercept_rows = np.array([intercept_row[i] for i in with_means], dtype=np.intp)

    def implied(self, values: Array) -> "CompositeMoments":
        cells = [composite.cells(values[composite.inputs]) for composite in self.composites]
        for composite, own in zip(self.composites, cells, strict=True):
            values[composite.outputs] = own[:-2]
        self.write_variances(values, np.array([own[-2] for own in cells]))
        if len(self.intercept_rows):
            self._write_intercepts(values, np.array([own[-1] for own in cells]))
        return CompositeMoments(self, PathState(self.paths, values))

    def _write_intercepts(self, values: Array, means: Array) -> None:
        values[self.intercept_rows] = 0.0
        bare = PathState(self.paths, values)
        reach = submatrix(bare.total, self.determined, self.determined)
        values[self.intercept_rows] = general_inverse(reach) @ (means - bare.mean[self.determined])


class CompositeMoments(DeterminedMoments):
    block: CompositeBlock

    @lazy
    def cell_slopes(self) -> Array:
        block = self.block
        slopes = block.selector(block.paths.rows)
        of_variances = np.empty((len(block.composites), len(block.rows)))
        of_means = np.empty(of_variances.shape)
        for place, composite in enumerate(block.composites):
            own = composite.slopes(self.paths.values[composite.inputs]) @ block.selector(composite.inputs)
            slopes[block.cells(composite.outputs)] = own[:-2]
            of_variances[place] = own[-2]
            of_means[place] = own[-1]
        self.follow_variances(slopes, of_variances)
        if len(block.intercept_rows):
            by_cell = self.of_all_variables.mean_rows[block.determined]
            cells = block.cells(block.intercept_rows)
            slopes[cells] = general_inverse(by_cell[:, cells]) @ (of_means - by_cell @ slopes)
        return slopes
