"""Test statistics side by side."""

import contextlib
from collections.abc import Sequence

import pandas as pd

from semsyntax.common.errors import EstimationError
from semsyntax.corrections.registry import TESTS, TestResult
from semsyntax.engine.fitted import FittedModel


def tests_table(fitted: FittedModel, names: Sequence[str]) -> pd.DataFrame:
    """The named tests; with no names, every test that applies and does not resample."""
    found: dict[str, TestResult] = {}
    own = {method.name: method for method in fitted.settings.tests}
    for method in [own.get(name) or TESTS[name] for name in names]:
        fitted.settings.require(method.needs, f"The test '{method.name}'", "test")
        found[method.name] = fitted.test(method)
    for method in () if names else dict.fromkeys([*TESTS, *own.values()]):
        if method in fitted.settings.tests or not method.resamples:
            with contextlib.suppress(EstimationError):
                found[method.name] = fitted.test(method)
    table = pd.DataFrame([vars(result) for result in found.values()], index=list(found), dtype=float)
    return table.rename_axis("test")
