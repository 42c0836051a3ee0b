"""What the warnings and the summary say after downweighting."""

from collections.abc import Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.distributions import chi2_sf
from semsyntax.common.wording import listing
from semsyntax.estimation.corrections.registry import STANDARD_ERRORS, TESTS
from semsyntax.estimation.corrections.residual import is_invariant_under_factors
from semsyntax.estimation.fitted import FittedModel
from semsyntax.estimation.problems import model_type_problems
from semsyntax.models.downweighted.estimate import MEstimate
from semsyntax.models.downweighted.model_type import Downweighted, DownweightedSample
from semsyntax.reports.distances import case_weights
from semsyntax.reports.document import Block, Note, Row, Table, decimal, measured
from semsyntax.reports.reported_fit import Additions, Failures, additions
from semsyntax.results.tables import estimates, standard_errors

_LEVEL = 0.05
# In a very large sample, tails may differ for certain and yet too little to matter.
_LEAST_RATIO = 1.005


def unequal_tails(estimates: Sequence[MEstimate], wheres: Sequence[str]) -> str | None:
    """The warning for a model that compares the sizes of these groups' variances; None if their tails are alike.

    A robust covariance matrix estimates the population's times a constant that depends on the tails. The constant
    itself cannot be estimated robustly, because it is set by the very cases that are downweighted.
    """
    sizes = {len(estimate.mean) for estimate in estimates}
    if len(estimates) < 2 or len(sizes) > 1:
        return None
    distances = [estimate.distances for estimate in estimates]
    constants = sizes.pop() / np.array([np.mean(in_group**2) for in_group in distances])
    if constants.max() < _LEAST_RATIO * constants.min():
        return None
    # Groups with their own choice of alpha have different constants even where their tails are the same.
    one_scheme = len({estimate.scheme for estimate in estimates}) == 1
    if one_scheme and not _equal_tails_pvalue(distances) < _LEVEL:
        return None
    least = wheres[constants.argmin()]
    most = wheres[constants.argmax()]
    return (
        f"The groups' tails differ, so downweighting puts their variances on different scales: about "
        f"{constants.min():.2f} times the ordinary ones{least}, and {constants.max():.2f} times{most}. "
        "This model holds variances or covariances equal across groups, and may be rejected for that alone. To test "
        "those equalities, use estimator='MLM' without downweight. Equal loadings, regressions and intercepts "
        "are not affected."
    )


def _equal_tails_pvalue(distances: Sequence[Array]) -> float:
    """A Wald test that log(mean d) − mean(log d), which grows with the tails and ignores scale, is the same in all."""
    spreads = np.empty(len(distances))
    precisions = np.empty(len(distances))
    for group, in_group in enumerate(distances):
        relative = np.maximum(in_group / in_group.mean(), 1e-3)
        terms = relative - np.log(relative)
        spreads[group] = terms.mean()
        precisions[group] = len(terms) / max(terms.var(), 1e-12)
    common = np.average(spreads, weights=precisions)
    return chi2_sf(float(precisions @ (spreads - common) ** 2), len(distances) - 1)


@model_type_problems.register(Downweighted)
def _scale_problems(fitted: FittedModel) -> list[str]:
    """The model must be invariant under a constant scaling factor (Browne 1984), or under one for each group."""
    groups = [sample for sample in fitted.samples if isinstance(sample, DownweightedSample)]
    if not fitted.converged or not groups:
        return []
    if not is_invariant_under_factors(fitted, np.ones(len(groups))):
        return [
            "Downweighting estimates the covariance matrix only up to a constant factor, and this model is not "
            "invariant under a constant scaling factor: it fixes a variance or covariance to a value other than "
            "zero, or the like. It may be rejected for that alone. Free that parameter."
        ]
    warning = unequal_tails([group.estimate for group in groups], [group.where for group in groups])
    arbitrary_factors = np.cos(np.arange(len(groups)) + 1.0)
    return [] if warning is None or is_invariant_under_factors(fitted, arbitrary_factors) else [warning]


# The summary: standard errors by three methods, and the cases that count least.


_METHODS = {"standard": "Normal theory", "robust_sem": "Satorra-Bentler", "m_estimator": "M-estimator"}
_CASES = 10


@additions.register(Downweighted)
def _additions(fitted: FittedModel) -> Additions:
    schemes = [str(sample.estimate.scheme) for sample in fitted.samples if isinstance(sample, DownweightedSample)]
    shown = schemes if len(set(schemes)) > 1 else schemes[:1]
    scaled_tests = [TESTS["satorra_bentler"], TESTS["m_estimator_scaled"]]
    return Additions(details=[("Downweighting", listing(shown, most=3))], tests=scaled_tests, closing=_closing)


def _closing(fitted: FittedModel, failures: Failures) -> list[Block]:
    errors = failures.attempt("The other standard errors", lambda: compared_errors(fitted))
    return [*(errors or ()), *downweighted_cases(fitted)]


def compared_errors(fitted: FittedModel) -> list[Block]:
    """Yuan, Chan and Bentler (2000, section 3)."""
    if not fitted.converged or not fitted.model.size or fitted.settings.se.name == "none":
        return []
    table = fitted.reported.table
    est = estimates(fitted)
    names = {index: table.describe(index) for index, p in enumerate(table.parameters) if p.free}
    names |= {len(table.parameters) + k: d.name for k, d in enumerate(table.formulas.definitions)}
    errors = [standard_errors(fitted, fitted.covariance_by(STANDARD_ERRORS[name])) for name in _METHODS]
    rows = tuple(
        Row((name, measured(est[index], errors[-1][index]), *(measured(se[index], se[index]) or "NA" for se in errors)))
        for index, name in names.items()
    )
    note = (
        "Normal theory and Satorra-Bentler treat the transformed cases as ordinary data. The M-estimator sandwich "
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
