import pytest

import semsyntax as ss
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
