"""The parameters that a model gets without mentioning them, in lavaan's order."""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement, product

from semsyntax.common import limits
from semsyntax.common.errors import SpecificationError
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.roles import Roles
from semsyntax.spec.switches import Switches
from semsyntax.syntax.operators import COVARIANCE, INTERCEPT, REGRESSION

FREE = Status.FREE
FIXED = Status.FIXED
Term = tuple[str, str, str, Status, float]


def default_parameters(index: int, roles: Roles, switches: Switches) -> list[Parameter]:
    """What block `index` gets unless it is written."""
    _check_size(roles, switches)
    terms = [*_variances(roles, switches), *_covariances(roles, switches), *_intercepts(roles, switches)]
    if roles.auxiliary:
        terms = [term for term in terms if term[0] not in roles.auxiliary] + list(_auxiliary_terms(roles))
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
            yield name, COVARIANCE, name, FIXED, 1.0
        elif (switches.auto_fix_single and name in alone) or not switches.auto_var:
            yield name, COVARIANCE, name, FIXED, 0.0
        else:
            yield name, COVARIANCE, name, FREE, 0.0


def _covariances(roles: Roles, switches: Switches) -> Iterator[Term]:
    sources = roles.source_factors
    with_covariates = switches.auto_cov_x and not switches.conditional_x
    for first, second in combinations(sources if switches.auto_cov_lv_x or with_covariates else (), 2):
        yield first, COVARIANCE, second, FIXED if switches.orthogonal or switches.orthogonal_x else FREE, 0.0
    for factor, covariate in product(sources if with_covariates else (), roles.covariates):
        yield factor, COVARIANCE, covariate, FIXED if switches.orthogonal_x else FREE, 0.0
    for first, second in combinations(roles.outcomes if switches.auto_cov_y else (), 2):
        are_factors = first in roles.indicators and second in roles.indicators
        is_zero = are_factors and (switches.orthogonal or switches.orthogonal_y)
        yield first, COVARIANCE, second, FIXED if is_zero else FREE, 0.0
    for first, second in combinations_with_replacement(roles.covariates, 2):
        yield first, COVARIANCE, second, Status.COVARIATE if switches.fixed_x else FREE, 0.0


def _intercepts(roles: Roles, switches: Switches) -> Iterator[Term]:
    if not switches.meanstructure:
        return
    covariates = set(roles.covariates)
    for name in roles.observed:
        if name in covariates and switches.fixed_x:
            yield name, INTERCEPT, "", Status.COVARIATE, 0.0
        elif name in covariates and (roles.auxiliary or roles.has_random_covariates):
            # It is random only for the sake of other variables.
            yield name, INTERCEPT, "", FREE, 0.0
        else:
            yield name, INTERCEPT, "", FREE if switches.int_ov_free else FIXED, 0.0
    for name in roles.latent:
        yield name, INTERCEPT, "", FREE if switches.int_lv_free else FIXED, 0.0


def _auxiliary_terms(roles: Roles) -> Iterator[Term]:
    """A regression of the auxiliary variables on all other observed ones, with nothing restricted."""
    modelled = [name for name in roles.observed if name not in roles.auxiliary]
    for name, predictor in product(roles.auxiliary, modelled):
        yield name, REGRESSION, predictor, FREE, 0.0
    for first, second in combinations_with_replacement(roles.auxiliary, 2):
        yield first, COVARIANCE, second, FREE, 0.0
    for name in roles.auxiliary:
        yield name, INTERCEPT, "", FREE, 0.0
