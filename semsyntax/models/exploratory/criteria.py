"""The rotation criteria and the row weights, by name, and the plugin point for more criteria.

A criterion measures the complexity of a loading matrix. It takes a stack of matrices Λ, variables by factors, and
returns the values f(Λ) and the gradients ∂f/∂Λ. The formulas are those of Browne (2001) and of Bernaards and Jennrich
(2005); L² is the matrix of squared loadings. All hold for complex Λ too, which gives their second derivatives to
rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from semsyntax.common.arguments import check_flag
from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.linalg import central_differences, transposed
from semsyntax.common.registry import Registry

Criterion = Callable[..., tuple[Array, Array]]

_DIFFERENCE_STEP = 1e-6
# Keeps log(λ²) finite where a loading is exactly zero.
_TINY = 1e-300


def geomin(loadings: Array, epsilon: float) -> tuple[Array, Array]:
    """f = Σᵢ (Πⱼ (λᵢⱼ² + ε))^(1/m), for m factors (Yates 1987)."""
    factors = loadings.shape[-1]
    shifted = loadings * loadings + epsilon
    row_means = np.exp(_row_sums(np.log(shifted)) / factors)
    gradient = loadings / shifted * (row_means * (2 / factors))
    return _total(row_means), gradient


def oblimin(loadings: Array, gamma: float) -> tuple[Array, Array]:
    """f = ¼·Σⱼ Σₖ≠ⱼ (Σᵢ λᵢⱼ²·λᵢₖ² − γ/p·Σᵢ λᵢⱼ²·Σᵢ λᵢₖ²), for p variables. γ = 0 is quartimin (Carroll 1957)."""
    squares = loadings * loadings
    others = _row_sums(squares) - squares
    if gamma:
        others = others - gamma * others.mean(axis=-2, keepdims=True)
    return _total(squares * others) / 4, loadings * others


def crawford_ferguson(loadings: Array, kappa: float) -> tuple[Array, Array]:
    """f = ¼·Σᵢⱼ λᵢⱼ²·((1 − κ)·Σₖ≠ⱼ λᵢₖ² + κ·Σₖ≠ᵢ λₖⱼ²) (Crawford and Ferguson 1970)."""
    squares = loadings * loadings
    others = (1 - kappa) * _row_sums(squares) + kappa * _column_sums(squares) - squares
    return _total(squares * others) / 4, loadings * others


def orthomax(loadings: Array, gamma: float) -> tuple[Array, Array]:
    """f = −¼·Σⱼ (Σᵢ λᵢⱼ⁴ − γ/p·(Σᵢ λᵢⱼ²)²). γ = 0 is quartimax, and γ = 1 varimax (Kaiser 1958)."""
    squares = loadings * loadings
    centred = squares - gamma * squares.mean(axis=-2, keepdims=True)
    return -_total(squares * centred) / 4, -loadings * centred


def partial_target(loadings: Array, target: Array) -> tuple[Array, Array]:
    """f = Σ (λᵢⱼ − bᵢⱼ)², over the cells whose target bᵢⱼ is not NaN (Browne 1972)."""
    residuals = (loadings - np.nan_to_num(target)) * ~np.isnan(target)
    return _total(residuals * residuals), 2 * residuals


def bifactor(criterion: Criterion, loadings: Array, *constants: float) -> tuple[Array, Array]:
    """Another criterion, of all factors but the first (Jennrich and Bentler 2011, 2012)."""
    gradient = np.zeros_like(loadings)
    value, gradient[..., 1:] = criterion(loadings[..., 1:], *constants)
    return value, gradient


def entropy(loadings: Array) -> tuple[Array, Array]:
    """f = −½·Σ λᵢⱼ²·log λᵢⱼ² (Jennrich 2004)."""
    squares = loadings * loadings
    logs = np.log(squares + _TINY)
    return -_total(squares * logs) / 2, -loadings * (logs + 1)


def infomax(loadings: Array) -> tuple[Array, Array]:
    """f = log m − the mutual information of rows and columns, with L² as a two-way table (McKeon 1968)."""
    squares = loadings * loadings
    size = _total(squares)[..., None, None]
    shares = squares / size
    independent = _row_sums(shares) * _column_sums(shares)
    logs = np.log(shares / independent + _TINY)
    information = _total(shares * logs)
    gradient = -2 * loadings * (logs - information[..., None, None]) / size
    return np.log(loadings.shape[-1]) - information, gradient


def mccammon(loadings: Array) -> tuple[Array, Array]:
    """f = log(Σⱼ entropy of column j of L²) − log(entropy of the columns' sums) (McCammon 1966)."""
    squares = loadings * loadings
    within, within_gradient = _entropies(squares, axis=-2)
    between, between_gradient = _entropies(_column_sums(squares), axis=-1)
    within = _row_sums(within)
    gradient = 2 * loadings * (within_gradient / within - between_gradient / between)
    return _total(np.log(within / between)), gradient


def bentler(loadings: Array) -> tuple[Array, Array]:
    """f = −¼·log(|K|/|diag K|), with K = L²ᵀ·L² (Bentler 1977)."""
    squares = loadings * loadings
    products = transposed(squares) @ squares
    diagonal = _column_sums(squares * squares)
    log_diagonal = _total(np.log(diagonal))
    logdet = np.log(np.linalg.det(products))
    by_square = squares / diagonal - squares @ np.linalg.inv(products)
    return (log_diagonal - logdet) / 4, loadings * by_square


def simplimax(loadings: Array) -> tuple[Array, Array]:
    """f = the sum of the p smallest λᵢⱼ², for p variables (Kiers 1994)."""
    sizes = np.abs(loadings.real)
    last = loadings.shape[-2] - 1
    flat = sizes.reshape(*sizes.shape[:-2], -1)
    limits = np.partition(flat, last, axis=-1)[..., last, None, None]
    smallest = loadings * (sizes <= limits)
    return _total(smallest * smallest), 2 * smallest


def tandem(loadings: Array, second: bool) -> tuple[Array, Array]:
    """f = −Σ (L²·L²ᵀ) ∘ R ∘ R with R = Λ·Λᵀ; Comrey's (1967) second criterion adds Σ L²·L²ᵀ."""
    squares = loadings * loadings
    common = loadings @ transposed(loadings)
    overlap = squares @ transposed(squares)
    weights = float(second) - common * common
    through_overlap = 4 * loadings * (weights @ squares)
    through_common = 4 * (overlap * common) @ loadings
    return _total(overlap * weights), through_overlap - through_common


def _entropies(masses: Array, axis: int) -> tuple[Array, Array]:
    """The entropy of the masses' shares along an axis, and its derivative in each mass."""
    size = masses.sum(axis=axis, keepdims=True)
    logs = np.log(masses / size + _TINY)
    value = -(masses * logs).sum(axis=axis, keepdims=True) / size
    return value, -(logs + value) / size


def _total(matrices: Array) -> Array:
    return matrices.sum(axis=(-2, -1))


def _row_sums(matrices: Array) -> Array:
    # numpy sums over a short last axis several times slower than it multiplies.
    return matrices @ np.ones((matrices.shape[-1], 1))


def _column_sums(matrices: Array) -> Array:
    return np.ones((1, matrices.shape[-2])) @ matrices


# Weights on the rows of the loadings A. They do not change when A is rotated orthogonally.


class Weighted(NamedTuple):
    loadings: Array
    pull_back: Callable[[Array], Array]
    """From derivatives in the weighted loadings, on the last two axes, to those in A."""


def unweighted(loadings: Array) -> Weighted:
    return Weighted(loadings, lambda derivatives: derivatives)


def kaiser(loadings: Array) -> Weighted:
    """Each row is scaled to unit length (Kaiser 1958). A row of zeros stays."""
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    lengths[lengths == 0] = 1
    unit = loadings / lengths

    def pull_back(derivatives: Array) -> Array:
        along_rows = (derivatives * unit).sum(axis=-1, keepdims=True)
        return (derivatives - along_rows * unit) / lengths

    return Weighted(unit, pull_back)


def cureton_mulaik(loadings: Array) -> Weighted:
    """Kaiser's rows times w = cos²(π/2·(a₀ − a)/(a₀ − b)) + 0.001 (Cureton and Mulaik 1975; Browne 2001).

    a is the row's angle to the first principal axis, and cos a₀ = 1/√m; b is π/2 if a > a₀, and else 0.
    """
    unit, from_unit = kaiser(loadings)
    roots, axes = np.linalg.eigh(unit.T @ unit)
    first = axes[:, -1]
    others = axes[:, :-1]
    cosines = np.clip(unit @ first, -1 + 1e-15, 1 - 1e-15)
    angles = np.arccos(np.abs(cosines))
    simple_angle = np.arccos(unit.shape[1] ** -0.5)
    rates = np.pi / 2 / (simple_angle - np.where(angles > simple_angle, np.pi / 2, 0))
    phases = rates * (simple_angle - angles)
    weights = np.cos(phases)[:, None] ** 2 + 0.001

    def pull_back(derivatives: Array) -> Array:
        weight_by_cosine = -np.sin(2 * phases) * rates * np.sign(cosines) / np.sin(angles)
        by_cosine = (derivatives * unit).sum(axis=-1) * weight_by_cosine
        resolvent = others / (roots[-1] - roots[:-1]) @ others.T
        by_axis = by_cosine @ unit @ resolvent
        along_first = (by_cosine + by_axis @ unit.T)[..., None] * first
        return from_unit(derivatives * weights + along_first + cosines[:, None] * by_axis[..., None, :])

    return Weighted(unit * weights, pull_back)


ROW_WEIGHTS = {"none": unweighted, "kaiser": kaiser, "cureton_mulaik": cureton_mulaik}


# The rotations by name, and the plugin point for more.


Form = Literal["plain", "bifactor", "target", "promax", "echelon"]

_CF_KAPPAS: dict[str, Callable[[int, int], float]] = {
    "cf-quartimax": lambda p, m: 0.0,
    "cf-varimax": lambda p, m: 1 / p,
    "cf-equamax": lambda p, m: m / (2 * p),
    "cf-parsimax": lambda p, m: (m - 1) / (p + m - 2),
    "cf-facparsim": lambda p, m: 1.0,
}


@dataclass(frozen=True)
class Method:
    name: str
    complexity: Criterion
    """Of the loadings, and of the value of `constant` or the target, if the method has one."""
    constant: str | None = None
    """The entry of `rotation_args` that the criterion takes."""
    form: Form = "plain"
    orthogonal: bool = False
    has_choice: bool = True
    """Whether `orthogonal` is only a default."""
    row_weights: str = "none"
    takes_complex: bool = True


ROTATIONS: Registry[Method] = Registry(
    "rotation",
    {"crawford-ferguson": "cf", "crawford_ferguson": "cf", "bi-geomin": "bigeomin", "bi-quartimin": "biquartimin"}
    | {"equamax": "cf-equamax", "parsimax": "cf-parsimax", "facparsim": "cf-facparsim"}
    | {name.replace("-", "_"): name for name in _CF_KAPPAS},
)


def register_rotation(
    name: str, criterion: Callable[[Array], tuple[float, Array]], *, orthogonal: bool = False, replace: bool = False
) -> None:
    """Make a criterion available as `rotation=name`, with many starts and with standard errors.

    Args:
        name: The rotation's name.
        criterion: A function of the loadings, an array of variables by factors. It returns the value to minimize
            and its gradient, an array of the same shape. It must not depend on the factors' order or signs.
        orthogonal: Whether the factors are uncorrelated, unless `rotation_args` says otherwise.
        replace: Whether it may take the place of a rotation of the same name.

    Raises:
        SpecificationError: If `criterion` is no function, or the name is taken. A criterion whose gradient is not
            that of its value raises an error when it is used.

    Examples:
        >>> def smooth_absolute(loadings):
        ...     sizes = np.sqrt(loadings**2 + 0.01)
        ...     return sizes.sum(), loadings / sizes
        >>> ss.register_rotation("absolute", smooth_absolute, replace=True)
    """
    if not callable(criterion):
        raise SpecificationError(f"A rotation's criterion must be a function of the loadings, not {criterion!r}.")
    complexity = partial(_one_at_a_time, criterion)
    method = Method(name, complexity, orthogonal=check_flag("orthogonal", orthogonal), takes_complex=False)
    ROTATIONS.add(name, method, replace)


def directional_derivative(function: Callable[[Array], Array], loadings: Array, direction: Array) -> Array:
    """d/dt function(Λ + t·direction) at t = 0, by central differences."""
    steps = np.array([_DIFFERENCE_STEP])
    return central_differences(lambda t: function(loadings + t * direction), np.zeros(1), steps)[..., 0]


def check_plugin(method: Method, shape: tuple[int, int]) -> None:
    """Raise an error for a user's criterion that would give wrong estimates or standard errors without a sign of it."""
    loadings, direction = np.random.default_rng(0).uniform(-0.6, 0.6, (2, 1, *shape))
    value, gradient = method.complexity(loadings)
    analytic = np.vdot(gradient, direction)
    numerical = directional_derivative(lambda moved: method.complexity(moved)[0], loadings, direction).item()
    if not abs(numerical - analytic) <= 1e-5 * np.abs(gradient).sum():
        raise EstimationError(
            f"The gradient of the rotation '{method.name}' is not that of its value: in one direction it gives the "
            f"slope {analytic:.6g}, and finite differences give {numerical:.6g}."
        )
    signs = np.where(np.arange(shape[1]), 1, -1)
    rearranged_value, _ = method.complexity(np.roll(loadings, 1, axis=-1) * signs)
    if not np.allclose(value, rearranged_value, rtol=1e-9, atol=1e-12):
        raise EstimationError(
            f"The criterion of the rotation '{method.name}' changes with the order or the signs of the factors, which "
            "are set afterwards. To aim at a pattern, use rotation='target'."
        )


def _one_at_a_time(criterion: Callable[[Array], tuple[float, Array]], stack: Array) -> tuple[Array, Array]:
    values = np.empty(len(stack))
    gradients = np.empty(stack.shape)
    for place, loadings in enumerate(stack):
        returned = criterion(loadings.copy())
        is_pair = isinstance(returned, tuple | list) and len(returned) == 2
        if not is_pair or np.ndim(returned[0]) or np.shape(returned[1]) != loadings.shape:
            raise EstimationError(
                "A rotation's criterion must return its value, a number, and its gradient, an array of the "
                f"loadings' shape, {loadings.shape}."
            )
        values[place], gradients[place] = returned
    return values, gradients


def _named_crawford_ferguson(name: str, loadings: Array) -> tuple[Array, Array]:
    return crawford_ferguson(loadings, _CF_KAPPAS[name](*loadings.shape[-2:]))


_quartimin = partial(oblimin, gamma=0.0)
_varimax = partial(orthomax, gamma=1.0)
_always_orthogonal = partial(Method, orthogonal=True, has_choice=False)

for _method in (
    Method("geomin", geomin, "geomin_epsilon"),
    Method("oblimin", oblimin, "oblimin_gamma"),
    Method("quartimin", _quartimin),
    _always_orthogonal("varimax", _varimax, row_weights="kaiser"),
    _always_orthogonal("quartimax", partial(orthomax, gamma=0.0)),
    _always_orthogonal("orthomax", orthomax, "orthomax_gamma"),
    Method("promax", _varimax, "promax_kappa", form="promax", has_choice=False, row_weights="kaiser"),
    Method("cf", crawford_ferguson, "cf_gamma"),
    *(Method(name, partial(_named_crawford_ferguson, name)) for name in _CF_KAPPAS),
    *(Method(name, partial_target, form="target") for name in ("target", "target_strict", "pst")),
    Method("bigeomin", partial(bifactor, geomin), "geomin_epsilon", form="bifactor"),
    Method("biquartimin", partial(bifactor, _quartimin), form="bifactor"),
    _always_orthogonal("entropy", entropy),
    _always_orthogonal("mccammon", mccammon),
    _always_orthogonal("tandem1", partial(tandem, second=False)),
    _always_orthogonal("tandem2", partial(tandem, second=True)),
    Method("infomax", infomax),
    Method("simplimax", simplimax),
    Method("bentler", bentler),
    _always_orthogonal("none", _varimax, form="echelon"),
):
    ROTATIONS.add(_method.name, _method)
