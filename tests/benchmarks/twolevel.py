"""Two-level fits: CPU time beside lavaan 0.7 and lme4, then time and memory on many rows.

Usage, from the repository's root on Linux: OPENBLAS_NUM_THREADS=1 python -m tests.benchmarks.twolevel [CASE ...]
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import semsyntax as ss
from tests.benchmarks.speed import unseen
from tests.benchmarks.worker import peak_megabytes
from tests.conformance.runner import load

BUDGET = 2.0


def factors(prefix, values=("",) * 4):
    lines = (" + ".join(f"{value}y{4 * f + k}" for k, value in enumerate(values, 1)) for f in range(3))
    return "\n".join(f"{prefix}{f} =~ {line}" for f, line in enumerate(lines))


LOADINGS = ("1*", "0.8*", "0.9*", "0.7*")
CFA = f"level: 1\n{factors('w')}\nlevel: 2\n{factors('b')}"
POPULATION = "\n".join(
    [
        f"level: 1\n{factors('w', LOADINGS)}\nw0 ~~ 0.4*w1 + 0.4*w2\nw1 ~~ 0.4*w2",
        f"level: 2\n{factors('b', LOADINGS)}\nb0 ~~ 0.1*b1 + 0.1*b2\nb1 ~~ 0.1*b2",
        *(f"b{f} ~~ 0.3*b{f}" for f in range(3)),
        *(f"y{k} ~~ 0.15*y{k}" for k in range(1, 13)),
    ]
)
SLOPE_FACTOR = 'level: 1\nfw =~ y1 + y2 + y3\nscore ~ fw + rv("s")*x1\nlevel: 2\nfb =~ y1 + y2 + y3\nscore + s ~ fb'
SLOPE = 'level: 1\nscore ~ rv("s")*x1 + x2\nlevel: 2\nscore + s ~ w1\nscore ~~ s'


def indicators(sizes, missing=0.0):
    return ss.simulate(POPULATION, int(np.sum(sizes)), cluster_size=sizes, missing_rate=missing, seed=1)


def classes():
    return load("classes.csv").rename(columns={"cls": "cluster"})


class Case(NamedTuple):
    model: str
    data: object
    """A function that makes the DataFrame."""
    options: dict
    floor: int = 0
    formula: str | None = None
    """For lme4. Without one, the peer is lavaan."""


SIZES = np.random.default_rng(1).integers(5, 36, 200)
SPEED = {
    "cfa": Case(CFA, lambda: indicators(SIZES), {}, 30),
    "fiml": Case(CFA, lambda: indicators(SIZES, 0.1), {"missing": "ml"}, 20),
    "slope-factor": Case(SLOPE_FACTOR, classes, {"estimator": "MLR"}, 20),
    "slope": Case(SLOPE, classes, {}, 1, "score ~ x1*w1 + x2 + (x1 | cluster)"),
}


def large(clusters, missing):
    sizes = np.random.default_rng(1).integers(5, 96, clusters // 2)
    return Case(CFA, lambda: indicators(np.r_[sizes, 100 - sizes], missing), {"missing": "ml" if missing else None})


SCALE = {
    "rows-100000": large(2_000, 0.0),
    "rows-1000000": large(20_000, 0.0),
    "fiml-100000": large(2_000, 0.1),
    "fiml-1000000": large(20_000, 0.1),
}


def timed(case, data):
    """The median CPU seconds from text and frame to all estimates and fit measures, and the log-likelihood."""
    times = []
    while sum(times) < BUDGET:
        model = unseen(case.model, len(times)) if "=~" in case.model else case.model + " " * len(times)
        start = time.process_time()
        fit = ss.sem(model, data, cluster="cluster", **case.options)
        fit.parameter_estimates()
        logl = fit.fit_measures()["logl"]
        times.append(time.process_time() - start)
        del fit
    return statistics.median(times), logl


def peer(case, data):
    with tempfile.TemporaryDirectory() as folder:
        file, job = Path(folder, "data.csv"), Path(folder, "job.json")
        data.to_csv(file, index=False)
        options = {"cluster": "cluster", **case.options}
        fields = {"data": str(file), "model": case.model, "formula": case.formula, "options": options}
        job.write_text(json.dumps(fields | {"budget": BUDGET}))
        found = json.loads(subprocess.check_output(["Rscript", Path(__file__).with_suffix(".R"), job]))
    return found["seconds"], found["logl"]


def speed(name):
    case = SPEED[name]
    data = case.data()
    ours, our_logl = timed(case, data)
    theirs, their_logl = peer(case, data)
    print(f"| {name} | {1000 * ours:.3g} ms | {theirs:.3g} s | {theirs / ours:.1f} | {our_logl - their_logl:.1g} |")
    return theirs / ours >= case.floor and abs(our_logl - their_logl) < 0.01


def scale(name):
    data = SCALE[name].data()
    # Forget the peak of making the data.
    Path("/proc/self/clear_refs").write_text("5")
    before = peak_megabytes()
    seconds, _ = timed(SCALE[name], data)
    extra = peak_megabytes() - before
    print(f"| {name} | {seconds:.3g} s | {extra:,.0f} MB |")
    return extra < 1024


if __name__ == "__main__":
    names = sys.argv[1:] or [*SPEED, *SCALE]
    if len(names) == 1:
        sys.exit(not (speed if names[0] in SPEED else scale)(names[0]))
    print("Speed: case, semsyntax, peer, ratio, difference in log-likelihood. Scale: case, time, extra memory.")
    sys.stdout.flush()
    sys.exit(max(subprocess.call([sys.executable, "-m", __spec__.name, name]) for name in names))
