"""The rotation of one loading matrix: its starts, its minimum, its derivative, and the order and signs of its factors.

A holds the loadings of uncorrelated factors of unit variance. The rotated loadings are Λ = A·M, and their factors
have the correlations Φ = (Mᵀ·M)⁻¹.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import diagonal, general_inverse, transposed
from semsyntax.common.progress import count_iterations, counting_iterations
from semsyntax.models.exploratory.rotation_settings import RotationSettings

_SAME_VALUE = 1e-6
# Factors whose correlation matrix has a smaller eigenvalue have collapsed into fewer.
_COLLAPSED = 1e-6


@dataclass(frozen=True)
class Search:
    """The results of the starts."""

    starts: int = 0
    at_best: int = 0
    value: float = np.nan
    next_value: float = np.nan
    """The value at the second-best local minimum, if a start reached one."""
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Rotation:
    settings: RotationSettings
    loadings: Array
    """A, in the metric in which it is rotated: standardized, as a rule."""
    minimizer: Array
    """M at the criterion's minimum, before promax's second step and the arrangement."""
    arrangement: Array
    """The signed permutation matrix that orders and reflects the factors."""
    search: Search

    @property
    def matrix(self) -> Array:
        """M."""
        return _with_second_step(self.settings, self.loadings, self.minimizer) @ self.arrangement

    def arranged_like(self, wanted: Array) -> "Rotation":
        """The same solution, in the order and signs that bring its loadings nearest to the wanted ones."""
        change = aligned(self.loadings @ self.matrix, wanted, self.settings.ordered_factors)
        return replace(self, arrangement=self.arrangement @ change)

    def jacobian(self) -> Array:
        """∂M[r, s]/∂A[i, j]; NaN unless the rotation converged to an isolated minimum."""
        shape = self.minimizer.shape + self.loadings.shape
        if len(self.minimizer) == 1:
            return np.zeros(shape)
        if not self.search.converged:
            return np.full(shape, np.nan)
        return _times_matrix(self._jacobian_before_arrangement(), self.arrangement)

    def _jacobian_before_arrangement(self) -> Array:
        settings = self.settings
        if settings.method.form == "echelon":
            return _echelon_jacobian(self.loadings, self.minimizer)
        weighted = settings.weighted(self.loadings)
        conditions = _Conditions(settings, weighted.loadings, self.minimizer)
        of_minimizer = weighted.pull_back(conditions.jacobian())
        if settings.method.form != "promax":
            return of_minimizer

        # The product rule for M = T·U, where T is varimax's matrix and U is a function of A·T.
        varimax = self.loadings @ self.minimizer
        by_varimax = _promax_jacobian(varimax, settings.promax_kappa)
        of_second_step = by_varimax @ self.minimizer.T + np.tensordot(self.loadings.T @ by_varimax, of_minimizer)
        through_minimizer = _times_matrix(of_minimizer, _promax(varimax, settings.promax_kappa))
        return through_minimizer + np.tensordot(self.minimizer, of_second_step, axes=1)


def rotate(settings: RotationSettings, loadings: Array, deviations: Array | float = 1.0) -> Rotation:
    """The best rotation of all starts.

    Order and signs go by the standardized loadings: those given, over the column of their items' `deviations`.
    """
    factors = loadings.shape[1]
    if factors == 1:
        minimizer = np.ones((1, 1))
        search = Search()
    elif settings.method.form == "echelon":
        return Rotation(settings, loadings, _echelon(loadings), np.eye(factors), Search())
    else:
        with counting_iterations("Rotating"):
            minimizer, search = _best_minimum(settings, settings.weighted(loadings).loadings)

    order_by = settings.order_lv_by
    reflect: Array | bool = settings.reflect
    if settings.target is not None:
        # A target sets each factor's position, and its sign too unless all its targets are zero.
        order_by = "none"
        reflect = settings.reflect & (np.count_nonzero(np.nan_to_num(settings.target), axis=0) == 0)
    matrix = _with_second_step(settings, loadings, minimizer)
    correlations = np.linalg.inv(matrix.T @ matrix)
    arrangement = arranged(loadings / deviations @ matrix, correlations, order_by, reflect, settings.ordered_factors)
    return Rotation(settings, loadings, minimizer, arrangement, search)


def rotate_like(reference: Rotation, draws: Array) -> Array:
    """For a stack of other samples' loadings, each one's M that corresponds to the reference; NaN if there is none.

    Each starts at the reference's solution, and takes the order and signs that bring it nearest to that.
    """
    settings = reference.settings
    if draws.shape[-1] == 1:
        matrices = np.ones((len(draws), 1, 1))
    elif settings.method.form == "echelon":
        matrices = np.array([_echelon(loadings) for loadings in draws])
    else:
        toward_reference = _nearest_orthogonal(transposed(draws) @ reference.loadings)
        starts = toward_reference @ np.linalg.inv(reference.minimizer).T
        weighted = np.array([settings.weighted(loadings).loadings for loadings in draws])
        solutions = _local_minima(settings, weighted, starts)
        matrices = solutions.matrices
        matrices[~(solutions.converged & solutions.is_proper)] = np.nan

    wanted = reference.loadings @ reference.matrix
    for draw in np.flatnonzero(np.isfinite(matrices).all(axis=(1, 2))):
        matrix = _with_second_step(settings, draws[draw], matrices[draw])
        matrices[draw] = matrix @ aligned(draws[draw] @ matrix, wanted, settings.ordered_factors)
    return matrices


def _best_minimum(settings: RotationSettings, loadings: Array) -> tuple[Array, Search]:
    starts = _starting_axes(settings, loadings)
    solutions = _local_minima(settings, loadings, starts)
    is_proper = solutions.is_proper
    if not is_proper.any():
        return np.linalg.inv(starts[0]).T, Search(len(starts), converged=False)
    # A start that is still falling at the end is on its way to a collapse, where some criteria are lowest.
    is_minimum = is_proper & solutions.converged
    values = np.where(is_minimum if is_minimum.any() else is_proper, solutions.values, np.inf)
    is_best = values <= values.min() + _SAME_VALUE * max(abs(values.min()), 1e-2)
    # The first of equals, so that rounding does not choose among them.
    best = int(is_best.argmax())
    minimizer, is_exact = _refined(settings, loadings, solutions.matrices[best])
    value, _ = settings.complexity((loadings @ minimizer)[None])
    next_value = min(values[is_minimum & ~is_best], default=np.nan)
    converged = is_exact or bool(solutions.converged[best])
    return minimizer, Search(len(starts), int(is_best.sum()), value.item(), next_value, converged)


def _times_matrix(jacobian: Array, matrix: Array) -> Array:
    """The derivative of X·matrix, from that of X, whose two axes come first."""
    return np.einsum("rtij,ts->rsij", jacobian, matrix)


# The order and the signs of the factors, on which no criterion depends. Each is a signed permutation matrix.


_LARGE_SHARE = 0.8


def arranged(loadings: Array, correlations: Array, order_by: str, reflect: Array | bool, kept: int = 0) -> Array:
    """Reflect each factor so that its loadings have a positive sum, and sort all but the first `kept` factors.

    By `index`, factors go by the mean position of their large loadings: those of at least 0.8 times the factor's
    largest (Asparouhov and Muthén 2009, appendix D). By `sumofsquares`, they go by the variance that they explain.
    """
    sizes = np.abs(loadings)
    keys = np.zeros(loadings.shape[1])
    if order_by == "index":
        is_large = sizes >= _LARGE_SHARE * sizes.max(axis=0)
        keys = np.arange(len(loadings)) @ is_large / is_large.sum(axis=0)
    elif order_by == "sumofsquares":
        keys = -explained(loadings, correlations)
    keys[:kept] = -np.inf
    signs = np.where(reflect & (loadings.sum(axis=0) < 0), -1.0, 1.0)
    # A tie goes by the position of the largest loading, and not by the start that happened to win.
    ties = np.arange(len(keys)) if order_by == "none" else sizes.argmax(axis=0)
    return np.diag(signs)[:, np.lexsort((ties, keys))]


def aligned(loadings: Array, reference: Array, kept: int = 0) -> Array:
    """The order and signs that bring the loadings nearest to the reference in least squares."""
    from scipy.optimize import linear_sum_assignment

    agreement = reference.T @ loadings
    order = np.arange(len(agreement))
    order[kept:] = kept + linear_sum_assignment(np.abs(agreement[kept:, kept:]), maximize=True)[1]
    signs = np.where(agreement[np.arange(len(order)), order] < 0, -1.0, 1.0)
    return np.eye(len(order))[:, order] * signs


def explained(loadings: Array, covariances: Array) -> Array:
    """diag(Φ·Λᵀ·Λ): each factor's part of the common variance. Uncorrelated factors have their sums of squares."""
    return (covariances * (loadings.T @ loadings)).sum(axis=1)


