"""Faults in a group's data that are found before fitting."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.linalg import correlation, regular_inverse, weakest_combination
from semsyntax.common.wording import listing
from semsyntax.sample.cases import Cases

_MISSING_CODES = frozenset(
    sign * float(digit * (length - 1) + last)
    for sign in (1, -1)
    for length in range(1, 7)
    for digit, last in ("99", "98", "97", "88", "77", "66")
    if sign < 0 or length > 1
)
# Fourth moments of numbers outside this range overflow or vanish.
_LARGEST_VARIANCE = 1e120


def check_enough_rows(cases: Cases) -> None:
    if len(cases) <= len(cases.names):
        raise DataError(
            f"There are too few usable rows{cases.where}: {len(cases)} for {len(cases.names)} variables. "
            "A covariance matrix needs more rows than variables."
        )


def check_covariance(cov: Array, names: Sequence[str], where: str, mean: Array) -> None:
    """Refuse constant variables and linearly dependent ones."""
    variance = cov.diagonal()
    # The mean of a constant column is off by rounding, which leaves a trace of variance.
    constant = np.sqrt(variance) <= 1e-14 * np.abs(mean)
    extreme = ~((variance < _LARGEST_VARIANCE) & (variance > 1 / _LARGEST_VARIANCE))
    if (constant & np.isfinite(variance)).any():
        raise DataError(constant_message(list(compress(names, constant)), where))
    if extreme.any():
        culprits = listing(compress(names, extreme))
        raise DataError(f"The values of {culprits}{where} are too large or too small to compute with. Rescale them.")
    if regular_inverse(cov) is not None:
        return
    involved = weakest_combination(cov)
    culprits = listing((names[i] for i in involved), most=20)
    if np.linalg.eigvalsh(correlation(cov))[0] < -1e-8:
        raise DataError(
            f"The covariance matrix{where} is not positive definite: no data can have these covariances among "
            f"{culprits}. Look for a typing error."
        )
    is_far = (mean[involved] ** 2 > 30**2 * variance[involved]).any()
    centre = " If they are powers of a variable far from zero, such as a year, centre it before you form them."
    raise DataError(
        f"The variables {culprits} are linearly dependent{where}: one follows exactly from the others, "
        f"as a total score does from its items. Leave one of them out of the model.{centre if is_far else ''}"
    )


def constant_message(names: Sequence[str], where: str) -> str:
    verb = "is" if len(names) == 1 else "are"
    return f"{listing(names)} {verb} constant{where}. A variable with no variance cannot be modelled."


def missing_code_note(name: str, values: Array, extreme: float) -> str | None:
    """A warning if a column's least or greatest value is a customary code, far from all its other values."""
    if extreme not in _MISSING_CODES:
        return None
    coded = values == extreme
    others = values[~coded & ~np.isnan(values)]
    # A second code, such as 98 beside 99, must not hide the gap.
    others = others[(np.abs(others - extreme) > 2) | (abs(extreme) < 50)]
    if len(others) < 2 or np.abs(others - extreme).min() <= max(np.ptp(others), 1.0) * 0.75:
        return None
    return (
        f"Column '{name}' holds {extreme:g} in {coded.sum()} of its rows, far from its other values "
        f"({others.min():.4g} to {others.max():.4g}). It looks like a missing-value code, but was used as a "
        f"number. If it is a code: data['{name}'] = data['{name}'].replace({extreme:g}, float('nan'))."
    )
