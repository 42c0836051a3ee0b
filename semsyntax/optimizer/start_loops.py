"""Start values for feedback loops, where least squares is inconsistent and may lead to a gain of one."""

from collections.abc import Mapping

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import regular_inverse, submatrix
from semsyntax.spec.ram import Ram


def looped_variables(ram: Ram) -> list[int]:
    """The variables that have an effect on themselves."""
    targets = {cell.i for cell in ram.paths}
    inner = sorted(targets.intersection(cell.j for cell in ram.paths))
    if len(inner) < 2:
        return []
    arrows = np.zeros((len(ram.variables), len(ram.variables)))
    for _, i, j in ram.paths:
        arrows[i, j] = 1.0
    reach = submatrix(arrows, np.array(inner), np.array(inner))
    for _ in range(len(inner).bit_length()):
        reach = np.minimum(reach + reach @ reach, 1.0)
    return [variable for variable, own in zip(inner, reach.diagonal(), strict=True) if own]


def instrumented_slopes(ram: Ram, predictors: Mapping[int, list[int]], cor: Array) -> dict[int, Array]:
    """Two-stage least squares for each equation in a loop that has enough instruments (Theil 1953).

    With the predictors x and the instruments z, b = (R_xz·R_zz⁻¹·R_zx)⁻¹·R_xz·R_zz⁻¹·r_zy. The instruments
    are the predictors, of any equation, that no loop reaches.
    """
    looped = looped_variables(ram) if predictors else []
    if not looped:
        return {}
    reached = set(looped)
    while more := {i for _, i, j in ram.paths if j in reached} - reached:
        reached |= more
    outside = {j for own in predictors.values() for j in own} - reached
    instruments = np.array(sorted(outside), dtype=np.intp)
    precision = regular_inverse(submatrix(cor, instruments, instruments))
    found: dict[int, Array] = {}
    if precision is None:
        return found
    for outcome in predictors.keys() & looped:
        with_instruments = cor[predictors[outcome]][:, instruments]
        first_stage = with_instruments @ precision
        bread = regular_inverse(first_stage @ with_instruments.T)
        if bread is not None:
            found[outcome] = bread @ first_stage @ cor[instruments, outcome]
    return found
