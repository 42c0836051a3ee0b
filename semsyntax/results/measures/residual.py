"""Fit measures that summarize the residuals."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import correlation
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.estimators.discrepancy import Moments, PlainMoments
from semsyntax.estimation.fitted import FittedModel, by_model_type


class Residuals(NamedTuple):
    """One group's distinct residuals, in the metric of one index."""

    means: Array
    """Of the means; with ordinal variables, of the thresholds and the slopes."""
    covariances: Array


Metric = Callable[[GroupSample, Moments], Residuals]
MeasureGroup = tuple[Sequence[str], Callable[[], Sequence[float]]]
"""Names of fit measures, and the function that gives their values."""


def raw(sample: GroupSample, implied: Moments) -> Residuals:
    """s − σ, for the RMR (Jöreskog and Sörbom 1981)."""
    residuals = sample.vector - implied.vector
    return Residuals(*sample.layout.split_for_indices(residuals))


def bentler(sample: GroupSample, implied: Moments) -> Residuals:
    """s − σ over the sample standard deviations, for the SRMR (Bentler 1995)."""
    residuals = sample.vector - implied.vector
    return Residuals(*sample.layout.split_for_indices(residuals / sample.units))


def bollen(sample: GroupSample, implied: Moments) -> Residuals:
    """Differences of correlations, for the CRMR (Bollen 1989). The means are as in `bentler`."""
    differences = correlation(sample.cov) - correlation(implied.cov)
    above_diagonal = np.triu_indices(sample.layout.p, 1)
    return Residuals(bentler(sample, implied).means, differences[above_diagonal])


def mplus(sample: GroupSample, implied: Moments) -> Residuals:
    """Differences of correlations, (s − σ)/s for variances, and m/√s − μ/√σ (Asparouhov and Muthén 2018)."""
    observed_variances = sample.cov.diagonal()
    implied_variances = implied.cov.diagonal()
    variances = 1 - implied_variances / observed_variances
    covariances = np.concatenate([variances, bollen(sample, implied).covariances])
    if not sample.layout.means:
        return Residuals(np.empty(0), covariances)
    means = sample.mean / np.sqrt(observed_variances) - implied.mean / np.sqrt(implied_variances)
    return Residuals(means, covariances)


def root_mean_square(fitted: FittedModel, metric: Metric, with_means: bool) -> float:
    """The root mean square of each group's residuals, averaged with the groups' shares of N as weights."""
    total = 0.0
    for share, sample, implied in zip(fitted.shares, fitted.samples, fitted.point.implied, strict=True):
        residuals = metric(*_without_auxiliaries(sample, implied, len(fitted.table.auxiliary)))
        counted = np.concatenate(residuals) if with_means else residuals.covariances
        if not counted.size:
            return math.nan
        total += share * math.sqrt(np.mean(counted**2))
    return total


def _without_auxiliaries(sample: GroupSample, implied: Moments, count: int) -> tuple[GroupSample, Moments]:
    """Their residuals are small whatever the model, and would dilute the others."""
    if not count:
        return sample, implied
    modelled = slice(-count)
    part = GroupSample(
        label=sample.label,
        names=sample.names[modelled],
        n=sample.n,
        mean=sample.mean[modelled],
        cov=sample.cov[modelled, modelled],
        request=sample.request,
    )
    return part, PlainMoments(part.layout, implied.mean[modelled], implied.cov[modelled, modelled])


def goodness_of_fit(fitted: FittedModel) -> tuple[float, float, float]:
    """GFI = 1 − eᵀWe/sᵀWs (Tanaka and Huba 1985); with m moments, AGFI = 1 − (1 − GFI)·m/d and PGFI = GFI·d/m."""
    gfi = 0.0
    groups = zip(fitted.shares, fitted.samples, fitted.residuals, fitted.expected.weights, strict=True)
    for share, sample, residual, weight in groups:
        moments = sample.vector * ~sample.layout.among(sample.covariates)
        unexplained = residual @ weight.times(residual)
        whole = moments @ weight.times(moments)
        gfi += share * float(1 - unexplained / whole)
    parsimony = fitted.df / sum(sample.layout.size for sample in fitted.samples)
    agfi = 1 - (1 - gfi) / parsimony if parsimony else 1.0
    return gfi, agfi, gfi * parsimony


METRICS: dict[str, Metric] = {"srmr_bentler": bentler, "rmr": raw, "crmr": bollen, "srmr_mplus": mplus}


@by_model_type
def residual_measures(fitted: FittedModel) -> list[MeasureGroup]:
    """The fit measures that set the sample's moments against the model's."""
    if not fitted.has_moments:
        return []
    return [
        measure("srmr", fitted, mplus if has_mplus_srmr(fitted) else bentler, with_means=True),
        *with_and_without_means(fitted, METRICS),
        goodness_measures(fitted),
    ]


def has_mplus_srmr(fitted: FittedModel) -> bool:
    """With the expected information, Mplus takes the usual one."""
    return fitted.settings.mimic.is_mplus and fitted.has_moments and fitted.information.kind != "expected"


def measure(name: str, fitted: FittedModel, metric: Metric, with_means: bool) -> MeasureGroup:
    return [name], lambda: [root_mean_square(fitted, metric, with_means) if fitted.converged else math.nan]


def with_and_without_means(fitted: FittedModel, metrics: Mapping[str, Metric]) -> list[MeasureGroup]:
    families = []
    for name, metric in metrics.items():
        families.append(measure(name, fitted, metric, with_means=True))
        families.append(measure(f"{name}_nomean", fitted, metric, with_means=False))
    return families


def goodness_measures(fitted: FittedModel) -> MeasureGroup:
    """lavaan 0.7 calls these two `gfi_lisrel` and `agfi_lisrel`, and means another index by `gfi`."""

    def values() -> list[float]:
        gfi, agfi, pgfi = goodness_of_fit(fitted) if fitted.converged else [math.nan] * 3
        return [gfi, agfi, pgfi, gfi, agfi]

    return ("gfi", "agfi", "pgfi", "gfi_lisrel", "agfi_lisrel"), values
