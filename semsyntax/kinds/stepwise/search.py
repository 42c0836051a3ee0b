"""Fitting one step, with further starts only where it can have a rival optimum."""

import numpy as np

from semsyntax.common.linalg import correlation, outer, unit_scale
from semsyntax.compiler.model import compile_model
from semsyntax.engine.fitted import FittedModel, solve
from semsyntax.optimizer.doubts import is_doubtful, is_troubled
from semsyntax.optimizer.start_loops import looped_variables
from semsyntax.options.settings import Settings
from semsyntax.sample.sample import Sample
from semsyntax.spec.table import ParameterTable

# A rival optimum has to explain what this one leaves, and so needs a good share of the correlations to be left.
_SMALL_SHARE = 0.02


def fit_step(table: ParameterTable, sample: Sample, settings: Settings, thorough: bool) -> FittedModel:
    """A step has few degrees of freedom, so a large RMSEA, which the usual search doubts, says little of it."""
    model = compile_model(table)
    if not thorough or settings.rstarts is not None:
        return solve(model, sample, settings, thorough=thorough)
    first = solve(model, sample, settings, thorough=False)
    with np.errstate(all="ignore"):
        is_settled = first.starts.tried == 1 and (_is_plain(first) or not is_doubtful(first.descent))
    return first if is_settled else solve(model, sample, settings)


def _is_plain(fitted: FittedModel) -> bool:
    """Whether it has at most one factor and no loop, ended well, and reproduces nearly all of the correlations."""
    if is_troubled(fitted.descent) or fitted.descent.active:
        return False
    for block, sample, moments in zip(fitted.model.blocks, fitted.samples, fitted.point.implied, strict=True):
        if len(block.ram.variables) > block.ram.p + 1 or looped_variables(block.ram):
            return False
        scale = unit_scale(sample.cov)
        left = (((sample.cov - moments.cov) * outer(scale, scale)) ** 2).sum()
        if left > _SMALL_SHARE * ((correlation(sample.cov) ** 2).sum() - len(scale)):
            return False
    return True
