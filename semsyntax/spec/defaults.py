"""The parameters that the model text mentions, and those that a model gets by default."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations, combinations_with_replacement, product
from typing import Any

from semsyntax.common import limits
from semsyntax.common.errors import SpecificationError
from semsyntax.spec.blocks import Block, Roles
from semsyntax.spec.parameter import Parameter, Status, Switches, key_of
from semsyntax.spec.rules import Rules
from semsyntax.syntax.statements import COVARIANCE, INTERCEPT, LOADING, REGRESSION, Modifiers, Relation

_FIELDS = ("fixed", "label", "start", "lower", "upper")
_NONE = Modifiers()


def written_parameters(
    block: Block, index: int, count: int, switches: Switches, rules: Sequence[Rules]
) -> list[Parameter]:
    """One parameter for each distinct term of block `index`, for `count` groups. Repeats add their modifiers."""
    roles = block.roles
    rank = {name: place for place, name in enumerate((*roles.latent, *roles.observed))}
    terms: dict[tuple[str, str, str], dict[str, Any]] = {}
    for relation in block.relations:
        lhs, op, rhs = relation.lhs, relation.op, relation.rhs
        if relation.is_second_moment and rank[rhs] < rank[lhs]:
            lhs, rhs = rhs, lhs
        _check_term(relation, rules, switches)
        given = terms.setdefault((lhs, op, rhs), {})
        if relation.modifiers != _NONE:
            _add_modifiers(given, relation, block.group, count)

    marked = switches.auto_fix_first and not switches.std_lv and "loadings" not in switches.effect_coding
    parameters = []
    for (lhs, op, rhs), given in terms.items():
        if op == LOADING and not rhs:
            # lavaan's tables show a phantom factor as loading 0 on itself.
            parameters.append(Parameter(index, lhs, op, lhs, Status.FIXED, written=True))
            continue
        if op == REGRESSION and key_of(rhs, LOADING, lhs) in terms:
            raise SpecificationError(f"'{rhs} =~ {lhs}' and '{lhs} ~ {rhs}' are the same path. Keep one of them.")
        is_marker = op == LOADING and marked and roles.indicators[lhs][0] == rhs
        is_factor_variance = op == COVARIANCE and lhs == rhs and lhs in roles.indicators
        sets_scale = is_marker or (is_factor_variance and switches.std_lv)
        fixed = given.get("fixed", 1.0 if sets_scale else math.nan)
        status, value = (Status.FREE, 0.0) if math.isnan(fixed) else (Status.FIXED, fixed)
        if switches.fixed_x and roles.has_random_covariates and lhs in roles.covariates and rhs in (lhs, ""):
            if status is Status.FIXED:
                name = Parameter(index, lhs, op, rhs).name
                raise SpecificationError(f"'{name}' of a fixed covariate has its sample value. Pass fixed_x=False.")
            status = Status.COVARIATE
        extras = (given.get("start"), given.get("lower"), given.get("upper"))
        parameters.append(Parameter(index, lhs, op, rhs, status, value, given.get("label", ""), True, *extras))
    return parameters


def described(relation: Relation) -> str:
    return f"'{Parameter(0, relation.lhs, relation.op, relation.rhs).name}' (line {relation.line})"


def _add_modifiers(given: dict[str, Any], relation: Relation, group: int, count: int) -> None:
    for field in _FIELDS:
        values = getattr(relation.modifiers, field)
        if len(values) not in (0, 1, count):
            groups = "there is one group: pass group=" if count == 1 else f"there are {count} groups"
            raise SpecificationError(f"{described(relation)} has {len(values)} entries in c(...), but {groups}.")
        value = values[group % len(values)] if values else None
        if value is None:
            continue
        earlier = given.setdefault(field, value)
        if earlier != value and (earlier == earlier or value == value):
            what = "fixed to two values" if field == "fixed" else f"given two {field} modifiers"
            both = " and ".join("NA" if v != v else str(v) for v in (earlier, value))
            raise SpecificationError(f"{described(relation)} is {what}: {both}.")


def _check_term(relation: Relation, rules: Sequence[Rules], switches: Switches) -> None:
    if relation.is_regression and relation.lhs == relation.rhs:
        raise SpecificationError(f"{described(relation)} regresses a variable on itself.")
    # Every rule is asked, because each may raise an error.
    verdicts = [rule.allows(relation, switches) for rule in rules]
    if (relation.is_threshold or relation.is_scale) and not any(verdicts):
        raise SpecificationError(f"{described(relation)} needs an ordinal variable. Add '{relation.lhs}' to ordered=.")
    if relation.efa is not None and not any(verdicts):
        raise SpecificationError(f"{described(relation)} has efa(), which is only for the model that is fitted.")


# The parameters that a model gets without mentioning them, in lavaan's order.


FREE = Status.FREE
FIXED = Status.FIXED
Term = tuple[str, str, str, Status] | tuple[str, str, str, Status, float]
"""lhs, op, rhs and status; then the value, unless it is 0."""


def default_parameters(index: int, roles: Roles, switches: Switches) -> list[Parameter]:
    """What block `index` gets unless it is written."""
    _check_size(roles, switches)
    terms = [*_variances(roles, switches), *_covariances(roles, switches), *_intercepts(roles, switches)]
    if roles.auxiliary:
        terms = [term for term in terms if term[0] not in roles.auxiliary] + list(_auxiliary_terms(roles))
    return [Parameter(index, *term) for term in terms]


def _check_size(roles: Roles, switches: Switches) -> None:
    for names, free, role in (
        (roles.source_factors, switches.auto_cov_lv_x and not switches.orthogonal, "factors"),
        (roles.outcomes, switches.auto_cov_y, "outcomes"),
        (roles.covariates, not switches.fixed_x, "covariates"),
    ):
        if free and len(names) * (len(names) - 1) // 2 > limits.MAX_PARAMETERS:
            raise SpecificationError(
                f"The covariances among the {len(names):,} {role} alone are past the limit of "
                f"{limits.MAX_PARAMETERS:,} free parameters."
            )


def _variances(roles: Roles, switches: Switches) -> Iterator[Term]:
    loads_on = Counter(name for names in roles.indicators.values() for name in names)
    alone = {names[0] for names in roles.indicators.values() if len(names) == 1 and loads_on[names[0]] == 1}
    covariates = set(roles.covariates)
    for name in (*roles.observed, *roles.latent):
        if name in covariates:
            continue
        if switches.std_lv and name in roles.indicators:
            yield name, COVARIANCE, name, FIXED, 1.0
        elif (switches.auto_fix_single and name in alone) or not switches.auto_var:
            yield name, COVARIANCE, name, FIXED
        else:
            yield name, COVARIANCE, name, FREE


def _covariances(roles: Roles, switches: Switches) -> Iterator[Term]:
    sources = roles.source_factors
    with_covariates = switches.auto_cov_x and not switches.conditional_x
    for first, second in combinations(sources if switches.auto_cov_lv_x or with_covariates else (), 2):
        yield first, COVARIANCE, second, FIXED if switches.orthogonal or switches.orthogonal_x else FREE
    for factor, covariate in product(sources if with_covariates else (), roles.covariates):
        yield factor, COVARIANCE, covariate, FIXED if switches.orthogonal_x else FREE
    for first, second in combinations(roles.outcomes if switches.auto_cov_y else (), 2):
        are_factors = first in roles.indicators and second in roles.indicators
        is_zero = are_factors and (switches.orthogonal or switches.orthogonal_y)
        yield first, COVARIANCE, second, FIXED if is_zero else FREE
    for first, second in combinations_with_replacement(roles.covariates, 2):
        yield first, COVARIANCE, second, Status.COVARIATE if switches.fixed_x else FREE


def _intercepts(roles: Roles, switches: Switches) -> Iterator[Term]:
    if not switches.meanstructure:
        return
    covariates = set(roles.covariates)
    # Covariates that are random only for the sake of other variables keep their means.
    has_free_covariates = bool(roles.auxiliary) or roles.has_random_covariates
    for name in roles.observed:
        is_free = switches.int_ov_free or (name in covariates and has_free_covariates)
        if name in covariates and switches.fixed_x:
            yield name, INTERCEPT, "", Status.COVARIATE
        else:
            yield name, INTERCEPT, "", FREE if is_free else FIXED
    for name in roles.latent:
        yield name, INTERCEPT, "", FREE if switches.int_lv_free else FIXED


def _auxiliary_terms(roles: Roles) -> Iterator[Term]:
    """A regression of the auxiliary variables on all other observed ones, with nothing restricted."""
    modelled = [name for name in roles.observed if name not in roles.auxiliary]
    for name, predictor in product(roles.auxiliary, modelled):
        yield name, REGRESSION, predictor, FREE
    for first, second in combinations_with_replacement(roles.auxiliary, 2):
        yield first, COVARIANCE, second, FREE
    for name in roles.auxiliary:
        yield name, INTERCEPT, "", FREE
