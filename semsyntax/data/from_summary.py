"""Published covariances, means and kurtoses → a `Sample`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.linalg import correlation
from semsyntax.common.wording import listing, suggestion
from semsyntax.data.cases import in_group
from semsyntax.data.columns import numeric_column
from semsyntax.data.from_frame import GroupRequest, select_labels
from semsyntax.data.sample import GroupSample, Sample, check_covariance


@dataclass(frozen=True, eq=False)
class Summary:
    """One group's statistics as the user gave them. `cov` has the divisor N − 1."""

    cov: pd.DataFrame
    nobs: int
    mean: Any = None
    kurtosis: Any = None


def summaries_by_group(
    cov: Any, nobs: Any, mean: Any, kurtosis: Any, wanted: Sequence[Hashable]
) -> dict[Hashable, Summary]:
    """Sort the `sample_*` options by group. A single group has the label None."""
    if not isinstance(cov, Mapping):
        return {None: _summary(cov, nobs, mean, kurtosis, None)}
    labels = list(cov)
    if not labels:
        raise DataError("sample_cov is an empty dict; it needs one covariance matrix a group.")
    for option, given in (("sample_nobs", nobs), ("sample_mean", mean), ("sample_kurtosis", kurtosis)):
        if given is not None and not (isinstance(given, Mapping) and set(labels) <= set(given)):
            raise DataError(f"{option} must be a dict with the same groups as sample_cov: {listing(labels)}.")
    if wanted:
        labels = [labels[i] for i in select_labels(labels, wanted)]
    return {
        label: _summary(
            cov[label], (nobs or {}).get(label), (mean or {}).get(label), (kurtosis or {}).get(label), label
        )
        for label in labels
    }


def _summary(cov: Any, nobs: Any, mean: Any, kurtosis: Any, label: Hashable) -> Summary:
    where = in_group(label)
    if not isinstance(cov, pd.DataFrame):
        raise DataError(
            f"sample_cov{where} must be a DataFrame with the variables' names, not {type(cov).__name__}: "
            "pd.DataFrame(values, index=names, columns=names), or a dict of them by group."
        )
    if cov.shape[0] != cov.shape[1]:
        raise DataError(f"sample_cov{where} has {cov.shape[0]} rows and {cov.shape[1]} columns; it must be square.")
    if isinstance(cov.index, pd.RangeIndex):
        cov = cov.set_axis(cov.columns, axis=0)
    if set(cov.index) != set(cov.columns) or not cov.columns.is_unique:
        raise DataError(f"sample_cov{where} must have the same names, once each, on its rows and its columns.")
    if isinstance(nobs, bool) or not isinstance(nobs, Real) or not float(nobs).is_integer():
        raise DataError(f"sample_cov needs sample_nobs, the whole number of cases{where}; it is {nobs!r}.")
    return Summary(cov, int(float(nobs)), mean, kurtosis)


def sample_from_summaries(
    summaries: Mapping[Hashable, Summary], requests: Sequence[GroupRequest], expects_correlations: bool = False
) -> Sample:
    pairs = zip(summaries.values(), requests, strict=True)
    groups = tuple(_group(summary, request) for summary, request in pairs)
    return Sample(groups, notes=() if expects_correlations else _correlation_notes(groups))


def _correlation_notes(groups: Sequence[GroupSample]) -> tuple[str, ...]:
    """A unit diagonal has no sampling error, and covariance-structure theory takes it to have some."""
    suspects = [group for group in groups if _has_unit_diagonal(group)]
    if not suspects:
        return ()
    where = suspects[0].where if len(suspects) == 1 else f" in groups {listing(g.label for g in suspects)}"
    across = " Equalities across groups compare standardized variables." if len(groups) > 1 else ""
    return (
        f"sample_cov{where} has only ones on its diagonal, so it looks like a correlation matrix, but it is fitted as "
        "a covariance matrix. The standard errors of parameter_estimates() are then wrong, and so is the test of a "
        f"model that depends on the variables' units.{across} Pass correlation=True, or multiply it by the "
        "standard deviations, as ss.cov_from_text(..., sds=) does.",
    )


def _has_unit_diagonal(group: GroupSample) -> bool:
    variances = group.cov.diagonal() * group.count / (group.n - 1)
    return len(variances) > 1 and bool(np.abs(variances - 1).max() < 1e-6)


def _group(summary: Summary, request: GroupRequest) -> GroupSample:
    names = request.names
    asked = request.moments
    where = in_group(request.label)
    n = summary.nobs
    if n <= len(names):
        raise DataError(f"sample_nobs is {n}{where} for {len(names)} variables; it must be larger.")
    if asked.means and summary.mean is None:
        raise DataError("The model has a mean structure, so sample_cov needs sample_mean beside it.")
    cov = checked_matrix(summary.cov, names, where) * (n - 1) / asked.divisor(n)
    mean = _vector(summary.mean, summary.cov, names, "sample_mean")
    given = summary.kurtosis
    if isinstance(given, Real) and not isinstance(given, bool):
        given = dict.fromkeys(names, given)
    kurtosis = _vector(given, summary.cov, names, "sample_kurtosis")
    if kurtosis is not None and kurtosis.min() < -2:
        raise DataError(f"sample_kurtosis of {names[kurtosis.argmin()]} is below −2, which no data can give.")
    return GroupSample(
        label=request.label,
        names=names,
        n=n,
        mean=np.zeros(len(names)) if mean is None else mean,
        cov=cov,
        request=asked,
        given_kurtosis=kurtosis,
    )


def checked_matrix(frame: pd.DataFrame, names: tuple[str, ...], where: str) -> Array:
    present = frame.loc[[name for name in names if name in frame.index]]
    cov = np.array([numeric_column(present, name) for name in names])
    cov = np.where(np.isnan(cov), cov.T, cov)
    if np.isnan(cov).any():
        i, j = np.argwhere(np.isnan(cov))[0]
        raise DataError(f"sample_cov{where} has no value for {names[i]} with {names[j]}.")
    if cov.diagonal().min() <= 0:
        raise DataError(f"sample_cov{where} gives {names[cov.diagonal().argmin()]} a variance that is not positive.")
    asymmetry = np.abs(correlation(cov) - correlation(cov).T)
    if asymmetry.max() > 1e-6:
        i, j = np.unravel_index(asymmetry.argmax(), cov.shape)
        raise DataError(
            f"sample_cov{where} is not symmetric: {names[i]} with {names[j]} is both {cov[i, j]:g} and {cov[j, i]:g}."
        )
    cov = (cov + cov.T) / 2
    check_covariance(cov, names, where, np.zeros(len(names)))
    return cov


def _vector(given: Any, cov: pd.DataFrame, names: tuple[str, ...], option: str) -> Array | None:
    if given is None:
        return None
    try:
        labelled = isinstance(given, Mapping | pd.Series)
        series = pd.Series(given if labelled else dict(zip(cov.columns, given, strict=True)), dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{option} must be a Series of numbers, with the variables' names as its index.") from None
    for name in names:
        if list(series.index).count(name) != 1 or not np.isfinite(series[name]):
            hint = "" if name in series.index else suggestion(name, set(series.index) - set(names))
            raise DataError(f"{option} needs one finite value for {name}.{hint}")
    return series[list(names)].to_numpy()
