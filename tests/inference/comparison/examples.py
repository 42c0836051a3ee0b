"""Data and models that the comparison tests share."""

from functools import cache
from pathlib import Path

import pandas as pd

import semsyntax as ss

HERE = Path(__file__).parent
THREE = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9\n"
WIDER = THREE + "visual =~ x9\nx3 ~~ x5\n"
SURVEY = "f1 =~ y1 + y2 + y3 + y4\nf2 =~ y5 + y6 + y7 + y8\n"
LIKERT = "f1 =~ q1 + q2 + q3 + q4\nf2 =~ q5 + q6 + q7 + q8\n"
ITEMS = [f"q{item}" for item in range(1, 9)]
ALIENATION = """
    ses =~ education + sei
    alien67 =~ anomia67 + powerless67
    alien71 =~ anomia71 + powerless71
    alien71 ~ alien67 + ses
    alien67 ~ ses
"""


@cache
def data(name):
    return pd.read_csv(HERE.parents[1] / "conformance" / "data" / f"{name}.csv")


def holzinger(model=THREE, **options):
    return ss.cfa(model, data("holzinger"), **options)


def wheaton(model=ALIENATION, **options):
    summary = ss.datasets.wheaton()
    return ss.sem(model, sample_cov=summary.cov, sample_nobs=summary.nobs, likelihood="wishart", **options)


def last(*fits, **options):
    return ss.compare(*fits, **options).iloc[-1]
