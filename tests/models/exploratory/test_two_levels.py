"""Exploratory factors in two-level models, against confirmatory models that are equivalent to them."""

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.conformance.runner import FOLDER

CLASSES = pd.read_csv(FOLDER / "data" / "classes.csv")
ITEMS = ["y1", "y2", "y3", "y4", "y5", "y6"]
ALL = " + ".join(ITEMS)
WITHIN = f'efa("w")*f1 + efa("w")*f2 =~ {ALL}'
BETWEEN = f'efa("b")*g1 + efa("b")*g2 =~ {ALL}'
ONE_FACTOR = f"g =~ {ALL}"
LABELLED = "\n".join(
    f'efa("a")*{factor} =~ ' + " + ".join(f"{factor}{item}*{item}" for item in ITEMS) for factor in ("f1", "f2")
)
# A target with just enough zeros is met exactly, so that the rotated solution is a confirmatory model.
TARGET = {"rotation": "target", "rotation_args": {"target": [[1, 0], [1, 1], [1, 1], [1, 1], [0, 1], [1, 1]]}}


def two_levels(within, between):
    return f"level: 1\n{within}\nlevel: 2\n{between}"


def confirmatory(first, second):
    return f"""{first} =~ NA*y1 + y2 + y3 + y4 + 0*y5 + y6
        {second} =~ NA*y5 + 0*y1 + y2 + y3 + y4 + y6
        {first} ~~ 1*{first} + {second}
        {second} ~~ 1*{second}"""


def by_parameter(table):
    return table.set_index([name for name in ("lhs", "op", "rhs", "level", "group") if name in table]).sort_index()


def assert_same_parameters(first, second, columns):
    first, second = by_parameter(first), by_parameter(second)
    np.testing.assert_allclose(first[columns[0]], second.loc[first.index, columns[0]], atol=2e-5)
    np.testing.assert_allclose(first[columns[1]].fillna(0), second.loc[first.index, columns[1]].fillna(0), atol=2e-5)


def with_missing_values(data):
    is_missing = np.random.default_rng(1).random((len(data), len(ITEMS))) < 0.1
    return data.assign(**data[ITEMS].mask(is_missing))


REST = {
    "both levels": ("", "", CLASSES, {}),
    "MLR": ("", "", CLASSES, {"estimator": "MLR"}),
    "weights": ("", "", CLASSES.assign(weight=np.exp(CLASSES["x2"] / 3)), {"sampling_weights": "weight"}),
    "missing values": ("", "", with_missing_values(CLASSES), {"missing": "ml"}),
    # The class means of m vary, so that each level is standardized by variances of its own.
    "regressions": ("f1 + f2 ~ x1 + m", "g1 + g2 ~ w1", CLASSES, {}),
    "a random slope": ('score ~ rv("s")*x1 + f1 + f2', "score ~~ s", CLASSES, {}),
}


@pytest.mark.parametrize(("within", "between", "data", "options"), REST.values(), ids=REST)
def test_an_exact_target_gives_the_confirmatory_model(within, between, data, options):
    model = two_levels(f"{WITHIN}\n{within}", f"{BETWEEN}\n{between}")
    rotated = ss.sem(model, data, cluster="cls", **options, **TARGET)
    model = two_levels(f"{confirmatory('f1', 'f2')}\n{within}", f"{confirmatory('g1', 'g2')}\n{between}")
    direct = ss.sem(model, data, cluster="cls", **options)

    assert_same_parameters(rotated.parameter_estimates(), direct.parameter_estimates(), ["est", "se"])
    assert_same_parameters(rotated.standardized_solution(), direct.standardized_solution(), ["est_std", "se"])
    pd.testing.assert_series_equal(rotated.fit_measures(), direct.fit_measures(), atol=1e-4)
    for level in (1, 2):
        pd.testing.assert_frame_equal(rotated.predict(level=level), direct.predict(level=level), atol=1e-4)
    indices = by_parameter(rotated.modification_indices())
    np.testing.assert_allclose(
        indices["mi"], by_parameter(direct.modification_indices())["mi"][indices.index], atol=0.01
    )


def test_loadings_may_be_equal_across_the_levels():
    rotated = ss.sem(two_levels(LABELLED, LABELLED), CLASSES, cluster="cls", **TARGET)
    loadings = (
        "f1 =~ NA*y1 + a*y1 + b*y2 + c*y3 + d*y4 + 0*y5 + e*y6\nf2 =~ NA*y5 + h*y5 + 0*y1 + i*y2 + j*y3 + k*y4 + l*y6"
    )
    direct = ss.sem(two_levels(f"{loadings}\nf1 ~~ 1*f1\nf2 ~~ 1*f2", loadings), CLASSES, cluster="cls")
    assert_same_parameters(rotated.parameter_estimates(), direct.parameter_estimates(), ["est", "se"])


def test_loadings_that_both_levels_share_are_rotated_by_the_variances_of_level_1():
    same_name = ss.sem(two_levels(LABELLED, LABELLED), CLASSES, cluster="cls")
    other_name = ss.sem(two_levels(LABELLED, LABELLED.replace('"a"', '"b"')), CLASSES, cluster="cls")
    assert_same_parameters(same_name.parameter_estimates(), other_name.parameter_estimates(), ["est", "se"])


def test_the_fit_of_each_level_does_not_depend_on_the_rotation():
    rotated = ss.sem(two_levels(WITHIN, BETWEEN), CLASSES, cluster="cls")
    direct = ss.sem(two_levels(confirmatory("f1", "f2"), confirmatory("g1", "g2")), CLASSES, cluster="cls")
    for level in (1, 2):
        pd.testing.assert_series_equal(rotated.fit_measures(level=level), direct.fit_measures(level=level), atol=1e-3)


def test_the_loading_table_has_each_level_and_its_communalities():
    fit = ss.sem(two_levels(f'{WITHIN}\ny1 ~ rv("s")*x1', BETWEEN), CLASSES, cluster="cls", bounds="pos_var")
    text = str(fit.loading_table())
    assert 'Standardized Loadings of efa("b") at level 2' in text
    standardized = by_parameter(fit.standardized_solution())["est_std"]
    loadings = np.array([standardized[factor, "=~", "y1", 1] for factor in ("f1", "f2")])
    communality = loadings @ loadings + 2 * loadings.prod() * standardized["f1", "~~", "f2", 1]
    first_row = next(line for line in text.splitlines() if line.split()[:1] == ["y1"])
    assert first_row.split()[-1] == f"{communality:.3f}"


def test_a_random_slope_of_an_exploratory_factor_is_not_supported():
    slopes = 'f1 ~ rv("s1")*x1\nf2 ~ rv("s2")*x1'
    with pytest.raises(ss.SpecificationError, match="random slope of the exploratory factor f1"):
        ss.sem(two_levels(f"{WITHIN}\n{slopes}", ONE_FACTOR), CLASSES, cluster="cls")
    fit = ss.sem(two_levels(f"{WITHIN}\nf1 + f2 ~ x1", ONE_FACTOR), CLASSES, cluster="cls")
    assert not fit.problems
