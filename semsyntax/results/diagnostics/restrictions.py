"""What score and Wald tests share: a model's equalities, the model without them, and the test statistics."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.distributions import mixture_sf
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.common.wording import choose, suggestion
from semsyntax.estimation.corrections.registry import TestResult
from semsyntax.estimation.fitted import FittedModel
from semsyntax.results.diagnostics.regression_surface import NonlinearTerms
from semsyntax.results.diagnostics.robustness import statements_in
from semsyntax.spec.blocks import Block, blocks_of
from semsyntax.spec.parameter import Parameter, Status, key_of
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import COVARIANCE, LOADING, REGRESSION, Constraint, Relation

# The equalities that a model imposes, one by one, and how a user names them.


@dataclass(frozen=True, eq=False)
class Equality:
    """lhs − rhs = 0, with its derivatives `slopes` by the parameters with these `indices`."""

    lhs: str
    rhs: str
    indices: tuple[int, ...]
    slopes: Array
    label: str = ""
    """The label that its two parameters share; empty for a written constraint."""


def equalities_of(fitted: FittedModel) -> list[Equality]:
    """The `==` constraints, then each later parameter with a shared label against the first."""
    table = fitted.table
    written = [c for c in table.formulas.constraints if c.is_equality]
    equalities = []
    for constraint, gradient in zip(written, table.formulas.slack(written, fitted.values)[1], strict=True):
        indices = np.flatnonzero(gradient)
        equalities.append(
            Equality(str(constraint.lhs), str(constraint.rhs), tuple(indices.tolist()), gradient[indices])
        )
    by_label: dict[str, list[int]] = {}
    for index, p in enumerate(table.parameters):
        if p.free and p.label:
            by_label.setdefault(p.label, []).append(index)
    for first, *later in sorted(by_label.values(), key=lambda indices: indices[1:]):
        lhs = table.describe(first)
        label = table.parameters[first].label
        equalities += [Equality(lhs, table.describe(r), (first, r), np.array([1.0, -1.0]), label) for r in later]
    return equalities


def active_inequalities(fitted: FittedModel) -> Array:
    """The derivatives, by the parameters, of the inequalities and bounds on which the estimates lie."""
    restrictions = fitted.model.restrictions
    _, jacobian = restrictions.formulas.slack(restrictions.constraints, fitted.values)
    bounds = np.equal.outer([index for index, _, _ in restrictions.bounds], np.arange(len(fitted.values)))
    return np.concatenate([jacobian, bounds])[[k for k in fitted.descent.active if k >= restrictions.equalities]]


def select(equalities: Sequence[Equality], table: ParameterTable, release: object) -> list[int]:
    """The positions of the equalities named by number (from 1), shared label, parameter or constraint text."""
    entries = list(release) if isinstance(release, Iterable) and not isinstance(release, str) else [release]
    return list(dict.fromkeys(place for entry in entries for place in _named(equalities, table, entry)))


def _named(equalities: Sequence[Equality], table: ParameterTable, entry: object) -> list[int]:
    if isinstance(entry, Integral) and not isinstance(entry, bool):
        if not 1 <= int(entry) <= len(equalities):
            raise SpecificationError(
                f"release names constraint {entry}, but they are numbered from 1 to {len(equalities)}, "
                "as in fit.score_test().table."
            )
        return [int(entry) - 1]
    if isinstance(entry, str) and not any(sign in entry for sign in "~|="):
        matches = [[k for k, e in enumerate(equalities) if e.label and e.label == entry.strip()]]
    else:
        matches = [_matching(equalities, table, s) for s in statements_in(entry, "release", "f =~ x2")]
    if not all(matches):
        known = [
            name
            for e in equalities
            for name in ((e.label, table.parameters[e.indices[0]].name) if e.label else (f"{e.lhs} == {e.rhs}",))
        ]
        raise SpecificationError(
            f"release names '{entry}', which is not an equality of this model.{suggestion(entry, known)} "
            "fit.score_test().table lists them; a fixed parameter goes in add=."
        )
    return [place for places in matches for place in places]


def _matching(equalities: Sequence[Equality], table: ParameterTable, statement: object) -> list[int]:
    if isinstance(statement, Constraint) and statement.is_equality:
        sides = {str(statement.lhs), str(statement.rhs)}
        return [k for k, e in enumerate(equalities) if {e.lhs, e.rhs} == sides]
    if not isinstance(statement, Relation):
        return []
    key = key_of(statement.lhs, statement.op, statement.rhs)
    return [k for k, e in enumerate(equalities) if e.label and key in (table.parameters[r].key for r in e.indices)]


# A fitted model's table with more free parameters, at the same estimates.


Slot = tuple[int, tuple[str, str, str]]


def slot(parameter: Parameter) -> Slot:
    """The cell of the RAM matrices: the same for `f =~ x` and `x ~ f`, and for both orders of `~~`."""
    block, lhs, op, rhs = parameter[:4]
    return block, (rhs, REGRESSION, lhs) if op == LOADING else key_of(lhs, op, rhs)


def less_restricted(fitted: FittedModel, wanted: Sequence[Parameter]) -> tuple[ParameterTable, Array, list[int]]:
    """The table with the wanted parameters free, all its values, and the indices of the wanted ones."""
    parameters = list(fitted.table.parameters)
    place = {slot(p): index for index, p in enumerate(parameters)}
    indices = []
    for parameter in wanted:
        index = place.setdefault(slot(parameter), len(parameters))
        indices.append(index)
        if index == len(parameters):
            parameters.append(parameter)
        else:
            parameters[index] = parameters[index].freed()
    values = np.pad(fitted.values, (0, len(parameters) - len(fitted.values)))
    return fitted.table.with_parameters(parameters), values, list(dict.fromkeys(indices))


def without_constraints(table: ParameterTable) -> ParameterTable:
    """With no bound, constraint or shared label. The first of equated parameters keeps the label, for `:~` to use."""
    firsts = {p.label: index for index, p in reversed(list(enumerate(table.parameters)))}
    parameters = tuple(
        p._replace(label="" if p.free and firsts[p.label] != index else p.label, lower=None, upper=None)
        for index, p in enumerate(table.parameters)
    )
    return replace(table, parameters=parameters, formulas=replace(table.formulas, constraints=()))


def additions(fitted: FittedModel, text: object) -> list[Parameter]:
    """The parameters that `add=` names, in each group that does not have them free already."""
    table = fitted.table
    relations = statements_in(text, "add", "x1 ~~ x2")
    if not all(isinstance(statement, Relation) for statement in relations):
        raise SpecificationError("add takes parameters, such as 'x1 ~~ x2'. Test constraints with wald_test.")
    present = {slot(p): p for p in table.parameters}
    added = []
    taken = {}
    groups = blocks_of(relations, fitted.sample.labels)
    for index, block in enumerate(table.blocks):
        for relation in groups[block.group].relations:
            parameter = Parameter(index, relation.lhs, relation.op, relation.rhs)
            if not (_is_at_level(relation, block, table) and _is_wanted(relation, parameter, block.group, len(groups))):
                continue
            old = present.get(slot(parameter))
            _check(fitted, parameter, old)
            if old is None or not old.free:
                added.append(parameter)
            else:
                taken[parameter.key] = parameter.name
    for key in sorted(taken.keys() - {p.key for p in added}):
        raise SpecificationError(
            f"add names '{taken[key]}', which is free already. To lift an equality on it, use release=."
        )
    return added


def _is_at_level(relation: Relation, block: Block, table: ParameterTable) -> bool:
    """A level is named by its number, as within or between, or by the model's heading."""
    if block.level is None:
        return True
    levels = {(r.level or "").casefold(): other.level for other in table.blocks for r in other.relations}
    levels |= {"1": 1, "within": 1, "2": 2, "between": 2}
    if (heading := (relation.level or "").casefold()) not in levels:
        raise SpecificationError("In a two-level model, add needs level: 1 or level: 2, as in 'level: 1; x1 ~~ x2'.")
    return levels[heading] == block.level


