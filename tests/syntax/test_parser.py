import json
import math
import pickle
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from semsyntax.common.errors import ModelSyntaxError
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Modifiers, Relation

NA = math.nan
MODEL = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
CASES = Path(__file__).parents[1] / "conformance" / "cases"


def triples(text):
    return ["".join((each.lhs, each.op, each.rhs)) for each in parse(text)]


def models_in(value):
    if isinstance(value, dict):
        if isinstance(value.get("model"), str):
            yield value["model"]
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from models_in(item)


def test_every_reference_model_parses():
    models = {m for path in CASES.glob("*.json") for m in models_in(json.loads(path.read_text("utf-8")))}
    assert len(models) > 20
    assert all(parse(model) for model in models)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y1 + y2 ~ x1 + x2", "y1~x1 y1~x2 y2~x1 y2~x2"),
        ("y ~ 1 + x", "y~1 y~x"),
        ("u | t1 + 0.5*t2; u ~*~ u", "u|t1 u|t2 u~*~u"),
        ("f =~ 0", "f=~"),
        ("y ~ a*x1 : x2\nx1:x2 ~~ x1", "y~x1:x2 x1:x2~~x1"),
        ("f = ~ x1; x7 ~ ~ x8; u ~ * ~ u", "f=~x1 x7~~x8 u~*~u"),
        ("f =~ x1 + x1", "f=~x1 f=~x1"),
        ("group ~ level + c + start + NA + pi", "group~level group~c group~start group~NA group~pi"),
        ("level ~ group:c\ngroup:c ~~ y", "level~group:c group:c~~y"),
        ("größe.1 ~ 視覚 + Sepal.Width + .x + _y", "größe.1~視覚 größe.1~Sepal.Width größe.1~.x größe.1~_y"),
    ],
)
def test_operators(text, expected):
    assert triples(text) == expected.split()


@pytest.mark.parametrize("name", ["ｘ１", "ﬁt", "µ", "m²", "o\u0308l", "हिन्दी", "คะแนน", "می\u200cرود", "lambda"])
def test_bare_names_are_kept_as_typed(name):
    assert parse(f"{name} ~ {name}") == (Relation(name, "~", name),)


@pytest.mark.parametrize("name", ["cube score", "a#b;c!", "18–25 “y”", "a\u00a0b\u200b", " 1 ", "x~y", "it's"])
def test_backticked_names_are_kept_as_typed(name):
    assert parse(f"\ufeff`{name}` ~ `{name}`") == (Relation(name, "~", name),)


@pytest.mark.parametrize(
    "text",
    [
        "f =~ x1 +\n x2\ny ~ f",
        "f =~ x1\n + x2\ny ~ f",
        "f =~ x1 +\n + x2\ny ~ f",
        "f\n=~\n+ x1 + x2;;\n;y ~ f;",
        "\n # it's `a ~ b\nf =~ x1 # \"q =~ (\n\n ! a := b; c\n + x2 ! z\n#\ny ~ # c\n # d\n f # e",
        "f =~ x1 + x2\ry ~ f\r",
        "f\t=~\tx1\r\n+ x2\u2028y ~ f\r\n",
    ],
)
def test_layout(text):
    assert triples(text) == ["f=~x1", "f=~x2", "y~f"]


@pytest.mark.parametrize("tilde", "~∼˜～⁓")
def test_text_pasted_from_a_pdf(tilde):
    pasted = "\ufeff" + MODEL.replace("~", "\u200b" + tilde).replace(" ", "\u00a0").replace("\n", "\r\n")
    assert parse(pasted.replace("visual", "vis\u00adu\u200bal")) == parse(MODEL)
    assert parse(f"y {tilde} −0.5∗x + “a”×z + ‘b’＊w; a ≤ 1e–2") == parse("y ~ -0.5*x + a*z + b*w; a < 1e-2")


