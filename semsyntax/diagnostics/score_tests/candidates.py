"""The fixed and absent parameters that get a modification index."""

from collections.abc import Iterator
from itertools import combinations, permutations, product

from semsyntax.diagnostics.score_tests.freeing import slot
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.operators import COVARIANCE, LOADING, REGRESSION


def candidates(table: ParameterTable) -> list[Parameter]:
    """The table's fixed rows, then the absent parameters of the kinds that lavaan lists."""
    fixed = (Status.FIXED,) if table.switches.conditional_x else (Status.FIXED, Status.COVARIATE)
    found = [p for p in table.parameters if p.status in fixed and not p.is_placeholder and not p.is_weight]
    seen = {slot(p) for p in table.parameters}
    for index in range(len(table.blocks)):
        for term in _terms(table, index):
            if (cell := slot(parameter := Parameter(index, *term))) not in seen:
                seen.add(cell)
                found.append(parameter)
    for rules in table.rules:
        found = [p for p in found if rules.can_free(p, table)]
    return found


def _terms(table: ParameterTable, index: int) -> Iterator[tuple[str, str, str]]:
    roles = table.blocks[index].roles
    own = [table.parameters[row] for row in table.block_rows[index]]
    own = [p for p in own if p.lhs not in roles.auxiliary]
    regressions = [p for p in own if p.is_regression]
    structural = list(dict.fromkeys([p.lhs for p in regressions] + [p.rhs for p in regressions]))
    outcomes = {p.lhs for p in regressions}
    measured = {p.rhs for p in own if p.is_loading}
    modelled = [name for name in roles.observed if name not in (*roles.covariates, *roles.auxiliary)]

    for factor, name in product(roles.latent, modelled):
        if name not in structural or (name in measured and name not in outcomes):
            yield factor, LOADING, name
    for names in (modelled, roles.latent):
        for first, second in combinations(names, 2):
            yield first, COVARIANCE, second
    for outcome, predictor in permutations(structural, 2):
        if not (table.switches.conditional_x and outcome in roles.covariates):
            yield outcome, REGRESSION, predictor
