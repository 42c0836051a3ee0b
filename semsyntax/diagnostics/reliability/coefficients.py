"""The reliability of each factor's sum score, and its convergent and discriminant validity."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.linalg import correlation, outer, submatrix
from semsyntax.diagnostics.checks import require_estimates
from semsyntax.diagnostics.marginal import marginal_state
from semsyntax.engine.dispatch import by_kind
from semsyntax.engine.fitted import FittedModel
from semsyntax.results.frames import group_column
from semsyntax.results.matrices import require_linear


def reliability(fitted: FittedModel) -> pd.DataFrame:
    """One row for each factor that has observed indicators, in each group."""
    require_estimates(fitted, "Reliability")
    groups = [scales_of(fitted, index) for index in range(len(fitted.samples))]
    keys = [(index, factor) for index, scales in enumerate(groups) for factor in scales.loadings]
    if not keys:
        raise SpecificationError("The model has no factor with observed indicators (=~), so no reliability.")
    with np.errstate(all="ignore"):
        rows = [groups[index].coefficients(factor) | groups[index].ratios(factor) for index, factor in keys]
    table = pd.DataFrame(rows, pd.Index([factor for _, factor in keys], name="factor"))
    for name, labels in group_column(fitted.table, [index for index, _ in keys]).items():
        table.insert(0, name, labels)
    return table


@by_kind
def scales_of(fitted: FittedModel, index: int) -> "Scales":
    require_linear(fitted, "fit.reliability()")
    return Scales(fitted, index)


class Scales:
    """The sum scores of one block's factors."""

    def __init__(self, fitted: FittedModel, index: int) -> None:
        self.sample = fitted.samples[index]
        self.state = marginal_state(fitted, index)
        ram = fitted.model.blocks[index].ram
        values = fitted.reported.values
        self.place = {name: i for i, name in enumerate(ram.variables)}
        self.loadings: dict[str, dict[int, float]] = {}
        left_out = fitted.reported.cross_loadings()
        self.with_cross_loadings = {i for row, i, _ in ram.paths if row in left_out}
        for row, i, j in sorted(ram.paths, key=lambda cell: cell.j):
            p = fitted.table.parameters[row]
            if p.is_loading and not p.hidden and i < ram.p and values[row] and row not in left_out:
                self.loadings.setdefault(ram.variables[j], {})[i] = values[row]
        self._units = np.broadcast_to(fitted.point.implied[index].units, ram.p)
        self.observed = self.sample.marginal_cov
        self.strengths = np.abs(correlation(self.observed))

    def coefficients(self, factor: str) -> dict[str, float]:
        """Cronbach's (1951) alpha, omega (McDonald 1999) and the AVE of Fornell and Larcker (1981).

        Omega is the factor's share of the sum's variance. That variance is the factor's part plus the
        residuals' for `omega`, all that the model implies for `omega_implied`, and else the sample's.
        """
        items = np.array(list(self.loadings[factor]))
        loadings = np.array(list(self.loadings[factor].values()))
        units = self.units(items)
        rescaling = outer(units, units)
        place = self.place[factor]
        common = outer(loadings, loadings) * self.state.cov[place, place] * rescaling
        residual = submatrix(self.state.residual_cov, items, items) * rescaling
        implied = submatrix(self.state.cov, items, items) * rescaling
        observed = submatrix(self.observed, items, items)
        if not self.with_cross_loadings.isdisjoint(items.tolist()):
            # What the other factors give to these items is error in this scale.
            residual = implied - common

        true = self.sum_variance(common, items)
        shared = any(name != factor and not other.keys().isdisjoint(items) for name, other in self.loadings.items())
        return self.alphas(observed, items) | {
            "omega": true / self.sum_variance(common + residual, items),
            "omega_implied": true / self.sum_variance(implied, items),
            "omega_observed": true / self.sum_variance(observed, items),
            "ave": np.nan if shared else common.trace() / implied.trace(),
        }

    def units(self, items: Array) -> Array:
        """What takes each item from the model's units to the sample's."""
        return self._units[items]

    def sum_variance(self, cov: Array, items: Array) -> float:
        return cov.sum()

    def alphas(self, observed: Array, items: Array) -> dict[str, float]:
        return {"alpha": alpha(observed)}

    def ratios(self, factor: str) -> dict[str, float]:
        """HTMT (Henseler, Ringle and Sarstedt 2015), and HTMT2 with geometric means (Roemer et al. 2021).

        The mean absolute correlation between two factors' items, over the geometric mean of those within each.
        """
        found = {}
        own = list(self.loadings[factor])
        for name, geometric in (("htmt", False), ("htmt2", True)):
            for other, items in self.loadings.items():
                theirs = list(items)
                between = self._mean(own, theirs, geometric)
                within_own = self._mean(own, own, geometric)
                within_theirs = self._mean(theirs, theirs, geometric)
                ratio = between / np.sqrt(within_own * within_theirs)
                found[f"{name}_{other}"] = ratio if items.keys().isdisjoint(own) else np.nan
        return found

    def _mean(self, rows: Sequence[int], columns: Sequence[int], geometric: bool) -> float:
        is_pair = np.not_equal.outer(rows, columns)
        values = self.strengths[np.ix_(rows, columns)][is_pair]
        if not len(values):
            return np.nan
        return np.exp(np.log(values).mean()) if geometric else values.mean()


def alpha(cov: Array) -> float:
    """k/(k − 1)·(1 − Σᵢ sᵢᵢ/Σᵢⱼ sᵢⱼ), for k items (Cronbach 1951)."""
    k = len(cov)
    if k < 2:
        return np.nan
    return k / (k - 1) * (1 - cov.trace() / cov.sum())
