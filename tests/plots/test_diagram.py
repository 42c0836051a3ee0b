"""What a diagram says, and the files that it becomes."""

import runpy
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pygraphviz
import pytest
from matplotlib.image import imread

import semsyntax as ss
from semsyntax.plots.formats import pinned
from tests.plots.drawn import Drawn
from tests.plots.models import ODD_NAMES, fitted, oddly_named, pupils

ROOT = Path(__file__).parents[2]


def texts(diagram):
    return [text.text for text in Drawn(diagram.svg()).texts]


@pytest.mark.parametrize(
    ("options", "loading", "covariance"),
    [
        ({}, "0.73", "0.41"),
        ({"standardized": True, "digits": 3}, "0.581", "0.459"),
        ({"standardized": "std.lv", "digits": 3}, "0.656", "0.459"),
        ({"stars": True}, "0.73***", "0.41***"),
        ({"estimates": False}, None, None),
    ],
)
def test_the_options_choose_the_numbers(options, loading, covariance):
    arrows = Drawn(fitted("holzinger").diagram(**options).svg()).arrows()
    assert (arrows["visual", "x3", 1][1], arrows["visual", "textual", 2][1]) == (loading, covariance)


def test_stars_follow_the_p_values():
    fit = fitted("democracy")
    diagram = fit.diagram(stars=True)
    arrows, table = Drawn(diagram.svg()).arrows(), fit.parameter_estimates()
    for row in table[(table.op == "~~") & (table.lhs != table.rhs)].itertuples():
        assert arrows[row.lhs, row.rhs, 2][1].count("*") == (row.pvalue < np.array([0.05, 0.01, 0.001])).sum()
    assert any("p < .05" in text for text in texts(diagram))


def test_variances_can_be_left_out():
    assert not any(line.faint for line in Drawn(fitted("holzinger").diagram(variances=False).svg()).lines)


def test_each_group_has_a_panel_with_its_own_means():
    fit = fitted("two_groups")
    both, second = texts(fit.diagram()), texts(fit.diagram(group="Grant-White", intercepts=True))
    assert both.count("x1") == 2 and {"Pasteur", "Grant-White", "mean 0.58"} <= set(both)
    assert "int. 5.00" not in both
    assert second.count("x1") == 1 and "Pasteur" not in second and {"mean 0.58", "int. 5.00"} <= set(second)


def test_names_can_be_replaced_by_several_lines():
    picture = Drawn(fitted("holzinger").diagram(names={"visual": "Spatial WWW\nability", "x1": "Cubes"}).svg())
    assert {"Spatial WWW", "Cubes"} <= set(picture.nodes) and "visual" not in picture.nodes
    assert picture.collisions() == []


@pytest.mark.parametrize(
    ("model", "alarm"),
    [
        ("f =~ x1 + x5 + x3", "NOT ADMISSIBLE"),
        ("f =~ x1 + x2", "NOT IDENTIFIED"),
        ("x1 ~ a*x2; a^2 == -1", "NOT CONVERGED"),
    ],
)
def test_a_faulty_fit_says_so(model, alarm):
    with pytest.warns(ss.SemWarning):
        fit = ss.cfa(model, pupils())
    diagram = fit.diagram(standardized=True, stars=True)
    assert alarm in diagram.svg() and alarm in diagram.dot()
    assert Drawn(diagram.svg()).collisions() == []
    assert "NOT" not in fitted("holzinger").diagram().svg()


def painted_by_graphviz(source, program):
    root = ElementTree.fromstring(pygraphviz.AGraph(string=source).draw(format="svg", prog=program))
    return {text.text for text in root.iterfind(".//{*}text")}


def test_names_stay_text():
    diagram, expected = oddly_named().diagram(), {*ODD_NAMES, "</svg>$_$ "}
    assert expected <= set(texts(diagram)) and "<b>" not in diagram.svg()
    assert expected <= painted_by_graphviz(diagram.dot(), "dot")
    assert expected <= painted_by_graphviz(pinned(diagram._scene, raster=False), "nop2")


def test_svg_can_share_a_page():
    diagram = fitted("holzinger").diagram()
    assert diagram.svg().startswith("<svg ") and " id=" not in diagram.svg()
    assert diagram._repr_svg_() == diagram.svg() == fitted("holzinger").diagram().svg()


def test_dot_needs_no_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygraphviz", None)
    diagram = fitted("holzinger").diagram()
    assert '"visual" -> "x1" [label="1.00" style=dashed];' in diagram.dot()
    with pytest.raises(ss.MissingExtraError, match=r"\[plot\]"):
        diagram.svg()


def test_every_format_is_saved_without_a_program_on_the_path(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    diagram = fitted("mediation").diagram()
    for name in ("a.svg", "a.PNG", "a.pdf", "a.dot"):
        diagram.save(tmp_path / name)
    assert (tmp_path / "a.svg").read_text("utf-8") == diagram.svg()
    assert (tmp_path / "a.dot").read_text("utf-8") == diagram.dot()
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    # The PNG is the same picture: it has ink wherever the SVG has a variable's outline.
    picture, pixels = Drawn(diagram.svg()), imread(tmp_path / "a.PNG")[..., 0]
    assert pixels.shape[1] == pytest.approx(picture.size.real * 300 / 72, abs=1)
    for shape in picture.shapes:
        corner = (shape.centre - shape.half) * 300 / 72
        assert pixels[round(corner.imag), round(corner.real) + 20] < 0.3


@pytest.mark.parametrize(
    ("name", "message"), [("a.jpg", r"\.svg, \.png"), ("a", r"\.svg, \.png"), ("no/a.svg", "folder does not exist")]
)
def test_a_bad_file_name_is_refused(tmp_path, name, message):
    with pytest.raises(ss.SpecificationError, match=message):
        fitted("mediation").diagram().save(tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"standardized": "stdall"}, "Did you mean 'std_all'"),
        ({"direction": "left"}, "right, down"),
        ({"digits": -1}, "0 to 8"),
        ({"stars": "no"}, "True or False"),
        ({"names": {"visul": "V"}}, "Did you mean 'visual'"),
        ({"names": ["V"]}, "must be a dict"),
        ({"group": "Paster"}, "Did you mean 'Pasteur'"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(ss.SpecificationError, match=message):
        fitted("two_groups").diagram(**options)


def test_sizes_past_the_limits_are_refused():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 151))).add_prefix("v")
    wide = ss.sem(f"v0 ~ {' + '.join(data.columns[1:])}", data)
    dense = ss.sem(f"{' + '.join(data.columns[:3])} ~ {' + '.join(data.columns[3:90])}", data)
    split = ss.sem("v0 ~ v1", data.assign(g=np.arange(400) % 13), group="g")
    for fit, message in ((wide, "151 variables.*150"), (dense, "264 arrows.*250"), (split, "13 groups.*12")):
        with pytest.raises(ss.SpecificationError, match=message):
            fit.diagram()
    assert "12" in texts(split.diagram(group=12))


def test_the_example_draws_the_picture_in_the_docs(tmp_path):
    runpy.run_path(str(ROOT / "examples/diagram.py"))["main"](tmp_path)
    new, kept = (Drawn((f / "democracy.svg").read_text("utf-8")) for f in (tmp_path, ROOT / "docs/images"))
    assert new.collisions() == []
    assert sorted(t.text for t in new.texts) == sorted(t.text for t in kept.texts)
