"""One group's thresholds and polychoric correlations, as a source of moments and Γ."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn, Self

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import outer, submatrix
from semsyntax.common.wording import listing
from semsyntax.kinds.ordinal.layout import OrdinalLayout
from semsyntax.kinds.ordinal.notes import indefinite_note
from semsyntax.kinds.ordinal.statistics import OrdinalStatistics, ordinal_statistics
from semsyntax.sample.cases import Cases
from semsyntax.sample.checks import check_enough_rows
from semsyntax.sample.gamma import Gamma, InfluenceGamma, covariate_slopes
from semsyntax.sample.group import GroupSample, MomentRequest, weighted_sum


@dataclass(frozen=True, eq=False, kw_only=True)
class OrdinalSample(GroupSample):
    """`names` and `cov` leave out the covariates, on which all moments are conditional."""

    statistics: OrdinalStatistics
    ordinal_layout: OrdinalLayout

    @lazy
    def layout(self) -> OrdinalLayout:
        return self.ordinal_layout

    @property
    def location(self) -> Array:
        return self.statistics.location

    @property
    def slopes(self) -> Array:
        return self.statistics.slopes

    @lazy
    def vector(self) -> Array:
        return self.layout.stack(self.location, self.slopes, self.cov)

    @property
    def units(self) -> Array:
        sd = np.sqrt(self.cov.diagonal())
        covariate_sd = np.sqrt(self.covariate_moments[2].diagonal())
        return self.layout.stack(sd[self.layout.owner], np.outer(sd, 1 / covariate_sd), np.outer(sd, sd))

    @lazy
    def covariates(self) -> Array:
        return np.empty(0, dtype=np.intp)

    @lazy
    def covariate_values(self) -> Array:
        cases = self.raw()
        return cases.values[:, [cases.names.index(name) for name in self.request.covariates]]

    @lazy
    def covariate_moments(self) -> tuple[tuple[str, ...], Array, Array]:
        values = self.covariate_values
        weights = self.raw().weights
        mean = weighted_sum(self.raw(), slice(None), values) / self.n
        weighted = (values - mean) * (1.0 if weights is None else weights[:, None])
        return self.request.covariates, mean, weighted.T @ (values - mean) / (self.n - 1)

    @property
    def thresholds(self) -> Array:
        return self.location[self.layout.is_threshold]

    @property
    def marginal_cov(self) -> Array:
        """With variance 1 for the latent responses."""
        if not self.layout.k:
            return self.cov
        cov = self.cov + self.slopes @ self.covariate_moments[2] @ self.slopes.T
        units = np.where(self.layout.categories, cov.diagonal() ** -0.5, 1.0)
        return cov * outer(units, units)

    @property
    def has_plain_rows(self) -> bool:
        return False

    def distances(self) -> NoReturn:
        raise EstimationError("fit.case_weights() needs continuous variables: ordinal answers have no distances.")

    def with_population(self, names: Sequence[str], mean: Array, cov: Array, cuts: Mapping[str, Array]) -> Self:
        y = np.array([names.index(name) for name in self.names])
        x = np.array([names.index(name) for name in self.request.covariates], dtype=np.intp)
        slopes = covariate_slopes(cov, x)[:, y].T
        residual_cov = submatrix(cov, y, y) - slopes @ submatrix(cov, x, y)
        intercepts = mean[y] - slopes @ mean[x]

        scale = np.ones(len(y))
        location = intercepts[self.layout.owner]
        for i in self.layout.ordinal:
            own = cuts.get(self.names[i], np.empty(0))
            if len(own) != self.layout.categories[i] - 1:
                raise DataError(f"A category of {self.names[i]} is too rare to occur in a sample. Move its thresholds.")
            scale[i] = residual_cov[i, i] ** -0.5
            location[self.layout.owner == i] = (own - intercepts[i]) * scale[i]
        scaled_cov = residual_cov * outer(scale, scale)
        statistics = replace(self.statistics, location=location, slopes=slopes * scale[:, None], cov=scaled_cov)
        return replace(self, cov=scaled_cov, statistics=statistics)

    @lazy
    def gamma(self) -> Gamma:
        return InfluenceGamma(self.raw(), self.statistics.influence)

    @property
    def normal_gamma(self) -> Gamma:
        """The latent responses are taken to be normal already."""
        return self.gamma


def ordinal_sample(cases: Cases, request: MomentRequest) -> OrdinalSample:
    check_enough_rows(cases)
    names = tuple(name for name in cases.names if name not in request.covariates)
    values = cases.values[:, [cases.names.index(name) for name in names]]
    covariates = cases.values[:, [cases.names.index(name) for name in request.covariates]]
    counts = tuple(len(cases.categories.get(name, ())) for name in names)
    _check_categories(values, names, cases)
    weights = None if cases.weights is None else cases.weights / cases.weights.mean()
    try:
        statistics = ordinal_statistics(values, counts, names, covariates, weights, covariate_names=request.covariates)
    except DataError as error:
        raise DataError(_placed(str(error), cases)) from None
    if weights is not None:
        # Γ applies the weights itself.
        statistics.influence[...] /= weights[:, None]
    layout = OrdinalLayout(len(names), True, counts, len(request.covariates))
    mean = np.zeros(len(names))
    mean[layout.continuous] = statistics.location[~layout.is_threshold]
    notes = filter(None, [*statistics.notes, indefinite_note(statistics.cov, names)])
    return OrdinalSample(
        label=cases.label,
        names=names,
        n=cases.total,
        mean=mean,
        cov=statistics.cov,
        request=request,
        cases=cases,
        notes=tuple(_placed(note, cases) for note in notes),
        statistics=statistics,
        ordinal_layout=layout,
    )


def _placed(message: str, cases: Cases) -> str:
    return message if cases.label is None else f"In group '{cases.label}': {message}"


def _check_categories(values: Array, names: tuple[str, ...], cases: Cases) -> None:
    empty = []
    for name, codes in zip(names, values.T, strict=True):
        if categories := cases.categories.get(name):
            counts = np.bincount(codes[~np.isnan(codes)].astype(np.intp), minlength=len(categories))
            empty += [f"category {_shown(categories[k])} of {name}" for k in np.flatnonzero(counts == 0)]
    if empty:
        raise DataError(
            f"No case{cases.where} is in {listing(empty, most=30)}. A threshold needs cases on both sides, in "
            "every group. Merge each such category with its neighbour."
        )


def _shown(category: object) -> str:
    return (
        f"{category:g}"
        if isinstance(category, float)
        else f"'{category}'"
        if isinstance(category, str)
        else str(category)
    )
