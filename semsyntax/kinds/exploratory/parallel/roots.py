"""The eigenvalues of a correlation matrix, and those of data in which nothing is related."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.linalg import correlation
from semsyntax.kinds.ordinal.statistics import ordinal_covariances

_FEWEST_PAIRS = 3
# Pairwise correlations are nearly singular if their smallest eigenvalue is below this share of that after imputation.
_LEAST_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Rows:
    values: Array
    """Cases by items, with NaN where missing. An ordinal item is coded from 0."""
    categories: Sequence[int]
    """0 for a continuous item."""
    names: Sequence[str]

    def correlations(self) -> tuple[Array, tuple[str, ...]]:
        """Each from the cases that have its two items; and warnings about them."""
        if any(self.categories):
            cov, notes = ordinal_covariances(self.values, self.categories, self.names)
            return correlation(cov), notes
        return _pearson(self.values), ()

    def score_correlations(self) -> Array:
        """Pearson's, from which the squared multiple correlations are taken.

        Correlations that are estimated pair by pair can be indefinite or nearly singular. Squared multiple
        correlations are then undefined or near 1, and too many factors are kept. So polychoric ones are never used,
        and such pairwise ones give way to those with the mean in place of each missing value.
        """
        pairwise = _pearson(self.values)
        if not np.isnan(self.values).any():
            return pairwise
        imputed = _pearson(np.nan_to_num(self.values - np.nanmean(self.values, axis=0)))
        is_regular = np.linalg.eigvalsh(pairwise)[0] > _LEAST_SHARE * np.linalg.eigvalsh(imputed)[0]
        return pairwise if is_regular else imputed

    def shuffled(self, generator: np.random.Generator) -> "Rows":
        """Each item's answers in an order of their own, with the gaps left in place (Buja and Eyuboglu 1992)."""
        present = ~np.isnan(self.values)
        if present.all():
            return Rows(generator.permuted(self.values, axis=0), self.categories, self.names)
        values = self.values.copy()
        for column, has_answer in zip(values.T, present.T, strict=True):
            column[has_answer] = generator.permutation(column[has_answer])
        return Rows(values, self.categories, self.names)

    def check(self) -> None:
        present = 1.0 - np.isnan(self.values)
        together = present.T @ present
        if together.min() < _FEWEST_PAIRS:
            first, second = divmod(int(together.argmin()), len(together))
            raise DataError(
                f"Only {together.min():.0f} rows have both {self.names[first]} and {self.names[second]}, so they have "
                "no correlation. Leave one of them out of ov_names."
            )
        is_constant = np.nanmax(self.values, axis=0) == np.nanmin(self.values, axis=0)
        if is_constant.any():
            raise DataError(
                f"{self.names[is_constant.argmax()]} is constant in the rows used. Leave it out of ov_names."
            )


def normal_correlations(cases: int, items: int, generator: np.random.Generator) -> Array:
    """Those of independent normal items, by Bartlett's decomposition of the Wishart law."""
    triangle = np.tril(generator.standard_normal((items, items)), -1)
    np.fill_diagonal(triangle, np.sqrt(generator.chisquare(cases - 1 - np.arange(items))))
    return correlation(triangle @ triangle.T)


def eigenvalues(correlations: Array, of_scores: Array | None) -> Array:
    """From the largest down; with the squared multiple correlations of `of_scores` on the diagonal, if it is given."""
    if of_scores is not None:
        unique = 1 / np.linalg.pinv(of_scores, hermitian=True).diagonal()
        correlations = correlations - np.diag(np.clip(unique, 0, 1))
    return np.linalg.eigvalsh(correlations)[::-1]


def _pearson(values: Array) -> Array:
    is_missing = np.isnan(values)
    if not is_missing.any():
        return np.corrcoef(values, rowvar=False)
    present = 1.0 - is_missing
    centred = np.where(is_missing, 0, values - np.nanmean(values, axis=0))
    counts = present.T @ present
    # Cell (i, j) is of item i, among the cases that have item j.
    means = centred.T @ present / counts
    variances = (centred * centred).T @ present / counts - means * means
    spreads = np.sqrt(np.maximum(variances * variances.T, 0))
    covariances = centred.T @ centred / counts - means * means.T
    return np.divide(covariances, spreads, out=np.zeros_like(spreads), where=spreads > 0)
