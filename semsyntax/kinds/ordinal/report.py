"""What the summary says of a fit to ordinal items."""

from semsyntax.corrections.registry import TESTS, TestMethod
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.ordinal.kind import Ordinal
from semsyntax.reports.numbers import count
from semsyntax.reports.sections import conventions, model_fit
from semsyntax.results.measures.robust import has_robust_indices


@conventions.treatment.register(Ordinal)
def _treatment(fitted: FittedModel) -> list[tuple[str, str]]:
    return [
        *fitted.settings.kind.facts(),
        ("Ordinal variables", count(len(fitted.table.thresholds))),
        ("Parameterization", fitted.table.switches.parameterization),
    ]


@model_fit.shown_tests.register(Ordinal)
def _scaled_tests_first(fitted: FittedModel) -> list[TestMethod]:
    asked = sorted(fitted.settings.tests, key=lambda method: not method.scales)
    return [*asked, TESTS["standard"]] if fitted.estimator.efficient else asked


@model_fit.valid_indices.register(Ordinal)
def _scaled_indices_first(fitted: FittedModel) -> list[str]:
    valid = {
        "Scaled": fitted.scaled_method is not None,
        "Standard": fitted.estimator.efficient,
        "Robust": has_robust_indices(fitted),
    }
    return [title for title, is_valid in valid.items() if is_valid]
