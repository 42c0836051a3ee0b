"""Tests of normality from third and fourth moments: Mardia's, and one variable at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.limits import CHUNK_ELEMENTS, MAX_VARIABLES, chunks
from semsyntax.common.wording import listing
from semsyntax.data.columns import as_frame, numeric_column

# A correlation matrix counts as singular when its eigenvalues differ by more than this factor.
_SINGULAR = 1e-12


def mardia(data: object) -> pd.DataFrame:
    """Mardia's (1970) tests of multivariate normality.

    With gᵢⱼ = (xᵢ − x̄)ᵀS⁻¹(xⱼ − x̄) and divisor N in S:

    - row `skewness`: b = Σ gᵢⱼ³/N², and stat = N·b/6 is chi-square with p(p + 1)(p + 2)/6 df;
    - row `kurtosis`: b = Σ gᵢᵢ²/N, and stat = (b − p(p + 2))/√(8p(p + 2)/N) is standard normal,
      with a two-sided p-value and no df.

    Args:
        data: A DataFrame. The complete cases of all its columns are used.

    Returns:
        The columns `b stat df pvalue`. `attrs["nobs"]` is the number of cases used.

    Raises:
        DataError: If a column is not numeric, or the covariance matrix is singular.

    Examples:
        >>> ss.mardia(ss.datasets.holzinger_swineford()[["x1", "x2", "x3"]]).round(3)
                       b    stat    df  pvalue
        skewness   0.784  39.341  10.0     0.0
        kurtosis  15.243   0.385   NaN     0.7
    """
    frame = _with_columns(data)
    return mardia_table([numeric_column(frame, name) for name in frame.columns], list(frame.columns))


def mardia_table(columns: Sequence[Array], names: Sequence[object]) -> pd.DataFrame:
    """`mardia` for columns of floats, with NaN for missing values."""
    cases = _whiten(columns, names)
    n = cases.positions.size
    p = len(columns)
    # The third moments cost N·p³/3 multiplications, and the products of the cases N²·p/2.
    b1 = _skewness_from_moments(cases) if 2 * p * p < 3 * n else _skewness_from_products(cases)
    b2 = _kurtosis(cases)
    df = p * (p + 1) * (p + 2) / 6
    chi_square = n * b1 / 6
    z = kurtosis_z(b2, n, p)
    skewness = [b1, chi_square, df, chdtrc(df, chi_square)]
    kurtosis = [b2, z, np.nan, 2 * ndtr(-abs(z))]
    table = pd.DataFrame(
        [skewness, kurtosis],
        index=["skewness", "kurtosis"],
        columns=["b", "stat", "df", "pvalue"],
    )
    table.attrs["nobs"] = n
    return table


def mardia_kurtosis(cases: Array) -> float:
    """Mardia's b₂ of N × p cases: the mean fourth power of the Mahalanobis distances, divisor N."""
    return _kurtosis(_whiten(list(cases.T), [f"column {j + 1}" for j in range(cases.shape[1])]))


def kurtosis_z(b2: float, n: int, p: int) -> float:
    """(b₂ − p(p + 2))/√(8p(p + 2)/N), standard normal in large normal samples (Mardia, 1970)."""
    expected = p * (p + 2)
    variance = 8 * expected / n
    return (b2 - expected) / math.sqrt(variance)


def skewness_kurtosis(data: object) -> pd.DataFrame:
    """Skewness m₃/m₂^1.5 and excess kurtosis m₄/m₂² − 3 of each column, from its observed values.

    The moments have divisor N. Each z divides by the large-sample standard error under normality,
    √(6/N) or √(24/N), and its p-value is two-sided.

    Args:
        data: A DataFrame.

    Returns:
        One row a variable: `n`, and `skewness` and `kurtosis`, each also with `_z` and `_pvalue`. A constant has NaN.

    Raises:
        DataError: If a column is not numeric.

    Examples:
        >>> ss.skewness_kurtosis(ss.datasets.holzinger_swineford()[["x1", "x6"]])[["skewness", "kurtosis"]].round(2)
                  skewness  kurtosis
        variable
        x1           -0.26      0.33
        x6            0.86      0.84
    """
    frame = _with_columns(data)
    shapes = np.array([_shape(numeric_column(frame, name)) for name in frame.columns])
    n, skewness, kurtosis = shapes.T
    table = pd.DataFrame({"n": n.astype(int)}, index=frame.columns.rename("variable"))
    for name, values, variance in (("skewness", skewness, 6), ("kurtosis", kurtosis, 24)):
        z = values * np.sqrt(n / variance)
        table[name] = values
        table[f"{name}_z"] = z
        table[f"{name}_pvalue"] = 2 * ndtr(-np.abs(z))
    return table


def whitening_matrix(cov: Array, names: Sequence[object]) -> Array:
    """W with Wᵀ·cov·W = I. A singular `cov` raises an error, whatever the units, naming the columns at fault."""
    spread = np.sqrt(np.diag(cov))
    _require_variation(spread, names)
    values, vectors = np.linalg.eigh(cov / np.outer(spread, spread))
    null = vectors[:, values < _SINGULAR * values[-1]]
    if null.size:
        involved = compress(names, np.linalg.norm(null, axis=1) > 1e-5)
        raise DataError(
            f"The covariance matrix is singular: {listing(involved)} are linearly "
            "dependent, as a total score is on its items. Leave one of them out."
        )
    return vectors / np.sqrt(values) / spread[:, None]


