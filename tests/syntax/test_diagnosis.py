from pathlib import Path

import pytest

from semsyntax.common.errors import ModelSyntaxError
from semsyntax.syntax.parser import parse


def error_of(text):
    with pytest.raises(ModelSyntaxError) as caught:
        parse(text)
    return caught.value


@pytest.mark.parametrize(
    ("text", "line", "column", "words"),
    [
        ("f =~ x1 + x2 x3", 1, 14, "'+' is missing before 'x3'"),
        ("f = x1 + x2", 1, 3, "Did you mean '=~'"),
        ("y ~ x\nf BY x1 x2", 2, 3, "Mplus"),
        ("f =~ x1@1", 1, 8, "Mplus"),
        ("\ufefff =∼\u200b x1 x2", 1, 11, "'+' is missing"),
        ("f =~ x1 + # c", 1, 10, "ends after '+'"),
        ("f =~ x1 +\ng =~ x2", 2, 3, "line above"),
        ("f =~ x1\nx2\ng =~ x3", 2, 3, "no operator"),
        ("f =~ x1, x2", 1, 8, "commas"),
        ("f =~ x1-x3", 1, 8, "range"),
        ("f ~= x", 1, 4, "Did you mean '=~'"),
        ("x -> y", 1, 4, "Arrows"),
        ("y ~ x ~ z", 1, 7, "second operator"),
        ("y ~ -1 + x", 1, 8, "0*1"),
        ("y ~ log(x) + z", 1, 12, "column of the data"),
        ("y ~ a*(x + z)", 1, 14, "that term alone"),
        ('y ~ "x"', 1, 8, "backticks"),
        ("y ~ 2x", 1, 6, "'*' is missing"),
        ("y ~ c(1, 2*x\nz ~ y", 1, 6, "never closed"),
        ("y ~ x)", 1, 6, "closes nothing"),
        ("y ~ `x", 1, 5, "never closed"),
        ("y ~ x$z", 1, 6, "'$'"),
        ("a != b", 1, 2, "comment"),
        ("a + b := c", 1, 8, "one new name"),
        ("model <- 'f =~ x\n'", 1, 10, "R code"),
        ("model.lav", 1, 10, "file"),
        ("a*y ~ x", 1, 1, "left side"),
        ("y ~ x*2", 1, 7, "before its name"),
        ("f =~ 1", 1, 6, "'f ~ 1'"),
        ("y ~ 2*3*x", 1, 7, "two fixed values, 2 and 3"),
        ("y ~ NA*1*x", 1, 8, "NA and 1"),
        ("y ~ a*c(a, b)*x", 1, 7, "two labels"),
        ("y ~ c(a, b)*c(1, 2, 3)*x", 1, 13, "3 entries"),
        ("y ~ lower(1)*upper(0)*x", 1, 5, "above"),
        ("y ~ -a*x", 1, 5, "constraint"),
        ("y ~ start(a)*x", 1, 11, "number is needed"),
        ("y ~ strat(1)*x", 1, 5, "Did you mean 'start'"),
        ("y ~ 9^9^9^9*x", 1, 5, "finite"),
        ("y ~ sqrt(-1)*x", 1, 5, "finite"),
        ("y ~ pi*x\nr := 2*pi", 2, 8, "both a constant and a label"),
        ("r := mean(a, b)", 1, 6, "mean(c(a, b))"),
        ("r := sqrt(a, b)", 1, 6, "one argument"),
        ("r := pnorm(a, sd=2)", 1, 17, "Named arguments"),
        ('r := __import__("os")', 1, 6, "Unknown function '__import__'"),
        ("group:\ny ~ x", 1, 1, "label"),
        ("group: 1\ngroup: 2\ny ~ x", 1, 1, "no formula"),
        ("group: 1 y ~ x", 1, 8, "only a label"),
        ("class: 1\ny ~ x", 1, 1, "not supported"),
        ("level:\ny ~ x", 1, 1, "label"),
        ("level: 1\ny ~ x\nlevel: 2", 3, 1, "This level has no formula"),
        ("level: 1\ngroup: 1\ny ~ x", 1, 1, "before its levels"),
        ('f =~ efa("e")*x', 1, 6, "on the left side"),
        ("efa()*f =~ x", 1, 1, "name of a block"),
        ('efa("e")*f ~ x', 1, 1, "only to a formula with '=~'"),
        ("y ~ rv(1)*x", 1, 8, "needs a name"),
        ("y ~ rv(s)*rv(t)*x", 1, 11, "two random slopes"),
        ('y ~ prior("normal(0, 1)")*x', 1, 5, "not supported"),
        ("y ~ a:b:c", 1, 5, "not supported"),
    ],
)
def test_errors_name_the_place_and_the_mend(text, line, column, words):
    error = error_of(text)
    assert words in str(error)
    assert (error.line, error.column) == (line, column)


def test_the_caret_allows_for_wide_characters():
    assert str(error_of("a ~ b\n  視覚 =~ x1 x2")).split("\n")[1:] == ["    視覚 =~ x1 x2", " " * 15 + "^"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "not NoneType"),
        (b"y ~ x", "decode"),
        (["y ~ x"], "join"),
        (Path("model.lav"), "read_text"),
        ("", "empty"),
        (" # nothing\n;", "empty"),
    ],
)
def test_what_is_not_a_model(text, words):
    assert words in str(error_of(text))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: "x" * 50_000_000, "characters"),
        (lambda: "r := " + "(" * 10_000 + "a" + ")" * 10_000, "nested"),
        (lambda: "y ~ " + "x+" * 400_000 + "x", "signs"),
        (lambda: "y+" * 400 + "y ~ " + "x+" * 400 + "x", "pairs"),
        (lambda: "r := " + "a+" * 25_001 + "a", "operations"),
        (lambda: "y ~ " + "a*" * 21 + "x", "modifiers"),
        (lambda: "y ~ rep(1, 1e12)*x", "entries"),
        (lambda: "y ~ rep(1, 1000)*x\n" * 1001, "all its modifiers"),
    ],
)
def test_limits(build, words):
    message = str(error_of(build()))
    assert "limit" in message
    assert words in message
    assert len(message) < 400


def test_text_within_the_limits_needs_no_recursion():
    assert parse("y ~ " + "c(" * 50 + "1" + ")" * 50 + "*x # " + "(" * 99)[0].modifiers.fixed == (1.0,)
    assert parse("r := " + "-" * 3000 + "a" + "^1" * 3000)[0].expression.evaluate({"a": 2}) == 2
    assert len(parse("y+" * 2000 + "y ~ x")) == 2001
