"""The line that tells a normal-theory fit that its data are clearly not normal."""

import numpy as np

from semsyntax.engine.dispatch import by_kind
from semsyntax.engine.fitted import FittedModel
from semsyntax.reports.document import Problem
from semsyntax.sample.group import GroupSample
from semsyntax.sample.normality import kurtosis_z

# Far past the 5% point, because the statistic has a long right tail in small samples.
_CLEAR_Z = 5.0
# In a huge sample any excess is significant. It matters from a tenth of the normal value, or from 1 a variable.
_RELATIVE_EXCESS = 0.1
_EXCESS_A_VARIABLE = 1.0


def normality_problems(fitted: FittedModel) -> list[Problem]:
    if not _relies_on_normality(fitted):
        return []
    z, sample = max(((_clear_kurtosis(sample), sample) for sample in fitted.samples), key=lambda pair: abs(pair[0]))
    if not z:
        return []
    remedy = "se='robust_sem', test='satorra_bentler'"
    if fitted.estimator.maximizes_likelihood:
        remedy = f"estimator={robust_estimators(fitted)}"
    text = f"Non-normal data{sample.where} (Mardia's kurtosis z = {z:.1f}): use {remedy}."
    return [Problem(text, one_line=True)]


@by_kind
def robust_estimators(fitted: FittedModel) -> str:
    return "'MLM' or 'MLR'"


def _relies_on_normality(fitted: FittedModel) -> bool:
    """And whether there are plain, complete rows to check it on."""
    settings = fitted.settings
    return (
        fitted.estimator.assumes_normality
        and settings.se.name in ("standard", "twostep", "none")
        and not any(test.needs.raw_rows or test.resamples for test in settings.tests)
        and fitted.has_moments
        and not settings.kind.complex_design
        and all(sample.has_plain_rows for sample in fitted.samples)
    )


def _clear_kurtosis(sample: GroupSample) -> float:
    """Mardia's z if the excess is both certain and large enough to matter, else 0.

    b₂ is multiplied by (N + 1)/(N − 1), which makes its mean p(p + 2) under normality at any N (Mardia 1970).
    Nothing is assumed of fixed covariates, so it is that of the other variables' residuals on them.
    """
    n = round(sample.n)
    p = len(sample.names) - len(sample.covariates)
    if len(sample.covariates):
        squares = sample.squared_distances(np.arange(len(sample.names)))
        b2 = float(np.mean((squares - sample.squared_distances(sample.covariates)) ** 2))
    else:
        b2 = sample.multivariate_kurtosis
    b2 *= (n + 1) / (n - 1)
    z = kurtosis_z(b2, n, p)
    normal = p * (p + 2)
    matters = abs(b2 - normal) > min(_RELATIVE_EXCESS * normal, _EXCESS_A_VARIABLE * p)
    return z if matters and abs(z) > _CLEAR_Z else 0.0
