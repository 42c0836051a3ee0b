"""Standardized estimates where slopes are random."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import submatrix, transposed
from semsyntax.compiler.model import Model
from semsyntax.compiler.paths import PathState
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.twolevel.kind import TwoLevel
from semsyntax.kinds.twolevel.levels import slopes_of
from semsyntax.results.standardized import BlockStandardizer, Standardizer, standardizer_of

# In units of a parameter's standard error in a sample of one.
_STEP = 1e-5


@standardizer_of.register(TwoLevel)
def _standardizer(fitted: FittedModel, kind: str) -> Standardizer:
    if fitted.settings.kind.is_linear:
        return standardizer_of.usual(fitted, kind)
    return _SlopeStandardizer(fitted.model, kind)


class _SlopeStandardizer(Standardizer):
    def __init__(self, model: Model, kind: str) -> None:
        super().__init__(model, kind)
        for index in range(0, len(model.blocks), 2):
            self.blocks[index] = _WithinStandardizer(model, index, kind)

    def jacobian(self, fitted: FittedModel) -> Array:
        """By central differences: the variances of level 1 depend on both blocks."""
        steps = _STEP * fitted.parameter_scale
        constants = fitted.point.loss.constants
        ahead = self.values(fitted.model.values(fitted.point.theta + np.diag(steps), constants))
        behind = self.values(fitted.model.values(fitted.point.theta - np.diag(steps), constants))
        change = ahead - behind
        # An exogenous variable's standardized variance is 1 whatever θ is.
        change[np.abs(change) < 1e-14 * np.abs(ahead)] = 0.0
        return change.T / (2 * steps)


class _WithinStandardizer(BlockStandardizer):
    """Its variances are those within a cluster, averaged over the clusters (Rights and Sterba 2019).

    They come from the model with each slope at its mean, plus R·(T ∘ Cov x)·Rᵀ for the slopes' covariances T and the
    total effects R of their outcomes.
    """

    def __init__(self, model: Model, index: int, kind: str) -> None:
        super().__init__(model, index, kind)
        slopes = slopes_of(model.table.blocks[index])
        ram = model.blocks[index].ram
        self.between = model.blocks[index + 1]
        self.slopes = np.array([self.between.ram.variables.index(slope.name) for slope in slopes], dtype=np.intp)
        self.outcomes = np.array([ram.variables.index(slope.outcome) for slope in slopes], dtype=np.intp)
        self.covariates = np.array([ram.variables.index(slope.covariate) for slope in slopes], dtype=np.intp)
        path_rows = {(i, j): row for row, i, j in ram.paths}
        self.slope_rows = [
            path_rows[cell] for cell in zip(self.outcomes.tolist(), self.covariates.tolist(), strict=True)
        ]

    def state(self, values: Array) -> PathState:
        between = PathState(self.between.paths, values)
        averaged = values.copy()
        averaged[..., self.slope_rows] = between.mean.take(self.slopes, -1)
        state = PathState(self.paths, averaged)
        of_slopes = submatrix(between.cov, self.slopes, self.slopes)
        of_covariates = submatrix(state.cov, self.covariates, self.covariates)
        reach = state.total.take(self.outcomes, -1)
        state.cov = state.cov + reach @ (of_slopes * of_covariates) @ transposed(reach)
        return state
