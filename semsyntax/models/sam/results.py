"""The results, diagnostics and warnings of a fit in two steps."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError, warn
from semsyntax.common.output import pvalue_text
from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel
from semsyntax.estimation.problems import model_type_problems, not_identified
from semsyntax.models.sam.fitted import SamModel, as_sam
from semsyntax.models.sam.model_type import InSteps, OfFactors
from semsyntax.models.sam.parts import ONE_STEP
from semsyntax.reports.document import Block, Note, count, decimal, without_empty_columns
from semsyntax.reports.reported_fit import Additions, additions
from semsyntax.results.diagnostics.modification import modification_indices
from semsyntax.results.diagnostics.residuals import covariance_residuals, mean_residuals
from semsyntax.results.diagnostics.restrictions import equalities_of, select
from semsyntax.results.diagnostics.robustness import statements_in
from semsyntax.results.diagnostics.score_tests import ScoreTest, sandwich_of, score_test
from semsyntax.results.measures.indices import has_robust_indices
from semsyntax.syntax.statements import Relation

_STRUCTURAL_ONLY = "After sam, score tests are of the structural part. To test the measurement part, use ss.sem."


def _of_second_step(usual: Callable[..., Any]) -> Callable[..., Any]:
    def version(fitted: FittedModel, *arguments: Any, **options: Any) -> Any:
        return usual(as_sam(fitted).second_step, *arguments, **options)

    return version


covariance_residuals.register(InSteps)(_of_second_step(covariance_residuals.usual))
mean_residuals.register(InSteps)(_of_second_step(mean_residuals.usual))


@sandwich_of.register(InSteps)
def _sandwich_of_both_steps(fitted: FittedModel) -> Array:
    return as_sam(fitted).sandwich if fitted.settings.se.name == "twostep" else fitted.covariance


@modification_indices.register(InSteps)
def _global_indices(fitted: FittedModel) -> pd.DataFrame:
    return modification_indices(as_sam(fitted).with_free_metric)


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
    return score_test(as_sam(fitted).with_free_metric, add, release, robust, method)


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
    model_type = step.settings.model_type
    assert isinstance(model_type, OfFactors)
    return set(model_type.indicators)


# The warnings and the summary.


def _unidentified_step(fitted: SamModel) -> str:
    for block in fitted.descent.blocks:
        if not block.fitted.identified:
            return (
                f"The model is not identified in two steps: the indicators of {listing(block.part.factors)} alone "
                "cannot determine their loadings and residuals. Put another factor into its list in mm_list."
            )
    return not_identified(fitted.descent.second)


@model_type_problems.register(InSteps)
def _of_both_steps(whole: FittedModel) -> list[str]:
    return list(_problems(as_sam(whole)))


def _problems(fitted: SamModel) -> Iterator[str]:
    if not fitted.identified:
        yield _unidentified_step(fitted)
    for block in fitted.descent.blocks:
        if not block.fitted.converged:
            yield f"It is the measurement model of {listing(block.part.factors)} that did not converge."
        elif block.at_zero:
            yield (
                f"The residual variance {listing(map(block.fitted.table.describe, block.at_zero))} would be negative, "
                "and is held at 0. The standard errors take that 0 as known."
            )
        if block.ignores_other_variables:
            yield (
                f"The data do not determine all covariances of the indicators of {listing(block.part.factors)}, so "
                "they are fitted by FIML without the model's other variables. That is biased if values are missing "
                f"because of those. {ONE_STEP}"
            )
    moments = fitted.descent.moments
    for mapping in () if moments is None else moments.mappings:
        if mapping.correction < 1:
            yield (
                f"Less the errors of measurement, the factors' covariance matrix{mapping.sample.where} is all but "
                f"singular, so only {mapping.correction:.1%} of those errors were taken off (Fuller's correction). The "
                "factors may not be distinct."
            )
    for step in fitted.fits:
        yield from step.starts.problems()


@has_robust_indices.register(InSteps)
def _with_complete_data(fitted: FittedModel) -> bool:
    return fitted.scaled_method is not None and not fitted.sample.source.keeps_incomplete


@additions.register(InSteps)
def _additions(whole: FittedModel) -> Additions:
    fitted = as_sam(whole)
    rows: list[tuple[str, ...]] = []
    for block in fitted.descent.blocks:
        step = block.fitted
        test = step.standard_test if step.scaled_method is None else step.test(step.scaled_method)
        indicators = max(len(sample.names) for sample in step.samples)
        cells = count(indicators), decimal(test.stat), count(test.df), pvalue_text(test.pvalue)
        rows.append((", ".join(block.part.factors), *cells))
    blocks: list[Block] = [
        without_empty_columns("Measurement Blocks", ["", "Indicators", "Statistic", "df", "P-value"], rows)
    ]
    if fitted.estimator.is_local:
        blocks.append(Note("The test and the fit measures that follow are of the structural part alone."))
    method = "local" if fitted.estimator.is_local else "global"
    return Additions(method=[("Structural after measurement", method)], before_tests=blocks)
