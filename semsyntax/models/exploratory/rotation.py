"""The rotation of one block of loadings, from its starts to the order and signs of its factors."""

from dataclasses import dataclass, replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.limits import chunks
from semsyntax.common.progress import counting_iterations
from semsyntax.models.exploratory.criteria import ROW_WEIGHTS, Criterion, Weighted
from semsyntax.models.exploratory.projection import Ends, descend, nearest_orthogonal
from semsyntax.models.exploratory.rotation_settings import Recipe, aligned, arranged

# The axes from which a rotation starts. None depends on how the unrotated loadings happen to be turned.


def starting_axes(recipe: Recipe, loadings: Array) -> Array:
    """`rstarts` axes, and at least one: a guess, and then seeded draws from the uniform law on rotations."""
    factors = loadings.shape[1]
    principal = principal_axes(loadings)
    count = max(recipe.arguments.rstarts, 1)
    normal = np.random.default_rng(recipe.arguments.seed).standard_normal((count, factors, factors))
    turns, triangles = np.linalg.qr(normal)
    starts = principal @ (turns * np.sign(triangles.diagonal(axis1=1, axis2=2))[:, None, :])
    starts[0] = principal if recipe.aims is None else _toward(loadings, recipe.aims)
    return starts


def principal_axes(loadings: Array) -> Array:
    axes = np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
    return axes * np.where(((loadings @ axes) ** 3).sum(axis=0) < 0, -1, 1)


def _toward(loadings: Array, aims: Array) -> Array:
    """Each factor by itself as near as it gets to its aims. Random starts would have to hit one of m! orders."""
    basis, triangle = np.linalg.qr(loadings)
    columns = []
    for own in aims.T:
        aimed = basis[~np.isnan(own)]
        wanted = own[~np.isnan(own)]
        if wanted.any():
            columns.append(aimed.T @ wanted)
        elif len(wanted):
            columns.append(np.linalg.eigh(aimed.T @ aimed)[1][:, 0])
        else:
            columns.append(np.linalg.svd(triangle)[0][:, 0])
    return nearest_orthogonal(triangle.T @ np.transpose(columns))


# Rotations that minimize no criterion: promax's second step, and the echelon form.


def promax(varimax: Array, power: float) -> Array:
    """U, the regression of sign(λ)·|λ|^power on the varimax loadings, scaled for unit factor variances.

    Hendrickson and White (1964).
    """
    coefficients = np.linalg.lstsq(varimax, _sharpened(varimax, power), rcond=None)[0]
    return coefficients * np.linalg.norm(np.linalg.inv(coefficients), axis=1)


def promax_slopes(varimax: Array, power: float) -> Array:
    """∂U[r, s]/∂Λ[i, j]."""
    aims = _sharpened(varimax, power)
    inverse = np.linalg.inv(varimax.T @ varimax)
    hat = inverse @ varimax.T
    coefficients = hat @ aims
    aim_slopes = power * np.abs(varimax) ** (power - 1)
    slopes = (
        np.einsum("rj,is->rsij", inverse, aims - varimax @ coefficients)
        + np.einsum("ri,ij,sj->rsij", hat, aim_slopes, np.eye(len(inverse)))
        - np.einsum("ri,js->rsij", hat, coefficients)
    )
    undone = np.linalg.inv(coefficients)
    covariances = undone @ undone.T
    deviations = np.sqrt(covariances.diagonal())
    deviation_slopes = -np.einsum("sa,abij,bs->sij", undone, slopes, covariances) / deviations[:, None, None]
    return slopes * deviations[:, None, None] + coefficients[..., None, None] * deviation_slopes


def echelon(loadings: Array) -> Array:
    """The orthogonal M for which the first m rows of A·M are lower triangular, with a positive diagonal."""
    matrix, triangle = np.linalg.qr(loadings[: loadings.shape[1]].T)
    return matrix * np.where(triangle.diagonal() < 0, -1, 1)


def echelon_slopes(loadings: Array) -> Array:
    """∂M[r, s]/∂A[i, j]. dM = M·E with E skew, and L⁻¹·dA·M + E stays lower triangular, for the triangle L."""
    variables, factors = loadings.shape
    matrix = echelon(loadings)
    undone = np.linalg.pinv(loadings[:factors] @ matrix)
    above = np.triu(np.ones((factors, factors)), 1)
    upper = -np.einsum("ab,ai,jb->abij", above, undone, matrix)
    slopes = np.zeros((factors, factors, variables, factors))
    slopes[:, :, :factors] = np.einsum("ra,asij->rsij", matrix, upper - upper.swapaxes(0, 1))
    return slopes


def _sharpened(loadings: Array, power: float) -> Array:
    return loadings * np.abs(loadings) ** (power - 1)


# The m² equations that hold at a rotation's optimum, and what follows from them (Jennrich 1973).
#
# With Λ = A·M, Φ = (Mᵀ·M)⁻¹ and N = Λᵀ·∂f/∂Λ, they are
#
#     oblique:     N·Φ⁻¹ is diagonal, and Φ has a unit diagonal;
#     orthogonal:  N is symmetric, and Φ = I.
#
# Call them C = 0, and write a change of M as dM = M·E. Newton's step is E = −C_E⁻¹·C, and by the implicit function
# theorem a change of A brings E = −C_E⁻¹·C_A·dA.


_NEWTON_STEPS = 6
# The error after a Newton step is about the square of the step.
_LAST_STEP = 1e-7
_LONGEST_STEP = 0.05
_WORST_CONDITION = 1e9


