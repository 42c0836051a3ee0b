"""Models and data that many tests share."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd

import semsyntax as ss
from tests.conformance.runner import load

HOLZINGER = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
HOLZINGER_CHISQ = 85.3055
DEMOCRACY = """
    ind60 =~ x1 + x2 + x3
    dem60 =~ y1 + a*y2 + b*y3 + c*y4
    dem65 =~ y5 + a*y6 + b*y7 + c*y8
    dem60 ~ ind60
    dem65 ~ ind60 + dem60
    y1 ~~ y5; y2 ~~ y4 + y6; y3 ~~ y7; y4 ~~ y8; y6 ~~ y8
"""
GROWTH = "i =~ 1*t1 + 1*t2 + 1*t3 + 1*t4 + 1*t5\ns =~ 0*t1 + 1*t2 + 2*t3 + 3*t4 + 4*t5"
SURVEY = "f1 =~ y1 + y2 + y3 + y4\nf2 =~ y5 + y6 + y7 + y8\nf3 =~ y9 + y10 + y11 + y12"
LIKERT = "f1 =~ q1 + q2 + q3 + q4\nf2 =~ q5 + q6 + q7 + q8"


def holzinger():
    return load("holzinger.csv")


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ss.SemWarning)
        yield


def chisq(fit):
    return fit.fit_measures("chisq").iloc[0]


def row(table, lhs, op, rhs="", group=None):
    found = table[(table.lhs == lhs) & (table.op == op) & ((table.rhs == rhs) | (op == ":="))]
    return (found if group is None else found[found.group == group]).iloc[0]


def random_problem(seed, n=240, covariates=True):
    """A random model with skewed data that roughly fit it: (lines, data, options)."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(3, 5, rng.integers(2, 4))
    x = rng.normal(1.0, 1.0, (n, 2))
    common = rng.normal(size=n) + 0.3 * x[:, 0]
    data = {"x1": x[:, 0], "x2": x[:, 1] + 0.3 * x[:, 0], "g": np.arange(n) % 5 < 2}
    lines = []
    for f, size in enumerate(sizes):
        factor = 0.6 * common + 0.8 * rng.normal(size=n)
        names = [f"y{f}{k}" for k in range(size)]
        for name in names:
            data[name] = rng.normal() + rng.uniform(0.8, 1.2) * factor + rng.gamma(4, 0.3, n)
        lines.append(f"f{f} =~ {names[0]} + c{f}*{names[1]} + " + " + ".join(names[2:]))
    choices = {
        "f1 ~ f0": 0.5,
        "y01 ~~ y11": 0.4,
        "f0 =~ y12": 0.3,
        "c0 == 2*c1 - 1": 0.3,
        "f0 ~ x1 + x2": 0.5 * covariates,
    }
    lines += [line for line, chance in choices.items() if rng.random() < chance]
    options = {"meanstructure": bool(rng.random() < 0.5)}
    if rng.random() < 0.4:
        options = {"group": "g", "group_equal": ["loadings", "intercepts"][: rng.integers(3)]}
    return lines, pd.DataFrame(data), options


def random_solution(seed, n=240, **options):
    lines, data, own = random_problem(seed, n)
    with quietly():
        return ss.sem("\n".join(lines), data, **own | options)._fitted


def differences(function, x, step=1e-6):
    """The Jacobian by central differences, one column for each entry of x."""
    return np.stack([(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))], axis=-1)
