"""The resampling standard errors and tests, registered as anyone else's would be."""

from semsyntax.comparison.difference import METHODS
from semsyntax.corrections.registry import register_standard_errors, register_test
from semsyntax.resampling import bollen_stine, bootstrap, calibrated
from semsyntax.resampling.null.draws import NEEDS

register_standard_errors("bootstrap", bootstrap.bootstrap_covariance, title="Bootstrap", needs=bootstrap.NEEDS)
register_test("bollen_stine", bollen_stine.model_test, title="Bollen-Stine bootstrap", needs=NEEDS, resamples=True)
register_test("calibrated", calibrated.model_test, title="Calibrated", needs=NEEDS, resamples=True)
METHODS["calibrated"] = calibrated.difference_test
