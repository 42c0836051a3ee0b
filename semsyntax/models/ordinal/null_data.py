"""Ordinal items under the model: the parametric bootstrap, and the check of its normal latent responses."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.linalg import is_positive_definite, square_root, submatrix
from semsyntax.data.sample import GroupSample
from semsyntax.inference.resampling.null_draws import NullCases, colouring, null_cases_type
from semsyntax.models.ordinal.latent_response import LatentResponse
from semsyntax.models.ordinal.sample import OrdinalSample, columns_of

# Whether item responses look like normal latent responses that were cut at thresholds.


_DRAWS = 100


def normality_pvalue(sample: OrdinalSample) -> float:
    """The item responses' multivariate skewness and kurtosis, against those of normal responses cut in the same way.

    The responses have the sample's slopes and correlations, so the model plays no part, and are cut so that each
    category keeps its count. Each statistic is taken to be normal over the draws, and the smaller two-sided p-value is
    doubled.
    """
    items = sample.layout.ordinal
    if len(items) < 2:
        return math.nan
    cases = sample.source_cases
    responses = columns_of(cases, (sample.names[item] for item in items))
    is_missing = np.isnan(responses)
    predictors, _ = np.linalg.qr(np.column_stack([np.ones(len(responses)), sample.covariate_values]))
    expected = sample.covariate_values @ sample.slopes[items].T
    root = square_root(submatrix(sample.cov, items, items))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    in_order = np.sort(responses, axis=0)

    # The same data always get the same p-value.
    generator = np.random.default_rng(0)
    drawn = []
    for _ in range(_DRAWS):
        latent = expected + generator.standard_normal(responses.shape) @ root.T
        latent[is_missing] = np.nan  # Missing values sort last, as they do in `in_order`.
        categorized = np.empty(responses.shape)
        np.put_along_axis(categorized, latent.argsort(axis=0), in_order, axis=0)
        drawn.append(_skewness_and_kurtosis(categorized, predictors))
    deviates = (_skewness_and_kurtosis(responses, predictors) - np.mean(drawn, axis=0)) / np.std(drawn, axis=0, ddof=1)
    return min(4 * float(ndtr(-np.abs(deviates).max())), 1.0)


def _skewness_and_kurtosis(responses: Array, predictors: Array) -> Array:
    """Over the whitened residuals u, with r = |u|²: the skewness |mean(r·u)| (Móri, Rohatgi and Székely 1994), and
    the logarithm of the kurtosis mean(r²) (Mardia 1970). A missing value counts as the item's mean."""
    centred = np.nan_to_num(responses - np.nanmean(responses, axis=0))
    residuals = centred - predictors @ (predictors.T @ centred)
    variances, axes = np.linalg.eigh(residuals.T @ residuals / len(residuals))
    varies = variances > 1e-10
    white = residuals @ (axes[:, varies] / np.sqrt(variances[varies]))
    radii = (white**2).sum(1)
    return np.array([np.linalg.norm(radii @ white) / len(white), np.log(np.mean(radii**2))])


# Ordinal items under the model: the parametric bootstrap, since no transformation of categories can make it hold.


_ATTEMPTS = 50


class OrdinalCases(NullCases):
    """Normal latent responses with the implied correlations and slopes, cut at the implied thresholds.

    Covariates and missing values come from the chosen cases. Continuous indicators keep their distribution: their
    whitened residuals are resampled, and the latent responses are drawn given them.
    """

    def __init__(self, sample: OrdinalSample, implied: LatentResponse) -> None:
        source = sample.source_cases
        layout = sample.layout
        self.cases = replace(source, rows=np.ascontiguousarray(source.values))
        self._columns = np.array([source.names.index(name) for name in sample.names])
        self._continuous = layout.continuous
        self._root = colouring(implied.cov, self._continuous, np.sqrt(sample.cov.diagonal()), sample.where)
        self._residuals = _white_residuals(sample, self.cases.values[:, self._columns])
        self._thresholds = {item: np.sort(implied.location[layout.owner == item]) for item in layout.ordinal.tolist()}
        self._expected = sample.covariate_values @ implied.slopes.T
        self._expected[:, self._continuous] += implied.location[~layout.is_threshold]

    @classmethod
    def check(cls, sample: GroupSample) -> None:
        cases = sample.source_cases
        if cases.weights is not None or cases.clusters is not None:
            raise EstimationError(
                "Resampling under the model is not implemented for ordinal variables with sampling_weights or "
                "cluster: the draws would ignore the design. Use estimator='WLSMV', the default, with its test."
            )

    @classmethod
    def doubt(cls, sample: GroupSample, level: float) -> str | None:
        assert isinstance(sample, OrdinalSample)
        if not normality_pvalue(sample) < level:
            return None
        return (
            f"The item responses{sample.where} are more skewed or have other tails than normal latent responses would "
            "give. The draws are normal, and cannot show what that does to a test."
        )

    def draw(self, cases: Array, signs: Array | None, generator: np.random.Generator) -> Array:
        """A draw with an empty category is made again, since the data would not have been fitted with one."""
        values = self.cases.values[cases]
        is_missing = np.isnan(values[:, self._columns])
        for _ in range(_ATTEMPTS):
            responses = self._responses(cases, signs, generator)
            responses[is_missing] = np.nan
            if self._has_every_category(responses):
                break
        values[:, self._columns] = responses
        return values

    def _responses(self, cases: Array, signs: Array | None, generator: np.random.Generator) -> Array:
        white = generator.standard_normal((len(cases), len(self._columns)))
        residuals = self._residuals[generator.integers(len(self._residuals), size=len(cases))]
        white[:, self._continuous] = residuals if signs is None else residuals * signs[:, self._continuous]
        responses = self._expected[cases] + white @ self._root
        for item, thresholds in self._thresholds.items():
            responses[:, item] = thresholds.searchsorted(responses[:, item])
        return responses

    def _has_every_category(self, responses: Array) -> bool:
        items = self._thresholds.items()
        return all(np.isin(np.arange(len(thresholds) + 1), responses[:, item]).all() for item, thresholds in items)

    def kurtosis_error(self) -> float:
        """The model gives the latent responses their shape; nothing is taken from the cases."""
        return 0.0


def _white_residuals(sample: OrdinalSample, values: Array) -> Array:
    """The continuous indicators, less their regression on the covariates, in the cases that have them all."""
    continuous = sample.layout.continuous
    residuals = (values - sample.covariate_values @ sample.slopes.T)[:, continuous]
    residuals = residuals[~np.isnan(residuals).any(1)]
    count = max(len(residuals), 1)
    residuals -= residuals.sum(0) / count
    cov = residuals.T @ residuals / count
    if count <= len(continuous) or not is_positive_definite(cov):
        raise EstimationError(
            f"Too few cases{sample.where} have all the continuous indicators for them to be resampled. Use "
            "estimator='WLSMV', the default, with its test."
        )
    sd = np.sqrt(submatrix(sample.cov, continuous, continuous).diagonal())
    return residuals @ np.linalg.inv(colouring(cov, continuous[:0], sd, sample.where))


@null_cases_type.register
def _(sample: OrdinalSample) -> type[NullCases]:
    return OrdinalCases
