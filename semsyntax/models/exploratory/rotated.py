"""The rotated solution as a function of θ, and the warnings about it."""

from collections.abc import Callable, Hashable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks, require_memory
from semsyntax.common.linalg import correlation, diagonal, submatrix
from semsyntax.common.wording import listing
from semsyntax.estimation.corrections.optimum import Optimum
from semsyntax.estimation.estimators.least_squares import UnweightedLeastSquares
from semsyntax.estimation.fitted import Reported
from semsyntax.models.exploratory.identification import FactorParameters, LinkedSets, anchor, release
from semsyntax.models.exploratory.rotation import Rotation, Search, rotate, rotate_like
from semsyntax.models.exploratory.rotation_settings import MAX_STARTS
from semsyntax.spec.compiler.model import Model, compile_model
from semsyntax.spec.compiler.paths import PathModel, PathState
from semsyntax.spec.equality import resolve_labels
from semsyntax.spec.parameter import Status
from semsyntax.spec.table import ParameterTable


class ItemVariances:
    """The variances by which the reference set's loadings are standardized before they are rotated.

    They are those that the model implies, given the covariates under `conditional_x`. As in lavaan, groups that
    share the loadings share them too: the residual variance is the mean of the groups'.
    """

    def __init__(self, family: LinkedSets, model: Model) -> None:
        reference = family.reference
        table = model.table
        ram = model.blocks[reference.block].ram
        statuses = {index: table.parameters[index].status for index in table.block_indices[reference.block]}
        varying = {index for index, status in statuses.items() if status in (Status.FREE, Status.DERIVED)}
        covariates = {index for index, status in statuses.items() if status is Status.COVARIATE}
        self.paths = PathModel(ram, varying, covariates if table.switches.conditional_x else ())
        self.items = np.array([ram.variables.index(item) for item in reference.items])

        def identity(member: FactorParameters) -> object:
            return member.name, set(member.items), table.blocks[member.block].level

        blocks = [member.block for member in family.members if identity(member) == identity(reference)]
        index_of = {(p.block, p.lhs): index for index, p in enumerate(table.parameters) if p.is_variance}
        self.residuals = np.array([[index_of[block, item] for item in reference.items] for block in blocks])
        """The indices of the residual variances, by group and item."""

    def at(self, values: Array) -> Array:
        """Leading axes are a batch."""
        totals = diagonal(PathState(self.paths, values).cov)[..., self.items]
        residuals = values[..., self.residuals]
        return totals - residuals[..., 0, :] + residuals.mean(axis=-2)

    def pull_back(self, by_variance: Array, values: Array) -> Array:
        """Derivatives with respect to the variances → with respect to the parameters; one function a row."""
        of_variances = PathState(self.paths, values).variance_jacobian()[self.items]
        by_parameter = np.zeros((len(by_variance), len(values)))
        by_parameter[:, self.paths.rows] = by_variance @ of_variances
        by_parameter[:, self.residuals[0]] -= by_variance
        by_parameter[:, self.residuals] += by_variance[:, None, :] / len(self.residuals)
        return by_parameter


