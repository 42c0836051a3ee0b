"""`robust_transform`: a DataFrame with its outlying cases shrunk towards the centre."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, EstimationError, warn
from semsyntax.common.output import frame_formats
from semsyntax.common.wording import listing
from semsyntax.data.columns import as_frame, column_positions, numeric_column
from semsyntax.data.from_frame import label_codes
from semsyntax.data.normality import mardia_table
from semsyntax.models.downweighted.estimate import MEstimate, m_estimate
from semsyntax.models.downweighted.schemes import Scheme, resolve_scheme


@dataclass(frozen=True, eq=False, repr=False)
class RobustTransform:
    """What `robust_transform` returns.

    `data`, `weights` (u₁) and `distances` (Mahalanobis, not squared) are on the input's index.
    `mean` and `cov` (divisor N) are the M-estimates. `mardia` holds Mardia's tests `before` and
    `after`. `scheme` is the scheme used, and `alpha_path` lists the steps of `Huber("auto")`.

    With groups, `mean`, `cov`, `mardia` and `alpha_path` have the group's label as their first
    index level, and `scheme` is a dict by label.
    """

    data: pd.DataFrame
    mean: pd.Series
    cov: pd.DataFrame
    weights: pd.Series
    distances: pd.Series
    mardia: pd.DataFrame
    scheme: Scheme | dict[Hashable, Scheme]
    alpha_path: pd.DataFrame

    def __repr__(self) -> str:
        schemes = self.scheme
        if isinstance(schemes, dict):
            described = listing(f"{scheme} in {label}" for label, scheme in schemes.items())
        else:
            described = str(schemes)
        cases = pd.DataFrame({"weight": self.weights, "distance": self.distances})
        lowest = cases[cases["weight"].to_numpy() < 1].nsmallest(5, "weight")
        lines = [
            f"Robust transformation of {listing(self.cov.columns, most=12)}",
            f"Weights: {described}",
            f"Cases: {len(cases):,} given, {self.weights.count():,} transformed, "
            f"{(self.weights < 1).sum():,} with a weight below 1",
        ]
        tables = {
            "Mardia's tests": self.mardia,
            "Steps of alpha": self.alpha_path,
            "Most downweighted cases": lowest,
        }
        for title, table in tables.items():
            if len(table):
                text = table.to_string(na_rep="", max_rows=40, **frame_formats(table))
                lines += ["", title, text]
        return "\n".join(lines)


def robust_transform(
    data: object,
    weights: str | Scheme = "huber",
    *,
    columns: str | Iterable[str] | None = None,
    group: str | None = None,
) -> RobustTransform:
    """Shrink outlying cases towards the centre, by the method of Yuan, Chan and Bentler (2000).

    Case x becomes μ + √u₂·(x − μ), where the robust mean μ and covariance matrix solve the paper's
    equation 2.2, and the case's weight u₂ falls as its Mahalanobis distance grows.

    A case that lacks one of `columns`, or its group, has no distance. It keeps its place, with NaN
    in all of `columns` and for its weight, and a warning counts such cases.

    Args:
        data: A DataFrame. It is not changed.
        weights: `"huber"`, `"huber_auto"`, `"t"`, or a `Huber`, `StudentT` or `CaseWeights`.
        columns: The columns to transform; by default all but `group`. The others pass through.
        group: A column of labels. Each group gets its own estimates.

    Returns:
        The transformed `data`, the robust `mean` and `cov`, and each case's weight and distance.

    Raises:
        SpecificationError: If the weights are unknown.
        DataError: If a column is absent or holds text, or there are too few complete cases.
        EstimationError: If a variance shrinks to zero, or the weights do not settle.

    Examples:
        >>> result = ss.robust_transform(ss.datasets.holzinger_swineford(), columns=["x7", "x8", "x9"])
        >>> result.weights.nsmallest(2).round(2).to_dict()
        {179: 0.59, 261: 0.68}
    """
    scheme = resolve_scheme(weights)
    frame = as_frame(data)
    names = _chosen_columns(frame, columns, group)
    values = _numbers(frame, names, by_default=columns is None)
    members = _members(frame, values, group)
    estimates = {label: _estimate(values[positions], scheme, names, label) for label, positions in members.items()}

    def by_case(member: str, *width: int) -> Array:
        filled = np.full((len(frame), *width), np.nan)
        for label, positions in members.items():
            filled[positions] = getattr(estimates[label], member)
        return filled

    labels = pd.Index(list(estimates), tupleize_cols=False)

    def by_group(tables: Iterable[Any]) -> Any:
        if group is None:
            return next(iter(tables))
        # By number first, because concat would split a label that is a tuple into levels.
        joined = pd.concat(list(tables), keys=range(len(estimates)), names=[group])
        return joined.set_axis(joined.index.set_levels([labels[joined.index.levels[0]]], level=[0]))

    transformed = frame.copy()
    for name, column in zip(names, by_case("transformed", len(names)).T, strict=True):
        transformed[name] = column
    return RobustTransform(
        data=transformed,
        mean=by_group(pd.Series(estimate.mean, names, name="mean") for estimate in estimates.values()),
        cov=by_group(pd.DataFrame(estimate.cov, names, names) for estimate in estimates.values()),
        weights=pd.Series(by_case("weights"), frame.index, name="weight"),
        distances=pd.Series(by_case("distances"), frame.index, name="distance"),
        mardia=by_group(_before_and_after(estimate, names) for estimate in estimates.values()),
        scheme=estimates[None].scheme if group is None else {g: e.scheme for g, e in estimates.items()},
        alpha_path=by_group(
            pd.DataFrame(list(estimate.path), columns=["alpha", "kurtosis_z"], dtype=float)
            for estimate in estimates.values()
        ),
    )


def _chosen_columns(frame: pd.DataFrame, columns: str | Iterable[str] | None, group: str | None) -> list[Any]:
    if not isinstance(group, Hashable):
        raise DataError("group= takes the name of one column, such as 'school'.")
    if group is not None:
        column_positions(frame, [group])
    if columns is None:
        names = [name for name in frame.columns if name != group]
    else:
        names = [columns] if isinstance(columns, str) or not isinstance(columns, Iterable) else list(columns)
    if not all(isinstance(name, Hashable) for name in names):
        raise DataError("columns= takes a flat list of column names, such as ['x1', 'x2'].")
    column_positions(frame, names)
    if group is not None and group in names:
        raise DataError(f"'{group}' holds the groups, so it cannot be transformed. Take it out of columns=.")
    if not names:
        raise DataError("There are no columns to transform. Name at least one numeric column.")
    return list(dict.fromkeys(names))


def _numbers(frame: pd.DataFrame, names: Sequence[Any], *, by_default: bool) -> Array:
    try:
        return np.column_stack([numeric_column(frame, name) for name in names])
    except DataError as error:
        if not by_default:
            raise
        raise DataError(f"{error} To pass a column through, name only the others in columns=.") from None


def _members(frame: pd.DataFrame, values: Array, group: str | None) -> dict[Hashable, Array]:
    """The positions of each group's complete cases, the groups in order of appearance."""
    codes, labels = (np.zeros(len(frame), dtype=int), [None]) if group is None else label_codes(frame, group)
    if not len(labels):
        raise DataError(f"The group column '{group}' has no labels. Fill it in, or leave out group=.")
    usable = ~np.isnan(values).any(axis=1) & (codes >= 0)
    if usable.any() and not usable.all():
        warn(
            f"{(~usable).sum():,} of {len(frame):,} cases have a missing value or group label, and so no "
            "distance. They keep their place, with NaN in every transformed column."
        )
    return {label: np.flatnonzero(usable & (codes == code)) for code, label in enumerate(labels)}


def _estimate(cases: Array, scheme: Scheme, names: Sequence[Any], label: Hashable) -> MEstimate:
    try:
        return m_estimate(cases, scheme, names)
    except (DataError, EstimationError) as error:
        if label is None:
            raise
        raise type(error)(f"In group '{label}': {error}") from None


def _before_and_after(estimate: MEstimate, names: Sequence[Any]) -> pd.DataFrame:
    after = mardia_table(list(estimate.transformed.T), names)
    try:
        before = mardia_table(list(estimate.cases.T), names)
    except DataError:
        warn(
            f"A case lies {estimate.distances.max():.3g} standard deviations out, too far to compute "
            "Mardia's tests before the transformation. Check the data for a missing-value code."
        )
        before = after * np.nan
    return pd.concat({"before": before, "after": after})
