"""A rotation method with its arguments and target, checked and made ready for one block of loadings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arguments import check_flag, whole_number
from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import choose, fold, listing
from semsyntax.models.exploratory.criteria import ROTATIONS, ROW_WEIGHTS, Criterion, Method, check_plugin
from semsyntax.models.exploratory.projection import MAX_ITERATIONS

# The order and the signs of rotated factors, which no criterion sees. Each is a signed permutation matrix.


ORDERS = ("index", "sumofsquares", "none")
_LARGE_SHARE = 0.8


def arranged(loadings: Array, correlations: Array, order_by: str, reflect: Array | bool, kept: int = 0) -> Array:
    """Turn each factor so that its loadings have a positive sum, and sort all but the first `kept` factors.

    By `index`, factors go by the mean place of their large loadings: those of at least 0.8 times the factor's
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
    # A tie goes by the place of the largest loading, and not by the start that happened to win.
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


# What `rotation_args` may hold.


MAX_STARTS = 10_000

# lavaan's choices of how to get to the optimum. Ours is found to rounding, so they change nothing.
_WITHOUT_EFFECT = ("algorithm", "gpa_tol", "tol", "warn", "verbose", "jac_init_rot")
_RANGES = {
    "geomin_epsilon": (1e-8, math.inf),
    "oblimin_gamma": (-math.inf, math.inf),
    "cf_gamma": (0, 1),
    "orthomax_gamma": (0, math.inf),
    "promax_kappa": (1, 100),
}


@dataclass(frozen=True, eq=False)
class Arguments:
    """None stands for the method's own default."""

    orthogonal: bool | None = None
    row_weights: str | None = None
    std_ov: bool = True
    rstarts: int = 30
    seed: int = 0
    max_iter: int = MAX_ITERATIONS
    reflect: bool = True
    order_lv_by: str = "index"
    geomin_epsilon: float = 0.001
    oblimin_gamma: float = 0.0
    cf_gamma: float = 0.0
    orthomax_gamma: float = 1.0
    promax_kappa: float = 4.0
    target: Any = None
    target_mask: Any = None


def read_arguments(given: Any) -> dict[str, Any]:
    """The entries that are set, under their canonical names and with checked values."""
    if not isinstance(given, Mapping):
        raise SpecificationError(f"rotation_args must be a dict, such as {{'orthogonal': True}}, not {given!r}.")
    known = [field.name for field in fields(Arguments)]
    found = {}
    for key, value in given.items():
        is_default = value is None or (isinstance(value, str) and fold(value) == "default")
        if fold(key) in _WITHOUT_EFFECT:
            continue
        name = choose("entry of rotation_args", key, known)
        if not is_default:
            found[name] = _checked(name, value)
    return found


def _checked(name: str, value: Any) -> Any:
    if name in ("orthogonal", "std_ov", "reflect"):
        return check_flag(name, value)
    if name in ("rstarts", "seed", "max_iter"):
        count = whole_number(name, value, least=int(name == "max_iter"))
        if name == "rstarts" and count > MAX_STARTS:
            raise SpecificationError(f"rstarts={count:,} is past the limit of {MAX_STARTS:,} starts of a rotation.")
        return count
    if name == "row_weights":
        return choose(name, value, ROW_WEIGHTS, {"cureton-mulaik": "cureton_mulaik", "cm": "cureton_mulaik"})
    if name == "order_lv_by":
        return choose(name, value, ORDERS)
    if name in _RANGES:
        return _number(name, value)
    return value


def _number(name: str, value: Any) -> float:
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        raise SpecificationError(f"{name} must be a finite number, not {value!r}.")
    lowest, highest = _RANGES[name]
    if not lowest <= float(value) <= highest:
        allowed = f"at least {lowest:g}" if highest == math.inf else f"between {lowest:g} and {highest:g}"
        raise SpecificationError(f"{name} must be {allowed}, not {value!r}.")
    return float(value)


