"""The model as labelled matrices, in RAM and in LISREL form."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.graphs import reachable
from semsyntax.estimation.fitted import FittedModel, by_model_type
from semsyntax.results.tables import standard_deviations
from semsyntax.spec.blocks import Block

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class ImpliedMoments:
    """Σ(θ) and μ(θ). With ordinal variables they are those of the latent responses, given the covariates."""

    cov: pd.DataFrame
    mean: pd.Series | None = None
    thresholds: pd.Series | None = None
    slopes: pd.DataFrame | None = None

    @property
    def cor(self) -> pd.DataFrame:
        """The correlations; NaN for a variable whose variance is not positive."""
        sd = standard_deviations(np.diag(self.cov))
        return self.cov / np.outer(sd, sd)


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
    """The result for the only block, or a dict of them by group label, by level, or by the pair of both."""
    table = fitted.table
    if len(table.blocks) == 1:
        return one(fitted, 0)
    return {_key(block, table.group_count): one(fitted, index) for index, block in enumerate(table.blocks)}


def _key(block: Block, groups: int) -> Hashable:
    if block.level is None:
        return block.label
    return block.level if groups == 1 else (block.label, block.level)


def frame(values: Array, rows: Sequence[str], columns: Sequence[str] | None = None) -> pd.DataFrame:
    return pd.DataFrame(values, index=list(rows), columns=list(rows if columns is None else columns), copy=True)


@by_model_type
def implied(fitted: FittedModel, index: int) -> ImpliedMoments:
    names = list(fitted.samples[index].names)
    if not fitted.settings.model_type.is_linear:
        return _marginal_moments(fitted, index, names)
    moments = fitted.point.implied[index]
    mean = pd.Series(moments.mean, names, copy=True) if moments.layout.means else None
    return ImpliedMoments(frame(moments.cov, names), mean)


def require_linear(fitted: FittedModel, what: str) -> None:
    """Raise an error for a result that takes the paths and covariances for the whole model."""
    model_type = fitted.settings.model_type
    if not model_type.is_linear:
        message = f"{what} is not implemented for {model_type.title}. {model_type.linear_alternative}"
        raise EstimationError(message.rstrip())


def ram(fitted: FittedModel, index: int) -> RamMatrices:
    require_linear(fitted, "The RAM form")
    spec = fitted.model.blocks[index].ram
    observed = fitted.table.blocks[index].roles.observed
    a, s, m = spec.matrices(fitted.reported.values)
    names = spec.variables
    selection = frame(np.eye(len(observed), len(names)), names[: len(observed)], names)
    means = pd.Series(m, list(names)) if fitted.table.switches.meanstructure else None
    return RamMatrices(frame(a, names), frame(s, names), selection, means)


def bentler_weeks(fitted: FittedModel, index: int) -> BentlerWeeksMatrices:
    spec = fitted.model.blocks[index].ram
    matrices = ram(fitted, index)
    targets = {spec.variables[cell.i] for cell in spec.paths}
    dependent = [name for name in spec.variables if name in targets]
    independent = [name for name in spec.variables if name not in targets]
    order = independent + dependent
    xi = independent + [f"e({name})" for name in dependent]
    gamma = np.hstack([matrices.A.loc[dependent, independent].to_numpy(), np.eye(len(dependent))])
    return BentlerWeeksMatrices(
        beta=matrices.A.loc[dependent, dependent],
        gamma=frame(gamma, dependent, xi),
        phi=frame(matrices.S.loc[order, order].to_numpy(), xi),
        G=matrices.F.reindex(columns=dependent + xi, fill_value=0.0),
        mean=None if matrices.M is None else matrices.M[order].set_axis(xi),
    )


def free_parameters(fitted: FittedModel) -> tuple[Array, list[str]]:
    """The first index of each distinct free parameter, and its name: the label, or `lhs op rhs` with `.g2` and on."""
    indices: dict[str, int] = {}
    for index, p in enumerate(fitted.reported.table.parameters):
        if p.free:
            indices.setdefault(p.label or own_name(fitted, index), index)
    first = [fitted.table.parameters[index] for index in indices.values()]
    # A label that group_equal made up says less than the parameter's own name.
    names = [f"{p.lhs}{p.op}{p.rhs}" if name.startswith(".p") else name for name, p in zip(indices, first, strict=True)]
    return np.array(list(indices.values()), dtype=np.intp), names


def own_name(fitted: FittedModel, index: int) -> str:
    """`lhs op rhs` without blanks, with `.g2` and on for the later groups."""
    p = fitted.table.parameters[index]
    return f"{p.lhs}{p.op}{p.rhs}{fitted.table.blocks[p.block].suffix}"


def coef(fitted: FittedModel) -> pd.Series:
    indices, names = free_parameters(fitted)
    return pd.Series(fitted.reported.values[indices], names, name="est")


def jacobian(fitted: FittedModel, index: int) -> pd.DataFrame:
    """Δ: a row for each moment and a column for each distinct free parameter."""
    require_linear(fitted, "fit.jacobian()")
    indices, names = free_parameters(fitted)
    parameters = fitted.reported.table.parameters
    sample = fitted.samples[index]
    block = fitted.reported.model.blocks[index]
    column = {parameters[parameter].label or parameter: place for place, parameter in enumerate(indices.tolist())}
    by_cell = block.implied(fitted.reported.values.copy()).jacobian.dense
    delta = np.zeros((len(by_cell), len(names)))
    for cell, parameter in enumerate(block.rows.tolist()):
        if parameters[parameter].free:
            delta[:, column[parameters[parameter].label or parameter]] += by_cell[:, cell]
    return frame(delta, sample.layout.names(sample.names, sample.request.covariates), names)


def vcov(fitted: FittedModel) -> pd.DataFrame:
    indices, names = free_parameters(fitted)
    by_theta = fitted.reported.jacobian(indices)
    covariance = by_theta @ fitted.covariance @ by_theta.T
    left_open = fitted.undetermined(by_theta)
    covariance[left_open] = covariance[:, left_open] = np.nan
    return frame(covariance, names)


# The model in LISREL's matrices, and the moments of its factors.


@dataclass(frozen=True, eq=False)
class LisrelMatrices:
    """y = ν + Λ·η + ε and η = α + B·η + Γ·x + ζ, with Cov(ε) = Θ and Cov(ζ) = Ψ (Jöreskog and Sörbom 1981).

    As in lavaan, η also holds a copy of each observed variable that is in a regression or covaries with a member of
    η; it has the loading 1 and no error. What the model has not is None: `nu` and `alpha` without means, `gamma`
    unless it is conditional on covariates x, and the thresholds `tau` without ordinal items. With those, or in a
    correlation structure, y is then multiplied by the scale factors `delta`.
    """

    lambda_: pd.DataFrame
    theta: pd.DataFrame
    psi: pd.DataFrame
    beta: pd.DataFrame
    nu: pd.Series | None
    alpha: pd.Series | None
    gamma: pd.DataFrame | None
    tau: pd.Series | None
    delta: pd.Series | None


def lisrel(fitted: FittedModel, index: int) -> LisrelMatrices:
    require_linear(fitted, "fit.lisrel()")
    spec = fitted.model.blocks[index].ram
    roles = fitted.table.blocks[index].roles
    matrices = ram(fitted, index)
    observed = [name for name in spec.variables[: spec.p] if name not in roles.auxiliary]
    given = [name for name in spec.variables[spec.p :] if name not in roles.latent]
    copied = _structural(fitted, index, observed)
    eta = [*roles.latent, *copied]

    loadings = matrices.A.loc[observed, eta].copy()
    loadings.loc[copied] = np.eye(len(eta))[len(roles.latent) :]
    theta = matrices.S.loc[observed, observed].copy()
    theta.loc[copied] = theta.loc[:, copied] = 0.0
    means = matrices.M
    values = fitted.reported.values
    thresholds = {f"{spec.variables[cell.i]}|t{cell.j + 1}": values[cell.parameter] for cell in spec.thresholds}
    scale_factors = pd.Series(1.0, list(spec.variables[: spec.p]))
    for parameter, i, _ in spec.scales:
        scale_factors.iloc[i] = values[parameter]
    return LisrelMatrices(
        lambda_=loadings,
        theta=theta,
        psi=matrices.S.loc[eta, eta],
        beta=matrices.A.loc[eta, eta],
        nu=None if means is None else means[observed].mask(np.isin(observed, copied), 0.0),
        alpha=None if means is None else means[eta],
        gamma=matrices.A.loc[eta, given] if given else None,
        tau=pd.Series(thresholds) if thresholds else None,
        delta=scale_factors if thresholds or spec.scales else None,
    )


def _structural(fitted: FittedModel, index: int, observed: list[str]) -> list[str]:
    """The observed variables that need a place in η."""
    table = fitted.reported.table
    parameters = [p for p in table.parameters if p.block == index and p.lhs not in table.auxiliary]
    in_paths = [name for p in parameters if p.is_regression for name in (p.lhs, p.rhs)]
    covarying = [edge for p in parameters if p.is_second_moment for edge in ((p.lhs, p.rhs), (p.rhs, p.lhs))]
    members = reachable([*table.blocks[index].roles.latent, *in_paths], covarying)
    return [name for name in observed if name in members]


def implied_by_paths(fitted: FittedModel, index: int, variables: str) -> ImpliedMoments:
    """(I − A)⁻¹·S·(I − A)⁻ᵀ and (I − A)⁻¹·M, for the `latent` variables or for `all`.

    They are marginal: the covariates' share is in them, also where the model is conditional on the covariates.
    """
    block = fitted.model.blocks[index]
    names = fitted.table.blocks[index].roles.latent if variables == "latent" else block.ram.variables
    return _marginal_moments(fitted, index, list(names))


def _marginal_moments(fitted: FittedModel, index: int, names: list[str]) -> ImpliedMoments:
    block = fitted.reported.model.blocks[index]
    if fitted.table.blocks[index].level is not None or block.is_linear:
        require_linear(fitted, "fit.implied()")
    mean, cov = block.moments(fitted.reported.values)
    variables = list(block.ram.variables)
    means = pd.Series(mean, variables)[names] if fitted.table.switches.meanstructure else None
    return ImpliedMoments(frame(cov, variables).loc[names, names], means)


# The loadings as a matrix.


VALUES = ("est", "se", "z", "pvalue", "ci_lower", "ci_upper")


def loading_matrix(fitted: FittedModel, index: int, cells: pd.Series) -> pd.DataFrame:
    """One block's variables by factors. `cells` is a column of a table of the parameters."""
    table = fitted.table
    shown = {
        parameter: p
        for parameter, p in enumerate(table.parameters)
        if p.is_loading and not p.is_placeholder and not p.hidden
    }
    if not shown:
        raise SpecificationError("The model has no factor with indicators (=~), so it has no loadings.")
    loadings = {parameter: p for parameter, p in shown.items() if p.block == index}
    variable_codes, variable_names = pd.Index([p.rhs for p in loadings.values()]).factorize()
    factor_codes, factor_names = pd.Index([p.lhs for p in loadings.values()]).factorize()
    matrix = np.full((len(variable_names), len(factor_names)), 0.0 if cells.name == "est" else np.nan)
    matrix[variable_codes, factor_codes] = cells.to_numpy()[list(loadings)]
    return pd.DataFrame(matrix, variable_names, factor_names)
