"""After downweighting: the three kinds of standard errors, and the cases that count least."""

from semsyntax.common.wording import listing
from semsyntax.corrections.registry import STANDARD_ERRORS, TESTS, TestMethod
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.downweighted.kind import Downweighted
from semsyntax.kinds.downweighted.sample import DownweightedSample
from semsyntax.reports import outline
from semsyntax.reports.distances import case_weights
from semsyntax.reports.document import Block, Note, Row, Table
from semsyntax.reports.numbers import decimal, measured
from semsyntax.reports.reported_fit import Failures
from semsyntax.reports.sections import conventions, model_fit
from semsyntax.results.estimates import estimates, standard_errors

_METHODS = {"standard": "Normal theory", "robust_sem": "Satorra-Bentler", "m_estimator": "M-estimator"}
_CASES = 10


@conventions.treatment.register(Downweighted)
def _treatment(fitted: FittedModel) -> list[tuple[str, str]]:
    schemes = [str(sample.estimate.scheme) for sample in fitted.samples if isinstance(sample, DownweightedSample)]
    shown = schemes if len(set(schemes)) > 1 else schemes[:1]
    return [*fitted.settings.kind.facts(), ("Downweighting", listing(shown, most=3))]


@model_fit.shown_tests.register(Downweighted)
def _with_both_scaled_tests(fitted: FittedModel) -> list[TestMethod]:
    standard = [TESTS["standard"]] if fitted.estimator.efficient else []
    scaled = [TESTS["satorra_bentler"], TESTS["m_estimator_scaled"]]
    return list(dict.fromkeys([*standard, *scaled, *fitted.settings.tests]))


@outline.closing_sections.register(Downweighted)
def _closing(fitted: FittedModel, failures: Failures) -> list[Block]:
    errors = failures.attempt("The other standard errors", lambda: compared_errors(fitted))
    return [*(errors or ()), *downweighted_cases(fitted)]


def compared_errors(fitted: FittedModel) -> list[Block]:
    """Yuan, Chan and Bentler (2000, section 3)."""
    if not fitted.converged or not fitted.model.size or fitted.settings.se.name == "none":
        return []
    table = fitted.reported.table
    est = estimates(fitted)
    names = {row: table.describe(row) for row, p in enumerate(table.parameters) if p.free}
    names |= {len(table.parameters) + k: d.name for k, d in enumerate(table.formulas.definitions)}
    errors = [standard_errors(fitted, fitted.covariance_by(STANDARD_ERRORS[name])) for name in _METHODS]
    rows = tuple(
        Row((name, measured(est[row], errors[-1][row]), *(measured(se[row], se[row]) or "NA" for se in errors)))
        for row, name in names.items()
    )
    note = (
        "Normal theory and Satorra-Bentler treat the transformed rows as ordinary data. The M-estimator sandwich "
        "and its rescaled test also allow for the weights being estimated."
    )
    return [Table("Standard Errors by Method", ("", "Estimate", *_METHODS.values()), rows), Note(note)]


def downweighted_cases(fitted: FittedModel) -> list[Block]:
    cases = case_weights(fitted)
    lowered = cases[cases["weight"] < 1]
    if lowered.empty:
        return [Note("No case was downweighted.")]
    least = lowered.nsmallest(_CASES, "weight")
    groups = [[str(label)] for label in least["group"]] if "group" in least else [[]] * len(least)
    rows = tuple(
        Row((_label(label), *group, measured(weight), decimal(distance)))
        for label, group, weight, distance in zip(least.index, groups, least["weight"], least["distance"], strict=True)
    )
    names = ("Index", "Group") if "group" in least else ("Index",)
    return [
        Table("Most Downweighted Cases", (*names, "Weight", "Distance"), rows, len(names)),
        Note(f"Cases with a weight below 1: {len(lowered)} of {cases['weight'].count()}. See fit.case_weights()."),
    ]


def _label(label: object) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
