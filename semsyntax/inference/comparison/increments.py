"""Bentler and Bonett's (1980) null models and pseudo chi-square tests."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, combinations_with_replacement, compress

import numpy as np
import pandas as pd
from scipy import linalg

from semsyntax.common.distributions import chi2_sf
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.linalg import pseudo_inverse
from semsyntax.common.registry import Needs
from semsyntax.common.wording import listing, suggestion
from semsyntax.estimation.corrections.registry import TESTS
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.comparison.comparability import require_comparable
from semsyntax.inference.comparison.difference import expected_statistic
from semsyntax.inference.comparison.nesting import reproduction
from semsyntax.spec.blocks import Block, Roles, blocks_of
from semsyntax.spec.compiler.paths import PathModel, PathState
from semsyntax.spec.parameter import Parameter, Status, Switches
from semsyntax.spec.table import ParameterTable, build_table
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import COVARIANCE, INTERCEPT, REGRESSION, Relation

# A null model that the user gives.


def user_baseline(fitted: FittedModel, given: FittedModel | str, name: str) -> FittedModel:
    """A fitted null model, once it is known to be comparable; or model text, fitted to the same sample."""
    fitted.settings.require(Needs(), "baseline=")
    if isinstance(given, FittedModel):
        require_comparable(fitted, given, (name, "the baseline"))
        return given
    statements = parse(given)
    old = fitted.table.switches
    switches = Switches(
        meanstructure=old.meanstructure,
        fixed_x=old.fixed_x,
        conditional_x=old.conditional_x,
        parameterization=old.parameterization,
    )
    pairs = zip(blocks_of(statements, fitted.sample.labels), fitted.table.blocks, strict=True)
    blocks = [_on_same_variables(block, original, old.fixed_x) for block, original in pairs]
    return fitted.refit(build_table(statements, blocks, switches, fitted.table.data_rules))


def baseline_notes(baseline: FittedModel, models: Sequence[tuple[str, FittedModel]]) -> list[str]:
    """Bentler and Bonett (1980) require the null model to be a special case of every model."""
    if not baseline.converged:
        return ["The baseline did not converge, so the incremental indices are missing."]
    if not baseline.identified:
        return ["The baseline is not identified, so its degrees of freedom and the indices are wrong."]
    apart = [
        name
        for name, model in models
        if model.converged and (baseline.df < model.df or reproduction(model, baseline) is None)
    ]
    if not apart:
        return []
    return [
        f"The baseline is not nested in {listing(apart)}, so the incremental indices lose their meaning and "
        "may leave the range from 0 to 1. Restrict the baseline further."
    ]


def _on_same_variables(block: Block, fitted: Block, fixed_x: bool) -> Block:
    """The block over the fit's variables, in their order. Those that it leaves out are independent."""
    roles = replace(block.roles, auxiliary=fitted.roles.auxiliary)
    observed = fitted.roles.observed
    for name in roles.observed:
        if name not in observed or name in roles.auxiliary:
            raise SpecificationError(
                f"The baseline names '{name}', which is not an observed variable of the fitted model."
                f"{suggestion(name, observed)}"
            )
    if clash := [name for name in roles.latent if name in observed]:
        raise SpecificationError(f"The baseline's factor '{clash[0]}' has the name of an observed variable.")
    if not fixed_x:
        return replace(block, roles=replace(roles, observed=observed))
    given = fitted.roles.covariates
    if modelled := [name for name in given if name in roles.observed and name not in roles.covariates]:
        raise SpecificationError(
            f"The fit takes {listing(modelled)} as fixed, so the baseline can use them only as predictors. Leave "
            "out their variances, covariances and means, or fit the model with fixed_x=False."
        )
    predictors = [name for name in roles.covariates if name not in given]
    among = [Relation(a, COVARIANCE, b) for a, b in combinations(predictors, 2)]
    among += [Relation(a, REGRESSION, x) for a in predictors for x in given if x in roles.covariates]
    return replace(
        block, relations=(*block.relations, *among), roles=replace(roles, observed=observed, covariates=given)
    )


# The model with the same measurement part and a saturated structural part (Bentler and Bonett 1980).


def measured_factors(roles: Roles) -> list[str]:
    """The factors that have an observed indicator."""
    factors = roles.indicators
    return [factor for factor, names in factors.items() if any(name not in factors for name in names)]


