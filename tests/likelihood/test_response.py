"""Non-normal outcomes and latent classes as parts of a likelihood, against dense sums."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, gammaln, logsumexp
from scipy.stats import norm, poisson

from semsyntax.likelihood.composition import Nodes
from semsyntax.likelihood.density import Latent, Values, Variable
from semsyntax.likelihood.integral import Mixture
from tests.likelihood.examples import EXAMPLES, example
from tests.likelihood.test_composition import accurate, assert_exact_derivatives, cases_of, moderated


class Poisson:
    def predictors(self, outcome):
        return [outcome]

    def log_prob(self, y, eta):
        return y * eta[0] - np.exp(eta[0]) - gammaln(y + 1)

    def derivatives(self, y, eta):
        return y - np.exp(eta), -np.exp(eta)[None]


class Logit(Poisson):
    def log_prob(self, y, eta):
        return y * eta[0] - np.logaddexp(0, eta[0])

    def derivatives(self, y, eta):
        return y - expit(eta), -(expit(eta) * expit(-eta))[None]


def without_residuals(model, names):
    places = [model.ram.variables.index(name) for name in names]
    values = model.values.copy()
    values[[index for index, i, _ in model.ram.covariances if i in places]] = 0.0
    return replace(model, values=values)


# A binary mediator m and a count y, which also depends on a square. The columns are x1, x2, m and y.
MODEL = without_residuals(
    example("X", "my", [("m", "X", 0.8), ("y", "m", 0.4), ("y", "X", 0.3), ("y", "X:X", -0.2)]), "my"
)
FAMILIES = {"m": Logit(), "y": Poisson()}
DATA = np.array([[0.3, 1.2, 1, 4], [-1.0, np.nan, 0, 0], [2.0, 1.5, 1, np.nan], [0.1, -0.4, 0, 2]])


def test_non_normal_outcomes_beside_normal_ones_and_a_product():
    x = np.linspace(-7, 7, 281)[:, None]
    x1, x2, m, y = DATA.T
    logs = [
        norm.logpdf(x1, 0.5 + 0.9 * x, np.sqrt(0.4)) + norm.logpdf(x, 0, np.sqrt(0.8)),
        norm.logpdf(x2, 0.5 + 0.7 * x, np.sqrt(0.4)),
        np.log(expit((2 * m - 1) * (0.5 + 0.8 * x))),
        poisson.logpmf(y, np.exp(0.5 + 0.4 * m + 0.3 * x - 0.2 * x**2)),
    ]
    likelihood = MODEL.likelihood(DATA, families=FAMILIES)
    assert likelihood.composition.dimensions == [1]
    assert accurate(likelihood, MODEL.values) == pytest.approx(logsumexp(np.nansum(logs, 0), 0, 0.05), abs=1e-5)
    assert_exact_derivatives(likelihood, MODEL.values, MODEL.free)


def test_a_response_with_casewise_parameters_has_exact_derivatives():
    model, formulas = moderated(without_residuals(example("XZ", "y", [("y", "X", 0.3), ("y", "X:Z", 0.2)]), "y"))
    data = cases_of(model, 6, 0.0)
    data[:, -1] = [0, 1, 3, 0, 2, 1]
    likelihood = model.likelihood(data, formulas, {"y": Poisson()}, age=np.linspace(-1, 1, 6))
    assert_exact_derivatives(likelihood, model.values, np.setdiff1d(model.free, list(formulas)))


def test_a_mixture_adds_its_classes_likelihoods():
    first = EXAMPLES["product"]
    # The second class has the same parameters, but for the product's coefficient.
    paths = (*first.ram.paths[:-1], first.ram.paths[-1]._replace(parameter=len(first.values)))
    values = np.append(first.values, -0.5)
    classes = [replace(first, values=values), replace(first, ram=replace(first.ram, paths=paths), values=values)]
    data = cases_of(first, 5, 0.1)
    likelihoods = [model.likelihood(data) for model in classes]
    mixture = Mixture([each.composition.density(np.arange(5), Nodes([20], False)) for each in likelihoods])
    mixture = mixture.adapt(Values(values), Latent())
    jacobian = np.eye(len(values))[mixture.parameters]
    terms = mixture.at(Values(values), Latent())
    by_class = np.array([accurate(each, values) for each in likelihoods])
    assert terms.loglik == pytest.approx(logsumexp(by_class, 0), abs=1e-5)

    direction = np.random.default_rng(0).normal(size=len(values)) * (values != 0)
    ahead, behind = (mixture.at(Values(values + step * direction), Latent()) for step in (1e-6, -1e-6))
    assert terms.scores.T @ jacobian @ direction == pytest.approx((ahead.loglik - behind.loglik) / 2e-6, abs=1e-6)
    change = jacobian.T @ (ahead.scores - behind.scores).sum(1) / 2e-6
    assert jacobian.T @ terms.hessian(np.ones(5)) @ jacobian @ direction == pytest.approx(change, abs=1e-5)

    factor = Variable(1, "X")
    means = [each.posterior_means(values, 1e-7)[factor] for each in likelihoods]
    expected = (np.exp(by_class - terms.loglik) * means).sum(0)
    assert sum(each.values for each in terms.means(np.ones(5)) if each.variable == factor) == pytest.approx(
        expected, abs=1e-4
    )
