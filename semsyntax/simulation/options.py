"""The options that describe a population beyond its model."""

import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Annotated, Any, TypedDict

import numpy as np
import pandas as pd

from semsyntax.common.arguments import whole_number
from semsyntax.common.errors import SpecificationError
from semsyntax.common.limits import MAX_GROUPS
from semsyntax.common.wording import listing, suggestion
from semsyntax.estimation.options.readers import Option, options_of, unchanged

MODEL = "population"
SHAPE = "shape"
MISSING = "missing values"

ByVariable = float | Sequence[float] | Mapping[str, float] | None
Sizes = int | Sequence[int] | Mapping[Any, int] | None


def _option(topic: str, meaning: str, default: str = "") -> Option:
    """The population checks the values, since it knows the variables."""
    return Option(topic, unchanged, "nothing", meaning, default)


class PopulationOptions(TypedDict, total=False):
    """Every option may be left out or set to None, which selects its default."""

    standardized: Annotated[
        bool | None,
        _option(
            MODEL, "Give each variable a variance of 1, unless the model writes its (residual) variance.", "`False`"
        ),
    ]
    cluster_size: Annotated[
        int | Sequence[int] | None,
        _option(MODEL, "The rows in a cluster of a two-level population: one number, or a list that is repeated."),
    ]
    skewness: Annotated[
        ByVariable,
        _option(
            SHAPE, "Of the observed variables: one number, a list in the order of the columns, or a dict by name.", "0"
        ),
    ]
    kurtosis: Annotated[
        ByVariable, _option(SHAPE, "The observed variables' excess kurtosis, given as `skewness` is.", "0")
    ]
    latent_skewness: Annotated[
        float | Mapping[str, float] | None,
        _option(
            SHAPE,
            "Of the factors and errors: one number, or a dict by name. A dependent variable stands for its error.",
            "0",
        ),
    ]
    latent_kurtosis: Annotated[
        float | Mapping[str, float] | None,
        _option(SHAPE, "The excess kurtosis of the factors and errors, given as `latent_skewness` is.", "0"),
    ]
    latent_distribution: Annotated[
        Mapping[str, Any] | None,
        _option(SHAPE, "A dict of scipy distributions, for factors and errors that covary with no other."),
    ]
    shared_scale_df: Annotated[
        float | None,
        _option(
            SHAPE,
            "Give each case a random scale, which makes normal data multivariate t with these degrees of freedom.",
        ),
    ]
    missing_rate: Annotated[
        ByVariable, _option(MISSING, "The share of values that go missing, for all variables or by name.")
    ]
    missing_cause: Annotated[
        str | None,
        _option(
            MISSING, "A variable that stays complete, and whose high values make the others more likely to be missing."
        ),
    ]


POPULATION_OPTIONS = options_of(PopulationOptions)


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
