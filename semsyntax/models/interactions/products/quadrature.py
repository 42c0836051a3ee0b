"""One group's likelihood with its nodes in place, and how the nodes are placed and multiplied."""

from dataclasses import dataclass, replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.models.interactions.products.density import Density, RowSet, row_sets
from semsyntax.models.interactions.products.grid import FIRST_NODES, MOST_NODES, Grid
from semsyntax.models.interactions.products.hessian import hessian
from semsyntax.models.interactions.products.integral import Integrand, integrate, log_integral, node_moments
from semsyntax.models.interactions.products.structure import Products
from semsyntax.spec.compiler.paths import PathModel, PathState

_MOST_MOVES = 12
_SMALL_MOVE = 0.25
# The share of a row's likelihood that a scan must find beyond its nodes to take their place.
_UNSEEN = 3e-5


@dataclass(frozen=True, eq=False)
class Quadrature:
    """`values` is always the vector of all the table's rows."""

    products: Products
    paths: PathModel
    sets: tuple[RowSet, ...]
    grids: tuple[Grid, ...]
    tangent: tuple[Array, Array]
    count: int
    """The number of rows of data."""
    is_pinned: bool = False
    """Whether `grids` are in the parts' own units, so that the nodes stay put when the parameters move.

    That suits a product so strong that the linear model's posterior says little of where the integrand lies.
    """

    @classmethod
    def unplaced(cls, products: Products, free_rows: Array, table_size: int, data: Array) -> "Quadrature":
        """`data` is rows × observed variables, with NaN for a missing value."""
        paths = PathModel(products.tangent_ram(table_size), set(free_rows.tolist()))
        sets = tuple(row_sets(products, data, len(paths.rows)))
        grids = []
        for rows in sets:
            dimensions = len(rows.split.numerical)
            grids.append(Grid.standard(dimensions, np.full(len(rows.rows), FIRST_NODES[dimensions])))
        tangent = products.tangent(np.zeros(len(products.parts)))
        return cls(products, paths, sets, tuple(grids), tangent, len(data))

    @property
    def dimensions(self) -> int:
        return max(grid.dimensions for grid in self.grids)

    def _state(self, values: Array) -> PathState:
        return PathState(self.paths, np.concatenate([values, self.products.tangent_values(*self.tangent)]))

    def _densities(self, values: Array) -> list[tuple[Density, Grid]]:
        """Each with its nodes, in the units of the linear model's posterior."""
        state = self._state(values)
        found = []
        for rows, grid in zip(self.sets, self.grids, strict=True):
            density = Density(self.products, rows, state, self.tangent)
            mean, sd = density.integrand.numerical_moments
            found.append((density, grid.transformed(-mean / sd, 1 / sd) if self.is_pinned else grid))
        return found

    def _with_grids(self, pairs: list[tuple[Density, Grid]]) -> "Quadrature":
        """The reverse of `_densities`."""
        if not self.is_pinned:
            return replace(self, grids=tuple(grid for _, grid in pairs))
        return replace(self, grids=tuple(grid.transformed(*own.integrand.numerical_moments) for own, grid in pairs))

    def pinned(self, values: Array) -> "Quadrature":
        return replace(self, is_pinned=True)._with_grids(self._densities(values))

    def log_likelihoods(self, values: Array) -> Array:
        """For each row of data; NaN outside the model's domain."""
        found = np.empty(self.count)
        for density, grid in self._densities(values):
            found[density.rows.rows] = density.log_factor + log_integral(density.integrand, grid)
        return found

    def with_scores(self, values: Array) -> tuple[Array, Array]:
        """The rows' log-likelihoods, and their derivatives (rows × free cells)."""
        found = np.empty(self.count)
        pieces = []
        for density, grid in self._densities(values):
            integral = integrate(density.integrand, grid)
            if self.is_pinned:
                integral.by_shift[density.rows.split.numerical] = 0.0
                integral.by_stretch[:] = 0.0
            found[density.rows.rows] = density.log_factor + integral.log_value
            pieces.append(density.scores(integral).T)
        if len(pieces) == 1:
            return found, pieces[0]
        scores = np.empty((self.count, len(self.paths.rows)))
        for rows, piece in zip(self.sets, pieces, strict=True):
            scores[rows.rows] = piece
        return found, scores

    def posterior_means(self, values: Array) -> Array:
        """Rows × all variables."""
        found = np.empty((self.count, self.paths.size))
        for density, grid in self._densities(values):
            found[density.rows.rows] = density.posterior_means(integrate(density.integrand, grid)).T
        return found

    @property
    def has_hessian(self) -> bool:
        """Not if an exact indicator gives a factor away, for the factor's value then moves with the parameters."""
        is_latent = self.products.parts >= self.products.ram.p
        return not any((rows.known & is_latent).any() for rows in self.sets)

    def hessian(self, values: Array, weights: Array) -> Array:
        """Free cells × free cells, of the weighted sum of the rows' log-likelihoods."""
        pairs = self._densities(values)
        return np.sum([hessian(density, grid, weights[density.rows.rows]) for density, grid in pairs], 0)

    def placed(self, values: Array) -> "Quadrature":
        """With the planes touching at the parts' means, and each row's nodes where its integrand lies."""
        means = self._state(values).mean[self.products.parts]
        touching = replace(self, tangent=self.products.tangent(means))
        pairs = touching._densities(values)
        return touching._with_grids([(density, _placed(density.integrand, grid)) for density, grid in pairs])

    def doubled(self) -> "Quadrature":
        return replace(self, grids=tuple(grid.doubled() for grid in self.grids))

    def refined(self, values: Array, weights: Array, tolerance: float) -> tuple["Quadrature", float]:
        """With more nodes for the rows that need them, and how far doubling all nodes then moves the log-likelihood.

        That distance adds up the rows' absolute changes. It is within `tolerance` unless rows have the most nodes.
        """
        grids = []
        distance = 0.0
        for density, grid in self._densities(values):
            rows = density.rows.rows
            finer, own = _refined(density, grid, weights[rows], tolerance * len(rows) / self.count)
            grids.append((density, finer))
            distance += own
        return self._with_grids(grids), distance


