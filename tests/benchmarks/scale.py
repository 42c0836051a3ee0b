"""Time and peak memory of large fits, each in a process of its own.

Usage, from the repository's root on Linux: python -m tests.benchmarks.scale [CASE ...]
"""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import semsyntax as ss
from tests.benchmarks.speed import ONE_THREAD
from tests.benchmarks.worker import peak_megabytes
from tests.benchmarks.workloads import PLAIN, SCALED, factor_data, factor_model, five_point, with_missing


def grouped(data):
    return data.assign(g=np.arange(len(data)) // 300)


SCALAR = {"group": "g", "group_equal": ["loadings", "intercepts"]}
FIML = {"estimator": "MLR", "missing": "ml"}
# Indicators, factors, rows, a change to the data, and the options.
CASES = {
    **{f"{name}-300": (300, 10, 3_000, None, {"estimator": name}) for name in ("MLM", "MLMV", "MLR", "HK")},
    "MLM-1000": (1_000, 20, 5_000, None, {"estimator": "MLM"}),
    **{f"MLM-rows-{n}": (30, 3, n, None, {"estimator": "MLM"}) for n in (500_000, 5_000_000)},
    **{f"FIML-rows-{n}": (30, 3, n, with_missing, FIML) for n in (1_000, 10_000)},
    "FIML-300": (300, 10, 2_000, with_missing, FIML),
    **{f"MLM-groups-{g}": (12, 3, 300 * g, grouped, SCALAR | {"estimator": "MLM"}) for g in (5, 50)},
    "EFA-200": (200, 10, 2_000, None, {}),
    "WLSMV-100": (100, 10, 5_000, five_point, {"ordered": True}),
}


def run(name):
    p, factors, n, change, options = CASES[name]
    data = (change or (lambda data: data))(factor_data(p, factors, n))
    # Forget the peak of making the data.
    Path("/proc/self/clear_refs").write_text("5")
    before, times = peak_megabytes(), []
    while sum(times) < 2:
        start = time.process_time()
        is_exploratory = name.startswith("EFA")
        fit = ss.efa(data, factors) if is_exploratory else ss.cfa(factor_model(p, factors), data, **options)
        fit.parameter_estimates()
        fit.fit_measures(*(PLAIN if name.startswith(("HK", "EFA")) else SCALED))
        if name in ("FIML-300", "EFA-200"):
            assert "could not be computed" not in str(fit.summary())
        times.append(time.process_time() - start)
        del fit
    frame, peak = data.memory_usage().sum() / 2**20, peak_megabytes()
    print(f"| {name} | {statistics.median(times):.3g} s | {frame:,.0f} MB | {peak - before:,.0f} MB | {peak:,.0f} MB |")


def elapsed(code, environment):
    """The least of five timings that `code` prints."""
    command = [sys.executable, "-c", f"import time\n{code}"]
    return min(float(subprocess.check_output(command, env=environment)) for _ in range(5))


def threads_compared():
    threaded = {name: value for name, value in os.environ.items() if name not in ONE_THREAD}
    for p, factors, n in ((9, 3, 300), (60, 6, 1_000)):
        fits = (
            "import timeit, semsyntax as ss, tests.benchmarks.workloads as w\n"
            f"model, data = w.factor_model({p}, {factors}), w.factor_data({p}, {factors}, {n})\n"
            "print(min(timeit.repeat(lambda: ss.cfa(model, data, estimator='MLM').fit_measures(), number=10)) / 10)"
        )
        one, default = (1000 * elapsed(fits, threaded | threads) for threads in (ONE_THREAD, {}))
        print(f"MLM, {p} indicators: {one:.1f} ms on one thread, {default:.1f} ms with default threading")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        run(sys.argv[2])
    else:
        print("| Case | Time | Frame | Extra memory | Whole process |\n" + "|---" * 5 + "|", flush=True)
        for case in sys.argv[1:] or CASES:
            subprocess.run(
                [sys.executable, "-m", __spec__.name, "--child", case], env=os.environ | ONE_THREAD, check=True
            )
        if not sys.argv[1:]:
            threads_compared()
