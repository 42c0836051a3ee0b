"""Whether ordinal answers look like normal latent responses that were cut at thresholds."""

import math

import numpy as np
from scipy.special import ndtr

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import square_root, submatrix
from semsyntax.kinds.ordinal.sample import OrdinalSample

_DRAWS = 100


def normality_pvalue(sample: OrdinalSample) -> float:
    """The answers' multivariate skewness and kurtosis, against those of normal responses cut in the same way.

    The responses have the sample's own slopes and correlations, so the model plays no part, and are cut so that each
    category keeps its count. Each figure is taken to be normal over the draws, and the smaller two-sided p-value is
    doubled.
    """
    items = sample.layout.ordinal
    if len(items) < 2:
        return math.nan
    cases = sample.source_cases
    answers = cases.values[:, [cases.names.index(sample.names[item]) for item in items]]
    gaps = np.isnan(answers)
    predictors, _ = np.linalg.qr(np.column_stack([np.ones(len(answers)), sample.covariate_values]))
    expected = sample.covariate_values @ sample.slopes[items].T
    root = square_root(submatrix(sample.cov, items, items))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    in_order = np.sort(answers, axis=0)

    # The same data always get the same answer.
    generator = np.random.default_rng(0)
    drawn = []
    for _ in range(_DRAWS):
        responses = expected + generator.standard_normal(answers.shape) @ root.T
        responses[gaps] = np.nan  # Gaps sort last, as they do in `in_order`.
        cut = np.empty(answers.shape)
        np.put_along_axis(cut, responses.argsort(axis=0), in_order, axis=0)
        drawn.append(_shape(cut, predictors))
    deviates = (_shape(answers, predictors) - np.mean(drawn, axis=0)) / np.std(drawn, axis=0, ddof=1)
    return min(4 * float(ndtr(-np.abs(deviates).max())), 1.0)


def _shape(answers: Array, predictors: Array) -> Array:
    """Over the whitened residuals u, with r = |u|²: the skewness |mean(r·u)| (Móri, Rohatgi and Székely 1994), and
    the logarithm of the kurtosis mean(r²) (Mardia 1970). A gap counts as the item's mean."""
    centred = np.nan_to_num(answers - np.nanmean(answers, axis=0))
    residuals = centred - predictors @ (predictors.T @ centred)
    variances, axes = np.linalg.eigh(residuals.T @ residuals / len(residuals))
    varies = variances > 1e-10
    white = residuals @ (axes[:, varies] / np.sqrt(variances[varies]))
    radii = (white**2).sum(1)
    return np.array([np.linalg.norm(radii @ white) / len(white), np.log(np.mean(radii**2))])
