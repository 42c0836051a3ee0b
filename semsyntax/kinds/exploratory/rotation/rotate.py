"""The rotation of one block of loadings, from its starts to its order and signs."""

from dataclasses import dataclass, replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.limits import chunks
from semsyntax.common.progress import counting_iterations
from semsyntax.kinds.exploratory.rotation import closed_forms
from semsyntax.kinds.exploratory.rotation.arrangement import aligned, arranged
from semsyntax.kinds.exploratory.rotation.projection import Ends, descend, nearest_orthogonal
from semsyntax.kinds.exploratory.rotation.recipe import Recipe
from semsyntax.kinds.exploratory.rotation.row_weights import ROW_WEIGHTS, Weighted
from semsyntax.kinds.exploratory.rotation.starts import starting_axes
from semsyntax.kinds.exploratory.rotation.stationarity import Conditions, polished

_SAME_VALUE = 1e-6
# Factors whose correlation matrix has a smaller eigenvalue have collapsed into fewer.
_COLLAPSED = 1e-6


@dataclass(frozen=True)
class Search:
    """How the starts fared."""

    starts: int = 0
    at_best: int = 0
    value: float = np.nan
    next_value: float = np.nan
    """The value at the second-best optimum, if a start found one."""
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Rotation:
    """Λ = A·M and Φ = (Mᵀ·M)⁻¹, for the loadings A of uncorrelated factors of unit variance."""

    recipe: Recipe
    loadings: Array
    """A in the metric in which it is rotated: standardized, as a rule."""
    optimum: Array
    """M at the criterion's optimum, before promax's second step and the arrangement."""
    arrangement: Array
    search: Search

    @property
    def matrix(self) -> Array:
        return _finished(self.recipe, self.loadings, self.optimum) @ self.arrangement

    def arranged_like(self, wanted: Array) -> "Rotation":
        """The same optimum, in the order and signs that bring its loadings nearest to the wanted ones."""
        change = aligned(self.loadings @ self.matrix, wanted, _unmoved(self))
        return replace(self, arrangement=self.arrangement @ change)

    def slopes(self) -> Array:
        """∂M[r, s]/∂A[i, j]; NaN unless the rotation converged to an isolated optimum."""
        variables, factors = self.loadings.shape
        if factors == 1:
            return np.zeros((1, 1, variables, 1))
        if not self.search.converged:
            return np.full((factors, factors, variables, factors), np.nan)
        return np.einsum("rtij,ts->rsij", self._slopes_before_arrangement(), self.arrangement)

    def _slopes_before_arrangement(self) -> Array:
        recipe = self.recipe
        optimum = self.optimum
        if recipe.method.form == "echelon":
            return closed_forms.echelon_slopes(self.loadings)
        weighted = _weighted(recipe, self.loadings)
        conditions = Conditions(recipe.criterion, weighted.loadings, optimum, recipe.searches_orthogonal)
        slopes = weighted.pull_back(conditions.slopes())
        if recipe.method.form != "promax":
            return slopes
        varimax = self.loadings @ optimum
        power = recipe.arguments.promax_kappa
        by_varimax = closed_forms.promax_slopes(varimax, power)
        second = by_varimax @ optimum.T + np.tensordot(self.loadings.T @ by_varimax, slopes)
        through_first = np.einsum("rtij,ts->rsij", slopes, closed_forms.promax(varimax, power))
        return through_first + np.tensordot(optimum, second, axes=1)


def rotate(recipe: Recipe, loadings: Array, deviations: Array | float = 1.0) -> Rotation:
    """The best rotation of all starts.

    Order and signs go by the standardized loadings: those given, over the column of their items' `deviations`.
    """
    factors = loadings.shape[1]
    if factors == 1:
        optimum = np.ones((1, 1))
        search = Search()
    elif recipe.method.form == "echelon":
        return Rotation(recipe, loadings, closed_forms.echelon(loadings), np.eye(factors), Search())
    else:
        weighted = _weighted(recipe, loadings).loadings
        with counting_iterations("Rotating"):
            optimum, search = _best(recipe, weighted, starting_axes(recipe, weighted))
    matrix = _finished(recipe, loadings, optimum)
    arrangement = arranged(
        loadings / deviations @ matrix,
        np.linalg.inv(matrix.T @ matrix),
        order_by="none" if recipe.aims is not None else recipe.arguments.order_lv_by,
        reflect=recipe.arguments.reflect & np.logical_not(recipe.signed & (factors > 1)),
        kept=recipe.factors_in_place,
    )
    return Rotation(recipe, loadings, optimum, arrangement, search)


