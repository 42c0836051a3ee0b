"""What is said of a fit in two steps."""

from collections.abc import Iterator

from semsyntax.common.printing import pvalue_text
from semsyntax.common.wording import listing
from semsyntax.engine.fitted import FittedModel
from semsyntax.engine.problems import not_identified, own_problems
from semsyntax.kinds.stepwise.division import ONE_STEP
from semsyntax.kinds.stepwise.fitted import StepwiseModel, stepwise
from semsyntax.kinds.stepwise.kind import InSteps
from semsyntax.reports.document import Block, Note, without_empty_columns
from semsyntax.reports.numbers import count, decimal
from semsyntax.reports.reported_fit import Failures
from semsyntax.reports.sections.conventions import treatment
from semsyntax.reports.sections.model_fit import tests_section
from semsyntax.results.measures.robust import has_robust_indices


@not_identified.register(InSteps)
def _unidentified_step(whole: FittedModel) -> str:
    fitted = stepwise(whole)
    for factors, block in zip(fitted.estimator.parts.division.factors, fitted.descent.blocks, strict=True):
        if not block.fitted.identified:
            return (
                f"The model is not identified in two steps: the indicators of {listing(factors)} alone cannot "
                "determine their loadings and residuals. Put another factor into its list in mm_list."
            )
    return not_identified.usual(fitted.descent.second)


@own_problems.register(InSteps)
def _of_both_steps(whole: FittedModel) -> list[str]:
    return list(_problems(stepwise(whole)))


def _problems(fitted: StepwiseModel) -> Iterator[str]:
    for factors, block in zip(fitted.estimator.parts.division.factors, fitted.descent.blocks, strict=True):
        if not block.fitted.converged:
            yield f"It is the measurement model of {listing(factors)} that did not converge."
        elif block.at_zero:
            yield (
                f"The residual variance {listing(map(block.fitted.table.describe, block.at_zero))} would be negative, "
                "and is held at 0. The standard errors take that 0 as known."
            )
        if block.ignores_other_variables:
            yield (
                f"The data do not determine all covariances of the indicators of {listing(factors)}, so they are "
                "fitted by FIML without the model's other variables. That is biased if values are missing because of "
                f"those. {ONE_STEP}"
            )
    moments = fitted.descent.moments
    for mapping in () if moments is None else moments.mappings:
        if mapping.correction < 1:
            yield (
                f"Less the errors of measurement, the factors' covariance matrix{mapping.sample.where} is all but "
                f"singular, so only {mapping.correction:.1%} of those errors were taken off (Fuller's correction). The "
                "factors may not be distinct."
            )
    for own in fitted.fits:
        yield from own.starts.problems()


@has_robust_indices.register(InSteps)
def _with_complete_data(fitted: FittedModel) -> bool:
    return fitted.scaled_method is not None and not fitted.sample.source.keeps_incomplete


@treatment.register(InSteps)
def _method(whole: FittedModel) -> list[tuple[str, str]]:
    method = "local" if stepwise(whole).estimator.is_local else "global"
    return [("Structural after measurement", method), *treatment.usual(whole)]


@tests_section.register(InSteps)
def _blocks_and_test(whole: FittedModel, failures: Failures) -> list[Block]:
    fitted = stepwise(whole)
    rows: list[tuple[str, ...]] = []
    for factors, block in zip(fitted.estimator.parts.division.factors, fitted.descent.blocks, strict=True):
        own = block.fitted
        test = own.standard_test if own.scaled_method is None else own.test(own.scaled_method)
        indicators = max(len(sample.names) for sample in own.samples)
        cells = count(indicators), decimal(test.stat), count(test.df), pvalue_text(test.pvalue)
        rows.append((", ".join(factors), *cells))
    blocks: list[Block] = [
        without_empty_columns("Measurement Blocks", ["", "Indicators", "Statistic", "df", "P-value"], rows)
    ]
    if fitted.estimator.is_local:
        blocks.append(Note("The test and the fit measures that follow are of the structural part alone."))
    return blocks + tests_section.usual(fitted.tested, failures)
