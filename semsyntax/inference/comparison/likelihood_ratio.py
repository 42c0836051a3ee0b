"""Former names of the likelihood-ratio test, for the modules that still import them."""

import math

from semsyntax.common.errors import SpecificationError
from semsyntax.estimation.corrections.registry import TestResult
from semsyntax.estimation.fitted import FittedModel, by_kind
from semsyntax.inference.comparison.comparability import likelihood_difference, parameter_count, require_comparable
from semsyntax.inference.comparison.difference import Pair, difference, method_for
from semsyntax.inference.comparison.nesting import carried_values

__all__ = ["carried_values", "likelihood_difference", "parameter_count"]


@by_kind
def boundary_notes(less_restricted: FittedModel, restricted: FittedModel, names: tuple[str, str]) -> list[str]:
    return []


def likelihood_method(fitted: FittedModel, method: str | None) -> str:
    return method_for(fitted, method, by_likelihood=True)


def likelihood_ratio(less_restricted: FittedModel, restricted: FittedModel, method: str) -> TestResult:
    test = difference(Pair(less_restricted, restricted), method)
    return TestResult(test.stat, test.df, 1.0 if test.stat < 0 and math.isnan(test.pvalue) else test.pvalue)


def require_nested(less_restricted: FittedModel, restricted: FittedModel, names: tuple[str, str]) -> None:
    require_comparable(less_restricted, restricted, names, by_likelihood=True)
    pair = Pair(less_restricted, restricted)
    if pair.df <= 0 or pair.stat < 0:
        raise SpecificationError(
            f"{names[1]} is not nested in {names[0]}. It must be the same model with further restrictions."
        )
