import pytest

import semsyntax as ss
from tests.examples import quietly
from tests.inference.comparison.examples import data

PUPILS = data("holzinger").assign(w=lambda rows: 1 + rows.index % 4, room=lambda rows: rows.index // 6)


@pytest.mark.parametrize("design", [{}, {"sampling_weights": "w"}, {"cluster": "room"}])
def test_the_scaled_ratio_is_the_same_whether_or_not_the_linear_model_has_means(design):
    options = {"estimator": "MLR", **design}
    linear = "x5 ~ b*x4; x6 ~ x4; x5 ~~ 0*x6"
    moderated = ss.sem(f"{linear}; b :~ b0 + b1*data(x1)", PUPILS, **options)
    without, with_means = (
        ss.compare(moderated, ss.sem(linear, PUPILS, meanstructure=means, **options)).iloc[-1]
        for means in (False, True)
    )
    assert without.method == "satorra_bentler_2001"
    assert without.chisq_diff == pytest.approx(with_means.chisq_diff, rel=1e-4)


def test_a_product_and_a_moderated_slope_are_tested_one_after_the_other():
    linear = "a =~ x1 + x2 + x3; b =~ x7 + x8 + x9; x5 ~ p*a + b"
    models = [f"{linear} + a:b; p :~ p0 + p1*data(ageyr)", f"{linear} + a:b", linear]
    with quietly():
        fits = [ss.sem(model, PUPILS) for model in models]
    table = ss.compare(fits).iloc[1:]
    assert table.nesting.tolist() == ["nested", "nested"]
    for fit, name, ratio in zip(fits, ("p1", "a:b"), table.chisq_diff, strict=False):
        wald = fit.parameter_estimates().query(f"label == {name!r} or rhs == {name!r}").z.iloc[0] ** 2
        assert ratio == pytest.approx(wald, rel=0.2, abs=0.05)
