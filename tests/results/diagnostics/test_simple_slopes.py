"""Simple slopes against definitions and recentred fits, and the Johnson-Neyman region against the slopes' tests."""

import numpy as np
import pytest

import semsyntax as ss
from tests.examples import row
from tests.models.interactions.support import MEASUREMENT, rows

DATA = rows(300)
LATENT = MEASUREMENT + "Y ~ a*X + b*Z + c*X:Z; Z ~~ v*Z; at_two := a + 2*c; of_z := b - c"
OBSERVED = "y1 ~ x1 + z1 + x1:z1"


@pytest.fixture(scope="module")
def latent():
    return ss.sem(LATENT, DATA, estimator="MLR")


def test_a_slope_is_a_linear_combination(latent):
    table = latent.parameter_estimates().set_index("label")
    columns = ["est", "se", "pvalue"]
    assert latent.simple_slopes(at=2).table.loc[0, columns].tolist() == pytest.approx(table.loc["at_two", columns])
    assert latent.simple_slopes("Z", at=-1).table.loc[0, columns].tolist() == pytest.approx(table.loc["of_z", columns])
    assert latent.simple_slopes().table["at"].tolist() == pytest.approx(np.sqrt(table.est["v"]) * np.array([-1, 0, 1]))


def test_a_slope_is_the_main_effect_after_recentring():
    slopes = ss.sem(OBSERVED, DATA).simple_slopes().table
    assert slopes["at"].tolist() == pytest.approx(DATA.z1.mean() + DATA.z1.std(ddof=0) * np.array([-1, 0, 1]))
    for at, est, se in slopes[["at", "est", "se"]].to_numpy():
        recentred = ss.sem(OBSERVED, DATA.assign(z1=DATA.z1 - at)).parameter_estimates()
        assert row(recentred, "y1", "~", "x1")[["est", "se"]].tolist() == pytest.approx([est, se])


def test_the_slope_of_a_square_is_the_derivative():
    fit = ss.sem("X =~ x1 + x2 + x3; y1 ~ a*X + c*X:X; slope := a + 2*c*1.5", DATA)
    defined = row(fit.parameter_estimates(), "slope", ":=")[["est", "se"]].tolist()
    assert fit.simple_slopes(at=1.5).table.loc[0, ["est", "se"]].tolist() == pytest.approx(defined)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_the_region_is_where_the_slope_is_significant(latent, level):
    region = latent.simple_slopes(level=level).region
    ends = [end for end in (*region.lower, *region.upper) if np.isfinite(end)]
    assert latent.simple_slopes(at=ends).table.pvalue.tolist() == pytest.approx([1 - level] * 2)
    grid = latent.simple_slopes(at=np.linspace(-20, 20, 401)).table
    signs = np.zeros(len(grid))
    for lower, upper, slope in region.to_numpy():
        signs[grid["at"].between(lower, upper)] = 1 if slope == "positive" else -1
    assert (signs == np.sign(grid.est) * (grid.pvalue < 1 - level)).all()


def test_a_dummy_has_two_slopes_and_each_group_its_own():
    data = DATA.assign(d=DATA.c % 2)
    slopes = ss.sem("y1 ~ x1 + d + x1:d", data, group="g").simple_slopes().table
    assert slopes[["group", "at"]].to_numpy().tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    expected = [np.polyfit(own.x1, own.y1, 1)[0] for _, own in data.groupby(["g", "d"])]
    assert slopes.est.tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "arguments", "words"),
    [
        ("y1 ~ x1", {}, "has no product"),
        (OBSERVED + " + age + x1:age", {}, "Several products fit"),
        (OBSERVED, {"predictor": "age"}, "No product fits"),
        (OBSERVED, {"at": "high"}, "at must hold values"),
        (OBSERVED, {"level": 95}, "level"),
        ("y1 ~ x1 + x1:z1", {}, "only within a product"),
    ],
)
def test_bad_requests_are_refused(model, arguments, words):
    with pytest.raises(ss.SpecificationError, match=words):
        ss.sem(model, DATA).simple_slopes(**arguments)


def test_the_lines_are_the_regression():
    pytest.importorskip("matplotlib")
    (line,) = ss.sem(OBSERVED, DATA).plot_interaction(at=3).axes[0].lines
    design = np.column_stack([np.ones(len(DATA)), DATA.x1, DATA.z1, DATA.x1 * DATA.z1])
    b = np.linalg.lstsq(design, DATA.y1, rcond=None)[0]
    assert line.get_ydata() == pytest.approx(b[0] + 3 * b[2] + (b[1] + 3 * b[3]) * line.get_xdata())


def test_the_plot_of_the_region_marks_its_ends(latent):
    pytest.importorskip("matplotlib")
    marks = [line.get_xdata()[0] for line in latent.plot_interaction(type="region").axes[0].lines[2:]]
    assert latent.simple_slopes(at=marks).table.pvalue.tolist() == pytest.approx([0.05] * len(marks))