def require_complete_cases(n: int, p: int, purpose: str) -> None:
    """Raise an error for a sample in which Mahalanobis distances say nothing: with p + 1 cases they are all equal."""
    if p > MAX_VARIABLES:
        raise DataError(f"{purpose} can take {MAX_VARIABLES:,} variables, not {p:,}. Select fewer columns.")
    if n < p + 2:
        raise DataError(
            f"{purpose} of {p} variable{'s' * (p != 1)} needs at least {p + 2} complete cases, "
            f"but the data have {n}. Select fewer columns, or leave out those with many missing values."
        )


@dataclass(frozen=True)
class _Cases:
    """Centred complete cases, gathered a piece at a time so that the data are never copied whole."""

    columns: Sequence[Array]
    positions: Array
    mean: Array
    scale: Array
    whitening: Array

    def centred(self, part: slice) -> Array:
        """Variables × cases, in units of `scale`."""
        where: Any = self.positions[part]
        if where[-1] - where[0] + 1 == where.size:  # A slice is much quicker.
            where = slice(where[0], where[-1] + 1)
        block = np.array([column[where] for column in self.columns], dtype=float)
        block -= self.mean[:, None]
        block /= self.scale[:, None]
        return block

    def whitened(self, part: slice) -> Array:
        """Variables × cases, with the identity for covariance matrix."""
        return self.whitening.T @ self.centred(part)

    def parts(self) -> list[slice]:
        return chunks(self.positions.size, len(self.columns))


def _whiten(columns: Sequence[Array], names: Sequence[object]) -> _Cases:
    complete = np.ones(len(columns[0]), dtype=bool)
    for column in columns:
        complete &= ~np.isnan(column)
    positions = np.flatnonzero(complete)
    require_complete_cases(positions.size, len(columns), "Mardia's test")
    kept = (column[complete] for column in columns)
    mean, scale = np.array([(values.mean(), np.ptp(values)) for values in kept]).T
    _require_variation(scale, names)
    unwhitened = _Cases(columns, positions, mean, scale, np.eye(len(columns)))
    cov = sum(block @ block.T for block in map(unwhitened.centred, unwhitened.parts())) / positions.size
    return replace(unwhitened, whitening=whitening_matrix(np.asarray(cov), names))


def _kurtosis(cases: _Cases) -> float:
    squares = (np.einsum("ji,ji->i", block, block) for block in map(cases.whitened, cases.parts()))
    return float(sum(square @ square for square in squares)) / cases.positions.size


def _skewness_from_moments(cases: _Cases) -> float:
    """Σ mᵢⱼₖ² over the whitened third moments, from the layers j, k ≥ i, as many at a time as fit."""
    n = cases.positions.size
    p = len(cases.columns)
    total = 0.0
    for group in chunks(p, p * p // 4):
        layers = {i: np.zeros((p - i, p - i)) for i in range(p)[group]}
        # Pieces that stay in the processor's cache while every layer reads them.
        for block in map(cases.whitened, chunks(n, 32 * min(p, 64))):
            for i, layer in layers.items():
                layer += (block[i:] * block[i]) @ block[i:].T
        for layer in layers.values():
            # A moment with i once or twice among its indices stands for three orderings.
            total += 3 * np.sum(layer[1:] ** 2) + layer[0, 0] ** 2
    return total / n**2


def _skewness_from_products(cases: _Cases) -> float:
    """Σ gᵢⱼ³, over the square tiles on and above the diagonal of the N × N matrix g."""
    n = cases.positions.size
    parts = chunks(n, math.isqrt(CHUNK_ELEMENTS))
    total = 0.0
    for first, part in enumerate(parts):
        left = (cases.whitening @ cases.whitened(part)).T
        for other in parts[first:]:
            tile = left @ cases.centred(other)
            copies = 1 if other == part else 2
            total += copies * float(np.vdot(tile * tile, tile))
    return max(total, 0.0) / n**2


def _shape(column: Array) -> tuple[int, float, float]:
    values = column[~np.isnan(column)]
    if not values.size or not (scale := np.ptp(values)):
        return values.size, math.nan, math.nan
    centred = (values - values.mean()) / scale
    squares = centred * centred
    m2 = squares.mean()
    m3 = squares @ centred / values.size
    m4 = squares @ squares / values.size
    skewness = m3 / m2**1.5
    kurtosis = m4 / m2**2 - 3
    return values.size, skewness, kurtosis


def _with_columns(data: object) -> pd.DataFrame:
    frame = as_frame(data)
    if not frame.shape[1]:
        raise DataError("The data have no columns. Give a DataFrame with a column for each variable.")
    return frame


def _require_variation(spread: Array, names: Sequence[object]) -> None:
    if constant := list(compress(names, spread == 0)):
        raise DataError(
            f"There is no variation in {listing(constant)} among the complete cases. Leave constant columns out."
        )
