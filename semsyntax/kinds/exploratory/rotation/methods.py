"""The rotations by name, and the plugin point for more."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.flags import check_flag
from semsyntax.common.registry import Registry
from semsyntax.kinds.exploratory.rotation import criteria
from semsyntax.kinds.exploratory.rotation.criteria import Complexity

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
    complexity: Callable[..., tuple[Array, Array]]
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
            that of its value is refused when it is used.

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


def check_plugin(name: str, complexity: Complexity, shape: tuple[int, int]) -> None:
    """Refuse a criterion that would give wrong estimates or standard errors without a sign of it."""
    loadings, direction = np.random.default_rng(0).uniform(-0.6, 0.6, (2, *shape))
    step = 1e-6
    shuffled = np.roll(loadings, 1, axis=1) * np.where(np.arange(shape[1]), 1, -1)
    stack = np.array([loadings, loadings + step * direction, loadings - step * direction, shuffled])
    (value, ahead, behind, after_shuffle), gradients = complexity(stack)
    slope = (gradients[0] * direction).sum()
    if not abs((ahead - behind) / (2 * step) - slope) <= 1e-5 * np.abs(gradients[0]).sum():
        raise EstimationError(
            f"The gradient of the rotation '{name}' is not that of its value: in one direction it gives the slope "
            f"{slope:.6g}, and finite differences give {(ahead - behind) / (2 * step):.6g}."
        )
    if not np.isclose(value, after_shuffle, rtol=1e-9, atol=1e-12):
        raise EstimationError(
            f"The criterion of the rotation '{name}' changes with the order or the signs of the factors, which are "
            "set afterwards. To aim at a pattern, use rotation='target'."
        )


def _one_at_a_time(criterion: Callable[[Array], tuple[float, Array]], stack: Array) -> tuple[Array, Array]:
    values = np.empty(len(stack))
    gradients = np.empty(stack.shape)
    for place, loadings in enumerate(stack):
        found = criterion(loadings.copy())
        is_pair = isinstance(found, tuple | list) and len(found) == 2
        if not is_pair or np.ndim(found[0]) or np.shape(found[1]) != loadings.shape:
            raise EstimationError(
                "A rotation's criterion must return its value, a number, and its gradient, an array of the "
                f"loadings' shape, {loadings.shape}."
            )
        values[place], gradients[place] = found
    return values, gradients


def _named_crawford_ferguson(name: str, loadings: Array) -> tuple[Array, Array]:
    return criteria.crawford_ferguson(loadings, _CF_KAPPAS[name](*loadings.shape[-2:]))


def _bigeomin(loadings: Array, epsilon: float) -> tuple[Array, Array]:
    return criteria.bifactor(loadings, partial(criteria.geomin, epsilon=epsilon))


_quartimin = partial(criteria.oblimin, gamma=0.0)
_varimax = partial(criteria.orthomax, gamma=1.0)

for _method in (
    Method("geomin", criteria.geomin, "geomin_epsilon"),
    Method("oblimin", criteria.oblimin, "oblimin_gamma"),
    Method("quartimin", _quartimin),
    Method("varimax", _varimax, orthogonal=True, has_choice=False, row_weights="kaiser"),
    Method("quartimax", partial(criteria.orthomax, gamma=0.0), orthogonal=True, has_choice=False),
    Method("orthomax", criteria.orthomax, "orthomax_gamma", orthogonal=True, has_choice=False),
    Method("promax", _varimax, "promax_kappa", form="promax", has_choice=False, row_weights="kaiser"),
    Method("cf", criteria.crawford_ferguson, "cf_gamma"),
    *(Method(name, partial(_named_crawford_ferguson, name)) for name in _CF_KAPPAS),
    *(Method(name, criteria.target, form="target") for name in ("target", "target_strict", "pst")),
    Method("bigeomin", _bigeomin, "geomin_epsilon", form="bifactor"),
    Method("biquartimin", partial(criteria.bifactor, inner=_quartimin), form="bifactor"),
    Method("entropy", criteria.entropy, orthogonal=True, has_choice=False),
    Method("mccammon", criteria.mccammon, orthogonal=True, has_choice=False),
    Method("tandem1", partial(criteria.tandem, second=False), orthogonal=True, has_choice=False),
    Method("tandem2", partial(criteria.tandem, second=True), orthogonal=True, has_choice=False),
    Method("infomax", criteria.infomax),
    Method("simplimax", criteria.simplimax),
    Method("bentler", criteria.bentler),
    Method("none", _varimax, form="echelon", orthogonal=True, has_choice=False),
):
    ROTATIONS.add(_method.name, _method)
