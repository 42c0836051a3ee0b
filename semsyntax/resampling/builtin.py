"""The resampling standard errors and test, registered as anyone else's would be."""

from semsyntax.corrections.registry import register_standard_errors, register_test
from semsyntax.resampling import bollen_stine, bootstrap

register_standard_errors("bootstrap", bootstrap.bootstrap_covariance, title="Bootstrap", needs=bootstrap.NEEDS)
register_test(
    "bollen_stine", bollen_stine.model_test, title="Bollen-Stine bootstrap", needs=bollen_stine.NEEDS, resamples=True
)
