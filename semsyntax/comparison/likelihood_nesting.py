"""Nesting by the likelihood: given the narrower model's estimates, the wider one reproduces its likelihood."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.comparison.nesting import is_feasible
from semsyntax.engine.dispatch import by_kind
from semsyntax.engine.fitted import FittedModel, working
from semsyntax.spec.parameter import Key
from semsyntax.syntax.operators import INTERCEPT

# Log-likelihoods that differ by less are the same. A quadrature repeats to about this accuracy.
SAME_LIKELIHOOD = 0.02


def reproduction(wider: FittedModel, narrower: FittedModel) -> Array | None:
    """Values for the rows of `wider` that give the likelihood of `narrower`, or None if its own do not."""
    with working(wider.table):
        values = carried_values(wider, narrower)
        point = wider.point.loss.accurate_at(values).at(wider.model.parametrization.nearest(values))
        is_same = abs(point.log_likelihood - narrower.log_likelihood) < SAME_LIKELIHOOD
        return point.values if is_same and is_feasible(point) else None


@by_kind
def carried_values(wider: FittedModel, narrower: FittedModel) -> Array:
    """The narrower model's value for each row of the wider, and 0 where it has none."""
    known: dict[tuple[object, int | None, Key], float] = {}
    for p, value in zip(narrower.table.parameters, narrower.values, strict=True):
        block = narrower.table.blocks[p.block]
        known[block.label, block.level, p.key] = value
    if not narrower.table.switches.meanstructure:
        for block, sample, compiled in zip(narrower.table.blocks, narrower.samples, narrower.model.blocks, strict=True):
            paths = compiled.ram.matrices(narrower.values)[0]
            for name, intercept in zip(sample.names, _intercepts(paths, sample.mean), strict=True):
                known[block.label, block.level, (name, INTERCEPT, "")] = intercept
    blocks = wider.table.blocks
    keys = [(blocks[p.block].label, blocks[p.block].level, p.key) for p in wider.table.parameters]
    return np.array([known.get(key, 0.0) for key in keys])


def _intercepts(paths: Array, mean: Array) -> Array:
    """Those of the observed variables that reproduce their means, if the factors' intercepts are 0."""
    p = len(mean)
    total = np.linalg.inv(np.eye(len(paths)) - paths)
    return np.linalg.solve(total[:p, :p], mean)