def structural_variables(roles: Roles) -> list[str]:
    """The measured factors, and the observed variables that are neither indicators nor covariates."""
    indicators = {name for names in roles.indicators.values() for name in names}
    others = indicators.union(roles.covariates)
    observed = [name for name in roles.observed if name not in others]
    return measured_factors(roles) + observed


def _relation_count(roles: Roles) -> int:
    """The number of covariances and slopes that the saturated structural model has and the null one lacks."""
    variables = len(structural_variables(roles))
    return math.comb(variables, 2) + variables * len(roles.covariates)


def saturated_structure(fitted: FittedModel) -> FittedModel:
    """The structural variables covary freely and are regressed on all covariates; higher-order factors go."""
    table = fitted.table
    parameters = list(table.parameters)
    start = fitted.values.tolist()
    indices = {(p.block, p.key): index for index, p in enumerate(parameters)}
    changed = list(_structural_indices(table))
    for index in changed:
        p = parameters[index]
        start[index] = float(p.is_variance)
        parameters[index] = Parameter(p.block, p.lhs, p.op, p.rhs).fixed_at(start[index])
    variances_and_means = []
    for p, value in _saturated_parameters(fitted):
        index = indices.get((p.block, p.key), len(parameters))
        # This replaces the parameter, or appends it if it is new.
        parameters[index : index + 1] = [p]
        start[index : index + 1] = [value]
        if p.is_intercept or p.lhs == p.rhs:
            variances_and_means.append(index)
    formulas = table.formulas
    by_parameter = formulas.slack(formulas.constraints, fitted.values)[1]
    kept = tuple(compress(formulas.constraints, np.count_nonzero(by_parameter[:, changed], axis=1) == 0))
    table = replace(table.with_parameters(parameters), formulas=replace(formulas, constraints=kept))
    free = fitted.refit(table, np.array(start))
    return _with_scales_set(free, variances_and_means)


def _structural_indices(table: ParameterTable) -> Iterator[int]:
    for block, indices in zip(table.blocks, table.block_indices, strict=True):
        inner = {*structural_variables(block.roles), *block.roles.latent}
        allowed = {*inner, *block.roles.covariates, ""}
        for index in indices:
            p = table.parameters[index]
            ends = {p.lhs, p.rhs}
            if ends <= allowed and ends & inner and not _stays(p, table):
                yield index


def _stays(p: Parameter, table: ParameterTable) -> bool:
    """Whether this sets the scale or origin of a variable, as of a latent response, or is a derived parameter."""
    if p.rhs not in (p.lhs, ""):
        return False
    of_block = (table.parameters[index] for index in table.block_indices[p.block])
    is_derived = any(other.status is Status.DERIVED and other.key == p.key for other in of_block)
    return p.lhs in table.thresholds or p.is_scale or is_derived


def _saturated_parameters(fitted: FittedModel) -> Iterator[tuple[Parameter, float]]:
    """Each parameter, with the value at which it gives the moments that `fitted` implies."""
    table = fitted.table
    for index, (block, compiled) in enumerate(zip(table.blocks, fitted.model.blocks, strict=True)):
        names = structural_variables(block.roles)
        covariates = block.roles.covariates
        y = [compiled.ram.variables.index(name) for name in names]
        x = [compiled.ram.variables.index(name) for name in covariates]
        state = PathState(PathModel(compiled.ram, ()), fitted.values)
        mean, cov = state.mean, state.cov

        # The regression of the structural variables y on the covariates x.
        precision, _ = pseudo_inverse(cov[np.ix_(x, x)])
        slopes = cov[np.ix_(y, x)] @ precision
        residual = cov[np.ix_(y, y)] - slopes @ cov[np.ix_(x, y)]
        intercepts = mean[y] - slopes @ mean[x]

        terms = [(names[i], REGRESSION, covariates[j], slope) for (i, j), slope in np.ndenumerate(slopes)]
        pairs = combinations_with_replacement(range(len(names)), 2)
        terms += [(names[i], COVARIANCE, names[j], residual[i, j]) for i, j in pairs]
        if table.switches.meanstructure:
            terms += [(name, INTERCEPT, "", value) for name, value in zip(names, intercepts, strict=True)]
        for lhs, op, rhs, value in terms:
            p = Parameter(index, lhs, op, rhs)
            if not _stays(p, table):
                yield p, float(value)


