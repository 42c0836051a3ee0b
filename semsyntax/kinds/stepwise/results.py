"""The results and diagnostics of a fit in two steps."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError, warn
from semsyntax.common.wording import listing
from semsyntax.diagnostics.checks import statements_in
from semsyntax.diagnostics.factor_scores.scores import scorer_of
from semsyntax.diagnostics.residuals.tables import covariance_residuals, mean_residuals
from semsyntax.diagnostics.score_tests.equalities import equalities_of, select
from semsyntax.diagnostics.score_tests.modification import modification_indices
from semsyntax.diagnostics.score_tests.score import ScoreTest, score_test
from semsyntax.diagnostics.score_tests.wald import sandwich_of
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.stepwise.fitted import stepwise
from semsyntax.kinds.stepwise.kind import InSteps, OfFactors
from semsyntax.simulation.structure import from_solution
from semsyntax.syntax.statements import Relation

_STRUCTURAL_ONLY = "After sam, score tests are of the structural part. To test the measurement part, use ss.sem."


def _as_of_one_step(usual: Callable[..., Any]) -> Callable[..., Any]:
    """For a result that needs only the estimates, and so holds whether or not those are an optimum."""

    def version(fitted: FittedModel, *arguments: Any) -> Any:
        return usual(FittedModel(fitted.descent, fitted.sample, stepwise(fitted).estimator.usual), *arguments)

    return version


scorer_of.register(InSteps)(_as_of_one_step(scorer_of.usual))
from_solution.register(InSteps)(_as_of_one_step(from_solution.usual))


def _of_second_step(usual: Callable[..., Any]) -> Callable[..., Any]:
    def version(fitted: FittedModel, *arguments: Any, **options: Any) -> Any:
        return usual(stepwise(fitted).second_step, *arguments, **options)

    return version


covariance_residuals.register(InSteps)(_of_second_step(covariance_residuals.usual))
mean_residuals.register(InSteps)(_of_second_step(mean_residuals.usual))


@sandwich_of.register(InSteps)
def _sandwich_of_both_steps(fitted: FittedModel) -> Array:
    return stepwise(fitted).sandwich if fitted.settings.se.name == "twostep" else fitted.covariance


@modification_indices.register(InSteps)
def _global_indices(fitted: FittedModel) -> pd.DataFrame:
    return modification_indices(stepwise(fitted).with_free_metric)


@modification_indices.register(OfFactors)
def _structural_indices(fitted: FittedModel) -> pd.DataFrame:
    """`mi` is the generalized score test too, since the ordinary one ignores the first step."""
    table = modification_indices.usual(fitted)
    indicators = _indicators(fitted)
    is_structural = ~(table["lhs"].isin(indicators) | table["rhs"].isin(indicators))
    table = table[is_structural].assign(mi=table["mi_robust"]).dropna(subset="mi_robust")
    return table.sort_values("mi", ascending=False, kind="stable", ignore_index=True)


@score_test.register(InSteps)
def _global_score_test(
    fitted: FittedModel, add: object = None, release: object = None, robust: bool | None = None, method: object = None
) -> ScoreTest:
    return score_test(stepwise(fitted).with_free_metric, add, release, robust, method)


@score_test.register(OfFactors)
def _structural_score_test(
    fitted: FittedModel, add: object = None, release: object = None, robust: bool | None = None, method: object = None
) -> ScoreTest:
    added = [] if add is None else [s for s in statements_in(add, "add", "f1 ~ f2") if isinstance(s, Relation)]
    named = {name for relation in added for name in (relation.lhs, relation.rhs)}
    if indicators := sorted(named & _indicators(fitted)):
        raise SpecificationError(f"add names {listing(indicators)}, of the measurement part. {_STRUCTURAL_ONLY}")
    if add is None or release is not None:
        _check_release(fitted, release)
    test = score_test.usual(fitted, add, release, robust, method)
    if not test.robust:
        warn("The standard score test ignores the first step, and rejects too often. Leave out robust= and method=.")
    return test


def _check_release(fitted: FittedModel, release: object) -> None:
    equalities = equalities_of(fitted)
    if not equalities:
        raise SpecificationError(f"The structural part has no equality constraint to release. {_STRUCTURAL_ONLY}")
    try:
        select(equalities, fitted.table, () if release is None else release)
    except SpecificationError as error:
        raise SpecificationError(f"{error} {_STRUCTURAL_ONLY}") from None


def _indicators(step: FittedModel) -> set[str]:
    kind = step.settings.kind
    assert isinstance(kind, OfFactors)
    return set(kind.indicators)