def _is_wanted(relation: Relation, parameter: Parameter, group: int, groups: int) -> bool:
    """`c(NA, 0)*x` adds a parameter in the first group only."""
    fixed = relation.modifiers.fixed
    kept_fixed = [value is not None and not math.isnan(value) for value in fixed] or [False]
    if relation.modifiers.label or len(kept_fixed) not in (1, groups) or all(kept_fixed):
        raise SpecificationError(
            f"add takes '{parameter.name}' with no label or value. To add it in the first of two groups only, "
            "write c(NA, 0)* before the right-hand name."
        )
    return not kept_fixed[group % len(kept_fixed)]


def _check(fitted: FittedModel, p: Parameter, old: Parameter | None) -> None:
    table = fitted.table
    roles = table.blocks[p.block].roles
    known = (*roles.observed, *roles.latent)
    for name in filter(None, (p.lhs,) if p.is_threshold else (p.lhs, p.rhs)):
        if name not in known:
            raise SpecificationError(
                f"add names '{name}', which is not a variable of the model.{suggestion(name, known)}"
            )
    for applies, reason in (
        (p.is_loading and not (p.lhs in roles.latent and p.rhs), "=~ needs a factor and an indicator"),
        (p.is_path and p.lhs == p.rhs, "a variable cannot predict itself"),
        (p.is_intercept and not table.switches.meanstructure, "the fit needs meanstructure=True"),
        ((p.is_threshold or p.is_scale) and old is None, "the model has no such threshold or scale factor"),
        (old is not None and old.status is Status.DERIVED, f"it {Status.DERIVED.value}"),
        (p.is_weight and old is None, "the model has no such weight"),
        (not can_be_freed(fitted, p), "this kind of model cannot have it"),
        (changes_covariate(table, p), "the covariates are taken as given. Refit with fixed_x=False"),
    ):
        if applies:
            raise SpecificationError(f"'{p.name}' cannot be added: {reason}.")


