"""Sentences about correlations that should not be trusted."""

from collections.abc import Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.wording import listing

NEAR_ONE = 0.99


def pair_notes(names: Sequence[str], rho: Array, cases: Array, strays: Array, information: Array) -> list[str]:
    """One sentence for each kind of trouble. The arrays hold the pairs in the order of `np.triu_indices`."""
    first, second = np.triu_indices(len(names), 1)
    extreme = np.abs(rho) > NEAR_ONE
    troubles = [
        (
            cases == 0,
            "Some variables are never observed together, so the data say nothing of their correlation: {}. "
            "Leave out one of each pair.",
        ),
        (
            extreme,
            "Some correlations are at or near ±1: {}. Such variables repeat each other, or their table "
            "has too many empty cells. Leave out one of each pair, or merge rare categories.",
        ),
        (
            (information < 1) & (cases > 0) & ~extreme,
            "The data hardly determine some correlations: {}. These variables have too few cases in common, "
            "or too many empty cells in their two-way table. Merge rare categories, or leave one out.",
        ),
        (
            (strays > 0) & ~extreme,
            "Some cases are all but impossible under the estimated correlation, and had almost no say in it: "
            "{}. Look for careless or miscoded answers.",
        ),
    ]

    def describe(pair: int) -> str:
        return f"{names[first[pair]]} with {names[second[pair]]}" + (f" ({rho[pair]:.3f})" if cases[pair] else "")

    return [
        text.format(listing(map(describe, np.flatnonzero(found).tolist()))) for found, text in troubles if found.any()
    ]


def two_value_notes(values: Array, names: Array) -> tuple[str, ...]:
    """A sentence on the continuous variables that take only two values, if there are any."""
    between = (values > np.nanmin(values, axis=0)) & (values < np.nanmax(values, axis=0))
    found = names[~between.any(axis=0)]
    if not found.size:
        return ()
    return (
        f"Some variables have only two values but are treated as normal: {listing(found)}. Their "
        "correlations and standard errors may be off. Name them in `ordered`, or keep covariates out of "
        "the correlations with conditional_x=True.",
    )


def indefinite_note(cov: Array, names: Sequence[str]) -> str | None:
    """A sentence on the variables that keep `cov` from being positive definite, or None if it is."""
    sd = np.sqrt(np.diag(cov))
    correlation = cov / np.outer(sd, sd)
    sizes, directions = np.linalg.eigh(correlation)
    if sizes[0] > 1e-10:
        return None
    # The fewest variables, taken by their weight in the offending direction, that fail by themselves.
    order = np.argsort(-np.abs(directions[:, 0]), kind="stable")
    enough = len(order)
    too_few = 1
    while enough - too_few > 1:
        middle = (enough + too_few) // 2
        if np.linalg.eigvalsh(correlation[np.ix_(order[:middle], order[:middle])])[0] > 1e-10:
            too_few = middle
        else:
            enough = middle
    return (
        f"The correlation matrix is not positive definite (its smallest eigenvalue is {sizes[0]:.3g}), "
        f"chiefly because of {listing(names[index] for index in order[:enough])}. Correlations that are "
        "estimated pair by pair need not fit together when cases are few or categories are rare. "
        "Merge rare categories, or leave out a variable that repeats others."
    )
