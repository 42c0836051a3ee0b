"""Factors that no loading orients can turn round from one sample to the next. This turns them back."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.compiler.model import Model
from semsyntax.engine.fitted import FittedModel, working
from semsyntax.optimizer.crossing import point_at
from semsyntax.optimizer.turning import has_same_value

Factors = frozenset[tuple[int, str]]


@dataclass(frozen=True, eq=False)
class _Reflection:
    signs: Array
    """−1 for each row that changes sign with the factors."""
    direction: Array
    """The reference loadings over their indicators' variances, so that units do not matter; 0 for other rows."""


class Orientation:
    """The reflections that leave a model's constraints and moments as they are, and a solution to agree with."""

    def __init__(self, reference: FittedModel) -> None:
        self.model = reference.model
        candidates = (_reflection(reference, factors) for factors in dict.fromkeys(_factor_sets(self.model)))
        self.reflections = [r for r in candidates if r.direction.any() and self._allows(reference.values * r.signs)]
        if not all(block.is_linear for block in self.model.blocks):
            self.reflections = [r for r in self.reflections if _keeps_value(reference, reference.values * r.signs)]

    def align(self, values: Array) -> Array:
        """Each draw, one a row, with every factor's loadings pointing the way of the reference's."""
        values = values.copy()
        # Turning a factor changes its loading on a higher one, which the next pass mends.
        for _ in self.reflections:
            turned = False
            for reflection in self.reflections:
                for draw in np.flatnonzero(values @ reflection.direction < 0):
                    if self._allows(reflected := values[draw] * reflection.signs):
                        values[draw], turned = reflected, True
            if not turned:
                break
        return values

    def _allows(self, values: Array) -> bool:
        parametrization = self.model.parametrization
        restrictions = self.model.restrictions
        fixed = (parametrization.index < 0) & (parametrization.constants == 0)
        fixed[parametrization.dependent] = False
        # Rows at zero here include those of covariates and derived rows, which no reflection touches.
        rebuilt = parametrization.values(parametrization.nearest(values), parametrization.constants)
        if not (np.isclose(rebuilt, values, rtol=1e-9, atol=0) | fixed).all():
            return False
        if not restrictions:
            return True
        slack, _ = restrictions.at(values, parametrization)
        return bool((slack > -1e-6).all() and (slack[: restrictions.equalities] < 1e-6).all())


def _keeps_value(reference: FittedModel, values: Array) -> bool:
    with working(reference.table):
        point = point_at(reference.point.loss.accurate_at(values), values)
    return np.allclose(point.values, values, rtol=1e-8, atol=0) and has_same_value(point, reference.point)


def _factor_sets(model: Model) -> Iterator[Factors]:
    """Each factor with those whose loadings are tied to its own; then the same in all groups at once."""
    tied = {(b, name): {(b, name)} for b, block in enumerate(model.table.blocks) for name in block.roles.latent}
    owners: dict[str, tuple[int, str]] = {}
    for p in model.table.parameters:
        if p.is_loading and p.label:
            own = tied[p.block, p.lhs]
            other = tied[owners.setdefault(p.label, (p.block, p.lhs))]
            if own is not other:
                tied.update(dict.fromkeys(own | other, own | other))
    for factors in tied.values():
        yield frozenset(factors)
    for factors in tied.values():
        names = {name for _, name in factors}
        yield frozenset(key for key in tied if key[1] in names)


def _reflection(reference: FittedModel, factors: Factors) -> _Reflection:
    signs = np.ones(len(reference.values))
    direction = np.zeros(len(reference.values))
    for index in {block for block, _ in factors}:
        block = reference.model.blocks[index]
        ram = block.ram
        turned = block.scales(np.array([-1.0 if (index, name) in factors else 1.0 for name in ram.variables])) < 0
        variances = np.abs(reference.point.implied[index].paths.cov.diagonal())
        for row, i, j in (*ram.paths, *ram.covariances):
            signs[row] = -1.0 if turned[i] != turned[j] else 1.0
        for row, i, _ in ram.intercepts:
            signs[row] = -1.0 if turned[i] else 1.0
        outgoing = [cell for cell in ram.paths if turned[cell.j] and not turned[cell.i] and variances[cell.i] > 0]
        loadings = [cell for cell in outgoing if reference.table.parameters[cell.row].is_loading]
        for row, i, _ in loadings or outgoing:
            direction[row] = reference.values[row] / variances[i]
    return _Reflection(signs, direction)