class RotatedFamily(LinkedSets):
    """With its M, from the reference set's standardized loadings, or from the raw ones if `std_ov` is off."""

    def __init__(self, family: LinkedSets, optimum: Optimum) -> None:
        super().__init__(family.members, family.settings)
        self.values = optimum.point.values
        self.variances = ItemVariances(family, optimum.model)
        self.units = self._units(self.values)
        loadings = self.values[self.reference.loadings] / self.units
        if np.isfinite(loadings).all():
            deviations = np.sqrt(self.variances.at(self.values))[:, None] / self.units
            self.rotation = rotate(self.settings, loadings, np.where(deviations > 0, deviations, 1.0))
            self.matrix = self.rotation.matrix
        else:
            self.matrix = np.eye(loadings.shape[1])
            self.rotation = Rotation(self.settings, loadings, self.matrix, self.matrix, Search(converged=False))

    @lazy
    def by_loadings(self) -> Array:
        """∂M[r, s]/∂A[i, j], for the loadings A that are rotated."""
        return self.rotation.jacobian()

    def align_with(self, wanted: Array) -> None:
        """Take the order and signs nearest to these loadings, which are in the metric of the rotation."""
        if np.isfinite([self.rotation.loadings, wanted]).all():
            self.rotation = self.rotation.arranged_like(wanted)
            self.matrix = self.rotation.matrix

    def by_parameter(self) -> Array:
        """The derivatives of M's elements with respect to the unrotated parameters."""
        by_loadings = self.by_loadings.reshape(self.matrix.size, *self.rotation.loadings.shape)
        by_parameter = np.zeros((self.matrix.size, len(self.values)))
        by_parameter[:, self.reference.loadings] = by_loadings / self.units
        if self.settings.std_ov:
            by_variance = -(by_loadings * self.rotation.loadings / (2 * self.units**2)).sum(axis=-1)
            by_parameter += self.variances.pull_back(by_variance, self.values)
        return by_parameter

    def matrices_of(self, draws: Array) -> Array:
        """Each draw's M; NaN if it has none."""
        matrices = np.full((len(draws), *self.matrix.shape), np.nan)
        for part in chunks(len(draws) if self.rotation.search.converged else 0, self.variances.paths.size**2):
            loadings = draws[part][:, self.reference.loadings] / self._units(draws[part])
            is_finite = np.isfinite(loadings).all(axis=(1, 2))
            if is_finite.any():
                matrices[part][is_finite] = rotate_like(self.rotation, loadings[is_finite])
        return matrices

    def _units(self, values: Array) -> Array:
        return np.sqrt(self.variances.at(values))[..., None] if self.settings.std_ov else np.ones((1, 1))


class Pattern(NamedTuple):
    """The standardized solution of one set of factors."""

    loadings: Array
    """Λ, for items and factors of unit variance."""
    correlations: Array
    """Φ."""

    @property
    def communalities(self) -> Array:
        """diag(Λ·Φ·Λᵀ): the share of each item's variance that these factors give it."""
        return (self.loadings @ self.correlations * self.loadings).sum(axis=1)


