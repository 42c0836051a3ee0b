"""Standard errors and standardized estimates, against the same model written as a linear one and against formulas."""

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.models.interactions.support import PRODUCT, assert_same_rows, rows

DATA = rows()


def clustered(rng, spanning, count=100):
    """Group a has a fifth of the clusters, or else half the cases of each of those."""
    cluster = np.repeat(np.arange(count), 10)
    n = len(cluster)
    effects = rng.normal(size=(count, 2))[cluster]
    x = effects[:, 0] + rng.normal(size=n)
    z = rng.normal(size=n)
    y = 0.4 * x + 0.2 * x * z + effects[:, 1] + rng.normal(size=n)
    is_first = (cluster < count / 5) & (np.arange(n) % 2 == 0 if spanning else True)
    return pd.DataFrame({"x": x, "z": z, "y": y, "c": cluster, "g": np.where(is_first, "a", "b")})


def errors(fit, *labels):
    table = fit.parameter_estimates().drop_duplicates("label").set_index("label")
    return table.se[list(labels)].tolist()


@pytest.mark.parametrize("spanning", [False, True])
def test_each_group_has_the_factor_of_its_own_number_of_clusters(spanning):
    data = clustered(np.random.default_rng(0), spanning)
    # Each cluster's influence on each group's least-squares slope.
    influences = []
    for _, own in data.groupby("g"):
        design = np.column_stack([own.x, own.x * own.z, np.ones(len(own))])
        inverse = np.linalg.pinv(design)
        totals = (inverse[0] * (own.y - design @ (inverse @ own.y))).groupby(own.c).sum()
        influences.append(totals * np.sqrt(len(totals) / (len(totals) - 1)))
    first, second = influences
    expected = [np.linalg.norm(each) for each in (first, second, first.sub(second, fill_value=0))]
    for model in (
        "y ~ c(a0, b0)*x + x:z",
        "y ~ c(a, b)*x; a :~ a0 + a1*data(z); b :~ b0 + b1*data(z)",
        "X =~ x; y ~ c(a0, b0)*X + X:z + 0*z; X ~ 1; x ~ 0*1",
    ):
        fit = ss.sem(model + "; d := a0 - b0", data, group="g", cluster="c")
        assert errors(fit, "a0", "b0", "d") == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("information", ["expected", "observed"])
@pytest.mark.parametrize("options", [{"se": "standard"}, {"sampling_weights": "weight", "se": "robust_huber_white"}])
def test_a_dummy_moderator_gives_the_errors_of_two_groups(information, options):
    """Many cases share each value of the moderator, so the information must count them, with their weights."""
    data = DATA.assign(g=(DATA.index % 3 == 0) * 1.0)
    data["weight"] /= data.groupby("g").weight.transform("mean")
    options = {"information": information, **options}
    moderated = "y1 ~ b*x1 + i*1; y1 ~~ v*y1; b :~ b0 + b1*data(g); v :~ exp(v0 + v1*data(g))"
    groups = "y1 ~ c(b0, b)*x1 + c(i, i)*1; y1 ~~ c(u, v)*y1; b1 := b - b0; v0 := log(u); v1 := log(v/u)"
    expected = ss.sem(groups, data.astype({"g": int}), group="g", group_label=[0, 1], **options)
    labels = ("b0", "b1", "i", "v0", "v1")
    assert errors(ss.sem(moderated, data, **options), *labels) == pytest.approx(errors(expected, *labels), rel=1e-4)


@pytest.mark.parametrize("kind", ["std_all", "std_lv", "std_nox"])
@pytest.mark.parametrize("lines", ["; Y ~ 0*X:Z", "; X =~ l*x2; l :~ l0 + 0*data(age)"])
def test_without_nonlinearity_the_standardized_solution_is_the_linear_models(kind, lines):
    model = PRODUCT.replace("X:Z", "age + g") + "; x1 ~~ z1; y1 ~~ y2; X + Z ~ age; X ~~ Z"
    data = DATA.assign(x1=3 * DATA.x1, y1=DATA.y1 / 4)
    expected = ss.sem(model, data, meanstructure=True, information="observed").standardized_solution(kind)
    assert_same_rows(ss.sem(model + lines, data).standardized_solution(kind), expected, ["est_std", "se"])


def test_a_square_is_standardized_at_the_factors_mean():
    """With X = m + d, the slope of d is a + 2·b·m, and Var(Y) = slope²·v + 2·b²·v² + e."""
    model = """
        X =~ x1 + x2 + x3; x1 ~ 0*1; X ~ m*1; X ~~ v*X; y1 ~ a*X + b*X:X; y1 ~~ e*y1
        slope := a + 2*b*m; total := slope^2*v + 2*b^2*v^2 + e
        linear := slope*sqrt(v/total); square := b*v/sqrt(total)
    """
    fit = ss.sem(model, DATA)
    expected = fit.parameter_estimates().set_index("label").loc[["linear", "square"], ["est", "se"]]
    found = fit.standardized_solution().query("op == '~'")[["est_std", "se"]]
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        "X =~ x1 + x2 + x3; X ~ age; y1 ~ X + age + X:age",
        "X =~ x1 + x2 + x3; X ~ age; y1 ~ b*X + age; b :~ b0 + b1*data(age) + b2*data(age)^2",
    ],
)
def test_whole_weights_give_the_standardized_solution_of_repeated_cases(model):
    data = DATA.assign(age=DATA.age + 5 * DATA.x1, weight=1 + 3 * (DATA.age > 45))
    weighted = ss.sem(model, data, sampling_weights="weight")
    repeated = ss.sem(model, data.loc[data.index.repeat(data.weight)])
    assert_same_rows(weighted.standardized_solution(), repeated.standardized_solution(), ["est_std"], 1e-5)


def test_whole_weights_give_the_expected_information_of_repeated_cases():
    model = "y1 ~ b*x1; y1 ~~ v*y1; b :~ b0 + b1*data(g); v :~ exp(v0 + v1*data(g))"
    data = DATA.assign(weight=1 + 3 * DATA.g)
    repeated = ss.sem(model, data.loc[data.index.repeat(data.weight)], information="expected")
    with pytest.warns(ss.SemWarning, match="standard"):
        weighted = ss.sem(model, data, sampling_weights="weight", se="standard", information="expected")
    expected = np.sqrt(data.weight.mean()) * np.array(errors(repeated, "b0", "b1", "v0", "v1"))
    assert errors(weighted, "b0", "b1", "v0", "v1") == pytest.approx(expected, rel=1e-5)


def test_a_moderators_standardized_slope_is_its_mean_derivative_at_the_predictors_mean():
    data = DATA.loc[DATA.index.repeat(1 + 3 * (DATA.age > 45))]
    fit = ss.sem("y1 ~ b*x1 + own*age; b :~ b0 + b1*data(age) + b2*data(age)^2", data)
    est = fit.parameter_estimates().set_index("label").est
    slope = est["own"] + (est["b1"] + 2 * est["b2"] * data.age.mean()) * data.x1.mean()
    found = fit.standardized_solution().query("lhs == 'y1' and rhs == 'age'").est_std.item()
    assert found == pytest.approx(slope * data.age.std() / data.y1.std(), rel=1e-5)