# The starts. None depends on how the unrotated loadings happen to be oriented.


def _starting_axes(settings: RotationSettings, loadings: Array) -> Array:
    """`rstarts` matrices of axes, and at least one: a guess, and then seeded uniform draws of a rotation."""
    principal = np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
    skewness = ((loadings @ principal) ** 3).sum(axis=0)
    principal = principal * np.where(skewness < 0, -1, 1)

    shape = (max(settings.rstarts, 1), *principal.shape)
    orthogonal, triangles = np.linalg.qr(np.random.default_rng(settings.seed).standard_normal(shape))
    starts = principal @ (orthogonal * np.sign(diagonal(triangles))[:, None, :])
    starts[0] = principal if settings.target is None else _axes_near_target(loadings, settings.target)
    return starts


def _axes_near_target(loadings: Array, target: Array) -> Array:
    """Each factor by itself as near as it gets to its targets. Random starts would have to hit one of m! orders."""
    basis, triangle = np.linalg.qr(loadings)
    columns = []
    for column in target.T:
        has_target = ~np.isnan(column)
        targeted = basis[has_target]
        wanted = column[has_target]
        if wanted.any():
            columns.append(targeted.T @ wanted)
        elif len(wanted):
            columns.append(np.linalg.eigh(targeted.T @ targeted)[1][:, 0])
        else:
            columns.append(np.linalg.svd(triangle)[0][:, 0])
    return _nearest_orthogonal(triangle.T @ np.transpose(columns))


