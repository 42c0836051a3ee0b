"""`parallel_analysis`."""

from collections.abc import Iterable, Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.counts import check_draws, whole_number
from semsyntax.common.errors import DataError, SpecificationError, warn
from semsyntax.common.limits import MAX_VARIABLES
from semsyntax.common.linalg import correlation, weakest_combination
from semsyntax.common.progress import progress
from semsyntax.common.threads import threads_for
from semsyntax.common.wording import choose, listing
from semsyntax.kinds.exploratory.items import items_of, named_items
from semsyntax.kinds.exploratory.parallel.result import ParallelAnalysis
from semsyntax.kinds.exploratory.parallel.roots import Rows, eigenvalues, normal_correlations
from semsyntax.kinds.ordinal.correlations import coded_columns
from semsyntax.sample.columns import as_frame, refuse_covariance_matrix
from semsyntax.sample.from_summary import checked_matrix, summaries_by_group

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
    each item's answers are shuffled (Buja and Eyuboglu 1992), or, for `sample_cov`, of normal data. The count stops
    at the first eigenvalue that is not above it.

    Args:
        data: The rows.
        ov_names: The items, if not all columns.
        ordered: The ordinal items, True for all, or False for none but ordered Categoricals. They get polychoric
            correlations, in the shuffled data too. By default, an item with at most 11 distinct values is ordinal.
        missing: `pairwise` for each correlation from the rows that have its two items, or `listwise`.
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
        DataError: If a column cannot be an item, or the rows are too few.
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
        raise SpecificationError("ordered= needs the raw rows: pass `data`.")

    chance: Iterator[tuple[Array, Array | None]]
    if data is None:
        observed, cases = _from_matrix(sample_cov, sample_nobs, ov_names)
        of_scores = observed if reduced else None
        matrices = (normal_correlations(cases, len(observed), generator) for _ in range(draws))
        chance = ((matrix, matrix if reduced else None) for matrix in matrices)
        source = f"the correlations of {cases:,} cases, against {draws:,} samples of independent normal items"
    else:
        rows = _rows(as_frame(data), ov_names, ordered, missing)
        observed, notes = rows.correlations()
        for note in notes:
            warn(note)
        of_scores = _nonsingular(rows.score_correlations(), rows.names) if reduced else None
        shuffles = (rows.shuffled(generator) for _ in range(draws))
        chance = ((each.correlations()[0], each.score_correlations() if reduced else None) for each in shuffles)
        kind = "polychoric" if all(rows.categories) else "mixed" if any(rows.categories) else "Pearson"
        deletion = f" ({missing})" if missing == "listwise" or np.isnan(rows.values).any() else ""
        source = f"the {kind} correlations of {len(rows.values):,} rows{deletion}, against {draws:,} shuffles"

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


def _rows(frame: pd.DataFrame, ov_names: object, ordered: Any, missing: str) -> Rows:
    refuse_covariance_matrix(frame)
    names = items_of(frame, ov_names)
    _check_count(names)
    if ordered is None:
        ordered = [name for name in names if _is_likert_item(frame[name])]
    elif isinstance(ordered, Iterable) and not isinstance(ordered, str):
        ordered = [name for name in ordered if name in names or name not in frame.columns]
    values, categories = coded_columns(frame[names], ordered, missing)
    rows = Rows(values[~np.isnan(values).all(axis=1)], categories, names)
    rows.check()
    lost = len(frame) - len(values)
    if lost > len(frame) / 10:
        warn(
            f"Listwise deletion dropped {lost:,} of {len(frame):,} rows ({lost / len(frame):.0%}), so factors may be "
            "missed. missing='pairwise' keeps them."
        )
    return rows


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
