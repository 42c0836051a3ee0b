"""An estimator from outside the package that is not least squares."""

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.examples import HOLZINGER, holzinger


class Evaluation(ss.plugins.Evaluation):
    """The Wishart ML discrepancy, from the textbook."""

    def __init__(self, sample, cov):
        self.sample, self.cov = sample, cov
        ratio = np.linalg.solve(cov, sample.cov)
        valid = np.linalg.eigvalsh(cov)[0] > 0
        self.value = np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(cov) if valid else np.nan

    @property
    def weight(self):
        return ss.plugins.NormalWeight(self.sample.layout, np.linalg.inv(self.cov))

    @property
    def gradient(self):
        return self.weight.times((self.cov - self.sample.cov)[np.triu_indices(len(self.cov))])


class Discrepancy(ss.plugins.Discrepancy):
    def at(self, moments):
        return Evaluation(self.sample, moments.cov)


class Textbook(ss.plugins.Estimator):
    name, efficient = "textbook", True

    def discrepancy(self, sample):
        return Discrepancy(sample)


@pytest.mark.parametrize("options", [{}, {"se": "robust_sem", "test": "satorra_bentler"}])
def test_a_textbook_discrepancy_gives_the_built_in_results(options):
    own = ss.cfa(HOLZINGER, holzinger(), estimator=Textbook(), **options)
    built_in = ss.cfa(HOLZINGER, holzinger(), likelihood="wishart", **options)
    columns, names = ["est", "se"], ("chisq", "cfi", "rmsea", "srmr")
    np.testing.assert_allclose(own.parameter_estimates()[columns], built_in.parameter_estimates()[columns], rtol=1e-3)
    pd.testing.assert_series_equal(own.fit_measures(*names), built_in.fit_measures(*names), rtol=1e-4)
    assert "textbook" in str(own.summary())


def test_a_plugin_finds_the_minimum_and_the_conventions():
    optimum = ss.cfa("f =~ x1 + x2 + x3 + x4", ss.datasets.holzinger_swineford())._fitted
    assert optimum.minimum.converged
    assert not optimum.samples[0].conventions.means