class Rotated(Reported):
    """The rotated parameters. Their standard errors are by the delta method, with the rotation's exact derivative."""

    def __init__(self, optimum: Optimum, families: Sequence[LinkedSets]) -> None:
        super().__init__(optimum)
        self.families = [RotatedFamily(family, optimum) for family in families]
        self.sets = {member: family for family in self.families for member in family.members}
        """Every set of factors, with its family."""
        self.mixed = {(member.block, factor): member.factors for member in self.sets for factor in member.factors}

    @lazy
    def table(self) -> ParameterTable:  # type: ignore[override]
        """What was fixed only to identify the unrotated factors is free, unless the rotation fixes it too."""
        table = self.optimum.model.table
        parameters = list(table.parameters)
        for family in self.families:
            release(parameters, family, correlations=not family.settings.orthogonal)
            if family.settings.method.form == "echelon":
                anchor(parameters, family.reference, range(family.settings.size))
        return table.with_parameters(resolve_labels(parameters, table.blocks))

    @lazy
    def model(self) -> Model:
        return compile_model(self.table)

    @lazy
    def values(self) -> Array:
        return self._with_constants(self._raw_values.copy())

    def jacobian(self, indices: Array) -> Array:
        is_constant = np.isin(indices, list(self._constants))
        return np.where(is_constant[:, None], 0.0, self._raw_jacobian[indices])

    def of_draws(self, values: Array) -> Array:
        rotated = np.full(values.shape, np.nan)
        with np.errstate(all="ignore"):
            by_family = [family.matrices_of(values) for family in self.families]
        for draw, matrices in enumerate(zip(*by_family, strict=True)):
            if all(np.isfinite(matrix).all() for matrix in matrices):
                rotated[draw] = self._with_constants(self._rotated(values[draw], matrices))
        return rotated

    def align_with(self, reference: Reported) -> None:
        assert isinstance(reference, Rotated)
        for family, other in zip(self.families, reference.families, strict=True):
            family.align_with(other.rotation.loadings @ other.matrix)

    def align_with_loadings(self, loading: Callable[[Hashable, str, str], float]) -> None:
        for family in self.families:
            member = family.reference
            group = self.table.blocks[member.block].label
            wanted = np.array([[loading(group, factor, item) for factor in member.factors] for item in member.items])
            if wanted.any():
                family.align_with(wanted / family.units)

    def pattern(self, member: FactorParameters) -> Pattern:
        block = self.optimum.model.blocks[member.block]
        items = np.array([block.ram.variables.index(name) for name in member.items])
        factors = np.array([block.ram.variables.index(name) for name in member.factors])
        cov = PathState(PathModel(block.ram, ()), self.values).cov
        deviations = np.sqrt(cov.diagonal())
        loadings = self.values[member.loadings] * deviations[factors] / deviations[items, None]
        return Pattern(loadings, correlation(submatrix(cov, factors, factors)))

    def cross_loadings(self) -> set[int]:
        """An item belongs to the factor of its largest loading, and in a bifactor solution to the general one too."""
        indices = set()
        for member, family in self.sets.items():
            general = int(family.settings.method.form == "bifactor" and family.settings.size > 1)
            sizes = np.abs(self.pattern(member).loadings)[:, general:]
            is_cross = np.arange(sizes.shape[1]) != sizes.argmax(axis=1)[:, None]
            indices.update(member.loadings[:, general:][is_cross].tolist())
        return indices

    def small_loadings(self, cutoff: float) -> set[int]:
        indices = set()
        for member in self.sets:
            is_small = np.abs(self.pattern(member).loadings) < cutoff
            indices.update(member.loadings[is_small].tolist())
        return indices

    def problems(self) -> list[str]:
        problems = []
        for family in self.families:
            problems += _rotation_problems(self, family)
            problems += _unit_problems(self, family.reference)
            for member in family.members:
                problems += _boundary_problems(self, member)
        return problems

    def _rotated(self, unrotated: Array, matrices: Sequence[Array]) -> Array:
        values = unrotated.copy()
        for family, matrix in zip(self.families, matrices, strict=True):
            for member in family.members:
                member.rotate(values, matrix)
        return values

    def _with_constants(self, values: Array) -> Array:
        values[list(self._constants)] = list(self._constants.values())
        return values

    @lazy
    def _constants(self) -> dict[int, float]:
        """By index, the values that are the same in every sample. The rotation misses them only by rounding.

        Beside the fixed parameters, these are the zeros that follow from the criterion: those of a target that has
        just enough of them, and the correlations of an oblique bifactor solution's general factor with the others
        (Jennrich and Bentler 2012). Their z-values would be ratios of rounding errors.
        """
        parameters = self.table.parameters
        constants: dict[int, float] = {}
        for member in self.sets:
            constants |= {index: parameters[index].value for index in member.indices if not parameters[index].free}
            indices = np.concatenate([member.loadings, member.covariances])
            is_zero = _is_rounding(self._raw_values[indices]) & ~np.isin(indices, list(constants))
            if is_zero.any():
                variability = np.linalg.norm(self._raw_jacobian[indices] * self.optimum.parameter_scale, axis=-1)
                constants |= dict.fromkeys(indices[is_zero & _is_rounding(variability)].tolist(), 0.0)
        return constants

    @lazy
    def _raw_values(self) -> Array:
        return self._rotated(self.optimum.point.values, [family.matrix for family in self.families])

    @lazy
    def _raw_jacobian(self) -> Array:
        values = self.optimum.point.values.copy()
        require_memory(len(values), self.optimum.model.size, "The derivative of the rotation", "Pass se='none'.")
        jacobian = self.optimum.parameter_jacobian(np.arange(len(values)))
        of_matrices = {family: family.by_parameter() @ jacobian for family in self.families}
        for member, family in self.sets.items():
            member.rotate(values, family.matrix, jacobian, of_matrices[family].reshape(*family.matrix.shape, -1))
        return jacobian


