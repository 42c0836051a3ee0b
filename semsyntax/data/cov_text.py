"""A covariance matrix from the text of a printed table."""

import math
import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.limits import MAX_VARIABLES
from semsyntax.common.wording import listing
from semsyntax.syntax.model_text import MINUS_SIGNS

_PLAIN = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-") | dict.fromkeys(",[]", " ") | dict.fromkeys("\u200b\u2060\ufeff", "")
)
# Stars and daggers mark significance.
_NUMBER = re.compile(r"([-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)[*∗†‡]*+")
_MAX_CHARACTERS_A_CELL = 100


def cov_from_text(text: str, names: str | Iterable[str], *, sds: str | Iterable[float] | None = None) -> pd.DataFrame:
    """A labelled covariance matrix from a table as papers print it.

    Args:
        text: Row by row, a lower triangle with its diagonal, a lower triangle of correlations without it, or a full
            symmetric matrix; the count of `names` tells which. Rows that get shorter are an upper triangle.
        names: The variables, as a list or one string.
        sds: Standard deviations s. The table then holds correlations r, and the result is sᵢ·rᵢⱼ·sⱼ.

    Returns:
        The full matrix, to pass as `sample_cov`.

    Raises:
        DataError: If the numbers are not such a table for these names.

    Examples:
        >>> ss.cov_from_text("1  .5 1", "x y", sds=[2, 3])
             x    y
        x  4.0  3.0
        y  3.0  9.0
    """
    labels = _labels(names)
    if not isinstance(text, str):
        raise DataError(f"The matrix must be given as a string, not {type(text).__name__}.")
    matrix = _matrix(_rows(text, "the matrix", len(labels) ** 2), labels)
    _check_entries(matrix, labels)
    if sds is not None:
        matrix = _scaled(matrix, _deviations(sds, labels), labels)
    return pd.DataFrame(matrix, index=labels, columns=labels)


def _labels(names: str | Iterable[str]) -> list[str]:
    if isinstance(names, str):
        names = names.replace(",", " ").split()
    ordered = isinstance(names, Iterable) and not isinstance(names, set | frozenset)
    labels = list(names) if ordered else []
    if not labels or not all(isinstance(label, str) and label for label in labels):
        raise DataError('names must be the variables\' names in order, as ["x1", "x2"] or "x1 x2".')
    if len(labels) > MAX_VARIABLES:
        raise DataError(f"There are {len(labels):,} names, past the limit of {MAX_VARIABLES:,} variables.")
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise DataError(f"names repeats {listing(repeated)}. Give each variable its own name.")
    return labels


def _rows(text: str, what: str, most: int) -> list[list[float]]:
    if len(text) > 10_000 + _MAX_CHARACTERS_A_CELL * most:
        raise DataError(f"The text of {what} has {len(text):,} characters, far more than its names need.")
    if "." not in text and (match := re.search(r"[0-9],[0-9]+[ \t]+[-−]?[0-9]|(?<![0-9])0,[0-9]{2}", text)):
        raise DataError(f"In {what}, '{match[0][:20]}' looks like a decimal comma. Write decimal points.")
    rows = []
    for number, line in enumerate(text.translate(_PLAIN).splitlines(), start=1):
        for part in line.split(";"):
            if row := [_number(word, f"Line {number} of {what}") for word in part.split()]:
                rows.append(row)
    return rows


def _number(word: str, place: str) -> float:
    match = _NUMBER.fullmatch(word)
    if match is None or not math.isfinite(value := float(match[1])):
        raise DataError(
            f"{place} has {word[:40]!r}, which is not a finite number. "
            "Leave out headings, row labels and dashes that stand for the diagonal."
        )
    return value


