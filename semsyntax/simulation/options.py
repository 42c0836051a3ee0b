"""The options that describe a population beyond its model."""

import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from semsyntax.common.counts import whole_number
from semsyntax.common.errors import SpecificationError
from semsyntax.common.limits import MAX_GROUPS
from semsyntax.common.wording import listing, suggestion

ByVariable = float | Sequence[float] | Mapping[str, float] | None
Sizes = int | Sequence[int] | Mapping[Any, int] | None


class PopulationOptions(TypedDict, total=False):
    """docs/simulation.md describes them."""

    standardized: bool | None
    skewness: ByVariable
    kurtosis: ByVariable
    latent_skewness: float | Mapping[str, float] | None
    latent_kurtosis: float | Mapping[str, float] | None
    latent_distribution: Mapping[str, Any] | None
    shared_scale_df: float | None
    missing_rate: ByVariable
    missing_cause: str | None
    cluster_size: int | Sequence[int] | None


POPULATION_OPTIONS = tuple(PopulationOptions.__annotations__)


def group_sizes(n: object) -> dict[Hashable, int]:
    """By label: None for a single group, and 1, 2, … for a list."""
    if isinstance(n, Mapping | pd.Series):
        sizes = dict(n.items())
    elif isinstance(n, list | tuple) or np.ndim(n) == 1:  # type: ignore[arg-type]
        sizes = dict(enumerate(n, 1))  # type: ignore[arg-type]
    else:
        sizes = {None: n}
    if not 0 < len(sizes) <= MAX_GROUPS:
        raise SpecificationError(f"n must give the size of 1 to {MAX_GROUPS:,} groups, not {len(sizes):,}.")
    return {label if len(sizes) > 1 else None: whole_number("n", size, 1) for label, size in sizes.items()}


def number(option: str, value: object) -> float:
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        raise SpecificationError(f"{option} takes finite numbers, not {value!r}.")
    return float(value)


def check_known(option: str, name: object, names: Sequence[str]) -> None:
    if name not in names:
        raise SpecificationError(
            f"{option} names '{name}', which is not one of {listing(names, most=20)}.{suggestion(name, names)}"
        )


def by_variable(option: str, value: Any, names: Sequence[str]) -> dict[str, float]:
    """From one number for all, a list in the variables' order, or a dict by name."""
    if value is None:
        return {}
    if isinstance(value, Mapping | pd.Series):
        given = dict(value.items())
    elif isinstance(value, list | tuple) or np.ndim(value) == 1:
        if len(value) != len(names):
            raise SpecificationError(
                f"{option} has {len(value)} values for {len(names)} variables ({listing(names)}). Use a dict by name."
            )
        given = dict(zip(names, value, strict=True))
    else:
        given = dict.fromkeys(names, value)
    for name in given:
        check_known(option, name, names)
    return {name: number(option, entry) for name, entry in given.items()}
