"""Calls that an earlier release accepted still work, or their error says how to get the result."""

import re

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss

MEDIATED = "m ~ x + z + x:z; y ~ m"


def test_a_product_that_is_named_without_its_parts_has_a_column():
    data = ss.simulate("y ~ 0.3*a:b", 50, seed=1, missing_rate=0.1)
    np.testing.assert_array_equal(data["a:b"], data.a * data.b)
    assert "a:b" not in ss.simulate("y ~ 0.2*a + 0.3*a:b", 50, seed=1)


def test_a_study_ignores_another_name_for_the_groups():
    def study(**options):
        return ss.monte_carlo("y ~ c(0.3, 0.2)*x", "y ~ x", n=[50, 50], replications=3, seed=1, **options)

    with pytest.warns(ss.SemWarning, match="Leave out group="):
        named = study(group="school")
    pd.testing.assert_frame_equal(named.parameters, study().parameters)


@pytest.mark.parametrize(
    "result",
    [
        lambda fit: fit.fit_measures("cfi"),
        lambda fit: fit.residuals(),
        lambda fit: fit.mean_residuals(),
        lambda fit: fit.lisrel(),
        lambda fit: fit.ram(),
        lambda fit: fit.jacobian(),
        lambda fit: fit.eigenvalues(),
        lambda fit: fit.pseudo_chi_square(),
        lambda fit: fit.tests("mixture"),
        lambda fit: fit.update(test="yuan_bentler"),
        lambda fit: fit.bollen_stine(draws=20, seed=1),
    ],
)
def test_the_advice_for_a_product_with_a_missing_part_gives_the_result(result):
    data = ss.simulate("m ~ 0.3*x + 0.3*z + 0.2*x:z; y ~ 0.5*m", 200, seed=1, missing_rate={"x": 0.1})
    with pytest.raises(ss.SemError, match=re.escape("data['x:z'] = data['x'] * data['z']")):
        result(ss.sem(MEDIATED, data, missing="ml_x"))
    data["x:z"] = data["x"] * data["z"]
    assert result(ss.sem(MEDIATED, data, missing="ml_x")) is not None
