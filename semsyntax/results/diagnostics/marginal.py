"""The moments of all of a group's variables, with the covariates varying as they do in the sample."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.data.gamma import covariate_slopes
from semsyntax.estimation.fitted import FittedModel
from semsyntax.spec.compiler.paths import PathModel, PathState

# In standard errors.
_STEP = 1e-3


def marginal_state(fitted: FittedModel, index: int) -> PathState:
    """Its cells are the group's free and derived paths, covariances and intercepts."""
    reported = fitted.reported
    block = reported.model.blocks[index]
    varying = {*block.rows.tolist(), *block.derived_indices.tolist()}
    return PathState(PathModel(block.ram, varying), reported.values)


class Variable(NamedTuple):
    """An observed variable at two levels is the sum of two of these."""

    name: str
    block: int | None
    """None for a column whose values are not those of a variable of the model."""


class GroupMoments:
    """The means and variances of one group's variables, at the estimates and at points around them.

    The first axis of every result holds the estimates, then a step forward along each column of L, then a step back,
    where L·Lᵀ is the covariance matrix of the estimates. For any function of these results, the delta method's
    variance is then the sum of its squared central differences. No digits cancel in that sum, whatever the origins.
    """

    def __init__(self, fitted: FittedModel, group: int) -> None:
        self.fitted = fitted
        self.group = group
        self.blocks = [index for index, block in enumerate(fitted.table.blocks) if block.group == group]
        self.sample = fitted.sample.groups[group]
        self._moments: dict[tuple[int, int], tuple[Array, Array]] = {}

    def names(self, block: int) -> tuple[str, ...]:
        return self.fitted.reported.model.blocks[block].ram.variables

    def is_observed(self, variable: Variable) -> bool:
        return variable.block is None or variable.name in self.fitted.table.blocks[variable.block].roles.observed

    def components(self, name: str) -> tuple[Variable, ...]:
        """Those whose sum is the named column of the data; none if the fit does not have that column."""
        in_blocks = (Variable(name, block) for block in self.blocks)
        modelled = tuple(filter(self.is_observed, in_blocks))
        if modelled and name not in self.fitted.table.thresholds:
            return modelled
        return () if self.column(name) is None else (Variable(name, None),)

    def column(self, name: str) -> Array | None:
        """Its values in the cases, if there are any. An ordinal variable has the values that its products use."""
        if self.sample.cases is None:
            return None
        cases = self.sample.source_cases
        if name not in cases.names:
            return cases.side.get(name)
        values = cases.values[:, cases.names.index(name)]
        if name not in cases.categories:
            return values
        categories = np.array(cases.categories[name])
        numbers = categories if categories.dtype.kind in "fiub" else 1 + np.arange(len(categories))
        return np.where(np.isnan(values), np.nan, numbers[np.nan_to_num(values).astype(np.intp)])

    def column_moments(self, name: str) -> tuple[float, float]:
        """The mean and variance of its observed values."""
        values = self.column(name)
        assert values is not None
        is_present = ~np.isnan(values)
        weights = self.sample.source_cases.weights
        weights = None if weights is None else weights[is_present]
        mean = np.average(values[is_present], weights=weights)
        return float(mean), float(np.average((values[is_present] - mean) ** 2, weights=weights))

    def mean(self, variable: Variable, given: bool = False) -> Array:
        """A mean that is `given` is the same at all points, in the units of the data."""
        name, block = variable
        if block is None:
            return np.full((len(self.values), 1), self.column_moments(name)[0])
        unit = self.unit(variable)
        if self.is_observed(variable) and not self.fitted.table.switches.meanstructure:
            place = self.sample.names.index(name)
            steps = 0.0 if given else self._steps[1][:, place, None]
            return (self.sample.mean[place] + steps) / unit
        means, _ = self._of_block(block, given)
        mean = means[:, self.names(block).index(name), None]
        return mean * unit[0] / unit if given else mean

    def variance(self, variable: Variable, given: bool = False) -> Array:
        name, block = variable
        if block is None:
            return np.full((1, 1), self.column_moments(name)[1])
        _, variances = self._of_block(block, given)
        return variances[:, self.names(block).index(name), None]

    def unit(self, variable: Variable) -> Array:
        """The variable's unit in that of its column: its standard deviation in a correlation structure, or else 1."""
        name, block = variable
        if block is not None and name not in self.fitted.table.thresholds:
            for index, i, _ in self.fitted.reported.model.blocks[block].ram.scales:
                if self.names(block)[i] == name:
                    return self.values[:, index, None]
        return np.ones((len(self.values), 1))

    def standardization(self, name: str) -> tuple[float, float]:
        """The centre and the scale that `std_ov` took from a column."""
        standardizations = self.fitted.sample.standardizations
        if not standardizations or name not in self.sample.source_cases.names:
            return 0.0, 1.0
        place = self.sample.source_cases.names.index(name)
        return standardizations[self.group].centres[place], standardizations[self.group].scales[place]

    def random_slopes(self, block: int) -> dict[tuple[str, str], str]:
        """Their names, by outcome and predictor."""
        relations = (each for each in self.fitted.table.blocks[block].relations if each.modifiers.slope)
        names = {(r.lhs, r.rhs): r.modifiers.slope[self.group % len(r.modifiers.slope)] for r in relations}
        return {path: name for path, name in names.items() if name}

    @lazy
    def values(self) -> Array:
        """Points × parameters."""
        return self.fitted.reported.values + self._steps[0]

    def differences(self, results: Array) -> Array:
        """The derivatives of results along the columns of L, which become the last axis."""
        results = np.broadcast_to(results, (len(self.values), *results.shape[1:]))
        forward, back = np.split(results[1:], 2)
        return np.moveaxis(forward - back, 0, -1) / (2 * _STEP)

    @lazy
    def _steps(self) -> tuple[Array, Array]:
        """Those of the parameters, and those of the sample means, which stand in where the model has no means."""
        fitted = self.fitted
        indices = np.arange(len(fitted.reported.values))
        has_errors = np.isfinite(fitted.covariance).all()
        of_parameters = (
            fitted.reported.jacobian(indices) @ _root(fitted.covariance) if has_errors else np.empty((len(indices), 0))
        )
        of_means = np.empty((0, 0))
        if not fitted.table.switches.meanstructure:
            of_means = _root(self._random_cov() / self.sample.n)[:, : None if has_errors else 0]
        forward = _STEP * block_diag(of_parameters, of_means).T
        steps = np.concatenate([np.zeros((1, forward.shape[1])), forward, -forward])
        return steps[:, : len(indices)], steps[:, len(indices) :]

    def _random_cov(self) -> Array:
        """The sample covariances, given the fixed covariates."""
        cov = self.sample.cov
        fixed = self.sample.covariates
        residual = cov - cov[:, fixed] @ covariate_slopes(cov, fixed)
        residual[fixed] = residual[:, fixed] = 0.0
        return residual

    def _of_block(self, block: int, given: bool) -> tuple[Array, Array]:
        """Points × variables, for the means and for the variances. If they are `given`, the first point serves."""
        count = 1 if given else len(self.values)
        if (block, count) not in self._moments:
            compiled = self.fitted.reported.model.blocks[block]
            values = self.values[:count].copy()
            # A random slope counts with its mean.
            slopes = self.random_slopes(block)
            for index, i, j in compiled.ram.paths if slopes else ():
                if slope := slopes.get((self.names(block)[i], self.names(block)[j])):
                    values[:, index] = self.mean(Variable(slope, block + 1))[:count, 0]
            moments = np.array([(mean, cov.diagonal().copy()) for mean, cov in map(compiled.moments, values)])
            self._moments[block, count] = moments[:, 0], moments[:, 1]
        return self._moments[block, count]


def _root(cov: Array) -> Array:
    """L with L·Lᵀ = cov, which may be singular."""
    sd = np.sqrt(np.maximum(cov.diagonal(), 0.0))
    divisors = np.where(sd > 0, sd, 1.0)
    eigenvalues, vectors = np.linalg.eigh(cov / np.outer(divisors, divisors))
    is_kept = eigenvalues > 0
    return sd[:, None] * vectors[:, is_kept] * np.sqrt(eigenvalues[is_kept])


def standard_errors(differences: Array, estimates: Array) -> Array:
    """From `GroupMoments.differences`; NaN for a result that is constant but for rounding."""
    se = np.linalg.norm(differences, axis=-1)
    return np.where(se > 1e-8 * np.abs(estimates), se, np.nan)
