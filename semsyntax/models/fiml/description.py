"""Tables that show which values are missing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.patterns import distinct_rows
from semsyntax.data.columns import as_frame, column_positions


def _present(data: Any, columns: str | Sequence[str] | None) -> pd.DataFrame:
    frame = as_frame(data)
    names = list(frame.columns) if columns is None else [columns] if isinstance(columns, str) else list(columns)
    return frame.iloc[:, column_positions(frame, names)].notna()


def missing_patterns(data: Any, columns: str | Sequence[str] | None = None) -> pd.DataFrame:
    """The patterns of missing values, the most frequent first.

    Args:
        data: A DataFrame.
        columns: The variables; by default all.

    Returns:
        One row a pattern, with True where a variable is observed. The index, `rows`, counts the cases that have it.

    Raises:
        DataError: If a column is absent.

    Examples:
        >>> ss.missing_patterns(pd.DataFrame({"a": [1, 2, 3], "b": [1, 2, np.nan]}))
                 a      b
        rows
        2     True   True
        1     True  False
    """
    present = _present(data, columns)
    patterns, pattern_of_case = distinct_rows(present.to_numpy(dtype=bool))
    counts = np.bincount(pattern_of_case)
    order = np.lexsort((-patterns.sum(1), -counts))
    return pd.DataFrame(patterns[order], index=pd.Index(counts[order], name="rows"), columns=present.columns)


def coverage(data: Any, columns: str | Sequence[str] | None = None) -> pd.DataFrame:
    """For each pair of variables, the share of cases in which both are observed.

    Args:
        data: A DataFrame.
        columns: The variables; by default all.

    Returns:
        A symmetric matrix.

    Raises:
        DataError: If a column is absent.

    Examples:
        >>> ss.coverage(pd.DataFrame({"a": [1, 2, 3, np.nan], "b": [1, 2, np.nan, 4]}))
              a     b
        a  0.75  0.50
        b  0.50  0.75
    """
    present = _present(data, columns).astype(float)
    return present.T @ present / max(len(present), 1)
