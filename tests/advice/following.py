"""Hear what the package says about a call, and check that doing as it says silences it."""

import re
import warnings
from collections.abc import Callable
from functools import partial

import pytest

import semsyntax as ss
from tests.conformance.runner import load

ONE = "f =~ x1 + x2 + x3 + x9"
TWO = "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6"
ITEMS = "f =~ q1 + q2 + q3 + q4"
PUPILS = load("holzinger.csv")
ANSWERS = load("likert.csv")


def said(call: Callable) -> str:
    """All the warnings and the error of a call. A fit's estimates and test are read too."""
    errors = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call()
            if isinstance(result, ss.Fit):
                result.parameter_estimates()
                result.fit_measures(*["chisq"] * result._fitted.has_chi_square)
        except ss.SemError as error:
            errors.append(str(error))
    return "\n".join([*(str(warning.message) for warning in caught), *errors])


def advice(words: str, before: Callable, *ways: Callable):
    """A case: `before` draws the advice, and each of `ways` follows it."""
    return pytest.param(words, before, ways, id=re.sub(r"\W+", "_", words)[:50])


def check(words: str, before: Callable, ways: tuple[Callable, ...]) -> None:
    message = said(before)
    assert words in message, message
    for way in ways:
        message = said(way)
        assert not message, message


def sem(model=ONE, data=PUPILS, **options):
    return partial(ss.sem, model, data, **options)


def ordinal(model=ITEMS, data=ANSWERS, **options):
    return sem(model, data, **{"ordered": True, **options})


def then(fitting: Callable, method: str, /, *arguments, **options):
    return lambda: getattr(fitting(), method)(*arguments, **options)


def with_gaps(data, *names):
    """Every fifth value of each column is missing, in different rows."""
    return data.assign(**{name: data[name].mask(data.index % 5 == k) for k, name in enumerate(names)})
