"""Least squares with the user's own V or W."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, SpecificationError
from semsyntax.common.linalg import correlation, regular_inverse
from semsyntax.common.registry import Needs
from semsyntax.common.wording import listing
from semsyntax.estimators import theories
from semsyntax.estimators.base import LeastSquares
from semsyntax.estimators.weights import FullWeight, Weight
from semsyntax.sample.group import GroupSample


class CustomLeastSquares(LeastSquares):
    """Least squares with your own weight, to pass as `estimator=`. For several groups, give a dict by group label.

    Args:
        v: A p × p matrix, for F = ½·tr(((S − Σ)·V⁻¹)²). A labelled one may have any order.
        w: The matrix of F = (s − σ)ᵀW(s − σ), over the moments in the order of the rows of `fit.jacobian()`.
        efficient: Whether the weight estimates Γ⁻¹. If not, the standard errors and the test are robust ones.

    Raises:
        SpecificationError: Unless exactly one of `v` and `w` is given.

    Examples:
        >>> data = ss.datasets.holzinger_swineford()[["x1", "x2", "x3", "x9"]]
        >>> gls = ss.CustomLeastSquares(v=data.cov(), efficient=True)
        >>> ss.cfa("f =~ x1 + x2 + x3 + x9", data, estimator=gls).fit_measures("chisq").round(2).tolist()
        [2.54]
    """

    name = "custom least squares"

    def __init__(self, *, v: Any = None, w: Any = None, efficient: bool = False) -> None:
        if (v is None) == (w is None):
            raise SpecificationError("CustomLeastSquares takes exactly one of v= and w=.")
        given = w if v is None else v
        by_group = given if isinstance(given, Mapping) else {None: given}
        self._matrices = {
            label: m.copy() if isinstance(m, pd.DataFrame) else np.array(m) for label, m in by_group.items()
        }
        self._letter = "W" if v is None else "V"
        self.efficient = efficient
        self.needs = Needs(complete_data=True, continuous=v is not None)

    def weight(self, sample: GroupSample) -> Weight:
        given = self._matrices.get(sample.label, self._matrices.get(None))
        if given is None:
            raise DataError(f"There is no {self._letter}{sample.where}; the dict has {listing(self._matrices)}.")
        if self._letter == "W":
            return FullWeight(self._checked(given, sample.layout.size, sample))
        if isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
            if absent := [name for name in sample.names if name not in given.columns or name not in given.index]:
                raise DataError(f"V{sample.where} has no row and column for {listing(absent)}.")
            given = given.loc[list(sample.names), list(sample.names)]
        return theories.normal_weight(sample, self._checked(given, len(sample.names), sample))

    def _checked(self, given: Any, size: int, sample: GroupSample) -> Array:
        name = f"{self._letter}{sample.where}"
        try:
            matrix = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise DataError(f"{name} must be a matrix of numbers.") from None
        if matrix.shape != (size, size):
            raise DataError(f"{name} must be {size} × {size} for this model, but its shape is {matrix.shape}.")
        scaled = correlation(matrix) if np.isfinite(matrix).all() else None
        if scaled is None or np.abs(scaled - scaled.T).max() > 1e-6 or regular_inverse(matrix) is None:
            raise DataError(f"{name} must be finite, symmetric and positive definite.")
        return (matrix + matrix.T) / 2
