"""The loadings that Bartlett scores are unbiased for, order by order."""

from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import general_inverse


@dataclass(frozen=True, eq=False)
class Order:
    """The factors of one order, and what must be held constant beside them."""

    factors: Array
    """Their places among all factors."""
    loadings: Array
    """The effects on the observed variables: first of these factors, then of the variables held constant."""


def orders_of(paths: Array, p: int) -> list[Order]:
    """Sort the factors by their distance from the `p` observed variables. `paths` is RAM's A.

    A higher-order factor takes the place of the factors that it points to, and its loadings are its effects
    through them. An observed predictor measures itself. A factor that has no effect on any observed variable
    is in no order.
    """
    arrows = paths != 0
    is_factor = np.arange(len(paths)) >= p
    held = arrows.any(0) & ~is_factor
    reached = ~is_factor
    orders = []
    while (current := arrows[reached].any(0) & ~reached).any():
        below = arrows[:, current].any(1) & is_factor
        held = (held & ~below) | current
        # Holding a variable constant cuts the arrows that point to it.
        effects = general_inverse(np.eye(len(paths)) - paths * ~held[:, None])
        columns = np.concatenate([np.flatnonzero(current), np.flatnonzero(held & ~current)])
        orders.append(Order(np.flatnonzero(current) - p, effects[:p, columns]))
        reached = reached | current
    return orders
