"""Tables that show which values are missing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.sample.columns import as_frame, column_positions


def _present(data: Any, columns: str | Sequence[str] | None) -> pd.DataFrame:
    frame = as_frame(data)
    names = list(frame.columns) if columns is None else [columns] if isinstance(columns, str) else list(columns)
    return frame.iloc[:, column_positions(frame, names)].notna()


def missing_patterns(data: Any, columns: str | Sequence[str] | None = None) -> pd.DataFrame:
    """One row for each pattern of missing values, the most frequent first.

    A variable's column is True where it is observed. The index, `rows`, counts the rows with that pattern.
    """
    present = _present(data, columns)
    patterns, counts = np.unique(present.to_numpy(dtype=bool), axis=0, return_counts=True)
    order = np.lexsort((-patterns.sum(1), -counts))
    return pd.DataFrame(patterns[order], index=pd.Index(counts[order], name="rows"), columns=present.columns)


def coverage(data: Any, columns: str | Sequence[str] | None = None) -> pd.DataFrame:
    """For each pair of variables, the share of rows in which both are observed."""
    present = _present(data, columns).astype(float)
    return present.T @ present / max(len(present), 1)
