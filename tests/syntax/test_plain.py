"""The short cut for plain formulas, against the grammar."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from semsyntax.syntax import parse_tree as nodes
from semsyntax.syntax import parser
from semsyntax.syntax.parser import plain_formulas

NAMES = st.sampled_from(["f", "x1", "a.b_", "_", "NA", "c", "group", "e5", "L"])
WORDS = NAMES | st.sampled_from(["1", "0", "0.5", "2.", "007"])
TERMS = st.builds(str.join, st.sampled_from(["*", " * "]), st.lists(WORDS, min_size=1, max_size=3))
SUMS = st.builds(
    str.join,
    st.sampled_from(["+", " + ", " +\n ", "\n\n + ", " # a + b\n+ # y ~ x\n"]),
    st.lists(TERMS, min_size=1, max_size=3),
)
ENDS = st.sampled_from(["\n", ";", " ; ", " \n\n ", " # y ~ x; z\n", "\n# note\n"])
FORMULAS = st.tuples(NAMES, st.sampled_from(["=~", " =~ ", "~", " ~ ", "~~"]), SUMS, ENDS).map("".join)
MODELS = st.lists(FORMULAS, min_size=1, max_size=3).map("".join)


def shape(node):
    return (node.type, node.value) if nodes.is_token(node) else (node.data, list(map(shape, node.children)))


def assert_as_the_grammar(text):
    def places(formulas):
        return [(token.type, token.start_pos, token.end_pos) for node in formulas for token in nodes.tokens(node)]

    found = plain_formulas(text)
    expected = parser._parser().parse(text).children
    assert list(map(shape, found)) == list(map(shape, expected))
    assert places(found) == places(expected)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(MODELS)
def test_plain_models_give_the_grammars_nodes(text):
    assert_as_the_grammar(text)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(MODELS, st.integers(0, 99), st.integers(0, 2), st.text(" \n;#!+-*~=<:|.1eLé(`", max_size=2))
def test_a_changed_model_is_read_alike_or_left_to_the_grammar(text, place, removed, added):
    place %= len(text)
    changed = text[:place] + added + text[place + removed :]
    if plain_formulas(changed):
        assert_as_the_grammar(changed)


@pytest.mark.parametrize("text", ["y ~ x z ~ x", "y ~ x\n~ z", "y ~ 1e5*x", "y ~ 2x", "y ~*~ y", "y ~ a*x\nb := a"])
def test_anything_else_is_left_to_the_grammar(text):
    assert plain_formulas(text) is None


def test_a_plain_model_builds_no_parser(monkeypatch):
    monkeypatch.setattr(parser, "_parser", None)
    assert len(parser.parse("# Two factors\nf =~ x1 + a*x2\ng =~ x3 + x4")) == 4