def _nearest_orthogonal(matrices: Array) -> Array:
    left, _, right = np.linalg.svd(matrices)
    return left @ right


# Gradient projection (Jennrich 2001, 2002), from many starts in one batch.
#
# The factors' axes are the columns of T, which have unit length, and M = T⁻ᵀ. Steps have the length of Barzilai and
# Borwein (1988), under the nonmonotone rule of Zhang and Hager (2004).


_TOLERANCE = 1e-5
_SUFFICIENT_DECREASE = 1e-4
_MEMORY = 0.7
# A step moves the axes by at most this much, so they stay independent.
_LONGEST_MOVE = 0.7
_SHORTEST_MOVE = 1e-13


class _Solutions(NamedTuple):
    matrices: Array
    """Each start's M."""
    values: Array
    converged: Array

    @property
    def is_proper(self) -> Array:
        """Whether the factors have not collapsed, judged by |M|² = tr Φ⁻¹."""
        return np.isfinite(self.values) & (_inner(self.matrices, self.matrices) * _COLLAPSED < 1)


def _local_minima(settings: RotationSettings, loadings: Array, starts: Array) -> _Solutions:
    """From each of the axes in `starts`. There is one matrix of loadings for all starts, or one for each."""
    loadings = np.broadcast_to(loadings, (len(starts), *loadings.shape[-2:]))
    parts = chunks(len(starts), loadings.shape[1] ** 2)
    with np.errstate(all="ignore"):
        batches = [_gradient_projection(settings, loadings[part], starts[part]) for part in parts]
    return _Solutions(*map(np.concatenate, zip(*batches, strict=True)))


