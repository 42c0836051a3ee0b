import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from semsyntax.common import limits
from semsyntax.common.errors import DataError, EstimationError
from semsyntax.models.ordinal.sample import ordinal_statistics

HERE = Path(__file__).parent
ITEMS = pd.read_csv(HERE / "items.csv")
LAVAAN = json.loads((HERE / "lavaan.json").read_text())
MIXED = ["a_gaps", "u_gaps", "b_gaps", "c_gaps", "v_gaps"]


def compute(names, covariates=(), weights=None, data=ITEMS):
    categories = [0 if name[0] in "uv" else int(data[name].max()) + 1 for name in names]
    x = data[list(covariates)].to_numpy(float)
    weights = None if weights is None else np.asarray(weights / weights.mean())
    return ordinal_statistics(data[names].to_numpy(float), categories, names, x, weights, covariate_names=covariates)


def vector(result, names):
    continuous = [name[0] in "uv" for name in names]
    upper = result.cov[np.triu_indices(len(names), 1)]
    return np.concatenate([result.location, result.slopes.ravel(), np.diag(result.cov)[continuous], upper])


def from_table(table):
    table = np.array(table)
    values = np.repeat(np.argwhere(table >= 0), table.ravel(), axis=0).astype(float)
    return ordinal_statistics(values, table.shape, ["a", "b"])


@pytest.mark.parametrize("name", LAVAAN)
def test_statistics_and_gamma_are_lavaans(name):
    case = LAVAAN[name]
    names, covariates = case["variables"], case["covariates"]
    result = compute(names, covariates, ITEMS.w if case["weighted"] else None)
    labels = case["labels"][: len(result.location)] + [f"{y}~{x}" for y in names for x in covariates]
    labels += [f"{y}~~{y}" for y in names if y not in case["ordinal"]]
    labels += [f"{a}~~{b}" for a, b in combinations(names, 2)]
    order = [labels.index(label) for label in case["labels"]]
    signs = np.array([-1 if label.endswith("~1") else 1 for label in case["labels"]])
    z = result.influence[:, order] * signs
    assert vector(result, names)[order] * signs == pytest.approx(case["statistics"], abs=1e-6)
    assert (z.T @ z / len(z))[np.triu_indices(len(order))] == pytest.approx(case["gamma"], rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("table", "rho", "note"),
    [  # lavaan 0.6.14
        ([[30, 0], [10, 20]], 0.933714288, None),
        ([[30, 0], [1, 20]], 0.993257788, "near ±1: a with b (0.993)"),
        ([[30, 0], [0, 20]], 1, "near ±1: a with b (1.000)"),
        ([[0, 30], [20, 0]], -1, "near ±1: a with b (-1.000)"),
        ([[30, 0, 0], [0, 20, 0], [0, 0, 10]], 0.999, "near ±1"),
        ([[100, 50, 1], [50, 1000, 50], [0, 50, 100]], 0.857753058, None),
        ([[300, 60, 1], [60, 3000, 60], [0, 60, 300]], 0.972545211, "all but impossible"),
    ],
)
def test_sparse_tables(table, rho, note):
    result = from_table(table)
    assert result.cov[0, 1] == pytest.approx(rho, abs=1e-6)
    assert [note in sentence for sentence in result.notes] == ([True] if note else [])


def test_median_splits_have_a_closed_form():
    assert from_table([[40, 10], [10, 40]]).cov[0, 1] == pytest.approx(np.cos(0.2 * np.pi), abs=1e-9)


def test_a_flat_likelihood_is_reported():
    assert "hardly determine" in from_table([[150, 50, 40], [60, 0, 0]]).notes[0]


def test_close_thresholds_are_those_of_polr():
    # One category holds a single case. The figures are from MASS::polr.
    data = ITEMS.assign(a=np.where(ITEMS.index == 0, 2, ITEMS.a + (ITEMS.a > 1)))
    result = compute(["a"], ["x1"], data=data)
    assert [*result.location, *result.slopes[0]] == pytest.approx(
        [-0.430859, 0.4771659, 0.4860939, 1.103539, 0.1819581], abs=1e-6
    )


def test_a_pair_that_is_never_observed_together_is_reported():
    (note,) = compute(["early", "late", "c"]).notes
    assert "never observed together" in note
    assert "early with late" in note


