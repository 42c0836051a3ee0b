"""Signs in the data that a product's coefficient is biased. No chi-square would show them."""

from itertools import permutations

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.wording import listing
from semsyntax.compiler.paths import PathState
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.products.block import ProductBlock
from semsyntax.syntax.writing import written_name

# Clear skewness is both this large and this many standard errors from 0.
_LARGE_SKEWNESS = 0.5
_CLEAR_Z = 3.3
_LARGE_CORRELATION = 0.15


def skewness_problems(fitted: FittedModel) -> list[str]:
    """For the indicators that the model takes to be normal, given the covariates."""
    found = []
    for block, sample in zip(_blocks(fitted), fitted.samples, strict=True):
        data = sample.raw().values
        reach = PathState(block.paths, fitted.values).total != 0
        is_bent = reach[:, block.products.places].any(1)
        factors = [part for part in block.products.parts.tolist() if part >= block.ram.p]
        skewed = []
        for indicator in dict.fromkeys(each for factor in factors for each in _indicators(fitted, block, factor)):
            skewness, count = _skewness(data[:, indicator], data[:, sample.covariates])
            is_clear = abs(skewness) > max(_LARGE_SKEWNESS, _CLEAR_Z * np.sqrt(6 / count))
            if is_clear and not is_bent[indicator]:
                skewed.append(f"{sample.names[indicator]} ({skewness:.2f})")
        if skewed:
            found.append(
                f"Indicators of the factors in a product are clearly skewed{sample.where}: {listing(skewed)}. The "
                "method takes those factors to be normal. If they are skewed, a product's coefficient is biased and "
                "its test may find an effect that is not there; robust standard errors do not mend that."
            )
    return found


def unrelated_part_problems(fitted: FittedModel) -> list[str]:
    """By default a factor is uncorrelated with an observed predictor, even with the one that moderates it."""
    found = []
    for block, sample in zip(_blocks(fitted), fitted.samples, strict=True):
        cov = PathState(block.paths, fitted.values).cov
        parts = block.products.parts
        for factor, observed in (pair for term in block.products.terms for pair in permutations(parts[list(term)], 2)):
            if factor < block.ram.p or observed >= block.ram.p or cov[factor, observed]:
                continue
            indicators = _indicators(fitted, block, factor)
            correlations = sample.cov[observed, indicators] / np.sqrt(sample.cov[indicators, indicators])
            largest = np.abs(correlations).max(initial=0.0) / np.sqrt(sample.cov[observed, observed])
            if largest > max(_LARGE_CORRELATION, _CLEAR_Z / np.sqrt(sample.n)):
                first = block.ram.variables[factor]
                second = block.ram.variables[observed]
                found.append(
                    f"{first} and {second} are modelled as uncorrelated, yet {second} correlates up to {largest:.2f} "
                    f"with the indicators of {first}{sample.where}. That biases the slopes. "
                    f"Add '{written_name(first)} ~ {written_name(second)}'."
                )
    return list(dict.fromkeys(found))


def _blocks(fitted: FittedModel) -> list[ProductBlock]:
    return [block for block in fitted.model.blocks if isinstance(block, ProductBlock)]


def _indicators(fitted: FittedModel, block: ProductBlock, factor: int) -> list[int]:
    """The observed ones, also those of the factors below it."""
    loadings = [cell for cell in block.ram.paths if fitted.table.parameters[cell.row].is_loading]
    found = [factor]
    for variable in found:
        found += [i for row, i, j in loadings if j == variable and fitted.values[row] and i not in found]
    return [variable for variable in found if variable < block.ram.p]


def _skewness(values: Array, covariates: Array) -> tuple[float, int]:
    """m₃/m₂^1.5 of the residuals from the covariates, and the number of rows behind it."""
    complete = ~np.isnan(values) & ~np.isnan(covariates).any(1)
    count = int(complete.sum())
    if count < 3 + covariates.shape[1]:
        return 0.0, 1
    residuals = values[complete] - values[complete].mean()
    predictors = covariates[complete] - covariates[complete].mean(0)
    if predictors.size:
        residuals -= predictors @ np.linalg.lstsq(predictors, residuals, rcond=None)[0]
    return float(np.mean(residuals**3) / np.mean(residuals**2) ** 1.5), count
