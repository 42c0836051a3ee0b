"""Starts in which factors are turned against each other.

A factor without a marker may point either way at no cost, unless its paths are held equal to others. Then each way of
turning the factors is another optimum: an equal autoregression can be negative, with loadings that alternate in sign.
No descent gets from one to another, since a loading would have to pass through zero.
"""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable

Path = tuple[int, int]
"""An outcome and a predictor."""


def turned_signs(table: ParameterTable, ram: Ram, cor: Array, turnable: set[int], pattern: int) -> Array:
    """1 or −1 for each variable, so that the k-th strongest set of equal paths changes sign if `pattern` has bit k.

    Strength is read from the correlations `cor`, since a start's own slopes are too noisy to keep one order.
    A set is turned as a whole, or its members would cancel. A weaker set gives way where a stronger has decided.
    """
    signs = np.ones(len(cor))
    # Variables of one camp can only turn together. Those of camp −1 cannot turn.
    camps = np.array([i if i in turnable else -1 for i in range(len(cor))])
    strongest_first = sorted(_equal_paths(table, ram), key=lambda tied: -np.mean([abs(cor[path]) for path in tied]))
    bit = 0
    for tied in strongest_first:
        if all(camps[i] == camps[j] for i, j in tied):
            continue
        wanted = -1 if pattern >> bit & 1 else 1
        bit += 1
        for i, j in tied:
            if camps[i] != camps[j]:
                joining = camps == max(camps[i], camps[j])
                signs[joining] *= wanted * signs[i] * signs[j]
                camps[joining] = min(camps[i], camps[j])
    return signs


def _equal_paths(table: ParameterTable, ram: Ram) -> list[list[Path]]:
    by_label: dict[str, list[Path]] = {}
    for row, i, j in ram.paths:
        p = table.parameters[row]
        if p.free and p.label and not p.is_loading:
            by_label.setdefault(p.label, []).append((i, j))
    return [tied for tied in by_label.values() if len(tied) > 1]
