"""The rotated solution as a function of θ, and the warnings about it."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks, require_memory
from semsyntax.common.linalg import correlation, diagonal, submatrix
from semsyntax.common.wording import listing
from semsyntax.data.layout import layout_of
from semsyntax.estimation.corrections.optimum import Optimum
from semsyntax.estimation.estimators.least_squares import UnweightedLeastSquares
from semsyntax.estimation.fitted import Reported
from semsyntax.models.exploratory.identification import Turning, anchor, release
from semsyntax.models.exploratory.rotation import Rotation, Search, rotate, rotate_like
from semsyntax.models.exploratory.rotation_settings import Recipe, explained
from semsyntax.spec.compiler.blocks import Implied
from semsyntax.spec.compiler.model import Model, compile_model
from semsyntax.spec.compiler.paths import PathModel, PathState
from semsyntax.spec.equality import resolve_labels
from semsyntax.spec.parameter import Status
from semsyntax.spec.table import ParameterTable

# The rotation of one family of sets, as a function of the rows of the table.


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
        same_items = [other.block for other in sets if other.name == own.name and set(other.items) == set(own.items)]
        blocks = [index for index in same_items if table.blocks[index].level == table.blocks[own.block].level]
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


# One set's standardized solution, and what is derived from it.


SALIENT = 0.3


@dataclass(frozen=True, eq=False)
class Pattern:
    loadings: Array
    """Λ, for items and factors of unit variance."""
    correlations: Array
    """Φ."""

    @property
    def communalities(self) -> Array:
        """diag(Λ·Φ·Λᵀ): the share of each item's variance that these factors give it."""
        return (self.loadings @ self.correlations * self.loadings).sum(axis=1)

    @property
    def explained(self) -> Array:
        """Each factor's part of the sum of the communalities."""
        return explained(self.loadings, self.correlations)


def pattern_of(reported: Reported, turning: Turning) -> Pattern:
    own = turning.set
    ram = reported.optimum.model.blocks[own.block].ram
    items = np.array([ram.variables.index(name) for name in own.items])
    factors = np.array([ram.variables.index(name) for name in own.factors])
    cov = PathState(PathModel(ram, ()), reported.values).cov
    deviations = np.sqrt(cov.diagonal())
    loadings = reported.values[turning.loadings] * deviations[factors] / deviations[items, None]
    return Pattern(loadings, correlation(submatrix(cov, factors, factors)))


# What is wrong with a rotation, in sentences that name the cause and a mend.


_ENOUGH_STARTS = 10
_AT_BOUND = 1e-6
# The ratio of standard deviations past which ULS gives one item over 4 times the weight of another.
_UNLIKE_UNITS = 2.0


def rotation_problems(family: RotatedFamily, rotated: "Rotated") -> list[str]:
    own = family.plan.leader.set
    where = rotated.table.blocks[own.block].where
    search = family.rotation.search
    subject = f"The {family.plan.recipe.method.name} rotation of {listing(own.factors)}{where}"
    if not search.converged:
        return [
            f"{subject} did not converge, or its factors collapsed into fewer. Its estimates must not be reported, "
            "and have no standard errors. Try fewer factors or another rotation."
        ]
    found = []
    if np.isnan(family.slopes).any():
        found.append(
            f"{subject} is not unique: other rotations next to it meet the criterion equally well, so its estimates "
            "are arbitrary and have no standard errors. Try fewer factors or another rotation."
        )
    if search.at_best == 1 and search.starts >= _ENOUGH_STARTS and family.plan.recipe.aims is None:
        found.append(
            f"{subject} reached its best value from only 1 of {search.starts} starts, so a better one may exist. "
            f"Pass rotation_args={{'rstarts': {min(10 * search.starts, 10_000)}}}."
        )
    loadings = pattern_of(rotated, family.plan.leader).loadings
    for factor, column in zip(own.factors, loadings.T, strict=True):
        salient = [item for item, loading in zip(own.items, column, strict=True) if abs(loading) >= SALIENT]
        if len(salient) < 2:
            count = f"only one, that of {salient[0]}" if salient else "none"
            found.append(
                f"{factor}{where} is hardly a common factor: of standardized loadings of {SALIENT} or more it has "
                f"{count}. There may be too many factors."
            )
    return found


def unit_problems(family: RotatedFamily, rotated: "Rotated") -> list[str]:
    """ULS of covariances follows the items with the largest variances."""
    if type(rotated.optimum.estimator) is not UnweightedLeastSquares:
        return []
    own = family.plan.leader.set
    block = rotated.table.blocks[own.block]
    sample = rotated.optimum.samples[block.group]
    deviations = dict(zip(sample.names, np.sqrt(sample.cov.diagonal()), strict=True))
    items = sorted((item for item in own.items if item in deviations), key=deviations.__getitem__)
    if not items or deviations[items[-1]] <= _UNLIKE_UNITS * deviations[items[0]]:
        return []
    ratio = deviations[items[-1]] / deviations[items[0]]
    return [
        f"ULS fits the covariances, so the standardized loadings of {listing(own.factors)}{block.where} depend on the "
        f"items' units, and the standard deviation of {items[-1]} is {ratio:.3g} "
        f"times that of {items[0]}. Rescale the items to similar sizes, or pass estimator='DWLS'."
    ]