def rotate_like(reference: Rotation, draws: Array) -> Array:
    """For a stack of other samples' loadings, each one's M that answers to the reference; NaN where none is found.

    Each starts where the reference ended, and takes the order and signs that bring it nearest to the reference.
    """
    recipe = reference.recipe
    wanted = reference.loadings @ reference.matrix
    kept = _unmoved(reference)
    matrices = _optima_near(reference, draws)
    for place in np.flatnonzero(np.isfinite(matrices).all(axis=(1, 2))):
        matrix = _finished(recipe, draws[place], matrices[place])
        matrices[place] = matrix @ aligned(draws[place] @ matrix, wanted, kept)
    return matrices


def _unmoved(rotation: Rotation) -> int:
    """How many factors keep their places when it is aligned."""
    return len(rotation.optimum) if rotation.recipe.method.form == "echelon" else rotation.recipe.factors_in_place


def _optima_near(reference: Rotation, draws: Array) -> Array:
    recipe = reference.recipe
    if draws.shape[-1] == 1:
        return np.ones((len(draws), 1, 1))
    if recipe.method.form == "echelon":
        return np.array([closed_forms.echelon(loadings) for loadings in draws])
    toward_reference = nearest_orthogonal(draws.swapaxes(1, 2) @ reference.loadings)
    starts = toward_reference @ np.linalg.inv(reference.optimum).T
    ends = _ends(recipe, np.array([_weighted(recipe, loadings).loadings for loadings in draws]), starts)
    return np.where((ends.converged & _is_proper(ends))[:, None, None], ends.matrices, np.nan)


def _weighted(recipe: Recipe, loadings: Array) -> Weighted:
    return ROW_WEIGHTS[recipe.row_weights](loadings)


def _finished(recipe: Recipe, loadings: Array, optimum: Array) -> Array:
    if recipe.method.form != "promax" or len(optimum) == 1:
        return optimum
    return optimum @ closed_forms.promax(loadings @ optimum, recipe.arguments.promax_kappa)


def _best(recipe: Recipe, loadings: Array, starts: Array) -> tuple[Array, Search]:
    criterion = recipe.criterion
    orthogonal = recipe.searches_orthogonal
    ends = _ends(recipe, loadings, starts)
    is_proper = _is_proper(ends)
    if not is_proper.any():
        return np.linalg.inv(starts[0]).T, Search(len(starts), converged=False)
    # A start that is still falling at the end is on its way to a collapse, where some criteria are lowest.
    is_candidate = is_proper & ends.converged if (is_proper & ends.converged).any() else is_proper
    values = np.where(is_candidate, ends.values, np.inf)
    is_best = values <= values.min() + _SAME_VALUE * max(abs(values.min()), 1e-2)
    # The first of equals, so that rounding does not choose among them.
    winner = int(is_best.argmax())
    optimum, is_exact = polished(criterion, loadings, ends.matrices[winner], orthogonal)
    others = values[is_candidate & ends.converged & ~is_best]
    return optimum, Search(
        starts=len(starts),
        at_best=int(is_best.sum()),
        value=float(criterion.complexity((loadings @ optimum)[None])[0][0]),
        next_value=float(others.min()) if len(others) else np.nan,
        converged=is_exact or bool(ends.converged[winner]),
    )


def _is_proper(ends: Ends) -> Array:
    # |M|² = tr Φ⁻¹.
    return np.isfinite(ends.values) & ((ends.matrices**2).sum(axis=(1, 2)) * _COLLAPSED < 1)


def _ends(recipe: Recipe, loadings: Array, starts: Array) -> Ends:
    complexity = recipe.criterion.complexity
    limit = recipe.arguments.max_iter
    batches = []
    for part in chunks(len(starts), loadings.shape[-2] ** 2):
        own = loadings if loadings.ndim == 2 else loadings[part]
        batches.append(descend(complexity, own, starts[part], recipe.searches_orthogonal, max_iterations=limit))
    return Ends(*map(np.concatenate, zip(*batches, strict=True)))
