"""The heat map of residuals and the plot of case distances."""

import io
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import semsyntax as ss
from tests.plots.models import HOLZINGER, ODD_NAMES, fitted, oddly_named, pupils


@pytest.mark.parametrize(("name", "kind"), [("holzinger", "standardized"), ("holzinger", "raw"), ("ordinal", "cor")])
def test_the_heat_map_holds_the_lower_triangle_on_a_symmetric_scale(name, kind):
    residuals, ax = fitted(name).residuals(kind), fitted(name).plot_residuals(kind).axes[0]
    expected = np.where(np.tri(9, dtype=bool), residuals, np.nan)
    np.testing.assert_array_equal(ax.images[0].get_array().filled(np.nan), expected)
    low, high = ax.images[0].get_clim()
    assert -low == high >= np.nanmax(abs(expected))
    assert [label.get_text() for label in ax.get_yticklabels()] == list(residuals.index)
    written = {text.get_position(): text.get_text().replace("−", "-") for text in ax.texts}
    assert float(written[0, 8]) == pytest.approx(residuals.loc["x9", "x1"], abs=0.005)


def test_groups_share_a_scale_and_can_go_on_the_callers_axes():
    fit, figure = fitted("two_groups"), Figure()
    axes = figure.subplots(1, 2)
    assert fit.plot_residuals(ax=axes) is figure
    assert [ax.get_title() for ax in axes] == ["Pasteur", "Grant-White"]
    assert axes[0].images[0].get_clim() == axes[1].images[0].get_clim()
    assert fit.plot_residuals(group="Grant-White", ax=Figure().subplots()).axes[0].get_title() == "Grant-White"
    with pytest.raises(ss.SpecificationError, match="1 Axes, but the plot has 2 panels"):
        fit.plot_distances(ax=axes[0])
    with pytest.raises(ss.SpecificationError, match="must be matplotlib Axes"):
        fit.plot_distances(ax=figure)


def test_distances_are_coloured_by_weight_and_the_farthest_case_is_named():
    data = pupils().rename(index="pupil {}".format)
    data.loc["pupil 40", "x1"] = 30
    fit = ss.cfa(HOLZINGER, data, downweight="huber")
    figure, cases = fit.plot_distances(), fit.case_weights()
    points = figure.axes[0].collections[0]
    np.testing.assert_array_equal(points.get_offsets()[:, 1], cases.distance)
    np.testing.assert_array_equal(points.get_array(), cases.weight)
    assert figure.axes[0].texts[0].get_text() == "pupil 40"
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_each_group_shows_its_own_cases():
    figure = fitted("two_groups").plot_distances()
    assert [len(ax.collections[0].get_offsets()) for ax in figure.axes] == [156, 145]


def test_names_are_not_read_as_math():
    # Not every machine has a font for Japanese.
    names = [name for name in ODD_NAMES if name.isascii()] + ["$\\nonsense$"]
    fit = oddly_named(names)
    figure = fit.plot_residuals()
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == names
    for plot in (figure, fit.plot_distances()):
        plot.set_layout_engine("none")
        plot.savefig(io.BytesIO(), format="png", dpi=30)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ss.MissingExtraError, match=r"\[plot\]"):
        fitted("holzinger").plot_residuals()
