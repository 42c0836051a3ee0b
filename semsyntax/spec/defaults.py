"""The parameters that a model gets without mentioning them, in lavaan's order."""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement

from semsyntax.common import limits
from semsyntax.common.errors import SpecificationError
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.roles import Roles
from semsyntax.spec.switches import Switches

FREE, FIXED = Status.FREE, Status.FIXED
Term = tuple[str, str, str, Status, float]


def default_parameters(index: int, roles: Roles, switches: Switches) -> list[Parameter]:
    """What block `index` gets unless it is written."""
    _check_size(roles, switches)
    terms = [*_variances(roles, switches), *_covariances(roles, switches), *_intercepts(roles, switches)]
    return [Parameter(index, *term) for term in terms]


def _check_size(roles: Roles, switches: Switches) -> None:
    for names, free, kind in (
        (roles.source_factors, switches.auto_cov_lv_x and not switches.orthogonal, "factors"),
        (roles.outcomes, switches.auto_cov_y, "outcomes"),
        (roles.covariates, not switches.fixed_x, "covariates"),
    ):
        if free and len(names) * (len(names) - 1) // 2 > limits.MAX_PARAMETERS:
            raise SpecificationError(
                f"The covariances among the {len(names):,} {kind} alone are past the limit of "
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
            yield name, "~~", name, FIXED, 1.0
        elif (switches.auto_fix_single and name in alone) or not switches.auto_var:
            yield name, "~~", name, FIXED, 0.0
        else:
            yield name, "~~", name, FREE, 0.0


def _covariances(roles: Roles, switches: Switches) -> Iterator[Term]:
    for wanted, names in (
        (switches.auto_cov_lv_x, roles.source_factors),
        (switches.auto_cov_y, roles.outcomes),
    ):
        for first, second in combinations(names if wanted else (), 2):
            factors = first in roles.indicators and second in roles.indicators
            yield first, "~~", second, FIXED if switches.orthogonal and factors else FREE, 0.0
    for first, second in combinations_with_replacement(roles.covariates, 2):
        yield first, "~~", second, Status.COVARIATE if switches.fixed_x else FREE, 0.0


def _intercepts(roles: Roles, switches: Switches) -> Iterator[Term]:
    if not switches.meanstructure:
        return
    covariates = set(roles.covariates)
    for name in roles.observed:
        if name in covariates and switches.fixed_x:
            yield name, "~1", "", Status.COVARIATE, 0.0
        else:
            yield name, "~1", "", FREE if switches.int_ov_free else FIXED, 0.0
    for name in roles.latent:
        yield name, "~1", "", FREE if switches.int_lv_free else FIXED, 0.0