def test_a_two_valued_continuous_variable_has_the_influence_of_its_mean():
    result = compute(["u", "a"], data=ITEMS.assign(u=ITEMS.x2))
    assert result.influence[:, 0] == pytest.approx(ITEMS.x2 - ITEMS.x2.mean())
    assert "only two values but are treated as normal: u" in result.notes[0]


def test_whole_weights_give_the_estimates_of_repeated_rows():
    weights = np.arange(len(ITEMS)) % 3
    repeated = compute(MIXED, ["x1", "x2"], data=ITEMS.loc[ITEMS.index.repeat(weights)])
    assert vector(compute(MIXED, ["x1", "x2"], weights), MIXED) == pytest.approx(vector(repeated, MIXED), abs=1e-8)


def test_units_do_not_matter():
    data = ITEMS.assign(u_gaps=ITEMS.u_gaps + 1e9, v_gaps=ITEMS.v_gaps * 1e-4, x1=ITEMS.x1 + 1e9, x2=ITEMS.x2 * 1e-4)
    plain, moved = compute(MIXED, ["x1", "x2"]), compute(MIXED, ["x1", "x2"], data=data)
    scale = np.array([1, 1, 1, 1, 1e-4])
    products = np.outer(scale, scale)
    assert moved.cov / products == pytest.approx(plain.cov, abs=1e-6)
    assert moved.slopes / np.outer(scale, [1, 1e4]) == pytest.approx(plain.slopes, abs=1e-6)
    assert moved.influence[:, -10:] / products[np.triu_indices(5, 1)] == pytest.approx(
        plain.influence[:, -10:], abs=1e-4
    )


@pytest.mark.parametrize("covariates", [[], ["x1"]])
def test_chunks_do_not_matter(covariates, monkeypatch):
    whole = compute([*MIXED, "g"], covariates)
    monkeypatch.setattr(limits, "CHUNK_ELEMENTS", 500)
    assert np.allclose(compute([*MIXED, "g"], covariates).influence, whole.influence, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x2": ITEMS.b}, "b are perfectly separated by x2,"),
        ({"x2": ITEMS.r}, "b are perfectly separated by x2,"),
        ({"b": 1.0 * (ITEMS.x1 + 3 * ITEMS.x2 > 3)}, "b are perfectly separated by x1 and x2"),
        ({"x2": 3 * ITEMS.x1 + 1}, "x1 and x2 are linearly dependent"),
        ({"x2": 0.1}, "no variation in x2"),
        ({"u": ITEMS.u.where(ITEMS.x2 == 1)}, "no variation in x2 .* u is observed"),
        ({"u": 0.1}, "u is constant"),
        ({"u": 2 * ITEMS.x1}, "u is an exact linear function of x1"),
        ({"u": np.nan}, "u has no observed values"),
        ({"b": 2 * ITEMS.b}, "category 2 of the 3 of b"),
    ],
)
def test_unusable_data_are_named(change, message):
    with pytest.raises(DataError, match=message):
        compute(["b", "u"], ["x1", "x2"], data=ITEMS.assign(**change))


def test_too_large_a_problem_is_refused():
    with pytest.raises(EstimationError, match="fewer variables"):
        ordinal_statistics(np.zeros((2000, 500)), [2] * 500, ["q"] * 500)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.integers(0, 10**6), st.integers(3, 40), st.integers(0, 2), st.floats(0, 1), st.floats(0, 0.5))
def test_tiny_samples_give_finite_numbers_or_a_data_error(seed, rows, k, noise, gaps):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(rows, 1)) * [1, -1, 1, 1, -1] + noise * rng.normal(size=(rows, 5))
    values[:, :3] = np.digitize(values[:, :3], [0, 1])
    values[:, 0] = values[:, 0] > 0
    values[rng.random(values.shape) < gaps] = np.nan
    try:
        result = ordinal_statistics(values, [2, 3, 3, 0, 0], list("abcuv"), rng.normal(size=(rows, k)))
    except DataError:
        return
    sd = np.sqrt(np.diag(result.cov))
    assert np.isfinite(result.influence.T @ result.influence).all()
    assert (np.abs(result.cov) <= np.outer(sd, sd) * (1 + 1e-12)).all()
