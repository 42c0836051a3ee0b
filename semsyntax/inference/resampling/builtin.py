"""The resampling standard errors and tests, registered as anyone else's would be. Their work loads on first use."""

from typing import Any

from semsyntax.common.arrays import Array
from semsyntax.common.registry import Needs
from semsyntax.estimation.corrections.registry import TestResult, register_standard_errors, register_test
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.comparison.difference import METHODS


def bootstrap_errors(fitted: FittedModel) -> Array:
    from semsyntax.inference.resampling.bootstrap import bootstrap_covariance

    return bootstrap_covariance(fitted)


def bollen_stine_test(fitted: FittedModel) -> TestResult:
    from semsyntax.inference.resampling.bollen_stine import model_test

    return model_test(fitted)


def calibrated_test(fitted: FittedModel) -> TestResult:
    from semsyntax.inference.resampling.calibrated import model_test

    return model_test(fitted)


def _calibrated_difference(pair: Any) -> TestResult:
    from semsyntax.inference.resampling.calibrated import difference_test

    return difference_test(pair)


def _check_samples(fit: Any) -> None:
    from semsyntax.inference.resampling.null_draws import check_samples

    check_samples(fit)


BOOTSTRAP_NEEDS = Needs(raw_rows=True, moments=False)
NULL_DRAWS_NEEDS = Needs(raw_rows=True, check=_check_samples)

register_standard_errors("bootstrap", bootstrap_errors, title="Bootstrap", needs=BOOTSTRAP_NEEDS)
register_test("bollen_stine", bollen_stine_test, title="Bollen-Stine bootstrap", needs=NULL_DRAWS_NEEDS, resamples=True)
register_test("calibrated", calibrated_test, title="Calibrated", needs=NULL_DRAWS_NEEDS, resamples=True)
METHODS["calibrated"] = _calibrated_difference
