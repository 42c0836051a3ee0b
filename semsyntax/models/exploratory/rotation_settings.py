"""The settings of one rotation: its method, the entries of `rotation_args` and the target, all checked."""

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
from semsyntax.models.exploratory.criteria import (
    ROTATIONS,
    ROW_WEIGHTS,
    Method,
    Weighted,
    check_plugin,
    directional_derivative,
)

MAX_STARTS = 10_000
_ORDERS = ("index", "sumofsquares", "none")
_COMPLEX_STEP = 1e-30
# lavaan's choices of how to get to the minimum. It is found to rounding here, so they change nothing.
_WITHOUT_EFFECT = ("algorithm", "gpa_tol", "tol", "warn", "verbose", "jac_init_rot")
# The constants of the criteria, each with its range.
_CONSTANTS = {
    "geomin_epsilon": (1e-8, math.inf),
    "oblimin_gamma": (-math.inf, math.inf),
    "cf_gamma": (0, 1),
    "orthomax_gamma": (0, math.inf),
    "promax_kappa": (1, 100),
}


@dataclass(frozen=True, eq=False)
class RotationSettings:
    """All fields but the first two are entries of `rotation_args`."""

    method: Method
    size: int
    """The number of factors."""
    orthogonal: bool
    """Whether the rotated factors are uncorrelated."""
    row_weights: str
    std_ov: bool = True
    rstarts: int = 30
    seed: int = 0
    max_iter: int = 2000
    reflect: bool = True
    order_lv_by: str = "index"
    geomin_epsilon: float = 0.001
    oblimin_gamma: float = 0.0
    cf_gamma: float = 0.0
    orthomax_gamma: float = 1.0
    promax_kappa: float = 4.0
    target: Array | None = None
    """Variables by factors, with NaN for a loading that has no target."""

    @property
    def minimizes_orthogonally(self) -> bool:
        """Whether the factors are uncorrelated while the criterion is minimized."""
        return self.orthogonal or self.method.form == "promax"

    @property
    def constant(self) -> float | None:
        return getattr(self, self.method.constant) if self.method.constant else None

    @property
    def ordered_factors(self) -> int:
        """How many factors, from the first, have a position that the method sets."""
        form = self.method.form
        return self.size if form in ("target", "echelon") else int(form == "bifactor")

    def weighted(self, loadings: Array) -> Weighted:
        return ROW_WEIGHTS[self.row_weights](loadings)

    def complexity(self, loadings: Array) -> tuple[Array, Array]:
        """The criterion's values and gradients, for a stack of loading matrices."""
        if self.target is not None:
            return self.method.complexity(loadings, self.target)
        if self.constant is None or self.method.form == "promax":
            return self.method.complexity(loadings)
        return self.method.complexity(loadings, self.constant)

    def hessian_times(self, loadings: Array, directions: Array) -> Array:
        """The change of the criterion's gradient along each direction, by a complex step if that is possible."""
        if not self.method.takes_complex:
            return directional_derivative(lambda moved: self.complexity(moved)[1], loadings, directions)
        _, gradients = self.complexity(loadings + 1j * _COMPLEX_STEP * directions)
        return gradients.imag / _COMPLEX_STEP


def rotation_settings(
    method: Method, arguments: Mapping[str, Any], variables: Sequence[str], factors: Sequence[str]
) -> RotationSettings:
    """The settings for one set of factors, from the `arguments` that `read_arguments` returns."""
    _check_arguments(method, arguments)
    entries = {"orthogonal": method.orthogonal, "row_weights": method.row_weights, **arguments}
    target = entries.pop("target", None)
    mask = entries.pop("target_mask", None)
    if len(factors) > 1:
        if method.form == "bifactor" and len(factors) < 3:
            raise SpecificationError(
                f"rotation='{method.name}' needs a general factor and at least two more, but there are only "
                f"{listing(factors)}."
            )
        if not method.takes_complex:
            check_plugin(method, (len(variables), len(factors)))
        if method.form == "target":
            entries["target"] = _target_matrix(method.name, target, mask, variables, factors)
            _check_target(entries["target"], factors, entries["orthogonal"])
    return RotationSettings(method, len(factors), **entries)


