"""The models and the seeded data of the benchmarks."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import semsyntax as ss
from tests.examples import DEMOCRACY, HOLZINGER

PLAIN = ("chisq", "cfi", "tli", "rmsea", "srmr")
SCALED = ("chisq_scaled", "cfi_scaled", "tli_scaled", "rmsea_scaled", "srmr")


@dataclass(frozen=True)
class Work:
    title: str
    model: str
    data: object
    """A function that makes the DataFrame."""
    options: dict = field(default_factory=dict)
    measures: tuple = PLAIN
    peers: tuple = ("lavaan",)
    floor: int = 0
    modification_indices: bool = False
    function: str = "sem"


def factor_model(p, factors):
    size = p // factors
    return "\n".join(f"f{f} =~ " + " + ".join(f"v{f * size + k}" for k in range(size)) for f in range(factors))


def exploratory_model(p, factors):
    return " + ".join(f'efa("a")*f{f}' for f in range(factors)) + " =~ " + " + ".join(f"v{k}" for k in range(p))


def factor_data(p, factors, n, seed=1):
    """Factors correlated .3, loadings from .6 to .8, and skewed errors."""
    rng = np.random.default_rng(seed)
    scores = np.sqrt(0.3) * rng.normal(size=(n, 1)) + np.sqrt(0.7) * rng.normal(size=(n, factors))
    columns = {}
    for k, loading in enumerate(rng.uniform(0.6, 0.8, p)):
        errors = (rng.gamma(4.0, size=n) - 4) / 2
        columns[f"v{k}"] = loading * scores[:, k // (p // factors)] + np.sqrt(1 - loading**2) * errors
    return pd.DataFrame(columns)


def with_missing(data, share=0.1):
    return data.mask(np.random.default_rng(2).random(data.shape) < share)


def five_point(data):
    return pd.DataFrame(np.digitize(data, [-1.2, -0.4, 0.4, 1.2]) + 1, columns=data.columns)


def factor_work(title, p, factors, n, change=lambda data: data, **rest):
    return Work(title, factor_model(p, factors), lambda: change(factor_data(p, factors, n)), **rest)


BOTH = ("lavaan", "semopy")
MLM = {"options": {"estimator": "MLM"}, "measures": SCALED}
HOLZINGER_DATA = ss.datasets.holzinger_swineford
ONE_A_LINE = "\n".join(line.strip() for line in DEMOCRACY.strip().replace(";", "\n").splitlines())
CHAIN = """
ind60 =~ x1 + x2 + x3
dem60 =~ y1 + y2 + y3 + y4
dem65 =~ y5 + y6 + y7 + y8
dem60 ~ ind60
dem65 ~ dem60
"""
STEPWISE = {"function": "sam", "measures": ("chisq", *SCALED), "floor": 10}

WORKS = {
    "holzinger": Work("Holzinger CFA, ML", HOLZINGER, HOLZINGER_DATA, peers=BOTH, floor=4),
    "democracy": Work("Political Democracy, ML", ONE_A_LINE, ss.datasets.political_democracy, peers=BOTH, floor=5),
    "ml60": factor_work("60 indicators, N = 1,000, ML", 60, 6, 1_000, peers=BOTH, floor=15),
    "mlm60": factor_work("60 indicators, N = 1,000, MLM", 60, 6, 1_000, **MLM, floor=80),
    "mlm120": factor_work("120 indicators, N = 2,000, MLM", 120, 12, 2_000, **MLM, floor=600),
    "fiml": factor_work(
        "30 indicators, N = 1,000, 10% missing, FIML with MLR",
        *(30, 3, 1_000, with_missing),
        options={"estimator": "MLR", "missing": "ml"},
        measures=SCALED,
        floor=400,
    ),
    "wlsmv": factor_work(
        "30 five-point items, N = 1,000, WLSMV",
        *(30, 3, 1_000, five_point),
        options={"ordered": True},
        measures=SCALED,
        floor=20,
    ),
    "efa": Work(
        "30 indicators, N = 1,000, EFA of 5 factors, geomin from 30 starts",
        exploratory_model(30, 5),
        lambda: factor_data(30, 5, 1_000),
        floor=20,
    ),
    "bootstrap": Work(
        "1,000 bootstrap draws, Holzinger", HOLZINGER, HOLZINGER_DATA, {"se": "bootstrap", "bootstrap": 1000}, floor=60
    ),
    "sam": Work("Political Democracy, local SAM", CHAIN, ss.datasets.political_democracy, **STEPWISE),
    "sam30": Work(
        "30 indicators of 6 factors, N = 1,000, local SAM",
        factor_model(30, 6) + "\nf3 ~ f0 + f1 + f2\nf4 ~ f3 + f0\nf5 ~ f4 + f3",
        lambda: factor_data(30, 6, 1_000),
        **STEPWISE,
    ),
    "mi120": factor_work(
        "120 indicators, modification indices alone", 120, 12, 2_000, floor=10, modification_indices=True
    ),
}
