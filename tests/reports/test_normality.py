import numpy as np
import pandas as pd
import pytest

from semsyntax.reports.sections.estimation import normality_problems
from tests.reports.support import fitted


def factor_data(n, p, seed=0, df=None):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(n, 1)) + rng.normal(size=(n, p))
    if df:
        rows /= np.sqrt(rng.chisquare(df, (n, 1)) / df)
    frame = pd.DataFrame(rows).add_prefix("y")
    return "f =~ " + " + ".join(frame), frame


def warned(model, frame, **options):
    return [problem.text for problem in normality_problems(fitted(model, frame, **options)._fitted)]


def test_heavy_tails_get_one_line_with_the_remedy():
    line = str(fitted(*factor_data(500, 6, df=5)).summary()).splitlines()[0]
    assert line.startswith("WARNING: Non-normal data (Mardia's kurtosis z = ")
    assert line.endswith("use estimator='MLM' or 'MLR'.")
    assert "test='satorra_bentler'" in warned(*factor_data(500, 6, df=5), estimator="GLS")[0]


@pytest.mark.parametrize("options", [{"estimator": "MLM"}, {"estimator": "HK"}, {"downweight": "t"}, {"test": "peba"}])
def test_fits_that_allow_for_it_are_left_alone(options):
    assert not warned(*factor_data(500, 6, df=5), **options)


@pytest.mark.parametrize(("n", "p", "samples"), [(25, 4, 15), (40, 30, 5), (110, 100, 1), (300, 9, 20)])
def test_normal_data_raise_no_alarm(n, p, samples):
    assert not any(warned(*factor_data(n, p, seed)) for seed in range(samples))


def test_a_trivial_excess_in_a_huge_sample_raises_no_alarm():
    model, frame = factor_data(300_000, 4, df=80)
    sample = fitted(model, frame)._fitted.samples[0]
    assert (sample.multivariate_kurtosis - 24) / np.sqrt(8 * 24 / sample.n) > 10
    assert not warned(model, frame)


def test_a_rare_dummy_counts_only_when_it_is_random():
    model, frame = factor_data(2000, 4)
    frame["rare"] = (np.arange(2000) < 40).astype(float)
    frame.iloc[:40, :4] += 8
    assert not warned(f"{model}\nf ~ rare", frame)
    assert warned(f"{model}\nf ~ rare", frame, fixed_x=False)


def test_the_group_is_named():
    (model, normal), (_, heavy) = factor_data(400, 5), factor_data(400, 5, df=4)
    frame = pd.concat([normal.assign(site="north"), heavy.assign(site="south")])
    assert "in group 'south'" in warned(model, frame, group="site")[0]
