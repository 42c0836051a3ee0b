"""The result of fitting a model."""

from semsyntax.common.errors import warn
from semsyntax.engine.fitted import FittedModel, working
from semsyntax.engine.problems import problems_of
from semsyntax.front.evaluation import Evaluation
from semsyntax.front.reporting import Reporting
from semsyntax.front.resampling import Resampling


class Fit(Reporting, Resampling, Evaluation):
    """A fitted model, as `cfa`, `sem` and `growth` return it.

    It cannot be changed. Anything beyond the estimates is computed when first asked for, then kept.
    """

    __slots__ = ()


def announced(fitted: FittedModel) -> Fit:
    """The `Fit` of a solution, after a warning for each of its problems."""
    with working(fitted.table):
        problems = problems_of(fitted)
    for problem in problems:
        warn(problem)
    return Fit(fitted, problems)
