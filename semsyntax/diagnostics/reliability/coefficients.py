"""The reliability of each factor's sum score, and its convergent and discriminant validity."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.linalg import correlation, outer, submatrix
from semsyntax.diagnostics.checks import require_estimates
from semsyntax.diagnostics.marginal import marginal_state
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.ordinal.sample import OrdinalSample
from semsyntax.kinds.ordinal.sum_score import sum_variance
from semsyntax.results.frames import group_column
from semsyntax.sample.group import GroupSample


def reliability(fitted: FittedModel) -> pd.DataFrame:
    """One row for each factor that has observed indicators, in each group."""
    require_estimates(fitted, "Reliability")
    groups = [_Scales(fitted, index) for index in range(len(fitted.samples))]
    keys = [(index, factor) for index, scales in enumerate(groups) for factor in scales.loadings]
    if not keys:
        raise SpecificationError("The model has no factor with observed indicators (=~), so no reliability.")
    with np.errstate(all="ignore"):
        rows = [groups[index].coefficients(factor) | groups[index].ratios(factor) for index, factor in keys]
    table = pd.DataFrame(rows, pd.Index([factor for _, factor in keys], name="factor"))
    for name, labels in group_column(fitted.table, [index for index, _ in keys]).items():
        table.insert(0, name, labels)
    return table


class _Scales:
    def __init__(self, fitted: FittedModel, index: int) -> None:
        self.sample, self.state = fitted.samples[index], marginal_state(fitted, index)
        ram, values = fitted.model.blocks[index].ram, fitted.values
        self.place = {name: i for i, name in enumerate(ram.variables)}
        self.loadings: dict[str, dict[int, float]] = {}
        for row, i, j in sorted(ram.paths, key=lambda cell: cell.j):
            if fitted.table.parameters[row].op == "=~" and i < ram.p and values[row]:
                self.loadings.setdefault(ram.variables[j], {})[i] = values[row]
        self.sd = np.sqrt(np.abs(self.state.cov.diagonal()[: ram.p]))
        self.cuts: list[list[float]] = [[] for _ in range(ram.p)]
        for row, i, _ in ram.thresholds:
            self.cuts[i].append((values[row] - self.state.mean[i]) / self.sd[i])
        self.observed = _marginal_cov(self.sample)
        self.strengths = np.abs(correlation(self.observed))

    def coefficients(self, factor: str) -> dict[str, float]:
        """Cronbach's (1951) alpha, omega (McDonald 1999) and the AVE of Fornell and Larcker (1981).

        Omega is the factor's share of the sum's variance. That variance is the factor's part plus the
        residuals' for `omega`, all that the model implies for `omega_implied`, and else the sample's.
        """
        items, loadings = np.array(list(self.loadings[factor])), np.array(list(self.loadings[factor].values()))
        common = outer(loadings, loadings) * self.state.cov[self.place[factor], self.place[factor]]
        implied, residual, observed = (
            submatrix(cov, items, items) for cov in (self.state.cov, self.state.residual_cov, self.observed)
        )
        cuts = [self.cuts[i] for i in items]
        ordinal = np.array([bool(own) for own in cuts])
        units = np.where(ordinal, 1 / self.sd[items], 1.0)
        total = partial(sum_variance, cuts=cuts)
        true, own, whole = (total(cov * outer(units, units)) for cov in (common, common + residual, implied))
        shared = any(name != factor and not other.keys().isdisjoint(items) for name, other in self.loadings.items())
        found = {"alpha": _alpha(_score_cov(self.sample, items) if ordinal.any() else observed)}
        if isinstance(self.sample, OrdinalSample):
            found["alpha_ordinal"] = _alpha(observed) if ordinal.all() else np.nan
        return found | {
            "omega": true / own,
            "omega_implied": true / whole,
            "omega_observed": true / total(observed),
            "ave": np.nan if shared else (common.diagonal() @ units**2) / (implied.diagonal() @ units**2),
        }

    def ratios(self, factor: str) -> dict[str, float]:
        """HTMT (Henseler, Ringle and Sarstedt 2015), and HTMT2 with geometric means (Roemer et al. 2021).

        The mean absolute correlation between two factors' items, over the geometric mean of those within each.
        """
        found, own = {}, list(self.loadings[factor])
        for name, geometric in (("htmt", False), ("htmt2", True)):
            for other, items in self.loadings.items():
                within = self._mean(own, own, geometric) * self._mean(list(items), list(items), geometric)
                ratio = self._mean(own, list(items), geometric) / np.sqrt(within)
                found[f"{name}_{other}"] = ratio if items.keys().isdisjoint(own) else np.nan
        return found

    def _mean(self, rows: Sequence[int], columns: Sequence[int], geometric: bool) -> float:
        values = self.strengths[np.ix_(rows, columns)][np.not_equal.outer(rows, columns)]
        if not len(values):
            return np.nan
        return np.exp(np.log(values).mean()) if geometric else values.mean()


def _alpha(cov: Array) -> float:
    count = len(cov)
    return count / (count - 1) * (1 - cov.trace() / cov.sum()) if count > 1 else np.nan


def _marginal_cov(sample: GroupSample) -> Array:
    """The sample's covariances, not conditional on covariates, with variance 1 for the latent responses."""
    if not isinstance(sample, OrdinalSample) or not sample.layout.k:
        return sample.cov
    cov = sample.cov + sample.slopes @ sample.covariate_moments[2] @ sample.slopes.T
    units = np.where(sample.layout.categories, cov.diagonal() ** -0.5, 1.0)
    return cov * outer(units, units)


def _score_cov(sample: GroupSample, items: Array) -> Array:
    """The covariances of the answers themselves, scored 0, 1, …, over the rows that have each pair."""
    cases = sample.raw()
    values = cases.values[:, [cases.names.index(sample.names[i]) for i in items]]
    present = ~np.isnan(values)
    centred = np.where(present, values - np.nanmean(values, 0), 0.0)
    weights = np.ones((len(values), 1)) if cases.weights is None else cases.weights[:, None]
    counts, sums = (weights * present).T @ present, (weights * centred).T @ present
    return ((weights * centred).T @ centred - sums * sums.T / counts) / (counts - 1)
