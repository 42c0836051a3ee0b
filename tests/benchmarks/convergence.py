"""How often semsyntax and lavaan converge on small samples, and to which optimum.

Usage, from the repository's root: python -m tests.benchmarks.convergence [SAMPLES [N]]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import semsyntax as ss
from tests.conformance.runner import load
from tests.models import DEMOCRACY, GROWTH, HOLZINGER, chisq, quietly

MODELS = {
    "Three-factor CFA": ("cfa", HOLZINGER, "holzinger.csv"),
    "Political Democracy": ("sem", DEMOCRACY, "democracy.csv"),
    "Linear growth": ("growth", GROWTH, "panel.csv"),
}


def samples(call, model, file, count, n):
    """Normal rows with the observed moments of the data, which the model fits only roughly."""
    data = load(file)
    data = data[list(getattr(ss, call)(model, data).implied().cov)]
    rows = np.random.default_rng(1).multivariate_normal(data.mean(), data.cov(), count * n)
    return pd.DataFrame(rows, columns=data.columns).assign(sample=np.arange(count * n) // n)


def main(count=500, n=100):
    print("| Model | semsyntax converged | lavaan converged | Our optimum worse | Our optimum better |")
    print("|---" * 5 + "|")
    for title, (call, model, file) in MODELS.items():
        data = samples(call, model, file, count, n)
        with quietly():
            ours = np.array([chisq(getattr(ss, call)(model, rows)) for _, rows in data.groupby("sample")])
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(path := Path(folder, "samples.csv"), index=False)
            output = subprocess.check_output(
                ["Rscript", Path(__file__).with_suffix(".R"), call, model, path], text=True
            )
        theirs = np.array(output.split(), dtype=float)
        counts = [np.isfinite(ours), np.isfinite(theirs), ours > theirs + 1e-4, ours < theirs - 1e-4]
        print("", title, *(found.sum() for found in counts), "", sep=" | ", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