def _is_rounding(matrix: Array) -> Array:
    """Which elements are negligible beside the largest of their row."""
    sizes = np.abs(matrix)
    return sizes < 1e-10 * sizes.max(axis=1, keepdims=True)


# The warnings about a rotated solution.


_SALIENT = 0.3
_ENOUGH_STARTS = 10
_AT_BOUND = 1e-6
# The ratio of standard deviations past which ULS gives one item over 4 times the weight of another.
_UNLIKE_UNITS = 2.0


def _rotation_problems(rotated: Rotated, family: RotatedFamily) -> list[str]:
    reference = family.reference
    where = rotated.table.blocks[reference.block].where
    search = family.rotation.search
    subject = f"The {family.settings.method.name} rotation of {listing(reference.factors)}{where}"
    if not search.converged:
        return [
            f"{subject} did not converge, or its factors collapsed into fewer. Its estimates must not be reported, "
            "and have no standard errors. Try fewer factors or another rotation."
        ]
    problems = []
    if np.isnan(family.by_loadings).any():
        problems.append(
            f"{subject} is not unique: other rotations next to it meet the criterion equally well, so its estimates "
            "are arbitrary and have no standard errors. Try fewer factors or another rotation."
        )
    if search.at_best == 1 and search.starts >= _ENOUGH_STARTS and family.settings.target is None:
        problems.append(
            f"{subject} reached its best value from only 1 of {search.starts} starts, so a better one may exist. "
            f"Pass rotation_args={{'rstarts': {min(10 * search.starts, MAX_STARTS)}}}."
        )
    is_salient = np.abs(rotated.pattern(reference).loadings) >= _SALIENT
    for factor, column in zip(reference.factors, is_salient.T, strict=True):
        salient = list(compress(reference.items, column))
        if len(salient) < 2:
            count = f"only one, that of {salient[0]}" if salient else "none"
            problems.append(
                f"{factor}{where} is hardly a common factor: of standardized loadings of {_SALIENT} or more it has "
                f"{count}. There may be too many factors."
            )
    return problems


def _unit_problems(rotated: Rotated, member: FactorParameters) -> list[str]:
    """ULS of covariances follows the items with the largest variances."""
    if type(rotated.optimum.estimator) is not UnweightedLeastSquares:
        return []
    sample = rotated.optimum.samples[member.block]
    deviations = dict(zip(sample.names, np.sqrt(sample.cov.diagonal()), strict=True))
    items = sorted((item for item in member.items if item in deviations), key=deviations.__getitem__)
    ratio = deviations[items[-1]] / deviations[items[0]] if items else 1.0
    if ratio <= _UNLIKE_UNITS:
        return []
    where = rotated.table.blocks[member.block].where
    return [
        f"ULS fits the covariances, so the standardized loadings of {listing(member.factors)}{where} depend on the "
        f"items' units, and the standard deviation of {items[-1]} is {ratio:.3g} "
        f"times that of {items[0]}. Rescale the items to similar sizes, or pass estimator='DWLS'."
    ]


def _boundary_problems(rotated: Rotated, member: FactorParameters) -> list[str]:
    """A bound hides what would otherwise be a negative variance."""
    parameters = (rotated.table.parameters[index] for index in rotated.table.block_indices[member.block])
    bounded = {p.lhs for p in parameters if p.is_variance and p.lower == 0 and p.status is not Status.FIXED}
    is_fully_explained = np.abs(rotated.pattern(member).communalities - 1) < _AT_BOUND
    items = [item for item in compress(member.items, is_fully_explained) if item in bounded]
    if not items:
        return []
    names = listing(items) + rotated.table.blocks[member.block].where
    subject = f"variances of {names} are at their" if len(items) > 1 else f"variance of {names} is at its"
    return [
        f"The residual {subject} bound of zero (a Heywood case), so the standard errors and the test are only "
        "approximate. There may be too many factors."
    ]
