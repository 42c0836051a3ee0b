"""Time semsyntax or semopy on one job. Usage: worker.py PACKAGE JOB.json"""

import json
import re
import statistics
import sys
import time
import warnings
from pathlib import Path

import pandas as pd


def semsyntax(model, data, job):
    import semsyntax as ss

    start = time.process_time()
    fit = getattr(ss, job["function"])(model, data, **job["options"])
    fit.parameter_estimates()
    stat = fit.fit_measures(*job["measures"]).iloc[0]
    if job["modification_indices"]:
        start = time.process_time()
        stat = fit.modification_indices().mi.max()
    return time.process_time() - start, stat


def semopy(model, data, job):
    """semopy has no SRMR, so it does a little less than the others."""
    import semopy

    start = time.process_time()
    fitted = semopy.Model(model)
    fitted.fit(data)
    fitted.inspect()
    stat = semopy.calc_stats(fitted)["chi2"].iloc[0]
    return time.process_time() - start, stat


def peak_megabytes():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    once = {"semsyntax": semsyntax, "semopy": semopy}[sys.argv[1]]
    job = json.loads(Path(sys.argv[2]).read_text())
    data = pd.read_csv(job["data"])
    # The first fit pays for imports.
    once(job["models"].pop(), data, job)
    times, begun = [], time.perf_counter()
    for model in job["models"]:
        seconds, stat = once(model, data, job)
        times.append(seconds)
        if time.perf_counter() - begun > job["budget"]:
            break
    print(json.dumps({"seconds": statistics.median(times), "stat": float(stat), "megabytes": peak_megabytes()}))