def _check_arguments(method: Method, arguments: Mapping[str, Any]) -> None:
    """Raise an error for an argument that the method would ignore."""
    if not method.has_choice and arguments.get("orthogonal", method.orthogonal) != method.orthogonal:
        shape, other = ("orthogonal", "'cf-varimax' or 'geomin'") if method.orthogonal else ("oblique", "'varimax'")
        raise SpecificationError(f"rotation='{method.name}' is always {shape}. Leave out 'orthogonal', or use {other}.")
    for name in _CONSTANTS:
        if name in arguments and name != method.constant and arguments[name] != getattr(RotationSettings, name):
            methods = [f"'{other.name}'" for other in ROTATIONS if other.constant == name]
            raise SpecificationError(f"{name} has no effect on rotation='{method.name}'; it is for {listing(methods)}.")
    if method.form != "target" and ("target" in arguments or "target_mask" in arguments):
        raise SpecificationError(f"A target has no effect on rotation='{method.name}'. Add rotation='target'.")


# Reading `rotation_args`.


def read_arguments(given: Any) -> dict[str, Any]:
    """The entries that are set, under their canonical names and with checked values."""
    if not isinstance(given, Mapping):
        raise SpecificationError(f"rotation_args must be a dict, such as {{'orthogonal': True}}, not {given!r}.")
    known = [field.name for field in fields(RotationSettings)[2:]] + ["target_mask"]
    arguments = {}
    for key, value in given.items():
        if fold(key) in _WITHOUT_EFFECT:
            continue
        name = choose("entry of rotation_args", key, known)
        is_default = value is None or (isinstance(value, str) and fold(value) == "default")
        if not is_default:
            arguments[name] = _checked(name, value)
    return arguments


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
        return choose(name, value, _ORDERS)
    if name in _CONSTANTS:
        return _number(name, value)
    return value


def _number(name: str, value: Any) -> float:
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        raise SpecificationError(f"{name} must be a finite number, not {value!r}.")
    lowest, highest = _CONSTANTS[name]
    if not lowest <= float(value) <= highest:
        allowed = f"at least {lowest:g}" if highest == math.inf else f"between {lowest:g} and {highest:g}"
        raise SpecificationError(f"{name} must be {allowed}, not {value!r}.")
    return float(value)


# Reading the target.


def target_of_block(key: str, given: Any, block: str, group: int, groups: int) -> Any:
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


def _target_matrix(method: str, target: Any, mask: Any, variables: Sequence[str], factors: Sequence[str]) -> Array:
    """The target of each loading, or NaN if it has none.

    `target` takes the zeros as targets, `target_strict` every number, and `pst` the numbers where the mask is 1.
    """
    if target is None:
        raise SpecificationError(
            f"rotation='{method}' needs rotation_args={{'target': ...}}: a row for each variable and a column for "
            "each factor, with 0 where a loading should be near zero and 1 where it is free."
        )
    values = _matrix("target", target, variables, factors)
    if mask is not None:
        weights = _matrix("target_mask", mask, variables, factors)
        if not np.isin(weights, (0, 1)).all():
            raise SpecificationError("target_mask must hold only 1, for a loading that has an aim, and 0.")
        return np.where(weights == 1, values, np.nan)
    return np.where(values == 0, 0.0, np.nan) if method == "target" else values


def _check_target(target: Array, factors: Sequence[str], orthogonal: bool) -> None:
    """Raise an error for a target that does not determine the rotation."""
    counts = (~np.isnan(target)).sum(axis=0)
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
        if np.array_equal(target[:, first], target[:, second], equal_nan=True):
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
