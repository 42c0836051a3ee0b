"""The model in LISREL's matrices, and the moments of its factors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from semsyntax.engine.dispatch import by_kind
from semsyntax.engine.fitted import FittedModel
from semsyntax.results.matrices import ImpliedMoments, frame, ram, require_linear
from semsyntax.spec.ram import Ram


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
    theta.loc[copied] = 0.0
    theta.loc[:, copied] = 0.0
    means = matrices.M
    values = fitted.reported.values
    thresholds = {f"{spec.variables[cell.i]}|t{cell.j + 1}": values[cell.row] for cell in spec.thresholds}
    return LisrelMatrices(
        lambda_=loadings,
        theta=theta,
        psi=matrices.S.loc[eta, eta],
        beta=matrices.A.loc[eta, eta],
        nu=None if means is None else means[observed].mask(np.isin(observed, copied), 0.0),
        alpha=None if means is None else means[eta],
        gamma=matrices.A.loc[eta, given] if given else None,
        tau=pd.Series(thresholds) if thresholds else None,
        delta=_scale_factors(fitted, spec) if thresholds or spec.scales else None,
    )


def _structural(fitted: FittedModel, index: int, observed: list[str]) -> list[str]:
    """The observed variables that need a place in η."""
    table = fitted.reported.table
    own = [table.parameters[row] for row in table.block_rows[index]]
    own = [p for p in own if p.lhs not in table.auxiliary]
    members = set(table.blocks[index].roles.latent)
    for p in own:
        if p.is_path and not p.is_loading:
            members.update((p.lhs, p.rhs))
    pairs = [{p.lhs, p.rhs} for p in own if p.is_second_moment]
    while joining := [pair for pair in pairs if len(pair & members) == 1 and len(pair) == 2]:
        members.update(*joining)
    return [name for name in observed if name in members]


def _scale_factors(fitted: FittedModel, spec: Ram) -> pd.Series:
    factors = np.ones(spec.p)
    for cell in spec.scales:
        factors[cell.i] = fitted.reported.values[cell.row]
    return pd.Series(factors, list(spec.variables[: spec.p]))


@by_kind
def implied_by_paths(fitted: FittedModel, index: int, variables: str) -> ImpliedMoments:
    """(I − A)⁻¹·S·(I − A)⁻ᵀ and (I − A)⁻¹·M, for the `latent` variables or for `all`.

    They are marginal: the covariates' share is in them, also where the model is conditional on the covariates.
    """
    require_linear(fitted, "fit.implied()")
    matrices = ram(fitted, index)
    names = list(matrices.A.index)
    total = np.linalg.inv(np.eye(len(names)) - matrices.A.to_numpy())
    cov = frame(total @ matrices.S.to_numpy() @ total.T, names)
    kept = list(fitted.table.blocks[index].roles.latent) if variables == "latent" else names
    mean = None if matrices.M is None else pd.Series(total @ matrices.M.to_numpy(), names)[kept]
    return ImpliedMoments(cov.loc[kept, kept], mean)
