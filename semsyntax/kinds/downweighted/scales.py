"""The warnings for a model that depends on the size of a covariance matrix, which downweighting leaves open."""

import numpy as np

from semsyntax.corrections.absorption import absorbs_factors
from semsyntax.engine.fitted import FittedModel
from semsyntax.engine.problems import own_problems
from semsyntax.kinds.downweighted.kind import Downweighted
from semsyntax.kinds.downweighted.sample import DownweightedSample
from semsyntax.kinds.downweighted.tails import unequal_tails


@own_problems.register(Downweighted)
def _scale_problems(fitted: FittedModel) -> list[str]:
    """The model must be invariant under a constant scaling factor (Browne 1984), or under one for each group."""
    groups = [sample for sample in fitted.samples if isinstance(sample, DownweightedSample)]
    if not fitted.converged or not groups:
        return []
    if not absorbs_factors(fitted, np.ones(len(groups))):
        return [
            "Downweighting estimates the covariance matrix only up to a constant factor, and this model is not "
            "invariant under a constant scaling factor: it fixes a variance or covariance to a value other than "
            "zero, or the like. It may be rejected for that alone. Free that parameter."
        ]
    warning = unequal_tails([group.estimate for group in groups], [group.where for group in groups])
    arbitrary_factors = np.cos(np.arange(len(groups)) + 1.0)
    return [] if warning is None or absorbs_factors(fitted, arbitrary_factors) else [warning]
