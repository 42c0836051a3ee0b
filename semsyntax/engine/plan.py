"""The last checks before a fit, which need the sizes of the model and of the data."""

from collections.abc import Sequence
from dataclasses import dataclass

from semsyntax.compiler.model import Model
from semsyntax.corrections import feasibility
from semsyntax.estimators.base import Estimator
from semsyntax.options.settings import Settings
from semsyntax.sample.group import GroupSample
from semsyntax.sample.sample import Sample
from semsyntax.spec.variances import require_enough_variances


@dataclass(frozen=True)
class _Plan:
    samples: Sequence[GroupSample]
    estimator: Estimator
    npar: int
    df: int


def require_feasible(model: Model, sample: Sample, settings: Settings) -> None:
    """Refuse standard errors and tests that were asked for and could not be computed after the fit."""
    require_enough_variances(model.table)
    if not settings.kind.has_moments:
        return
    npar = model.size - model.restrictions.equalities
    df = sum(group.moment_count for group in sample.groups) - npar
    plan = _Plan(sample.groups, settings.estimator, npar, df)
    # A model with no degrees of freedom has no test to compute.
    tests = settings.tests if df > 0 else ()
    checks = [settings.estimator.needs.check, settings.se.needs.check, *(test.needs.check for test in tests)]
    if settings.information.kind == "first_order" and settings.se.name == "standard":
        checks.append(feasibility.first_order)
    for check in dict.fromkeys(checks):
        if check is not None:
            check(plan)
