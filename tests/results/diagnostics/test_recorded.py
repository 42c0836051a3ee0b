"""Against the figures of lavaan and semTools that record.R wrote."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.results.diagnostics.fits import FOLDER, named

RECORDED = json.loads((FOLDER / "lavaan.json").read_text())


def having(key):
    return [name for name, found in RECORDED.items() if key in found]


def first_group(result):
    return next(iter(result.values())) if isinstance(result, dict) else result


@pytest.mark.parametrize("name", having("indices"))
def test_modification_indices(name):
    table = named(name).modification_indices()
    assert table.mi.is_monotonic_decreasing
    for lhs, op, rhs, group, *expected in RECORDED[name]["indices"]:
        rows = table[(table.lhs == lhs) & (table.op == op) & (table.rhs == rhs)]
        if "group" in table:
            rows = rows[rows.group == list(named(name).implied())[group - 1]]
        assert_allclose(rows[["mi", "epc", "sepc_all"]], [expected], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(("kind", "name"), [(k, n) for k in ("cor", "standardized") for n in having(k)])
def test_residuals(kind, name):
    found = first_group(named(name).residuals(kind)).iloc[3]
    # lavaan does not divide a raw residual below 1e-4 by its standard error.
    raw = first_group(named(name).residuals("raw")).iloc[3]
    assert_allclose(found.where(raw.abs() > 1e-4, raw), RECORDED[name][kind], rtol=1e-3, atol=3e-4)


@pytest.mark.parametrize("name", ["growth", "fiml-mlr"])
def test_standardized_mean_residuals(name):
    assert_allclose(named(name).mean_residuals("standardized"), RECORDED[name]["mean_standardized"], atol=3e-3)


@pytest.mark.parametrize(("method", "name"), [(m, n) for m in ("regression", "bartlett") for n in having(m)])
def test_factor_scores(method, name, monkeypatch):
    # lavaan's ordinal scores depend on the covariates' origins. test_reliability.py checks the term that removes that.
    monkeypatch.setattr("semsyntax.models.ordinal.scores.excess_means", lambda fitted, index: 0.0)
    assert_allclose(named(name).predict(method=method)[:4], RECORDED[name][method], atol=5e-4)


@pytest.mark.parametrize("name", having("reliability"))
def test_reliability(name):
    expected = np.array(RECORDED[name]["reliability"], dtype=float)
    table = named(name).reliability().filter(regex="^(alpha|omega|ave)")
    assert_allclose(table[: expected.shape[1]].T, expected, atol=2e-4)
