"""The results that both kinds of nonlinear model take from their implied moments."""

import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.diagnostics.marginal import marginal_moments
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.nonlinear.block import NonlinearBlock
from semsyntax.kinds.nonlinear.kind import NonlinearKind
from semsyntax.kinds.nonlinear.standardized import NonlinearStandardizer
from semsyntax.options.kind import not_built
from semsyntax.results.matrices import ImpliedMoments, frame, implied
from semsyntax.results.standardized import Standardizer, standardizer_of


@marginal_moments.register(NonlinearKind)
def _marginal_moments(fitted: FittedModel, index: int) -> tuple[Array, Array]:
    block = fitted.model.blocks[index]
    assert isinstance(block, NonlinearBlock)
    return block.moments(fitted.values)


@implied.register(NonlinearKind)
def _implied(fitted: FittedModel, index: int) -> ImpliedMoments:
    mean, cov = _marginal_moments(fitted, index)
    names = list(fitted.samples[index].names)
    p = len(names)
    return ImpliedMoments(frame(cov[:p, :p], names), pd.Series(mean[:p], names))


@standardizer_of.register(NonlinearKind)
def _standardizer(fitted: FittedModel, kind: str) -> Standardizer:
    return NonlinearStandardizer(fitted.model, kind)


def refuse_bartlett(fitted: FittedModel, bartlett: bool) -> None:
    if bartlett:
        raise not_built("method='bartlett'", fitted.settings.kind.title, "Leave it out.")