def _placed(integrand: Integrand, grid: Grid) -> Grid:
    for _ in range(_MOST_MOVES if grid.dimensions else 0):
        log_value, mean, cov = node_moments(integrand, grid)
        if not np.isfinite(log_value).all():
            break
        moved = grid.moved_to(mean, cov)
        if grid.distance(moved) < _SMALL_MOVE:
            return moved
        grid = moved
    return grid


def _refined(density: Density, grid: Grid, weights: Array, tolerance: float) -> tuple[Grid, float]:
    if not grid.dimensions:
        return grid, 0.0
    integrand = density.integrand
    fine = log_integral(integrand, grid.doubled())
    mean, sd = density.envelope()
    scan = grid.transformed(-mean / sd, 1 / sd).scan().transformed(mean, sd)
    missed = np.where(scan.counts > 0, log_integral(integrand, scan) - fine, 0.0)
    has_other_peak = missed > _UNSEEN
    if has_other_peak.any():
        grid = grid.replaced(has_other_peak, scan)
        fine = np.where(has_other_peak, log_integral(integrand, grid.doubled().only(has_other_peak)), fine)
    coarse = log_integral(integrand, grid)
    while True:
        changes = weights * np.abs(fine - coarse)
        open_changes = np.where(grid.counts < MOST_NODES[grid.dimensions], changes, 0.0)
        if not open_changes.sum() > tolerance:
            return grid, float(changes.sum())
        order = np.argsort(open_changes)
        worst = np.zeros(len(order), dtype=bool)
        worst[order] = open_changes[order].cumsum() > tolerance / 2
        grid = grid.doubled(worst)
        coarse[worst] = fine[worst]
        fine[worst] = log_integral(integrand, grid.doubled().only(worst))[worst]
