"""Advice about model text that cannot be read."""

import pytest

from tests.advice.following import ONE, PUPILS, check, ordinal, sem

DATA = PUPILS.assign(**{"x-4": PUPILS.x4, "triple": PUPILS.x1 * PUPILS.x2 * PUPILS.x3})
CASES = [
    ("Add ')'", "x1 ~ start(1*x2", "x1 ~ start(1)*x2"),
    ("Add what should follow, or remove it", "x1 ~ x2 +", "x1 ~ x2 + x3", "x1 ~ x2"),
    ("join them with '+'", "x1 ~ x2\nx3", "x1 ~ x2 +\nx3", "x1 ~ x2\n+ x3"),
    ("Pass the text of the model", "model.txt", ONE),
    ("write '0*1' in place of '-1'", "x1 ~ -1 + x2", "x1 ~ 0*1 + x2"),
    ("Pass only the text between its quotes", f"model <- '{ONE}'", ONE),
    ("Pass only the text between its quotes", "model <- '\nx1 ~ x2\n'", "x1 ~ x2"),
    ("is Mplus syntax", "f BY x1 x2 x3", "f =~ x1 + x2 + x3"),
    ("Close it on the same line", "x1 ~ 'a*x2", "x1 ~ 'a'*x2"),
    ("Arrows are not operators", "x2 -> x1", "x1 ~ x2"),
    ("Remove it, or add '('", "x1 ~ 2)*x2", "x1 ~ 2*x2", "x1 ~ (2)*x2"),
    ("Terms are joined by '+'", "x1 ~ x2 - x3", "x1 ~ x2 + -1*x3", "x1 ~ x2 + 0*1", "x1 ~ `x-4`"),
    ("a doubled sign", "x1 ~ x2 + * x3", "x1 ~ x2 + x3"),
    ("Give the value alone", "x1 ~ start(value = 1)*x2", "x1 ~ start(1)*x2"),
    ("Give each statement its own line", "x1 ~ x2 ~ x3", "x1 ~ x2\nx2 ~ x3"),
    ("Write a label bare, or in `backticks`", "x1 ~ a*x2; b := 'a'", "x1 ~ a*x2; b := a", "x1 ~ a*x2; b := `a`"),
    ("To multiply, write '*'", "x1 ~ a*x2; b := a:a", "x1 ~ a*x2; b := a*a"),
    ("write mean(c(a, b))", "x1 ~ a*x2 + b*x3; m := mean(a, b)", "x1 ~ a*x2 + b*x3; m := mean(c(a, b))"),
    ("sum(a, b)", "x1 ~ a*x2 + b*x3; m := sum(2*c(a, b))", "x1 ~ a*x2 + b*x3; m := sum(2*a, 2*b)"),
    ("no Bayesian estimator", "x1 ~ prior('normal(0, 1)')*x2", "x1 ~ x2"),
    ("For their product, write (2*3)", "x1 ~ 2*3*x2", "x1 ~ (2*3)*x2", "x1 ~ 2*x2"),
    ("Give it a value, or remove it", "x1 ~ start()*x2", "x1 ~ start(1)*x2", "x1 ~ x2"),
    ("Write it without quotes", "x1 ~ start('1')*x2", "x1 ~ start(1)*x2"),
    ("such as b == -a", "x1 ~ a*x2 + -a*x3", "x1 ~ a*x2 + b*x3; b == -a"),
    ("Give at least one formula", "", "f =~ x1 + x2 + x3"),
    ("Join the lines first", ["x1 ~ x2", "x2 ~ x3"], "x1 ~ x2\nx2 ~ x3"),
    ("For the label, write `pi`", "x1 ~ `pi`*x2; b := 2*pi", "x1 ~ `pi`*x2; b := 2*`pi`"),
    ("Add it to the data as a column", "x4 ~ x1:x2:x3", "x4 ~ triple"),
    ("write 'y ~ 2*1'", "x1 ~ 2", "x1 ~ 2*1"),
    ("write 'x ~~ 1*x'", "x1 ~~ 1", "x1 ~~ 1*x1"),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0])
def test_following_it_works(case):
    words, wrong, *mended = case
    check(words, sem(wrong, DATA), [sem(model, DATA) for model in mended])


@pytest.mark.parametrize(
    ("words", "wrong", "mended"),
    [
        ("write 'u | 0.5*t1'", "q1 ~~ q2; q1 | 0.5", "q1 ~~ q2; b1 ~~ q1; b1 | 0.5*t1"),
        ("write 'u ~*~ 1*u'", "q1 ~~ q2; q1 ~*~ 1", "q1 ~~ q2; q1 ~*~ 1*q1"),
    ],
)
def test_on_ordinal_terms(words, wrong, mended):
    check(words, ordinal(wrong), [ordinal(mended)])


@pytest.mark.parametrize(
    ("words", "wrong", "mended"),
    [
        ("on the lines below it", "group: 1 x1 ~ x2\ngroup: 2 x1 ~ x2", "group: 1\nx1 ~ x2\ngroup: 2\nx1 ~ x2"),
        ("Write its model below it", "group: 1\nx1 ~ x2\ngroup: 2", "group: 1\nx1 ~ x2\ngroup: 2\nx1 ~ x2"),
        ("c(-1, -2)*x", "x1 ~ -c(1, 2)*x2", "x1 ~ c(-1, -2)*x2"),
    ],
)
def test_on_groups(words, wrong, mended):
    check(words, sem(wrong, group="sex"), [sem(mended, group="sex")])


def test_on_composites():
    both = sem("f <~ x1 + x2; f =~ x4 + x5 + x6")
    check("write 'x4 ~ f'", both, [sem("f <~ x1 + x2; x4 + x5 + x6 ~ f", composites_cov="free")])
    check("write 'f ~ x1 + x2'", both, [sem("f ~ x1 + x2; f =~ x4 + x5 + x6")])
    factors = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6; x9 ~ c"
    check(
        "'c =~ 0; c ~~ 0*c; c ~ 1*f + g'",
        sem(f"{factors}; c <~ f + g"),
        [sem(f"{factors}; c =~ 0; c ~~ 0*c; c ~ 1*f + g")],
    )
