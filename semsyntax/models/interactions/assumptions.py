"""Signs in the data that a product's coefficient is biased. No chi-square would show them."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.wording import listing
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.fitted import FittedModel
from semsyntax.estimation.problems import indicators_of, partial_cov
from semsyntax.models.interactions.block import InteractionBlock
from semsyntax.spec.compiler.paths import PathState

# Clear skewness is both this large and this many standard errors from 0.
_LARGE_SKEWNESS = 0.5
_CLEAR_Z = 3.3


def skewness_problems(fitted: FittedModel) -> list[str]:
    """For the factors in products, and their indicators, which the model takes to be normal given the covariates."""
    problems = []
    for index, block in enumerate(fitted.model.blocks):
        assert isinstance(block, InteractionBlock)
        sample = block.sample
        state = PathState(block.paths, fitted.values)
        depends_on_product = np.count_nonzero(state.total[:, list(block.products)], axis=1) > 0
        cov = partial_cov(state.cov, sample.covariates)
        estimates = {}
        for factor in sorted({part for parts in block.products.values() for part in parts if part >= block.ram.p}):
            indicators = [i for i in indicators_of(fitted, index, factor) if i < block.ram.p]
            indicators = [i for i in indicators if not depends_on_product[i]]
            if len(indicators) > 1 and cov[factor, factor] > 0:
                loadings = cov[indicators, factor] / np.sqrt(cov[factor, factor])
                estimates[block.ram.variables[factor]] = _factor_skewness(_residuals(sample, indicators), loadings)
            for indicator in indicators:
                estimates[sample.names[indicator]] = _skewness(_residuals(sample, [indicator]))
        skewed = [
            f"{name} ({skewness:.2f})"
            for name, (skewness, se) in estimates.items()
            if abs(skewness) > max(_LARGE_SKEWNESS, _CLEAR_Z * se)
        ]
        if skewed:
            problems.append(
                f"Factors in a product, or their indicators, are clearly skewed{sample.where}: {listing(skewed)}. The "
                "method takes those factors to be normal. If they are skewed, a product's coefficient is biased and "
                "its test may find an effect that is not there; robust standard errors do not correct that. If an "
                "observed variable, such as a dummy, explains the skewness, regress the factor on it."
            )
    return problems


def _residuals(sample: GroupSample, places: list[int]) -> Array:
    """The variables' residuals from the covariates, in the complete cases; none if those are too few."""
    data = sample.raw().values[:, [*places, *sample.covariates]]
    complete = data[~np.isnan(data).any(1)]
    if len(complete) < 2 + data.shape[1]:
        return np.empty((0, len(places)))
    values, covariates = np.split(complete - complete.mean(0), [len(places)], 1)
    return values - covariates @ np.linalg.lstsq(covariates, values, rcond=None)[0] if covariates.size else values


def _skewness(residuals: Array) -> tuple[float, float]:
    """m₃/m₂^1.5, and its standard error under normality."""
    if not residuals.any():
        return 0.0, np.inf
    return float(np.mean(residuals**3) / np.mean(residuals**2) ** 1.5), np.sqrt(6 / len(residuals))


def _factor_skewness(residuals: Array, loadings: Array) -> tuple[float, float]:
    """The skewness γ of a factor with variance 1, and its standard error under normality.

    With independent errors, E(xᵢ·xⱼ·xₖ) = λᵢ·λⱼ·λₖ·γ unless i = j = k, however unreliable the indicators are. These
    equations are summed with the weights wᵢ·wⱼ·wₖ, for w = λ/Var(x). For normal x and C = Cov(w·x), a case's term in
    that sum has the variance 6·[(Σᵢⱼ Cᵢⱼ)³ − 2·Σᵢ(Σⱼ Cᵢⱼ)³ + Σᵢⱼ Cᵢⱼ³].
    """
    if not residuals.any(0).all():
        return 0.0, np.inf
    weights = loadings / np.mean(residuals**2, 0)
    weighted = residuals * weights
    count = len(weighted)
    mixed_moment = np.mean(weighted.sum(1) ** 3 - (weighted**3).sum(1))
    shares = weights * loadings
    multiplier = shares.sum() ** 3 - (shares**3).sum()
    if not multiplier > 0:
        return 0.0, np.inf
    cov = weighted.T @ weighted / count
    variance = 6 * (cov.sum() ** 3 - 2 * (cov.sum(1) ** 3).sum() + (cov**3).sum())
    return float(mixed_moment / multiplier), float(np.sqrt(variance / count) / multiplier)