# From the user's target to the aim of each loading.


def own_target(key: str, given: Any, block: str, group: int, groups: int) -> Any:
    """One matrix serves all; a dict has one for each block's name; and a list of them has one for each group."""
    if isinstance(given, Mapping):
        if block not in given:
            raise SpecificationError(f"{key} is a dict by block, but it has {listing(given)} and not '{block}'.")
        return given[block]
    if not (isinstance(given, list | tuple) and given and all(map(_is_matrix, given))):
        return given
    if len(given) != groups:
        raise SpecificationError(f"{key} is a list of {len(given)} matrices, so it needs {len(given)} groups.")
    return given[group]


def _is_matrix(entry: Any) -> bool:
    if isinstance(entry, list | tuple):
        return any(isinstance(row, list | tuple | np.ndarray) for row in entry)
    return getattr(entry, "ndim", 0) == 2


def aims_of(method: str, target: Any, mask: Any, variables: Sequence[str], factors: Sequence[str]) -> Array:
    """The aims, with NaN for the loadings that are free.

    `target` aims at the zeros, `target_strict` at every number, and `pst` at the numbers where the mask is 1.
    """
    if target is None:
        raise SpecificationError(
            f"rotation='{method}' needs rotation_args={{'target': ...}}: a row for each variable and a column for "
            "each factor, with 0 where a loading should be near zero and 1 where it is free."
        )
    aims = _matrix("target", target, variables, factors)
    if mask is not None:
        weights = _matrix("target_mask", mask, variables, factors)
        if not np.isin(weights, (0, 1)).all():
            raise SpecificationError("target_mask must hold only 1, for a loading that has an aim, and 0.")
        return np.where(weights == 1, aims, np.nan)
    return np.where(aims == 0, 0.0, np.nan) if method == "target" else aims


def check_aims(aims: Array, factors: Sequence[str], orthogonal: bool) -> None:
    """Refuse a target that leaves the rotation open."""
    counts = (~np.isnan(aims)).sum(axis=0)
    size = len(factors)
    if orthogonal:
        is_enough = np.cumsum(np.sort(counts)) >= np.cumsum(np.arange(size))
        if not is_enough.all():
            raise SpecificationError(
                f"The target has too few zeros to determine {size} uncorrelated factors. They need at least "
                f"{listing(range(size))}, in any order, and have {listing(counts)}."
            )
    elif counts.min() < size - 1:
        raise SpecificationError(
            f"The target has too few zeros to determine {size} correlated factors. Each needs at least {size - 1}, "
            f"and {factors[int(counts.argmin())]} has {counts.min()}. For a bifactor target, add 'orthogonal': True."
        )
    for first, second in combinations(range(size), 2):
        if np.array_equal(aims[:, first], aims[:, second], equal_nan=True):
            raise SpecificationError(
                f"The target is the same for {factors[first]} and {factors[second]}, so it cannot tell them apart."
            )


def _matrix(name: str, given: Any, variables: Sequence[str], factors: Sequence[str]) -> Array:
    if isinstance(given, pd.DataFrame):
        given = _by_names(name, given, variables, factors)
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise SpecificationError(f"{name} must be a matrix of numbers, with rows of equal length.") from None
    if matrix.shape != (len(variables), len(factors)):
        raise SpecificationError(
            f"{name} must have {len(variables)} rows, for {listing(variables, 3)}, and {len(factors)} columns, for "
            f"{listing(factors, 3)}. Its shape is {matrix.shape}."
        )
    if np.isinf(matrix).any():
        raise SpecificationError(f"{name} holds an infinite value.")
    return matrix


def _by_names(name: str, frame: pd.DataFrame, variables: Sequence[str], factors: Sequence[str]) -> pd.DataFrame:
    if set(frame.columns) == set(factors):
        frame = frame[list(factors)]
    if isinstance(frame.index, pd.RangeIndex):
        return frame
    absent = [variable for variable in variables if variable not in frame.index]
    if absent:
        raise SpecificationError(f"{name} has no row for {listing(absent)}.")
    return frame.loc[list(variables)]