def can_be_freed(fitted: FittedModel, p: Parameter) -> bool:
    """Whether the model still has a likelihood with this parameter free."""
    if not all(rules.can_free(p, fitted.table) for rules in fitted.table.rules):
        return False
    if fitted.has_moments:
        return True
    terms = fitted.cached(_nonlinear_terms, p.block)
    _, (effect, _, cause) = slot(p)
    # A product follows from its parts, so it can only be a predictor.
    if p.lhs in terms.products or (p.rhs in terms.products and not p.is_regression):
        return False
    return not (p.is_path and terms.closes_loop(effect, cause))


def _nonlinear_terms(fitted: FittedModel, index: int) -> NonlinearTerms:
    block = fitted.model.blocks[index]
    roles = fitted.table.blocks[index].roles
    products = [name for name in roles.latent if ":" in name and name not in roles.indicators]
    return NonlinearTerms(block.ram, fitted.values, products, block.moderated_cells)


def changes_covariate(table: ParameterTable, p: Parameter) -> bool:
    """Whether the parameter belongs to the distribution of a fixed covariate."""
    covariates = table.blocks[p.block].roles.covariates if table.switches.fixed_x else ()
    return (not p.is_loading and p.lhs in covariates) or (p.op in (LOADING, COVARIANCE) and p.rhs in covariates)


# The forms of a score or Wald test (Satorra 2000; Satorra and Bentler 2001, section 3).


_METHODS = ("standard", "robust", "scaled", "adjusted", "mixture")
_ALIASES = {"generalized": "robust", "satorra_bentler": "scaled", "mean_var_adjusted": "adjusted"}


def read_method(fitted: FittedModel, method: object) -> str:
    """The method's standard name, if the fit allows it."""
    name = choose("method", method, _METHODS, _ALIASES)
    if name == "standard" and not fitted.estimator.efficient:
        raise EstimationError(
            f"After {fitted.settings.preset.name}, the standard statistic is not a chi-square. Use method='scaled', "
            "or leave out method=."
        )
    # Least squares from a covariance matrix has a sandwich of its own, with the normal-theory Γ.
    if name != "standard" and fitted.estimator.efficient:
        fitted.settings.require(Needs(raw_rows=True, moments=False), f"The method '{name}'")
    return name


def restricted_test(deviations: Array, variances: Array, method: str) -> TestResult:
    """The test of m uncorrelated deviations z, which have the variance 1 if W = Γ⁻¹ and in truth the variances λ.

    The λ are the eigenvalues of U_d·Γ, and T = Σ z² is the ordinary statistic.

    | method   | statistic                       | against  |
    |----------|---------------------------------|----------|
    | standard | T                               | χ²(m)    |
    | robust   | Σ z²/λ                          | χ²(m)    |
    | scaled   | m·T/Σλ                          | χ²(m)    |
    | adjusted | m′·T/Σλ, with m′ = (Σλ)²/Σλ²    | χ²(m′)   |
    | mixture  | T                               | Σ λ·χ²₁  |
    """
    count = len(deviations)
    stat = float(deviations @ deviations)
    if method == "standard":
        return TestResult.chi_square(stat, count)
    if not variances.max() > 0 or (method == "robust" and variances.min() <= 1e-11 * variances.max()):
        raise EstimationError(
            f"There are too few cases, clusters or draws for a robust test of {count} constraints at once. "
            "Test fewer, or use method='adjusted'."
        )
    if method == "robust":
        return TestResult.chi_square((deviations**2 / variances).sum(), count)
    weights = variances.clip(min=0.0)
    if method == "mixture":
        return TestResult(stat, count, mixture_sf(stat, weights))
    df = count if method == "scaled" else float(weights.sum() ** 2 / (weights @ weights))
    factor = float(weights.sum() / df)
    return TestResult.chi_square(stat / factor, df, scaling_factor=factor)
