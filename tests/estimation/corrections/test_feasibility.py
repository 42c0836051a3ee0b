"""A method that cannot work is refused before the model is fitted."""

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from semsyntax.common import limits
from semsyntax.estimation.optimizer.search import Search
from tests.examples import HOLZINGER, holzinger


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr(Search, "__init__", lambda *_, **__: pytest.fail("The fit was started."))


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (301, {"group": "school", "test": "swain"}, "one group"),
        (301, {"estimator": "ULS", "test": "swain"}, "one group"),
        (301, {"test": "corrected_adf"}, "corrected_residual"),
        (301, {"estimator": "ULS", "test": "peba"}, "normal-theory estimator"),
        (20, {"test": "browne_residual_adf"}, "20 for 24"),
        (20, {"test": "residual_f"}, "20 for 24"),
        (20, {"estimator": "MLF"}, "20 cases for 21 parameters"),
    ],
)
def test_a_method_that_does_not_apply(no_fitting, rows, options, message):
    with pytest.raises(ss.EstimationError, match=message):
        ss.cfa(HOLZINGER, holzinger().head(rows), **options)


@pytest.mark.parametrize(
    "options",
    [
        {"test": "mixture"},
        {"test": "peba"},
        {"test": "browne_residual_adf"},
        {"downweight": "huber"},
        {"estimator": "MLM", "cluster": "c"},
    ],
)
def test_a_size_past_the_limit(no_fitting, monkeypatch, options):
    monkeypatch.setattr(limits, "MAX_MATRIX_BYTES", 8 * 2000)
    with pytest.raises(ss.SemError, match="GB"):
        ss.cfa(HOLZINGER, holzinger().assign(c=np.arange(301) // 2), **options)


def test_kurtosis_is_asked_for(no_fitting):
    cov = holzinger()[[f"x{i}" for i in range(1, 10)]].cov()
    for test in ("browne_residual_elliptical", "browne_residual_hk"):
        with pytest.raises(ss.SemError, match="sample_kurtosis"):
            ss.cfa(HOLZINGER, sample_cov=cov, sample_nobs=301, test=test)


def test_a_saturated_model_has_no_test_to_refuse():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 2)), columns=["x", "y"])
    assert ss.sem("y ~ x", data, test="corrected_adf").converged