# A method and its arguments, checked and made ready for one block of loadings.


_CONSTANTS = ("geomin_epsilon", "oblimin_gamma", "cf_gamma", "orthomax_gamma", "promax_kappa")


@dataclass(frozen=True, eq=False)
class Recipe:
    method: Method
    arguments: Arguments
    aims: Array | None = None

    @property
    def orthogonal(self) -> bool:
        """Whether the rotated factors are uncorrelated."""
        given = self.arguments.orthogonal
        return self.method.orthogonal if given is None else given

    @property
    def searches_orthogonal(self) -> bool:
        """Whether they are so while the criterion is minimized."""
        return self.orthogonal or self.method.form == "promax"

    @property
    def row_weights(self) -> str:
        return self.arguments.row_weights or self.method.row_weights

    @property
    def constant(self) -> float | None:
        return getattr(self.arguments, self.method.constant) if self.method.constant else None

    @property
    def criterion(self) -> Criterion:
        return Criterion(self._complexity, self.method.takes_complex)

    @property
    def factors_in_place(self) -> int:
        """How many factors, from the first, have a place that the method sets."""
        if self.aims is not None:
            return self.aims.shape[1]
        return int(self.method.form == "bifactor")

    @property
    def signed(self) -> Array | bool:
        """Whether the method sets each factor's sign."""
        if self.aims is not None:
            return np.count_nonzero(np.nan_to_num(self.aims), axis=0) > 0
        return self.method.form == "echelon"

    def _complexity(self, loadings: Array) -> tuple[Array, Array]:
        if self.aims is not None:
            return self.method.complexity(loadings, self.aims)
        if self.constant is None or self.method.form == "promax":
            return self.method.complexity(loadings)
        return self.method.complexity(loadings, self.constant)


def recipe_for(method: Method, given: Mapping[str, Any], variables: Sequence[str], factors: Sequence[str]) -> Recipe:
    """The recipe for one block, from arguments that `read_arguments` has read."""
    _check_arguments(method, given)
    arguments = Arguments(**given)
    recipe = Recipe(method, arguments)
    if len(factors) == 1:
        return recipe
    if method.form == "bifactor" and len(factors) < 3:
        raise SpecificationError(
            f"rotation='{method.name}' needs a general factor and at least two more, but there are only "
            f"{listing(factors)}."
        )
    if not method.takes_complex:
        check_plugin(method.name, method.complexity, (len(variables), len(factors)))
    if method.form != "target":
        return recipe
    aims = aims_of(method.name, arguments.target, arguments.target_mask, variables, factors)
    check_aims(aims, factors, recipe.orthogonal)
    return Recipe(method, arguments, aims)


def _check_arguments(method: Method, given: Mapping[str, Any]) -> None:
    """Refuse an argument that the method would ignore."""
    if not method.has_choice and given.get("orthogonal", method.orthogonal) != method.orthogonal:
        shape, other = ("orthogonal", "'cf-varimax' or 'geomin'") if method.orthogonal else ("oblique", "'varimax'")
        raise SpecificationError(f"rotation='{method.name}' is always {shape}. Leave out 'orthogonal', or use {other}.")
    for name in _CONSTANTS:
        if name != method.constant and given.get(name, getattr(Arguments, name)) != getattr(Arguments, name):
            owners = [f"'{other.name}'" for other in ROTATIONS if other.constant == name]
            raise SpecificationError(f"{name} has no effect on rotation='{method.name}'; it is for {listing(owners)}.")
    if method.form != "target" and ("target" in given or "target_mask" in given):
        raise SpecificationError(f"A target has no effect on rotation='{method.name}'. Add rotation='target'.")