class Conditions:
    """C and its derivatives at one M. Arrays are indexed first by the row and the column of C."""

    def __init__(self, criterion: Criterion, loadings: Array, matrix: Array, orthogonal: bool) -> None:
        self.matrix = matrix
        identity = np.eye(len(matrix))
        rotated = loadings @ matrix
        precision = matrix.T @ matrix
        correlations = np.linalg.inv(precision)
        products, product_slopes = _products(criterion, rotated)
        correlation_slopes = -_symmetric_slopes(correlations)
        if orthogonal:
            self.residuals = products - products.T + correlations - identity
            self.by_rotated = product_slopes - product_slopes.swapaxes(0, 1)
            direct = correlation_slopes
        else:
            off_diagonal = 1 - identity
            self.residuals = off_diagonal * (products @ precision) + identity * (correlations - 1)
            self.by_rotated = off_diagonal[..., None, None] * np.einsum("rtij,ts->rsij", product_slopes, precision)
            precision_slopes = _symmetric_slopes(precision).swapaxes(2, 3)
            through_precision = np.einsum("rt,tsab->rsab", products, precision_slopes)
            direct = np.where(identity[..., None, None], correlation_slopes, through_precision)
        self.by_turn = (direct + rotated.T @ self.by_rotated).reshape(identity.size, identity.size)
        """C_E."""

    @property
    def is_isolated(self) -> bool:
        """Whether no other rotation nearby is as good."""
        if not np.isfinite(self.by_turn).all():
            return False
        singular_values = np.linalg.svd(self.by_turn, compute_uv=False)
        return bool(singular_values[-1] * _WORST_CONDITION > singular_values[0])

    def newton_turn(self) -> Array:
        return -np.linalg.solve(self.by_turn, self.residuals.ravel()).reshape(self.matrix.shape)

    def slopes(self) -> Array:
        """∂M[r, s]/∂A[i, j]; NaN if the optimum is not isolated."""
        by_loadings = self.by_rotated @ self.matrix.T
        if not self.is_isolated:
            return np.full(by_loadings.shape, np.nan)
        turns = -np.linalg.solve(self.by_turn, by_loadings.reshape(len(self.by_turn), -1))
        return (self.matrix @ turns.reshape(len(self.matrix), -1)).reshape(by_loadings.shape)


def polished(criterion: Criterion, loadings: Array, matrix: Array, orthogonal: bool) -> tuple[Array, bool]:
    """The optimum next to `matrix`, to rounding, and True; or `matrix` and False, if Newton's steps do not find one."""
    current = matrix
    for _ in range(_NEWTON_STEPS):
        try:
            turn = Conditions(criterion, loadings, current, orthogonal).newton_turn()
        except np.linalg.LinAlgError:
            break
        size = np.abs(turn).max()
        if not size < _LONGEST_STEP:
            break
        current = current + current @ turn
        if size < _LAST_STEP:
            return current, True
    return matrix, False


def _products(criterion: Criterion, rotated: Array) -> tuple[Array, Array]:
    """N, and ∂N[r, s]/∂Λ[i, j]. The Hessian is symmetric, so m² of its products with a direction are enough."""
    variables, factors = rotated.shape
    identity = np.eye(factors)
    gradient = criterion.complexity(rotated[None])[1][0]
    directions = np.einsum("ir,sj->rsij", rotated, identity)
    curvature = criterion.curvature(rotated, directions.reshape(-1, variables, factors))
    slopes = curvature.reshape(directions.shape) + np.einsum("rj,is->rsij", identity, gradient)
    return rotated.T @ gradient, slopes


def _symmetric_slopes(symmetric: Array) -> Array:
    """∂(E·X + X·Eᵀ)[r, s]/∂E[a, b] for a symmetric X."""
    half = np.einsum("ra,bs->rsab", np.eye(len(symmetric)), symmetric)
    return half + half.swapaxes(0, 1)


# The rotation of one block of loadings, from its starts to its order and signs.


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
            return echelon_slopes(self.loadings)
        weighted = _weighted(recipe, self.loadings)
        conditions = Conditions(recipe.criterion, weighted.loadings, optimum, recipe.searches_orthogonal)
        slopes = weighted.pull_back(conditions.slopes())
        if recipe.method.form != "promax":
            return slopes
        varimax = self.loadings @ optimum
        power = recipe.arguments.promax_kappa
        by_varimax = promax_slopes(varimax, power)
        second = by_varimax @ optimum.T + np.tensordot(self.loadings.T @ by_varimax, slopes)
        through_first = np.einsum("rtij,ts->rsij", slopes, promax(varimax, power))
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
        return Rotation(recipe, loadings, echelon(loadings), np.eye(factors), Search())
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
        return np.array([echelon(loadings) for loadings in draws])
    toward_reference = nearest_orthogonal(draws.swapaxes(1, 2) @ reference.loadings)
    starts = toward_reference @ np.linalg.inv(reference.optimum).T
    ends = _ends(recipe, np.array([_weighted(recipe, loadings).loadings for loadings in draws]), starts)
    return np.where((ends.converged & _is_proper(ends))[:, None, None], ends.matrices, np.nan)


def _weighted(recipe: Recipe, loadings: Array) -> Weighted:
    return ROW_WEIGHTS[recipe.row_weights](loadings)


def _finished(recipe: Recipe, loadings: Array, optimum: Array) -> Array:
    if recipe.method.form != "promax" or len(optimum) == 1:
        return optimum
    return optimum @ promax(loadings @ optimum, recipe.arguments.promax_kappa)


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
