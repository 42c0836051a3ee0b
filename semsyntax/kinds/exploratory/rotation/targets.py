"""From the user's target to the aim of each loading."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing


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