def _gradient_projection(settings: RotationSettings, loadings: Array, starts: Array) -> _Solutions:
    axes = starts.copy()
    values, gradients = _evaluate(settings, loadings, axes)
    steps = np.ones(len(axes))
    ceilings = values.copy()
    norms = np.sqrt(_inner(gradients, gradients))
    for iteration in range(settings.max_iter):
        active = np.flatnonzero((norms > _TOLERANCE) & (steps * norms > _SHORTEST_MOVE))
        if not len(active):
            break
        count_iterations(len(active))
        step = np.minimum(steps[active], _LONGEST_MOVE / norms[active])
        trial = axes[active] - step[:, None, None] * gradients[active]
        if settings.minimizes_orthogonally:
            trial = _nearest_orthogonal(trial)
        else:
            trial /= np.sqrt(_column_products(trial, trial))
        trial_values, trial_gradients = _evaluate(settings, loadings[active], trial)
        is_lower = trial_values <= ceilings[active] - _SUFFICIENT_DECREASE * step * norms[active] ** 2
        spectral = _spectral_step(trial - axes[active], trial_gradients - gradients[active], iteration)
        steps[active] = np.where(is_lower, np.where(spectral > 0, spectral, 4 * step), step / 4)

        moved = active[is_lower]
        axes[moved] = trial[is_lower]
        values[moved] = trial_values[is_lower]
        gradients[moved] = trial_gradients[is_lower]
        ceilings[moved] = _MEMORY * ceilings[moved] + (1 - _MEMORY) * values[moved]
        norms = np.sqrt(_inner(gradients, gradients))
    return _Solutions(_matrices_of(settings, axes), values, norms <= _TOLERANCE)


def _matrices_of(settings: RotationSettings, axes: Array) -> Array:
    """M = T⁻ᵀ; NaN for a start whose factors have collapsed."""
    return axes if settings.minimizes_orthogonally else general_inverse(transposed(axes))


def _evaluate(settings: RotationSettings, loadings: Array, axes: Array) -> tuple[Array, Array]:
    """The criterion's values, and its gradients in T, projected onto the admissible axes."""
    matrices = _matrices_of(settings, axes)
    rotated = loadings @ matrices
    values, by_loadings = settings.complexity(rotated)
    products = transposed(by_loadings) @ rotated
    if settings.minimizes_orthogonally:
        return values, axes @ (transposed(products) - products) / 2
    gradients = -matrices @ products
    return values, gradients - axes * _column_products(axes, gradients)


def _spectral_step(moves: Array, changes: Array, iteration: int) -> Array:
    """The long and the short step alternate. Either is negative where the criterion is concave."""
    if iteration % 2:
        return _inner(moves, changes) / _inner(changes, changes)
    return _inner(moves, moves) / _inner(moves, changes)


def _inner(first: Array, second: Array) -> Array:
    return np.einsum("kij,kij->k", first, second)


def _column_products(first: Array, second: Array) -> Array:
    return np.einsum("kij,kij->kj", first, second)[:, None, :]


# The m² equations that hold at a minimum of the criterion, and what follows from them (Jennrich 1973).
#
# With N = Λᵀ·∂f/∂Λ, they are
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


class _Conditions:
    """C and its derivatives at one M. Arrays are indexed first by the row and the column of C."""

    def __init__(self, settings: RotationSettings, loadings: Array, matrix: Array) -> None:
        self.matrix = matrix
        identity = np.eye(len(matrix))
        rotated = loadings @ matrix
        precision = matrix.T @ matrix
        correlations = np.linalg.inv(precision)

        # N, and ∂N[r, s]/∂Λ[i, j]. The Hessian is symmetric, so m² of its products with a direction are enough.
        gradient = settings.complexity(rotated[None])[1][0]
        products = rotated.T @ gradient
        directions = np.einsum("ir,sj->rsij", rotated, identity)
        curvature = settings.hessian_times(rotated, directions.reshape(-1, *rotated.shape))
        of_products = curvature.reshape(directions.shape) + np.einsum("rj,is->rsij", identity, gradient)

        of_correlations = -_symmetric_jacobian(correlations)
        if settings.minimizes_orthogonally:
            self.residuals = products - products.T + correlations - identity
            self.by_rotated = of_products - of_products.swapaxes(0, 1)
            direct = of_correlations
        else:
            off_diagonal = 1 - identity
            self.residuals = off_diagonal * (products @ precision) + identity * (correlations - 1)
            self.by_rotated = off_diagonal[..., None, None] * _times_matrix(of_products, precision)
            of_precision = transposed(_symmetric_jacobian(precision))
            direct = np.where(identity[..., None, None], of_correlations, np.tensordot(products, of_precision, 1))
        self.by_change = (direct + rotated.T @ self.by_rotated).reshape(identity.size, identity.size)
        """C_E."""

    def newton_step(self) -> Array:
        """E."""
        return -np.linalg.solve(self.by_change, self.residuals.ravel()).reshape(self.matrix.shape)

    def jacobian(self) -> Array:
        """∂M[r, s]/∂A[i, j]; NaN if another rotation nearby is as good."""
        by_loadings = self.by_rotated @ self.matrix.T
        is_isolated = np.isfinite(self.by_change).all() and np.linalg.cond(self.by_change) < _WORST_CONDITION
        if not is_isolated:
            return np.full(by_loadings.shape, np.nan)
        changes = -np.linalg.solve(self.by_change, by_loadings.reshape(len(self.by_change), -1))
        return np.tensordot(self.matrix, changes.reshape(by_loadings.shape), 1)


