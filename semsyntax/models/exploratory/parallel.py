"""Parallel analysis (Horn 1965): its eigenvalues, its table and its scree plot."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from semsyntax.common.arguments import check_draws, whole_number
from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, SpecificationError, warn
from semsyntax.common.limits import MAX_VARIABLES
from semsyntax.common.linalg import correlation, weakest_combination
from semsyntax.common.progress import progress
from semsyntax.common.threads import threads_for
from semsyntax.common.wording import choose, listing
from semsyntax.data.columns import as_frame, check_not_covariance_matrix
from semsyntax.data.from_summary import checked_matrix, summaries_by_group
from semsyntax.models.exploratory.items import items_of, named_items
from semsyntax.models.ordinal.correlations import coded_columns
from semsyntax.models.ordinal.sample import ordinal_covariances
from semsyntax.plots.figures import axes_for
from semsyntax.reports.document import Note, Row, Table, decimal
from semsyntax.reports.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The eigenvalues of a correlation matrix, and those of data in which nothing is related.


_FEWEST_PAIRS = 3
# Pairwise correlations are nearly singular if their smallest eigenvalue is below this share of that after imputation.
_LEAST_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Responses:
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

    def shuffled(self, generator: np.random.Generator) -> "Responses":
        """Each item's responses in a random order, with the missing values left in place (Buja and Eyuboglu 1992)."""
        present = ~np.isnan(self.values)
        if present.all():
            return replace(self, values=generator.permuted(self.values, axis=0))
        values = self.values.copy()
        for column, is_observed in zip(values.T, present.T, strict=True):
            column[is_observed] = generator.permutation(column[is_observed])
        return replace(self, values=values)

    def check(self) -> None:
        present = 1.0 - np.isnan(self.values)
        together = present.T @ present
        if together.min() < _FEWEST_PAIRS:
            first, second = divmod(int(together.argmin()), len(together))
            raise DataError(
                f"Only {together.min():.0f} cases have both {self.names[first]} and {self.names[second]}, so they have "
                "no correlation. Leave one of them out of ov_names."
            )
        is_constant = np.nanmax(self.values, axis=0) == np.nanmin(self.values, axis=0)
        if is_constant.any():
            raise DataError(
                f"{self.names[is_constant.argmax()]} is constant in the cases used. Leave it out of ov_names."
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


# The result, as a table and as a scree plot.


_SHOWN_PAST_THE_LAST = 3
_MOST_PLOTTED = 30


@dataclass(frozen=True, eq=False, repr=False)
class ParallelAnalysis:
    """The result of `parallel_analysis`. It prints its verdict and the first rows of its table."""

    nfactors: int
    """How many eigenvalues, from the first on, lie above their thresholds."""
    table: pd.DataFrame
    """By number from 1: the `observed` eigenvalue, and the `mean` and the `threshold` of those of unrelated items."""
    _quantile: float
    _method: str

    def summary(self) -> Summary:
        """The verdict, the table and the method.

        Returns:
            An object to print or to show in a notebook. It converts to HTML, Markdown and LaTeX.

        Examples:
            >>> parallel = ss.parallel_analysis(ss.datasets.holzinger_swineford().filter(regex="^x"))
            >>> "3 factors" in parallel.summary().to_markdown()
            True
        """
        shown = self.table.head(self.nfactors + _SHOWN_PAST_THE_LAST)
        rows = tuple(
            Row((str(number), *map(decimal, values), "yes" if number <= self.nfactors else "no"))
            for number, *values in shown.itertuples()
        )
        columns = ("Eigenvalue", "Observed", "Chance mean", f"Chance {self._percent}", "Keep")
        title = f"Parallel analysis suggests {self.nfactors} factor{'s' * (self.nfactors != 1)}"
        return Summary((Table(title, columns, rows), Note(self._method)))

    def plot(self, *, ax: Any = None) -> "Figure":
        """The scree plot, with the thresholds.

        Args:
            ax: The matplotlib Axes to draw on, if not those of a new figure.

        Returns:
            The figure.

        Raises:
            MissingExtraError: Without the `plot` extra.

        Examples:
            >>> figure = ss.parallel_analysis(ss.datasets.holzinger_swineford().filter(regex="^x")).plot()
        """
        figure, (axes,) = axes_for(1, ax, width=5, height=3.8)
        shown = self.table.head(max(_MOST_PLOTTED, self.nfactors + _SHOWN_PAST_THE_LAST))
        kept = shown.head(self.nfactors)
        axes.plot(shown.index, shown["observed"], "o-", color="C0", markerfacecolor="white", label="Observed")
        axes.plot(kept.index, kept["observed"], "o", color="C0", label=f"Kept: {self.nfactors}")
        axes.plot(shown.index, shown["threshold"], "--", color="C3", label=f"Chance, {self._percent} quantile")
        axes.set(xlabel="Number", ylabel="Eigenvalue")
        axes.locator_params(axis="x", integer=True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
        return figure

    @property
    def _percent(self) -> str:
        return f"{100 * self._quantile:g}%"

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()


# `parallel_analysis`.


# A rating scale from 0 to 10.
_MOST_CATEGORIES = 11
# With fewer cases for each value, a continuous item would pass for ordinal.
_CASES_PER_CATEGORY = 3
_SINGULAR = 1e-10


def parallel_analysis(
    data: Any = None,
    *,
    ov_names: Sequence[str] | None = None,
    ordered: bool | str | Iterable[str] | None = None,
    missing: str = "pairwise",
    sample_cov: pd.DataFrame | None = None,
    sample_nobs: int | None = None,
    method: str = "components",
    quantile: float = 0.95,
    draws: int = 200,
    seed: int = 0,
) -> ParallelAnalysis:
    """How many factors to keep: as many as have eigenvalues above those of unrelated items (Horn 1965).

    The k-th eigenvalue of the correlation matrix is set against a quantile of the k-th eigenvalues of data in which
    each item's responses are shuffled (Buja and Eyuboglu 1992), or, for `sample_cov`, of normal data. The count stops
    at the first eigenvalue that is not above it.

    Args:
        data: The cases.
        ov_names: The items, if not all columns.
        ordered: The ordinal items, True for all, or False for none but ordered Categoricals. They get polychoric
            correlations, in the shuffled data too. By default, an item with at most 11 distinct values is ordinal.
        missing: `pairwise` for each correlation from the cases that have its two items, or `listwise`.
        sample_cov: A covariance or correlation matrix, in place of `data`.
        sample_nobs: Its number of cases.
        method: `components` takes the correlation matrix as it is. `factors` puts the squared multiple correlations
            of the item scores on its diagonal; it finds weak and highly correlated factors sooner, and keeps too
            many more often.
        quantile: Of the chance eigenvalues, which an observed one must pass.
        draws: The number of chance data sets.
        seed: Of the random numbers.

    Returns:
        An object with `nfactors`, `table`, `summary()` and `plot()`.

    Raises:
        DataError: If a column cannot be an item, or the cases are too few.
        SpecificationError: If an argument is out of range.

    Examples:
        >>> items = [f"x{number}" for number in range(1, 10)]
        >>> ss.parallel_analysis(ss.datasets.holzinger_swineford(), ov_names=items).nfactors
        3
    """
    reduced = choose("method", method, ("components", "factors")) == "factors"
    missing = choose("missing", missing, ("listwise", "pairwise"))
    draws = check_draws("draws", draws)
    generator = np.random.default_rng(whole_number("seed", seed, 0))
    if not isinstance(quantile, Real) or not 0 < quantile < 1:
        raise SpecificationError(f"quantile must lie between 0 and 1, such as 0.95, not {quantile!r}.")
    if (data is None) == (sample_cov is None):
        raise DataError("Pass either `data`, or sample_cov= with sample_nobs=.")
    if data is None and ordered:
        raise SpecificationError("ordered= needs the raw data: pass `data`.")

    chance: Iterator[tuple[Array, Array | None]]
    if data is None:
        observed, cases = _from_matrix(sample_cov, sample_nobs, ov_names)
        of_scores = observed if reduced else None
        matrices = (normal_correlations(cases, len(observed), generator) for _ in range(draws))
        chance = ((matrix, matrix if reduced else None) for matrix in matrices)
        source = f"the correlations of {cases:,} cases, against {draws:,} samples of independent normal items"
    else:
        responses = _responses(as_frame(data), ov_names, ordered, missing)
        observed, notes = responses.correlations()
        for note in notes:
            warn(note)
        of_scores = _nonsingular(responses.score_correlations(), responses.names) if reduced else None
        shuffles = (responses.shuffled(generator) for _ in range(draws))
        chance = ((each.correlations()[0], each.score_correlations() if reduced else None) for each in shuffles)
        coefficient = "polychoric" if all(responses.categories) else "mixed" if any(responses.categories) else "Pearson"
        deletion = f" ({missing})" if missing == "listwise" or np.isnan(responses.values).any() else ""
        source = (
            f"the {coefficient} correlations of {len(responses.values):,} cases{deletion}, against {draws:,} shuffles"
        )

    chance_roots = np.empty((draws, len(observed)))
    with progress(draws, "Parallel analysis", "draw") as advance, threads_for(len(observed)):
        for draw, pair in enumerate(chance):
            chance_roots[draw] = eigenvalues(*pair)
            advance(1)
    columns = {
        "observed": eigenvalues(observed, of_scores),
        "mean": chance_roots.mean(axis=0),
        "threshold": np.quantile(chance_roots, quantile, axis=0),
    }
    is_above = columns["observed"] > np.maximum(columns["threshold"], 0)
    table = pd.DataFrame(columns, index=pd.RangeIndex(1, len(observed) + 1, name="number"))
    diagonal = ", with squared multiple correlations on the diagonal" if reduced else ""
    return ParallelAnalysis(int(is_above.cumprod().sum()), table, quantile, f"Eigenvalues of {source}{diagonal}.")


def _responses(frame: pd.DataFrame, ov_names: object, ordered: Any, missing: str) -> Responses:
    check_not_covariance_matrix(frame)
    names = items_of(frame, ov_names)
    _check_count(names)
    if ordered is None:
        ordered = [name for name in names if _is_likert_item(frame[name])]
    elif isinstance(ordered, Iterable) and not isinstance(ordered, str):
        ordered = [name for name in ordered if name in names or name not in frame.columns]
    values, categories = coded_columns(frame[names], ordered, missing)
    responses = Responses(values[~np.isnan(values).all(axis=1)], categories, names)
    responses.check()
    lost = len(frame) - len(values)
    if lost > len(frame) / 10:
        warn(
            f"Listwise deletion dropped {lost:,} of {len(frame):,} cases ({lost / len(frame):.0%}), so factors may be "
            "missed. missing='pairwise' keeps them."
        )
    return responses


def _is_likert_item(column: pd.Series) -> bool:
    """Pearson correlations of such items show factors of difficulty: items that are skewed alike correlate more."""
    if column.dtype.kind not in "biuf":
        return False
    return 2 <= column.nunique() <= min(_MOST_CATEGORIES, column.count() / _CASES_PER_CATEGORY)


def _nonsingular(correlations: Array, names: Sequence[str]) -> Array:
    if np.linalg.eigvalsh(correlations)[0] < _SINGULAR:
        raise DataError(
            "method='factors' needs a positive definite correlation matrix, but the cases are too few, or one of "
            f"{listing(names[i] for i in weakest_combination(correlations))} follows from the others. Leave such an "
            "item out of ov_names, or pass method='components'."
        )
    return correlations


def _from_matrix(sample_cov: Any, sample_nobs: Any, ov_names: object) -> tuple[Array, int]:
    summaries = summaries_by_group(sample_cov, sample_nobs, None, None, ())
    if None not in summaries:
        raise SpecificationError("parallel_analysis takes one covariance matrix. Call it for each group.")
    summary = summaries[None]
    names = named_items(summary.cov, ov_names)
    _check_count(names)
    if summary.nobs <= len(names):
        raise DataError(f"sample_nobs is {summary.nobs} for {len(names)} variables; it must be larger.")
    return correlation(checked_matrix(summary.cov, tuple(names), "")), summary.nobs


def _check_count(names: Sequence[str]) -> None:
    if not 2 <= len(names) <= MAX_VARIABLES:
        raise DataError(f"There are {len(names):,} items; give between 2 and {MAX_VARIABLES:,}.")
