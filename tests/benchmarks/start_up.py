"""Time a whole run of the command line on Holzinger, beside the same script in R and the imports that it cannot avoid.

Usage, from the repository's root: python -m tests.benchmarks.start_up
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import semsyntax as ss
from tests.benchmarks.speed import ONE_THREAD
from tests.examples import HOLZINGER

ROUNDS = 7
IN_R = """
suppressMessages(library(lavaan))
files <- commandArgs(TRUE)
summary(sem(readLines(files[1]), read.csv(files[2])), fit.measures = TRUE)
"""
OWN_SHARE = """
import contextlib, gc, io, sys, time
gc.disable()
import pandas, scipy.linalg, scipy.special
libraries = time.process_time()
from semsyntax.__main__ import run
with contextlib.redirect_stdout(io.StringIO()):
    run()
    first = time.process_time()
    run()
second = time.process_time() - first
print((first - libraries - second) / first)
"""


def processor_seconds(command):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, env=os.environ | ONE_THREAD, stdout=subprocess.DEVNULL, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main():
    with tempfile.TemporaryDirectory() as folder:
        model, data, script = (Path(folder, name) for name in ("model.txt", "data.csv", "fit.R"))
        model.write_text(HOLZINGER.strip() + "\n")
        script.write_text(IN_R)
        ss.datasets.holzinger_swineford().to_csv(data, index=False)
        commands = {
            "semsyntax fit": [sys.executable, "-m", "semsyntax", "fit", model, data],
            "Rscript": ["Rscript", script, model, data],
        }
        rounds = [[processor_seconds(command) for command in commands.values()] for _ in range(ROUNDS)]
        for name, seconds in zip(commands, zip(*rounds, strict=True), strict=True):
            print(f"{name}: {min(seconds):.2f} s")
        command = [sys.executable, "-c", OWN_SHARE, "fit", model, data]
        shares = sorted(float(subprocess.check_output(command, env=os.environ | ONE_THREAD)) for _ in range(ROUNDS))
        print(f"The package's own loading: {shares[ROUNDS // 2]:.0%} of the run")


if __name__ == "__main__":
    main()