@pytest.mark.parametrize(
    ("term", "fields"),
    [
        ("1.1E+0*x", {"fixed": (1.1,)}),
        (".9*x", {"fixed": (0.9,)}),
        ("5e-2*x", {"fixed": (0.05,)}),
        ("1L*x", {"fixed": (1.0,)}),
        ("-1*x", {"fixed": (-1.0,)}),
        ("(-1)*x", {"fixed": (-1.0,)}),
        ("(1/3)*x", {"fixed": (1 / 3,)}),
        ("1/4*x", {"fixed": (0.25,)}),
        ("-2^2*x", {"fixed": (-4.0,)}),
        ("sqrt(2)*x", {"fixed": (math.sqrt(2),)}),
        ("(2*pi)*x", {"fixed": (2 * math.pi,)}),
        ("NA*x", {"fixed": (NA,)}),
        ("NA*NA*a*x", {"fixed": (NA,), "label": ("a",)}),
        ("-0.5?x", {"start": (-0.5,)}),
        ("start(0.9)*b*x", {"start": (0.9,), "label": ("b",)}),
        ("in*0.5?x", {"start": (0.5,), "label": ("in",)}),
        ("c(1, v)*x", {"fixed": (1.0, None), "label": (None, "v")}),
        ("c(1,\n NA\n)*x", {"fixed": (1.0, NA)}),
        ("c(a, NA)*x", {"fixed": (None, NA), "label": ("a", None)}),
        ("c(\"a\", 'b', '')*x", {"label": ("a", "b", None)}),
        ("c(rep(0, 2), NA)*x", {"fixed": (0.0, 0.0, NA)}),
        ("start(c(1, NA))*x", {"start": (1.0, None)}),
        ("c(start(1), start(2))*x", {"start": (1.0, 2.0)}),
        ('label(c("a", NA))*c(1, 2)?x', {"label": ("a", None), "start": (1.0, 2.0)}),
        ('equal("f =~ x2")*x', {"label": ("f=~x2",)}),
        ('equal("f =~ `a b`")*x', {"label": ("f=~a b",)}),
        ("lower(-Inf)*upper(2)*x", {"lower": (-math.inf,), "upper": (2.0,)}),
        ("c*x", {"label": ("c",)}),
        ("`NA`*x", {"label": ("NA",)}),
        ("0", {"fixed": (0.0,)}),
        ("0*1", {"fixed": (0.0,)}),
        ("a*1", {"label": ("a",)}),
    ],
)
def test_modifiers(term, fields):
    op, rhs = ("~", "x") if term.endswith("x") else ("~1", "")
    assert parse(f"y ~ {term}") == (Relation("y", op, rhs, Modifiers(**fields)),)


@pytest.mark.parametrize(
    ("header", "label"),
    [
        ("group: 1", "1"),
        ("Group : Grant-White  # school", "Grant-White"),
        ("group:New York;", "New York"),
        ('group: "a # b"', "a # b"),
        ("group: “18–25”\r", "18–25"),
        ("group: <30", "<30"),
    ],
)
def test_group_blocks(header, label):
    statements = parse(f"a ~ b\n{header}\ny ~ x\ngroup: 2\ny ~ x")
    assert [each.block for each in statements] == [None, label, "2"]


def test_levels_stand_within_groups():
    statements = parse("group: a\nlevel: 1\ny ~ rv('s')*x\nLevel : between\ny ~~ s\ngroup: b\ny ~ rv(t)*x")
    assert [(each.block, each.level) for each in statements] == [("a", "1"), ("a", "between"), ("b", None)]
    assert [each.modifiers for each in statements] == [Modifiers(slope=("s",)), Modifiers(), Modifiers(slope=("t",))]


def test_definitions_and_constraints():
    definition, *constraints = parse("group := a * # c\n b\n - .p2.\n-a <= 2; a >= b\n(a + b) == 1\na<-1")
    assert (definition.name, definition.expression.text) == ("group", "a*b-.p2.")
    assert definition.expression.names == ("a", "b", ".p2.")
    assert [f"{each.lhs} {each.op} {each.rhs}" for each in constraints] == [
        "-a < 2",
        "a > b",
        "(a+b) == 1",
        "a < -1",
    ]


def test_a_label_called_pi_is_reached_with_backticks():
    assert parse("y ~ pi*x; r := `pi`")[1].expression.names == ("pi",)


def test_positions_are_in_the_users_text():
    statements = parse("\ufefff =~\u200b x1 +\r\n  a*x2\r\n r := a")
    assert [(each.line, each.column) for each in statements] == [(1, 8), (2, 3), (3, 2)]


def test_statements_survive_pickling():
    statements = parse("group: a\nf =~ a*x1 + `x 2` + x:y\nr := sqrt(a)\nr > 0")
    assert pickle.loads(pickle.dumps(statements)) == statements
    assert b"lark" not in pickle.dumps(statements)


PIECES = [
    *"xyc10+-*/^?()~|=<>:,;#!`'\"\n\r .\u200b−视\ud800",
    *["=~", "~~", ":=", "==", "NA", "Inf", "pi", "c(", "rep(", "start(", "label(", "sum(", "group:", "1e999"],
]
VALUES = st.recursive(
    st.sampled_from(["a", "1", "0", "2.5", "NA", "Inf", "pi", '"b"', '""', "a:b", "`q r`", "1e999", "c()"]),
    lambda inner: (
        st.builds("{}{}{}".format, inner, st.sampled_from("+-*/^?,"), inner)
        | st.builds("{}({})".format, st.sampled_from(["", "-", "c", "rep", "start", "label", "lower", "sum"]), inner)
    ),
    max_leaves=6,
)


@settings(max_examples=800, derandomize=True, deadline=None)
@given(
    st.text()
    | st.builds(
        "{}{}".format,
        st.sampled_from(["", "y ~ ", "r := "]),
        st.lists(st.sampled_from(PIECES), max_size=10).map("".join),
    )
    | st.builds(str.format, st.sampled_from(["y ~ {}*x", "y ~ {}", "r := {}", "{} ~ x", "{} > 0"]), VALUES)
)
def test_any_text_parses_or_raises_a_syntax_error(text):
    try:
        assert parse(text)
    except ModelSyntaxError as error:
        assert str(error).encode("utf-8")
