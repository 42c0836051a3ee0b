"""Every public name is in the reference, with its arguments, its result, its errors and an example."""

import dataclasses
import inspect
import re
import typing

import pytest

import semsyntax as ss
from semsyntax.estimation.corrections.registry import STANDARD_ERRORS, TESTS
from semsyntax.estimation.estimators.base import ESTIMATORS
from semsyntax.estimation.options.table import OPTIONS, ErrorsName, EstimatorName, TestName
from semsyntax.simulation.options import POPULATION_OPTIONS
from tests.manual.generated import API_PAGES, documented_names, with_fresh_parts
from tests.manual.pages import ROOT

BUILT_BY_USERS = ("CaseWeights", "CustomLeastSquares", "Huber", "StudentT")
REFUSE_NOTHING = ("Summary.to_latex", "TestResult.chi_square")


def public_names():
    for prefix, module in (("", ss), ("datasets.", ss.datasets), ("plugins.", ss.plugins)):
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield prefix + name, value


def public_callables():
    for name, value in public_names():
        if inspect.isfunction(value) or name in BUILT_BY_USERS:
            yield name, value
        elif not name.startswith("plugins."):
            for member in vars(value):
                if not member.startswith("_") and inspect.isroutine(method := getattr(value, member)):
                    yield f"{name}.{member}", method


CALLABLES = dict(public_callables())


def section(function, title):
    found = re.search(rf"^{title}:\n((?:    .*\n|\n)*)", f"{inspect.getdoc(function)}\n", re.M)
    return found[1] if found else ""


def written_arguments(function):
    """As in the source, where the options are one `**options`."""
    if inspect.isclass(function):
        return list(inspect.signature(function).parameters)
    found = inspect.getargs(function.__code__)
    return [name for name in (*found.args, found.varargs, found.varkw) if name not in (None, "self", "cls")]


@pytest.mark.parametrize("name", CALLABLES)
def test_the_docstring_is_whole(name):
    function = CALLABLES[name]
    arguments = written_arguments(function)
    assert sorted(re.findall(r"^    \**(\w+): ", section(function, "Args"), re.M)) == sorted(arguments)
    if not inspect.isclass(function) and function.__annotations__["return"] not in (None, "None"):
        assert section(function, "Returns")
    errors = re.findall(r"^    (\w+): ", section(function, "Raises"), re.M)
    assert errors or not arguments or name in REFUSE_NOTHING
    assert all(issubclass(getattr(ss, error), ss.SemError) for error in errors)
    assert ">>> " in section(function, "Examples")


OF_OTHERS = {"Figure", "Hashable", "None"}


def classes_in(annotation):
    if isinstance(annotation, str):
        # A class that loads on first use is named in quotes.
        yield from (getattr(ss, name) for name in set(re.findall(r"(?<![.\w])[A-Z]\w+", annotation)) - OF_OTHERS)
    if inspect.isclass(annotation) and annotation.__module__.startswith("semsyntax"):
        yield annotation
    for part in typing.get_args(annotation):
        yield from classes_in(part)


def test_what_is_returned_is_exported():
    exported = {value for _, value in public_names()}
    returned = {kind for f in CALLABLES.values() for kind in classes_in(f.__annotations__.get("return"))}
    assert returned - exported == set()


def test_results_say_what_they_hold():
    for name, value in public_names():
        if dataclasses.is_dataclass(value):
            assert not value.__doc__.startswith(f"{value.__name__}("), name


@pytest.mark.parametrize(
    ("function", "options"),
    [(ss.cfa, OPTIONS), (ss.simulate, POPULATION_OPTIONS), (ss.monte_carlo, OPTIONS | POPULATION_OPTIONS)],
)
def test_help_explains_each_option_and_the_signature_offers_it(function, options):
    text = " ".join(inspect.getdoc(function).split())
    assert [name for name, option in options.items() if f"{name}: {option.description}" not in text] == []
    assert options.keys() <= inspect.signature(function).parameters.keys()


@pytest.mark.parametrize(
    ("offered", "registry"), [(EstimatorName, ESTIMATORS), (ErrorsName, STANDARD_ERRORS), (TestName, TESTS)]
)
def test_an_editor_offers_every_built_in_method(offered, registry):
    assert {method.name for method in registry} <= set(typing.get_args(offered))


def test_the_reference_has_every_name_once():
    listed = [name for page in API_PAGES for name in documented_names(page)]
    assert sorted(listed) == sorted(name for name, _ in public_names())


@pytest.mark.parametrize("page", ["options.md", "combinations.md", "reference.md"])
def test_what_is_made_from_the_code_is_fresh(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    assert text == with_fresh_parts(text), f"Run: python -m tests.manual.rewrite docs/{page}"
