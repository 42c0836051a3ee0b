"""Seeded rows with products and moderators, and checks that both kinds of nonlinear model share."""

import numpy as np
import pandas as pd
import pytest

MEASUREMENT = "X =~ x1 + x2 + x3; Z =~ z1 + z2 + z3; Y =~ y1 + y2 + y3\n"
LINEAR = MEASUREMENT + "Y ~ X + Z"
PRODUCT = LINEAR + " + X:Z"


def product_rows(rng, n, product=0.3, skewness=0.0, reliability=0.64, correlation=0.3):
    """Y = .4·X + .3·Z + product·X·Z + a residual of variance .5, with X and Z of variance 1 and unit loadings.

    X and Z each add a gamma variable of their own to a shared one, so that they have the given skewness.
    """

    def part(share):
        if not skewness:
            return np.sqrt(share) * rng.normal(size=n)
        shape = 4 / skewness**2
        return (rng.gamma(share * shape, size=n) - share * shape) / np.sqrt(shape)

    shared = part(correlation)
    x = shared + part(1 - correlation)
    z = shared + part(1 - correlation)
    y = 0.4 * x + 0.3 * z + product * x * z + np.sqrt(0.5) * rng.normal(size=n)
    error = np.sqrt(1 / reliability - 1)
    factors = {"x": x, "z": z, "y": y}
    return pd.DataFrame(
        {f"{name}{k}": 2 + factors[name] + error * rng.normal(size=n) for name in factors for k in "123"}
    )


def rows(n=200, seed=0, **population):
    """With columns that are unrelated to the model: a number, a dummy, a weight and a cluster."""
    rng = np.random.default_rng(seed)
    data = product_rows(rng, n, **population)
    return data.assign(
        age=rng.gamma(16, 2.5, n), g=np.arange(n) % 2, weight=rng.uniform(0.5, 2, n), c=np.arange(n) // 4
    )


def with_gaps(data, names=("x1", "x2", "z3", "y1")):
    gaps = np.random.default_rng(1).random((len(data), len(names))) < 0.15
    return data.assign(**{name: data[name].mask(gaps[:, k]) for k, name in enumerate(names)})


DESIGNS = {
    "ML": {},
    "MLR": {"estimator": "MLR"},
    "FIML": {"missing": "ml", "estimator": "MLR"},
    "groups": {"group": "g", "group_equal": ["loadings", "intercepts"]},
    "survey": {"sampling_weights": "weight", "cluster": "c"},
    "random covariates": {"fixed_x": False},
    "incomplete covariates": {"missing": "ml_x"},
}


def data_for(options):
    data = rows().assign(w=lambda data: data.age)
    return with_gaps(data, ("x1", "x2", "z3", "y1", "w")) if "missing" in options else data


def logl(fit):
    return fit.fit_measures("logl").iloc[0]


def assert_same_rows(found, expected, columns, tolerance=2e-4):
    keys = [key for key in ("lhs", "op", "rhs", "variable", "group") if key in expected]
    both = expected.merge(found, on=keys, suffixes=("", "_found"))
    assert len(both) == len(expected)
    for column in columns:
        assert both[f"{column}_found"].tolist() == pytest.approx(both[column].tolist(), abs=tolerance, nan_ok=True)


def assert_same_fit(found, expected):
    assert found.fit_measures("logl", "npar").tolist() == pytest.approx(expected.fit_measures("logl", "npar"), abs=1e-4)
    assert_same_rows(found.parameter_estimates(), expected.parameter_estimates(), ["est", "se"])
    for kind in ("std_all", "std_nox"):
        assert_same_rows(found.standardized_solution(kind), expected.standardized_solution(kind), ["est_std", "se"])
    assert_same_rows(found.r_squared(), expected.r_squared(), ["r2"])
    scores = expected.predict()
    assert found.predict()[scores.columns].to_numpy() == pytest.approx(scores.to_numpy(), abs=1e-3, nan_ok=True)


def assert_exact_derivatives(fit, tolerance):
    """Of the whole loss, along random directions, a little away from the optimum."""
    fitted = fit._fitted
    loss = fitted.point.loss
    rng = np.random.default_rng(0)
    point = loss.at(fitted.point.theta + 0.02 * fitted.parameter_scale * rng.normal(size=fitted.model.size))
    hessian = point.hessian()
    for direction in rng.normal(size=(2, fitted.model.size)) * fitted.parameter_scale:
        ahead = loss.at(point.theta + 1e-6 * direction)
        behind = loss.at(point.theta - 1e-6 * direction)
        assert point.gradient @ direction == pytest.approx((ahead.value - behind.value) / 2e-6, abs=1e-7)
        error = hessian @ direction - (ahead.gradient - behind.gradient) / 2e-6
        assert np.abs(error * fitted.parameter_scale).max() < tolerance
