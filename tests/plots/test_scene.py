"""The geometry of finished diagrams."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from semsyntax.plots.diagram import Diagram
from semsyntax.plots.graph import Arrow, Graph, Panel, Variable
from tests.plots.drawn import Drawn
from tests.plots.models import MODELS, fitted


@cache
def drawn(name, direction="right", **options):
    return Drawn(fitted(name).diagram(direction=direction, **options).svg())


CROWDED = {"direction": "down", "stars": True, "digits": 3, "intercepts": True}


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {}) for name in MODELS]
    + [(name, CROWDED) for name in ("democracy", "time_varying", "bifactor", "mimic", "two_groups")],
)
def test_no_label_overlaps_a_variable_or_a_label_and_no_line_crosses_a_variable(name, options):
    picture = drawn(name, **options)
    assert picture.collisions() == []
    assert min(shape.level(line.points).min() for shape in picture.shapes for line in picture.lines) > 0.97


def test_the_check_sees_an_overlap():
    svg = fitted("mediation").diagram().svg()
    text = next(line for line in svg.splitlines() if line.endswith(">0.80</text>"))
    assert Drawn(svg.replace(text, text + text)).collisions() == [("0.80", "0.80")]


@pytest.mark.parametrize("name", [name for name in MODELS if name != "two_groups"])
def test_each_arrow_joins_its_variables_and_carries_its_own_estimate(name):
    arrows, table = drawn(name).arrows(), fitted(name).parameter_estimates()
    rows = table[table.op.isin(["=~", "~"]) | ((table.op == "~~") & (table.lhs != table.rhs) & table.free)]
    assert len(arrows) == len(rows)
    for row in rows.itertuples():
        ends = (row.rhs, row.lhs) if row.op == "~" else (row.lhs, row.rhs)
        line, text = arrows[*ends, 2 if row.op == "~~" else 1]
        assert float(text.replace("−", "-")) == pytest.approx(row.est, abs=0.005)
        assert line.dashed == (not row.free)
        if row.op != "~":
            assert (line.bend > 3) == (row.op == "~~")


@pytest.mark.parametrize("name", ["holzinger", "democracy", "bifactor", "time_varying", "ordinal"])
def test_each_variance_stands_by_its_variable(name):
    picture, table = drawn(name), fitted(name).parameter_estimates()
    expected = {r.lhs: f"{r.est:.2f}" for r in table.itertuples() if r.op == "~~" and r.lhs == r.rhs}
    marks = [line for line in picture.lines if line.faint]
    assert len(marks) >= 6
    for mark in marks:
        text = min(picture.loose, key=lambda t: abs(t.centre - mark.points[100]))
        assert text.text == expected[picture.nearest(mark.tips[0])]


@pytest.mark.parametrize(("direction", "flow"), [("right", 1), ("down", 1j)])
def test_indicators_stand_in_order_beside_their_factor(direction, flow):
    nodes = drawn("democracy", direction).nodes
    for factor, names in {"ind60": "x1 x2 x3", "dem60": "y1 y2 y3 y4", "dem65": "y5 y6 y7 y8"}.items():
        offsets = np.array([nodes[name].centre - nodes[factor].centre for name in names.split()])
        along, across = (offsets.real, offsets.imag) if flow == 1 else (offsets.imag, offsets.real)
        assert np.ptp(along) < 0.2 and (np.diff(across) > 0).all() and abs(across.mean()) < 1
        assert nodes[factor].oval and not any(nodes[name].oval for name in names.split())


def test_a_general_factor_faces_the_specific_ones():
    x = {name: shape.centre.real for name, shape in drawn("bifactor").nodes.items()}
    assert x["textual"] == x["speed"] < x["x1"] == x["x9"] < x["g"]


@st.composite
def graphs(draw):
    factors = [f"f{k}" for k in range(draw(st.integers(0, 4)))]
    observed = [f"x{k}" for k in range(draw(st.integers(2, 10)))]
    names, links = factors + observed, {}
    for factor in factors:
        for name in draw(st.lists(st.sampled_from(names), max_size=5)):
            links[factor, name, True] = "=~"
    for a, b, op in draw(st.lists(st.tuples(*map(st.sampled_from, (names, names, ["~", "~~"]))), max_size=10)):
        links.setdefault((a, b, True) if op == "~" else (*sorted((a, b)), False), op)
    arrows = [Arrow(a, b, op, "−0.12", False) for (a, b, _), op in links.items() if a != b]
    arrows += [Arrow(name, name, "~~", "10.34", False) for name in names]
    variables = tuple(Variable(name, (name,), name in factors) for name in names)
    return Graph((Panel("", variables, tuple(arrows)),), draw(st.booleans()), (), "")


@settings(derandomize=True, deadline=None, max_examples=12, database=None)
@given(graphs())
def test_nothing_overlaps_in_any_model(graph):
    picture, panel = Drawn(Diagram(graph).svg()), graph.panels[0]
    assert picture.collisions() == []
    assert len(picture.lines) == len(picture.loose) == len(panel.arrows)


def test_nothing_overlaps_in_a_dense_model():
    causes, effects = [f"x{k}" for k in range(8)], [f"y{k}" for k in range(6)]
    variables = tuple(Variable(name, (name,), False) for name in causes + effects)
    arrows = tuple(Arrow(a, b, "~", "0.12", False) for a in causes for b in effects)
    picture = Drawn(Diagram(Graph((Panel("", variables, arrows),), False, (), "")).svg())
    assert picture.collisions() == [] and len(picture.loose) == 48
