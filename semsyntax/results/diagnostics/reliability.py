"""The reliability of each factor's sum score, and its convergent and discriminant validity."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError, warn
from semsyntax.common.linalg import correlation, outer, submatrix
from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel, by_model_type
from semsyntax.results.diagnostics.marginal import marginal_state
from semsyntax.results.diagnostics.robustness import require_estimates
from semsyntax.results.matrices import require_linear
from semsyntax.results.tables import group_column
from semsyntax.spec.compiler.model import compile_block
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.ram import Cell
from semsyntax.syntax.statements import INTERCEPT, REGRESSION

# An item whose correlation with the sum of the others is nearer to 0 is never reversed, since chance would decide.
_LEAST_ITEM_REST = 0.1


def reliability(fitted: FittedModel) -> pd.DataFrame:
    """One row for each factor that has observed indicators, in each group."""
    require_estimates(fitted, "Reliability")
    groups = [scales_of(fitted, index) for index in range(len(fitted.samples))]
    keys = [(index, factor) for index, scales in enumerate(groups) for factor in scales.loadings]
    if not keys:
        raise SpecificationError("The model has no factor with observed indicators (=~), so no reliability.")
    with np.errstate(all="ignore"):
        records = [groups[index].coefficients(factor) | groups[index].ratios(factor) for index, factor in keys]
        _warn_of_reversed_items(fitted, [scales.reversed_items() for scales in groups])
    table = pd.DataFrame(records, pd.Index([factor for _, factor in keys], name="factor"))
    for name, labels in group_column(fitted.table, [index for index, _ in keys]).items():
        table.insert(0, name, labels)
    return table


def _warn_of_reversed_items(fitted: FittedModel, by_group: Sequence[list[str]]) -> None:
    names = []
    for index, items in enumerate(by_group):
        for name in items:
            is_everywhere = all(name in other for other in by_group)
            names.append(name if is_everywhere else name + fitted.table.place(index))
    if names:
        warn(
            f"Some items are keyed against the others of their factor: {listing(dict.fromkeys(names))}. Alpha and "
            "omega are those of the sum with these items reversed. Reverse them in the data before you add up a score."
        )


@by_model_type
def scales_of(fitted: FittedModel, index: int) -> "Scales":
    if fitted.table.blocks[index].level is not None:
        require_linear(fitted, "fit.reliability()")
    return Scales(fitted, index)


class Scales:
    """The sum scores of one block's factors. With products or `:~`, all moments are marginal ones, over the cases."""

    def __init__(self, fitted: FittedModel, index: int) -> None:
        self.sample = fitted.samples[index]
        self.state = marginal_state(fitted, index)
        self._fitted = fitted
        self._index = index
        block = fitted.model.blocks[index]
        ram = block.ram
        values = fitted.reported.values
        self.cov = self.state.cov if block.is_linear else block.moments(values)[1]
        self.place = {name: i for i, name in enumerate(ram.variables)}
        self.loadings: dict[str, dict[int, float]] = {}
        left_out = fitted.reported.cross_loadings()
        self.with_cross_loadings = {i for parameter, i, _ in ram.paths if parameter in left_out}
        for parameter, i, j in sorted(ram.paths, key=lambda cell: cell.j):
            p = fitted.table.parameters[parameter]
            if p.is_loading and not p.hidden and i < ram.p and values[parameter] and parameter not in left_out:
                self.loadings.setdefault(ram.variables[j], {})[i] = values[parameter]
        self._units = np.broadcast_to(fitted.point.implied[index].units, ram.p)
        self.observed = self.sample.marginal_cov
        self.strengths = np.abs(correlation(self.observed))

    def coefficients(self, factor: str) -> dict[str, float]:
        """Cronbach's (1951) alpha, omega (McDonald 1999) and the AVE of Fornell and Larcker (1981).

        Omega is the factor's share of the sum's variance. That variance is the factor's part plus the
        residuals' for `omega`, all that the model implies for `omega_implied`, and else the sample's.
        Reverse-keyed items enter the sum reversed.
        """
        items = np.array(list(self.loadings[factor]))
        signs = self.signs(factor)
        units = self.units(items) * signs
        rescaling = outer(units, units)
        common = self._common_cov(factor) * rescaling
        residual = submatrix(self.state.residual_cov, items, items) * rescaling
        implied = submatrix(self.cov, items, items) * rescaling
        observed = submatrix(self.observed, items, items) * outer(signs, signs)
        if not self.with_cross_loadings.isdisjoint(items.tolist()):
            # What the other factors give to these items is error in this scale.
            residual = implied - common

        true = self.sum_variance(common, items, signs)
        shared = any(name != factor and not other.keys().isdisjoint(items) for name, other in self.loadings.items())
        return self.alphas(observed, items, signs) | {
            "omega": true / self.sum_variance(common + residual, items, signs),
            "omega_implied": true / self.sum_variance(implied, items, signs),
            "omega_observed": true / self.sum_variance(observed, items, signs),
            "ave": np.nan if shared else common.trace() / implied.trace(),
        }

    def _common_cov(self, factor: str) -> Array:
        """Cov(λ·(η − Eη)) for the factor η, where each case has its own loadings λ. For constant ones, λλᵀ·Var η."""
        fitted = self._fitted
        block = fitted.model.blocks[self._index]
        ram = block.ram
        place = self.place[factor]
        indices = {i: index for index, i, j in ram.paths if j == place}
        if block.moderated_cells.keys().isdisjoint(indices.values()):
            loadings = np.array(list(self.loadings[factor].values()))
            return outer(loadings, loadings) * self.cov[place, place]
        # The model gains the centred factor and each item's common part as phantom variables, and gives their moments.
        centred = len(ram.variables)
        count = len(fitted.values)
        phantoms = [f"{factor} {item}" for item in ("centred", *self.loadings[factor])]
        mean = block.moments(fitted.values)[0][place]
        added = [
            Parameter(self._index, phantoms[0], REGRESSION, factor, Status.FIXED, 1.0),
            Parameter(self._index, phantoms[0], INTERCEPT, "", Status.FIXED, -mean),
        ]
        to_parts = [Cell(indices[item], part, centred) for part, item in enumerate(self.loadings[factor], centred + 1)]
        extended = replace(
            ram,
            variables=(*ram.variables, *phantoms),
            paths=(*ram.paths, Cell(count, centred, place), *to_parts),
            intercepts=(*ram.intercepts, Cell(count + 1, centred, centred)),
        )
        table = fitted.table.with_parameters([*fitted.table.parameters, *added])
        _, cov = compile_block(extended, (), table, self._index).moments(np.append(fitted.values, [1.0, -mean]))
        return cov[centred + 1 :, centred + 1 :]

    def signs(self, factor: str) -> Array:
        """−1 for each reverse-keyed item of the factor, and 1 for the others.

        The first principal component of the implied correlations tells the two directions apart, and the items of
        the rarer one are reversed. The loadings could not tell: those on a specific factor of a bifactor model may
        be negative although all items correlate positively.
        """
        items = np.array(list(self.loadings[factor]))
        correlations = correlation(submatrix(self.cov, items, items))
        if len(items) < 2 or not np.isfinite(correlations).all():
            return np.ones(len(items))
        directions = np.where(np.linalg.eigh(correlations)[1][:, -1] < 0, -1.0, 1.0)
        with_total = correlations @ directions
        rest_variance = directions @ with_total - 2 * directions * with_total + 1
        item_rest = (with_total - directions) / np.sqrt(rest_variance)
        has_key = np.abs(item_rest) > _LEAST_ITEM_REST
        has_key &= [not self._is_minor_loading(factor, item) for item in items.tolist()]
        if not has_key.any():
            return np.ones(len(items))
        keys = directions[has_key]
        majority = np.sign(keys.sum()) or keys[0]
        return np.where(has_key, directions * majority, 1.0)

    def _is_minor_loading(self, factor: str, item: int) -> bool:
        """Whether the item belongs to another scale, by a standardized loading that is over twice as large.

        A general and a specific factor are not separate scales: the items of one are among those of the other.
        """
        sd = np.sqrt(np.abs(self.cov.diagonal()))
        with_item = {name: loadings for name, loadings in self.loadings.items() if item in loadings}
        sizes = {name: abs(loadings[item]) * sd[self.place[name]] for name, loadings in with_item.items()}
        items = self.loadings[factor].keys()
        separate = [name for name, other in with_item.items() if items - other and other.keys() - items]
        return any(sizes[name] > 2 * sizes[factor] for name in separate)

    def reversed_items(self) -> list[str]:
        names = list(self.place)
        by_factor = (compress(items, self.signs(factor) < 0) for factor, items in self.loadings.items())
        return [names[item] for items in by_factor for item in items]

    def units(self, items: Array) -> Array:
        """What takes each item from the model's units to the sample's."""
        return self._units[items]

    def sum_variance(self, cov: Array, items: Array, signs: Array) -> float:
        return cov.sum()

    def alphas(self, observed: Array, items: Array, signs: Array) -> dict[str, float]:
        return {"alpha": alpha(observed)}

    def ratios(self, factor: str) -> dict[str, float]:
        """HTMT (Henseler, Ringle and Sarstedt 2015), and HTMT2 with geometric means (Roemer et al. 2021).

        The mean absolute correlation between two factors' items, over the geometric mean of those within each.
        """
        items = self.loadings[factor]
        ratios = {}
        for name, geometric in (("htmt", False), ("htmt2", True)):
            within = self._mean(factor, factor, geometric)
            for other, other_items in self.loadings.items():
                between = self._mean(factor, other, geometric)
                ratio = between / np.sqrt(within * self._mean(other, other, geometric))
                ratios[f"{name}_{other}"] = ratio if items.keys().isdisjoint(other_items) else np.nan
        return ratios

    def _mean(self, first: str, second: str, geometric: bool) -> float:
        """Of the absolute correlations between different items of two factors."""
        values = [self.strengths[i, j] for i in self.loadings[first] for j in self.loadings[second] if i != j]
        if not values:
            return np.nan
        return np.exp(np.log(values).mean()) if geometric else np.mean(values)


def alpha(cov: Array) -> float:
    """k/(k − 1)·(1 − Σᵢ sᵢᵢ/Σᵢⱼ sᵢⱼ), for k items (Cronbach 1951)."""
    k = len(cov)
    if k < 2:
        return np.nan
    return k / (k - 1) * (1 - cov.trace() / cov.sum())
