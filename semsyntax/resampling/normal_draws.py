"""Draws of the parameters from their estimated normal distribution, for Monte Carlo intervals."""

from collections.abc import Iterator

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import square_root
from semsyntax.engine.fitted import FittedModel
from semsyntax.resampling.streams import Purpose, generators, seed_of

DRAWS = 20_000


def normal_draws(fitted: FittedModel, with_derived: bool) -> Iterator[Array]:
    """Row values at θ ~ N(estimate, its covariance matrix), a piece at a time (Preacher and Selig 2012).

    The derived rows of ordinal items cost a solve for each draw, and follow only `with_derived`.
    """
    model = fitted.model
    covariance = fitted.covariance
    if not np.isfinite(covariance).all():
        raise EstimationError(
            "Monte Carlo intervals need the covariance matrix of the estimates, and this fit has none: it did not "
            "converge, has no free parameter, or has se='none'."
        )
    root = square_root(covariance)
    generator = next(generators(seed_of(fitted), Purpose.PARAMETERS, [0]))
    for part in chunks(DRAWS, max(model.size, len(fitted.values))):
        theta = fitted.point.theta + generator.standard_normal((part.stop - part.start, model.size)) @ root.T
        values = model.parametrization.values(theta, fitted.point.loss.constants)
        for draw in values if with_derived and any(len(block.derived_rows) for block in model.blocks) else ():
            model.implied(draw)
        yield fitted.reported.of_draws(values)
