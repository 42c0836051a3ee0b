"""Models and data that the tests of the diagnostics share."""

import json
import warnings
from functools import cache
from pathlib import Path

import pandas as pd

import semsyntax as ss

FOLDER = Path(__file__).parent
MODELS = json.loads((FOLDER / "models.json").read_text())
THREE = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9\n"
TWO = "a =~ y1 + y2 + y3 + y4\nb =~ y5 + y6 + y7 + y8\n"
LIKERT = "f1 =~ q1 + q2 + q3 + q4\nf2 =~ q5 + q6 + q7 + q8\n"


def data(name):
    return pd.read_csv(FOLDER.parents[1] / "conformance" / "data" / f"{name}.csv")


def quiet(model, rows=None, call="sem", **options):
    """A fit, whatever it warns of. `rows` is a frame or the name of a data set."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ss.SemWarning)
        return getattr(ss, call)(model, data(rows) if isinstance(rows, str) else rows, **options)


@cache
def named(name):
    case = MODELS[name]
    return quiet(case["model"], case["data"].removesuffix(".csv"), case["call"], **case["options"])
