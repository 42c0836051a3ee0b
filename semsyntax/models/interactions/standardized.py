"""Standardization by the variances that a nonlinear model implies."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.estimation.fitted import FittedModel
from semsyntax.models.interactions.block import NonlinearBlock
from semsyntax.results.standardized import Standardizer
from semsyntax.spec.compiler.model import Model

# In units of a parameter's standard error in a sample of one.
_STEP = 1e-4


class NonlinearStandardizer(Standardizer):
    """Each variable is divided by its whole standard deviation, and a product by those of its parts.

    So the product's coefficient becomes b·sd(x)·sd(z)/sd(y) (Wen, Marsh and Hau 2010), and R² counts the product's
    variance and covariances. Each part's own slope is that at the means of the others, so it depends on no origin.
    A parameter that stands in no equation has no standardized value.
    """

    def __init__(self, model: Model, kind: str) -> None:
        self.model = model
        self.formulas = model.table.formulas
        self.keeps_unit = []
        for block, compiled in zip(model.table.blocks, model.blocks, strict=True):
            raw = {"std_all": (), "std_lv": block.roles.observed, "std_nox": block.roles.covariates}[kind]
            self.keeps_unit.append(np.isin(compiled.ram.variables, raw))

    def values(self, values: Array) -> Array:
        if values.ndim > 1:
            size = values.shape[-1] + len(self.formulas.definitions)
            return np.reshape([self.values(own) for own in values], (*values.shape[:-1], size))
        is_placeholder = [parameter.is_placeholder for parameter in self.model.table.parameters]
        standardized = np.where(is_placeholder, 0.0, np.nan)
        with np.errstate(all="ignore"):
            for block, keeps_unit in zip(self.model.blocks, self.keeps_unit, strict=True):
                assert isinstance(block, NonlinearBlock)
                _write(block, keeps_unit, values, standardized)
        return np.concatenate([standardized, self.formulas.defined(standardized)])

    def jacobian(self, fitted: FittedModel) -> Array:
        """By central differences."""
        point = fitted.point
        steps = _STEP * fitted.parameter_scale
        jacobian = np.empty((len(point.values) + len(self.formulas.definitions), len(steps)))
        for column, move in enumerate(np.diag(steps)):
            ahead = self.values(self.model.values(point.theta + move, point.loss.constants))
            behind = self.values(self.model.values(point.theta - move, point.loss.constants))
            jacobian[:, column] = (ahead - behind) / (2 * steps[column])
        return jacobian


def _write(block: NonlinearBlock, keeps_unit: Array, values: Array, standardized: Array) -> None:
    mean, cov = block.moments(values)
    variances = np.where(keeps_unit, 1.0, cov.diagonal())
    sd = np.sqrt(variances)
    standardized[block.paths.paths[0]] = block.standardized_slopes(values, mean, sd)
    rows, i, _ = block.paths.intercepts
    standardized[rows] = _times(values[rows], 1 / sd[i])

    rows, i, j = block.paths.covariances
    is_variance = i == j
    residual_sd = np.ones(len(sd))
    residual_sd[i[is_variance]] = np.sqrt(np.abs(values[rows[is_variance]]))
    residual_sd[keeps_unit] = 1.0
    divisors = np.where(is_variance, variances[i], residual_sd[i] * residual_sd[j])
    standardized[rows] = _times(values[rows], 1 / divisors)


def _times(values: Array, factors: Array) -> Array:
    return np.where(values == 0, 0.0, values * factors)
