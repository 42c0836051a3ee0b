"""The model as labelled matrices."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.ordinal.latent_response import LatentResponse
from semsyntax.kinds.ordinal.layout import OrdinalLayout
from semsyntax.sample.layout import Layout

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class ImpliedMoments:
    """Σ(θ) and μ(θ). With ordinal variables they are those of the latent responses, given the covariates."""

    cov: pd.DataFrame
    mean: pd.Series | None = None
    thresholds: pd.Series | None = None
    slopes: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False)
class RamMatrices:
    """Σ = F·(I − A)⁻¹·S·(I − A)⁻ᵀ·Fᵀ and μ = F·(I − A)⁻¹·M (McArdle and McDonald 1984)."""

    A: pd.DataFrame
    S: pd.DataFrame
    F: pd.DataFrame
    M: pd.Series | None


@dataclass(frozen=True, eq=False)
class BentlerWeeksMatrices:
    """η = beta·η + gamma·ξ with Cov(ξ) = phi, and the observed variables are G·(η, ξ) (Bentler and Weeks 1980).

    ξ holds the variables that no arrow points to, and a residual `e(name)` for each of the others. With a mean
    structure, `mean` is the mean of ξ; that of a residual is the intercept.
    """

    beta: pd.DataFrame
    gamma: pd.DataFrame
    phi: pd.DataFrame
    G: pd.DataFrame
    mean: pd.Series | None


def by_group(fitted: FittedModel, one: Callable[[FittedModel, int], Result]) -> Result | dict[Hashable, Result]:
    """The result for the only group, or a dict of them by label."""
    if len(fitted.samples) == 1:
        return one(fitted, 0)
    return {sample.label: one(fitted, index) for index, sample in enumerate(fitted.samples)}


def frame(values: Array, rows: Sequence[str], columns: Sequence[str] | None = None) -> pd.DataFrame:
    return pd.DataFrame(values, index=list(rows), columns=list(rows if columns is None else columns), copy=True)


def implied(fitted: FittedModel, index: int) -> ImpliedMoments:
    moments, sample = fitted.point.implied[index], fitted.samples[index]
    names, cov = list(sample.names), frame(moments.cov, sample.names)
    if not isinstance(moments, LatentResponse):
        return ImpliedMoments(cov, pd.Series(moments.mean, names, copy=True) if moments.layout.means else None)
    layout, covariates = moments.layout, sample.request.covariates
    mean = np.zeros(layout.p)
    mean[layout.continuous] = moments.location[~layout.is_threshold]
    location = pd.Series(moments.location, moment_names(layout, names, covariates)[: len(layout.owner)])
    slopes = frame(moments.slopes, names, covariates) if covariates else None
    return ImpliedMoments(cov, pd.Series(mean, names), location[layout.is_threshold], slopes)


def ram(fitted: FittedModel, index: int) -> RamMatrices:
    spec, observed = fitted.model.blocks[index].ram, fitted.table.blocks[index].roles.observed
    a, s, m = spec.matrices(fitted.values)
    names = spec.variables
    selection = frame(np.eye(len(observed), len(names)), names[: len(observed)], names)
    means = pd.Series(m, list(names)) if fitted.table.switches.meanstructure else None
    return RamMatrices(frame(a, names), frame(s, names), selection, means)


def bentler_weeks(fitted: FittedModel, index: int) -> BentlerWeeksMatrices:
    spec, matrices = fitted.model.blocks[index].ram, ram(fitted, index)
    targets = {cell.i for cell in spec.paths}
    dependent = [name for i, name in enumerate(spec.variables) if i in targets]
    independent = [name for i, name in enumerate(spec.variables) if i not in targets]
    order, xi = independent + dependent, independent + [f"e({name})" for name in dependent]
    gamma = np.hstack([matrices.A.loc[dependent, independent].to_numpy(), np.eye(len(dependent))])
    return BentlerWeeksMatrices(
        beta=matrices.A.loc[dependent, dependent],
        gamma=frame(gamma, dependent, xi),
        phi=frame(matrices.S.loc[order, order].to_numpy(), xi),
        G=matrices.F.reindex(columns=dependent + xi, fill_value=0.0),
        mean=None if matrices.M is None else matrices.M[order].set_axis(xi),
    )


def moment_names(layout: Layout, names: Sequence[str], covariates: Sequence[str]) -> list[str]:
    pairs = [f"{names[i]}~~{names[j]}" for i, j in zip(*layout.pairs, strict=True)]
    if not isinstance(layout, OrdinalLayout):
        return [f"{name}~1" for name in names[: layout.offset]] + pairs
    location = [
        f"{name}|t{k + 1}" if count else f"{name}~1"
        for name, count in zip(names, layout.categories, strict=True)
        for k in range(max(count - 1, 1))
    ]
    return location + [f"{name}~{x}" for name in names for x in covariates] + pairs


def free_parameters(fitted: FittedModel) -> tuple[Array, list[str]]:
    """The first row of each distinct free parameter, and its name: the label, or `lhs op rhs` with `.g2` and on."""
    rows: dict[str, int] = {}
    for row, p in enumerate(fitted.table.parameters):
        if p.free:
            own = f"{p.lhs}{p.op}{p.rhs}" + (f".g{p.block + 1}" if p.block else "")
            rows.setdefault(p.label or own, row)
    first = [fitted.table.parameters[row] for row in rows.values()]
    # A label that group_equal made up says less than the parameter's own name.
    names = [f"{p.lhs}{p.op}{p.rhs}" if name.startswith(".p") else name for name, p in zip(rows, first, strict=True)]
    return np.array(list(rows.values()), dtype=np.intp), names


def jacobian(fitted: FittedModel, index: int) -> pd.DataFrame:
    """Δ: a row for each moment and a column for each distinct free parameter."""
    rows, names = free_parameters(fitted)
    parameters, sample = fitted.table.parameters, fitted.samples[index]
    column = {parameters[row].label or row: place for place, row in enumerate(rows.tolist())}
    by_cell = fitted.model.blocks[index].implied(fitted.values.copy()).jacobian.dense
    delta = np.zeros((len(by_cell), len(names)))
    for cell, row in enumerate(fitted.model.blocks[index].rows.tolist()):
        delta[:, column[parameters[row].label or row]] += by_cell[:, cell]
    return frame(delta, moment_names(sample.layout, sample.names, sample.request.covariates), names)


def vcov(fitted: FittedModel) -> pd.DataFrame:
    rows, names = free_parameters(fitted)
    by_theta = fitted.row_jacobian(rows)
    covariance = by_theta @ fitted.covariance @ by_theta.T
    left_open = fitted.undetermined(by_theta)
    covariance[left_open] = covariance[:, left_open] = np.nan
    return frame(covariance, names)
