"""The `>>>` examples in the docstrings of a source file. They may use `ss`, `np` and `pd` without importing them."""

import ast
import doctest
import importlib
import itertools

import numpy as np
import pandas as pd

import semsyntax as ss
from tests.manual.pages import ROOT
from tests.manual.running import Example, run, sandbox


def sources():
    return [path for path in sorted(ROOT.glob("semsyntax/**/*.py")) if ">>> " in path.read_text(encoding="utf-8")]


def run_source(path):
    """The examples of one docstring share their variables."""
    text = path.read_text(encoding="utf-8")
    starts = [0, *itertools.accumulate(len(line) for line in text.splitlines(keepends=True))]
    examples = []
    for node in ast.walk(ast.parse(text)):
        if _has_examples(node):
            namespace = {**_names_of(path), "ss": ss, "np": np, "pd": pd}
            with sandbox():
                for found in doctest.DocTestParser().get_examples(node.value.value):
                    line = node.lineno + found.lineno
                    first = line - 1 + found.source.count("\n")
                    span = (starts[first], starts[first + found.want.count("\n")])
                    examples.append(Example(line, found.source, found.want, span, " " * found.indent))
                    run(examples[-1], path, namespace, "single")
    return sorted(examples, key=lambda example: example.line)


def as_lines(output, example):
    return "".join(f"{example.indent}{line or '<BLANKLINE>'}\n" for line in output.splitlines())


def _names_of(path):
    if not path.is_relative_to(ROOT / "semsyntax"):
        return {}
    return vars(importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)))


def _has_examples(node):
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant) and ">>> " in str(node.value.value)
