"""Products together with `:~`, and products whose observed part is missing."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

import semsyntax as ss
from tests.examples import quietly, row
from tests.models.interactions.support import (
    MEASUREMENT,
    PRODUCT,
    assert_exact_derivatives,
    assert_same_fit,
    logl,
    rows,
    with_gaps,
)

DATA = rows()


def test_a_constant_formula_leaves_a_product_as_it_is():
    assert_same_fit(ss.sem(PRODUCT + "; X =~ l*x2; l :~ l0 + 0*data(age)", DATA), ss.sem(PRODUCT, DATA))


def test_a_dummy_that_moderates_a_product_is_a_model_of_two_groups():
    moderated = ss.sem(
        MEASUREMENT + "Y ~ X + Z + c*X:Z; X =~ l*x2; c :~ c0 + c1*data(g); l :~ l0 + l1*data(g)", DATA, estimator="MLR"
    )
    groups = ss.sem(
        MEASUREMENT + "Y ~ X + Z + c(a, b)*X:Z; c1 := b - a",
        DATA,
        group="g",
        group_equal=["loadings", "intercepts", "means", "residuals", "lv_variances", "lv_covariances", "regressions"],
        group_partial=["X =~ x2", "Y ~ X:Z"],
        estimator="MLR",
    )
    assert logl(moderated) == pytest.approx(logl(groups), abs=0.005)
    expected = row(groups.parameter_estimates(), "c1", ":=")[["est", "se"]].tolist()
    assert row(moderated.parameter_estimates(), "c", ":~", "c1")[["est", "se"]].tolist() == pytest.approx(
        expected, abs=1e-4
    )
    assert moderated.predict().to_numpy() == pytest.approx(groups.predict().to_numpy(), abs=1e-3)


def test_r_squared_averages_over_the_moderated_variance():
    fit = ss.sem(MEASUREMENT + "Y ~ a*X + b*X:Z; X ~~ v*X + 0*Z; Z ~~ w*Z; Y ~~ e*Y; v :~ exp(v0 + v1*data(g))", DATA)
    a, b, w, e, v0, v1 = fit.coef()[["a", "b", "w", "e", "v0", "v1"]]
    explained = (a**2 + b**2 * w) * np.exp(v0 + v1 * DATA.g).mean()
    assert fit.r_squared().set_index("variable").r2["Y"] == pytest.approx(explained / (explained + e))


def test_derivatives_of_both_with_missing_values_and_weights():
    model = PRODUCT + "; X =~ l*x2; X ~~ v*X; l :~ l0 + l1*data(age); v :~ exp(v0 + v1*data(g))"
    assert_exact_derivatives(ss.sem(model, with_gaps(DATA), missing="ml", sampling_weights="weight"), 1e-4)


def test_a_moderator_that_a_product_affects_is_an_error():
    with pytest.raises(ss.SpecificationError, match="because a product affects y1"):
        ss.sem("X =~ x1 + x2 + x3; y1 ~ X + X:X; y2 ~ b*X; b :~ b0 + b1*data(y1)", DATA)
    with quietly():
        assert ss.sem("X =~ x1 + x2 + x3; y1 ~ X + X:X; y2 ~ X + y1 + X:y1", DATA).converged


def with_missing_part(n, seed=1):
    """x is missing at random, given z and y."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    z = 0.3 * x + rng.normal(size=n)
    y = 0.4 * x + 0.3 * z + 0.5 * x * z + rng.normal(size=n)
    return pd.DataFrame({"x": np.where((z + y > 0) & (rng.random(n) < 0.7), np.nan, x), "z": z, "y": y})


def test_a_missing_part_is_integrated_over():
    data = with_missing_part(300)
    z, y = data.z.to_numpy(), data.y.to_numpy()
    grid = np.linspace(-6, 6, 61)[:, None]

    def deviance(theta):
        b0, b1, b2, b3, a0, a1 = theta[:6]

        def density(x):
            of_y = norm.pdf(y, b0 + b1 * x + b2 * z + b3 * x * z, np.exp(theta[6]))
            return of_y * norm.pdf(x, a0 + a1 * z, np.exp(theta[7]))

        return -np.log(np.where(data.x.isna(), 0.2 * density(grid).sum(0), density(data.x.to_numpy()))).sum()

    dense = minimize(deviance, [0, 0.4, 0.3, 0.5, 0, 0.3, 0, 0])
    given_z = ss.sem("y ~ x + z + x:z; x ~ z", data, missing="ml")
    assert logl(given_z) == pytest.approx(-dense.fun, abs=1e-4)
    for fit in (given_z, ss.sem("y ~ x + z + x:z", data, missing="ml", fixed_x=False)):
        slopes = fit.parameter_estimates().query("lhs == 'y' and op == '~'")
        assert slopes.est.tolist() == pytest.approx(dense.x[1:4], abs=1e-4)


@pytest.mark.parametrize("options", [{"missing": "ml", "fixed_x": False}, {"missing": "ml_x"}])
def test_a_missing_part_gives_no_bias(options):
    slopes = ss.sem("y ~ x + z + x:z", with_missing_part(20_000), **options).coef()[:3]
    assert slopes.tolist() == pytest.approx([0.4, 0.3, 0.5], abs=0.025)


def test_a_missing_dummy_in_a_product_warns():
    data = with_missing_part(300).assign(x=lambda frame: np.sign(frame.x))
    with pytest.warns(ss.SemWarning, match=r"x has two values.*dropna\(subset=\['x'\]\)"):
        ss.sem("y ~ x + z + x:z", data, missing="ml", fixed_x=False)
    assert ss.sem("y ~ x + z + x:z", data.dropna(subset=["x"]), missing="ml", fixed_x=False).converged


def test_the_outer_product_of_the_scores_counts_a_weight_as_repeated_cases():
    data = DATA.assign(weight=1 + DATA.index % 3)
    weighted = ss.sem(PRODUCT, data, sampling_weights="weight")._fitted.point
    repeated = ss.sem(PRODUCT, data.loc[data.index.repeat(data.weight)])._fitted.point
    assert weighted.scoring_matrix() == pytest.approx(repeated.scoring_matrix(), abs=1e-3)