def _with_scales_set(free: FittedModel, indices: list[int]) -> FittedModel:
    """Fix those of the variances and means that the measurement part leaves open, which changes no moment."""
    if not free.converged or not free.null_space.size:
        return free
    jacobian = free.parameter_jacobian(np.array(indices, dtype=np.intp))
    scales = jacobian @ free.parameter_scale
    movement = jacobian @ free.null_space / scales[:, None]
    # The pivots pick as few parameters as will stop every movement that leaves the moments alone.
    triangle, pivots = linalg.qr(movement.T, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > 1e-4)
    parameters = list(free.table.parameters)
    for pivot in pivots[:rank]:
        index = indices[pivot]
        parameters[index] = parameters[index].fixed_at(float(free.values[index]))
    return free.refit(free.table.with_parameters(parameters), free.values.copy())


# Bentler and Bonett's (1980) pseudo chi-square tests: a statistic against the most df a submodel can have.


Row = tuple[float, float, float, str]
_SUBMODEL = (
    "Not rejected: a more restricted model may fit.",
    "Rejected: no model between this one and the baseline can fit.",
)
_MEASUREMENT = (
    "Not rejected: some structural model may fit with this measurement model.",
    "Rejected: the measurement model is misspecified, and no structural model can correct it.",
)


def pseudo_chi_square(fitted: FittedModel, baseline: FittedModel | None, alpha: float) -> pd.DataFrame:
    fitted.settings.require(Needs(), "fit.pseudo_chi_square()")
    if math.isnan(fitted.statistic) or not fitted.identified:
        raise EstimationError(
            "The pseudo chi-square tests need a model that converged, is identified and has a chi-square. "
            "See fit.problems."
        )
    # The baseline of a model that is conditional on covariates keeps their slopes; a submodel need not.
    if baseline is None:
        null_df = fitted.baseline.df + sum(p.is_regression for p in fitted.baseline.table.parameters)
    else:
        null_df = baseline.df
    rows = [_ideal_submodel(fitted, null_df, alpha), _measurement_model(fitted, alpha)]
    index = pd.Index(["ideal_submodel", "measurement_model"], name="test")
    return pd.DataFrame(rows, index, ["stat", "df", "pvalue", "verdict"])


def _ideal_submodel(fitted: FittedModel, null_df: int, alpha: float) -> Row:
    """T on d₀ − 1 degrees of freedom: no submodel short of the null model has a smaller T or more df."""
    if null_df - 1 < max(fitted.df, 1):
        return _no_test("no model lies between this one and the baseline")
    return _test(fitted, null_df - 1, alpha, _SUBMODEL)


def _measurement_model(fitted: FittedModel, alpha: float) -> Row:
    """T of the saturated structural model, on the df of the null structural model: d + t(t − 1)/2."""
    if not any(measured_factors(block.roles) for block in fitted.table.blocks):
        return _no_test("the model has no factors")
    saturated = saturated_structure(fitted)
    if not saturated.converged:
        return _no_test("the model with a saturated structural part did not converge")
    if not saturated.identified:
        return _no_test("the model is not identified once its structural part is saturated")
    if saturated.df > fitted.df:
        return _no_test("the model does not divide into a measurement and a structural part")
    # A structural model that also restricts variances or means may have more df than the null one.
    relations = sum(_relation_count(block.roles) for block in fitted.table.blocks)
    df = max(saturated.df + relations, fitted.df)
    return _test(saturated, df, alpha, _MEASUREMENT) if df else _no_test("the model is saturated")


def _test(fitted: FittedModel, df: int, alpha: float, verdicts: tuple[str, str]) -> Row:
    stat = _chi_square(fitted)
    pvalue = chi2_sf(stat, df)
    if math.isnan(pvalue):
        return _no_test("the scaling factor cannot be computed")
    return stat, df, pvalue, verdicts[pvalue < alpha]


def _chi_square(fitted: FittedModel) -> float:
    """T, or for a robust fit T/c; without raw data, ULS has only the residual-based statistic."""
    if fitted.df == 0 or (fitted.estimator.efficient and fitted.scaled_method is None):
        return fitted.statistic
    if fitted.scaled_method is None and not fitted.sample.has_rows:
        return fitted.test(TESTS["browne_residual_nt"]).stat
    return fitted.statistic * fitted.df / expected_statistic(fitted)


def _no_test(reason: str) -> Row:
    return math.nan, math.nan, math.nan, f"No test: {reason}."