def _refined(settings: RotationSettings, loadings: Array, matrix: Array) -> tuple[Array, bool]:
    """The minimizer next to `matrix`, to rounding, and True; or `matrix` and False, if Newton's method fails."""
    current = matrix
    for _ in range(_NEWTON_STEPS):
        try:
            step = _Conditions(settings, loadings, current).newton_step()
        except np.linalg.LinAlgError:
            break
        size = np.abs(step).max()
        if not size < _LONGEST_STEP:
            break
        current = current + current @ step
        if size < _LAST_STEP:
            return current, True
    return matrix, False


def _symmetric_jacobian(symmetric: Array) -> Array:
    """∂(E·X + X·Eᵀ)[r, s]/∂E[a, b] for a symmetric X."""
    half = np.einsum("ra,bs->rsab", np.eye(len(symmetric)), symmetric)
    return half + half.swapaxes(0, 1)


# Rotations that minimize no criterion: promax's second step, and the echelon form.


def _with_second_step(settings: RotationSettings, loadings: Array, minimizer: Array) -> Array:
    if settings.method.form != "promax" or len(minimizer) == 1:
        return minimizer
    return minimizer @ _promax(loadings @ minimizer, settings.promax_kappa)


def _promax(varimax: Array, power: float) -> Array:
    """U, the regression of sign(λ)·|λ|^power on the varimax loadings, scaled for unit factor variances.

    Hendrickson and White (1964).
    """
    target = varimax * np.abs(varimax) ** (power - 1)
    coefficients = np.linalg.lstsq(varimax, target, rcond=None)[0]
    return coefficients * np.linalg.norm(np.linalg.inv(coefficients), axis=1)


def _promax_jacobian(varimax: Array, power: float) -> Array:
    """∂U[r, s]/∂Λ[i, j]."""
    magnification = np.abs(varimax) ** (power - 1)
    target = varimax * magnification
    inverse_gram = np.linalg.inv(varimax.T @ varimax)
    pseudo_inverse = inverse_gram @ varimax.T
    coefficients = pseudo_inverse @ target
    of_coefficients = (
        np.einsum("rj,is->rsij", inverse_gram, target - varimax @ coefficients)
        + np.einsum("ri,ij,sj->rsij", pseudo_inverse, power * magnification, np.eye(len(inverse_gram)))
        - np.einsum("ri,js->rsij", pseudo_inverse, coefficients)
    )
    inverse = np.linalg.inv(coefficients)
    covariances = inverse @ inverse.T
    deviations = np.sqrt(covariances.diagonal())[:, None, None]
    of_deviations = -np.einsum("sa,abij,bs->sij", inverse, of_coefficients, covariances) / deviations
    return of_coefficients * deviations + coefficients[..., None, None] * of_deviations


def _echelon(loadings: Array) -> Array:
    """The orthogonal M for which the first m rows of A·M are lower triangular, with a positive diagonal."""
    matrix, triangle = np.linalg.qr(loadings[: loadings.shape[1]].T)
    return matrix * np.where(triangle.diagonal() < 0, -1, 1)


def _echelon_jacobian(loadings: Array, matrix: Array) -> Array:
    """∂M[r, s]/∂A[i, j]. dM = M·E with E skew, and L⁻¹·dA·M + E stays lower triangular, for the triangle L."""
    factors = len(matrix)
    inverse_triangle = np.linalg.pinv(loadings[:factors] @ matrix)
    is_above = 1 - np.tri(factors)
    upper = -np.einsum("ab,ai,jb->abij", is_above, inverse_triangle, matrix)
    jacobian = np.zeros(matrix.shape + loadings.shape)
    jacobian[:, :, :factors] = np.tensordot(matrix, upper - upper.swapaxes(0, 1), 1)
    return jacobian
