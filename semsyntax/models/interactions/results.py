"""The results that both kinds of nonlinear model take from their implied moments."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from semsyntax.common.linalg import submatrix
from semsyntax.estimation.fitted import FittedModel
from semsyntax.estimation.options.kind import not_built
from semsyntax.models.interactions.kind import NonlinearKind
from semsyntax.models.interactions.standardized import NonlinearStandardizer
from semsyntax.results.matrices import ImpliedMoments, frame, implied, implied_by_paths
from semsyntax.results.standardized import Standardizer, standardizer_of


@implied.register(NonlinearKind)
def _implied(fitted: FittedModel, index: int) -> ImpliedMoments:
    return _moments_of(fitted, index, fitted.samples[index].names)


@implied_by_paths.register(NonlinearKind)
def _implied_of_factors(fitted: FittedModel, index: int, variables: str) -> ImpliedMoments:
    roles = fitted.table.blocks[index].roles
    return _moments_of(fitted, index, roles.latent if variables == "latent" else (*roles.observed, *roles.latent))


def _moments_of(fitted: FittedModel, index: int, names: Sequence[str]) -> ImpliedMoments:
    mean, cov = fitted.model.blocks[index].moments(fitted.values)
    places = np.array([fitted.model.blocks[index].ram.variables.index(name) for name in names], dtype=np.intp)
    return ImpliedMoments(frame(submatrix(cov, places, places), names), pd.Series(mean[places], list(names)))


@standardizer_of.register(NonlinearKind)
def _standardizer(fitted: FittedModel, kind: str) -> Standardizer:
    return NonlinearStandardizer(fitted.model, kind)


def refuse_bartlett(fitted: FittedModel, bartlett: bool) -> None:
    if bartlett:
        raise not_built("method='bartlett'", fitted.settings.kind.title, "Leave it out.")
