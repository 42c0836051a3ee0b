"""The rotated solution, as a map from θ."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import require_memory
from semsyntax.compiler.continuous import Implied
from semsyntax.compiler.model import Model, compile_model
from semsyntax.corrections.optimum import Optimum
from semsyntax.engine.reported import Reported
from semsyntax.kinds.exploratory.family import Plan, RotatedFamily
from semsyntax.kinds.exploratory.identification import anchor, release
from semsyntax.kinds.exploratory.pattern import pattern_of
from semsyntax.kinds.exploratory.problems import boundary_problems, rotation_problems, unit_problems
from semsyntax.spec.labels import resolve_labels
from semsyntax.spec.table import ParameterTable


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