def boundary_problems(turning: Turning, rotated: "Rotated") -> list[str]:
    """A bound hides what would else be a negative variance."""
    own = turning.set
    pattern = pattern_of(rotated, turning)
    parameters = (rotated.table.parameters[row] for row in rotated.table.block_rows[own.block])
    bounded = {p.lhs for p in parameters if p.is_variance and p.lower == 0 and p.status is not Status.FIXED}
    shares = zip(own.items, pattern.communalities.tolist(), strict=True)
    items = [item for item, share in shares if item in bounded and abs(share - 1) < _AT_BOUND]
    if not items:
        return []
    place = listing(items) + rotated.table.blocks[own.block].where
    subject = f"variances of {place} are at their" if len(items) > 1 else f"variance of {place} is at its"
    return [
        f"The residual {subject} bound of zero (a Heywood case), so the standard errors and the test are only "
        "approximate. There may be too many factors."
    ]


# The rotated solution, as a map from θ.


class Rotated(Reported):
    """Standard errors are by the delta method, with the exact derivative of the rotation."""

    is_optimized = False

    def __init__(self, optimum: Optimum, plans: Sequence[Plan]) -> None:
        super().__init__(optimum)
        self.families = [RotatedFamily(plan, optimum) for plan in plans]
        self._table = _rotated_table(optimum.model.table, plans)
        rows = np.unique(np.concatenate([turning.rows for plan in plans for turning in plan.turnings]))
        self._fixed = [row for row in rows.tolist() if not self._table.parameters[row].free]
        self._fixed_values = [self._table.parameters[row].value for row in self._fixed]
        sets = [turning.set for plan in plans for turning in plan.turnings]
        self._mixed = {(own.block, factor): own.factors for own in sets for factor in own.factors}

    @property
    def table(self) -> ParameterTable:
        return self._table

    @lazy
    def model(self) -> Model:
        return compile_model(self._table)

    @lazy
    def values(self) -> Array:
        return self._turned(self.optimum.point.values, [family.matrix for family in self.families])

    @lazy
    def implied(self) -> Sequence[Implied]:
        return self.model.implied(self.values.copy())

    def jacobian(self, rows: Array) -> Array:
        return self._jacobian[rows]

    def of_draws(self, values: Array) -> Array:
        turned = np.full(values.shape, np.nan)
        with np.errstate(all="ignore"):
            by_family = [family.matrices_of(values) for family in self.families]
        for draw, matrices in enumerate(zip(*by_family, strict=True)):
            if all(np.isfinite(matrix).all() for matrix in matrices):
                turned[draw] = self._turned(values[draw], matrices)
        return turned

    def align_with(self, reference: Reported) -> None:
        assert isinstance(reference, Rotated)
        for family, other in zip(self.families, reference.families, strict=True):
            family.align_with(other.rotation.loadings @ other.matrix)

    def align_with_loadings(self, loading: Callable[[Hashable, str, str], float]) -> None:
        for family in self.families:
            own = family.plan.leader.set
            group = self._table.blocks[own.block].label
            wanted = np.array([[loading(group, factor, item) for factor in own.factors] for item in own.items])
            if wanted.any():
                family.align_with(wanted / family.units)

    def mixed_with(self, block: int, name: str) -> tuple[str, ...]:
        return self._mixed.get((block, name), ())

    def cross_loadings(self) -> set[int]:
        """An item belongs to the factor of its largest loading, and in a bifactor solution to the general one too."""
        rows = set()
        for family in self.families:
            general = int(family.plan.recipe.method.form == "bifactor" and len(family.matrix) > 1)
            for turning in family.plan.turnings:
                sizes = np.abs(pattern_of(self, turning).loadings)[:, general:]
                is_cross = np.arange(sizes.shape[1]) != sizes.argmax(axis=1)[:, None]
                rows.update(turning.loadings[:, general:][is_cross].tolist())
        return rows

    def small_loadings(self, cutoff: float) -> set[int]:
        rows = set()
        for family in self.families:
            for turning in family.plan.turnings:
                rows.update(turning.loadings[np.abs(pattern_of(self, turning).loadings) < cutoff].tolist())
        return rows

    def problems(self) -> list[str]:
        found = []
        for family in self.families:
            found += rotation_problems(family, self) + unit_problems(family, self)
            for turning in family.plan.turnings:
                found += boundary_problems(turning, self)
        return found

    def _turned(self, unrotated: Array, matrices: Sequence[Array]) -> Array:
        values = unrotated.copy()
        for family, matrix in zip(self.families, matrices, strict=True):
            for turning in family.plan.turnings:
                turning.turn(values, matrix)
        # They miss these values only by rounding.
        values[self._fixed] = self._fixed_values
        return values

    @lazy
    def _jacobian(self) -> Array:
        values = self.optimum.point.values.copy()
        require_memory(len(values), self.optimum.model.size, "The derivative of the rotation", "Pass se='none'.")
        slopes = self.optimum.row_jacobian(np.arange(len(values)))
        by_theta = [family.by_row() @ slopes for family in self.families]
        for family, own in zip(self.families, by_theta, strict=True):
            matrix_slopes = own.reshape(*family.matrix.shape, -1)
            for turning in family.plan.turnings:
                turning.turn(values, family.matrix, slopes, matrix_slopes)
        slopes[self._fixed] = 0.0
        return slopes


def _rotated_table(table: ParameterTable, plans: Sequence[Plan]) -> ParameterTable:
    """What was fixed only to identify the unrotated factors is free, unless the rotation fixes it too."""
    parameters = list(table.parameters)
    for plan in plans:
        release(parameters, plan.turnings, correlations=not plan.recipe.orthogonal)
        if plan.recipe.method.form == "echelon":
            anchor(parameters, plan.leader, range(len(plan.leader.among)))
    return table.with_parameters(resolve_labels(parameters, table.blocks))
