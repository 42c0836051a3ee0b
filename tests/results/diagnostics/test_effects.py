import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import semsyntax as ss
from tests.results.diagnostics.fits import LIKERT, THREE, TWO, quiet

SUMS = "\ntotal := c + p*q\ndirect := c\nindirect := p*q"
LOOP = "m1 ~ p*x1 + r*m2\nm2 ~ q*m1 + x3\ntotal := p/(1 - q*r)\ndirect := p\nindirect := total - p"


@pytest.mark.parametrize("standardized", [False, True])
@pytest.mark.parametrize(
    ("model", "rows", "options", "pair"),
    [
        ("m1 ~ p*x1 + x2\ny1 ~ q*m1 + c*x1" + SUMS, "paths", {}, ("y1", "x1")),
        (TWO + "a ~ p*age\nb ~ q*a + c*age" + SUMS, "survey", {"estimator": "MLR"}, ("b", "age")),
        (LIKERT + "f1 ~ p*x1\nf2 ~ q*f1 + c*x1" + SUMS, "likert", {"ordered": True}, ("f2", "x1")),
        (LOOP, "paths", {"fixed_x": False}, ("m1", "x1")),
    ],
)
def test_against_defined_parameters(model, rows, options, pair, standardized):
    fit = quiet(model, rows, **options)
    table = fit.effects(standardized=standardized)
    found = table[(table.lhs == pair[0]) & (table.rhs == pair[1])]
    defined = (
        fit.standardized_solution().rename(columns={"est_std": "est"}) if standardized else fit.parameter_estimates()
    )
    assert found.effect.tolist() == defined.lhs[-3:].tolist()
    assert_allclose(found[["est", "se"]], defined[["est", "se"]][-3:], rtol=1e-6)


def test_groups_indicators_and_absent_effects():
    fit = quiet(THREE + "speed ~ visual", "holzinger", group="school")
    assert fit.effects().group.tolist() == ["Pasteur"] * 3 + ["Grant-White"] * 3
    effects = fit.effects(indicators=True).set_index(["lhs", "rhs", "group", "effect"])
    assert effects.est["x7", "visual", "Pasteur", "indirect"] == pytest.approx(fit.effects().est[0])
    assert effects.est["x7", "visual", "Pasteur", "direct"] == 0
    assert np.isnan(effects.se["x7", "visual", "Pasteur", "direct"])


def test_refusals():
    with pytest.raises(ss.SpecificationError, match="no regression"):
        quiet(THREE, "holzinger").effects()
    cov = pd.DataFrame([[1.0, 0.3], [0.3, 1.0]], ["u", "v"], ["u", "v"])
    with pytest.raises(ss.EstimationError, match="does not die out"):
        quiet("u ~ 2*v\nv ~ 0.8*u", sample_cov=cov, sample_nobs=100).effects()