def _matrix(rows: list[list[float]], labels: list[str]) -> Array:
    size = len(labels)
    lengths = [len(row) for row in rows]
    values = np.array([value for row in rows for value in row])
    full = size**2
    triangle = size * (size + 1) // 2
    strict = size * (size - 1) // 2
    if not rows or len(values) not in (full, triangle, strict):
        raise DataError(
            f"The matrix has {len(values)} numbers, but {size} names need {triangle} (a lower triangle), "
            f"{strict} (correlations without the diagonal) or {full} (a full matrix)." + _first_odd_row(lengths)
        )
    if len(values) == full:
        return _symmetric(values.reshape(size, size), labels)
    offset = int(len(values) == strict)
    rising = list(range(1, size + 1 - offset))
    upper = lengths == rising[::-1]
    if len(rows) == len(rising) > 2 and not upper and lengths != rising and len(set(lengths[:-1])) > 1:
        raise DataError("The rows of the matrix do not form a triangle." + _first_odd_row(lengths))
    row, column = np.triu_indices(size, offset) if upper else np.tril_indices(size, -offset)
    matrix = np.eye(size)
    matrix[row, column] = matrix[column, row] = values
    # One name too many makes a triangle with its diagonal look like one without.
    if offset and (np.abs(values) >= 1).any():
        raise DataError(
            f"For {size} names, {strict} numbers are correlations without their diagonal, but "
            f"{values[np.abs(values) >= 1][0]:g} is not between -1 and 1. If the diagonal is there, "
            "a row is missing or there is one name too many."
        )
    return matrix


def _first_odd_row(lengths: list[int]) -> str:
    if len(lengths) > 1 and lengths[0] == 1:
        for row, length in enumerate(lengths, start=1):
            if length != row:
                return f" Row {row} has {length} numbers instead of {row}."
    return ""


def _symmetric(matrix: Array, labels: list[str]) -> Array:
    if not np.triu(matrix, 1).any():
        return matrix + np.tril(matrix, -1).T
    halves = matrix / 2
    roots = np.sqrt(np.abs(np.diag(matrix)))
    unequal = np.argwhere(np.abs(halves - halves.T) > 1e-10 * np.outer(roots, roots))
    if len(unequal):
        i, j = unequal[0]
        raise DataError(
            f"The matrix is not symmetric: {labels[i]} with {labels[j]} is {matrix[i, j]} above the "
            f"diagonal and {matrix[j, i]} below it. Correct the entry, or give the lower triangle alone."
        )
    return halves + halves.T


def _check_entries(matrix: Array, labels: list[str]) -> None:
    for label, variance in zip(labels, np.diag(matrix), strict=True):
        if variance <= 0:
            raise DataError(
                f"The variance of {label} is {variance:g}, but it must be positive. Check that the numbers "
                "run row by row through the lower triangle, and that no name is missing."
            )
    roots = np.sqrt(np.diag(matrix))
    impossible = np.argwhere(np.abs(matrix) / (1 + 1e-8) > np.outer(roots, roots))
    if len(impossible):
        i, j = impossible[0]
        raise DataError(
            f"The entry for {labels[i]} with {labels[j]}, {matrix[i, j]:g}, means a correlation beyond ±1. "
            "Check its decimal point, and that the numbers run row by row through the lower triangle."
        )


def _deviations(sds: str | Iterable[float], labels: list[str]) -> Array:
    if isinstance(sds, str):
        sds = [value for row in _rows(sds, "sds", len(labels)) for value in row]
    elif isinstance(sds, dict) or (isinstance(sds, pd.Series) and sds.index.inferred_type == "string"):
        if missing := [label for label in labels if label not in sds]:
            raise DataError(f"sds has no entry for {listing(missing)}. Label it with the same names.")
        sds = [sds[label] for label in labels]
    try:
        values = np.array([float(value) for value in sds])
    except (TypeError, ValueError, OverflowError):
        raise DataError('sds must be numbers, as [1.2, 0.8] or "1.2 0.8".') from None
    if len(values) != len(labels):
        raise DataError(f"There are {len(labels)} names but {len(values)} standard deviations in sds.")
    for label, value in zip(labels, values, strict=True):
        if not 0 < value < 1e150:
            raise DataError(f"The standard deviation of {label} is {value:g}; it must be positive and finite.")
    return values


def _scaled(correlations: Array, deviations: Array, labels: list[str]) -> Array:
    for label, entry in zip(labels, np.diag(correlations), strict=True):
        if abs(entry - 1) > 1e-8:
            raise DataError(
                f"With sds, the matrix must hold correlations, but the diagonal entry of {label} is "
                f"{entry:g}. Leave sds out for covariances, or put 1 on the diagonal."
            )
    return correlations * np.outer(deviations, deviations)
