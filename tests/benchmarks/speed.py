"""Time semsyntax beside lavaan and semopy, one thread each, and check that the statistics agree.

Usage, from the repository's root on Linux: python -m tests.benchmarks.speed [WORK ...]
"""

import argparse
import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.workloads import WORKS

HERE = Path(__file__).parent
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
COMMANDS = {
    "semsyntax": [sys.executable, HERE / "worker.py", "semsyntax"],
    "semopy": [sys.executable, HERE / "worker.py", "semopy"],
    "lavaan": ["Rscript", HERE / "lavaan.R"],
}
ROUNDS, LONG_SECONDS = 3, 30
INSTALLED = {"lavaan": shutil.which("Rscript"), "semopy": importlib.util.find_spec("semopy")}


def unseen(model, number):
    """The same model with new names for its factors, so that no cache can have seen the text."""
    factors = "|".join(set(re.findall(r"(\w+)\s*=~", model)))
    return re.sub(rf"\b({factors})\b", rf"\1_{number}", model)


def measure(work, budget):
    """Each package's median seconds, statistic and peak memory, from a process of its own.

    A shared machine's speed drifts, so the packages take turns, and each keeps its fastest round.
    """
    with tempfile.TemporaryDirectory() as folder:
        data, job = Path(folder, "data.csv"), Path(folder, "job.json")
        work.data().to_csv(data, index=False)
        fields = {name: getattr(work, name) for name in ("options", "measures", "modification_indices", "function")}
        models = [unseen(work.model, number) for number in range(500)]
        job.write_text(json.dumps({"data": str(data), "models": models, "budget": budget, **fields}))
        found = {}
        for package in ("semsyntax", *filter(INSTALLED.get, work.peers)) * ROUNDS:
            if package in found and found[package]["seconds"] > LONG_SECONDS:
                continue
            command = [*COMMANDS[package], job]
            output = subprocess.run(command, env=os.environ | ONE_THREAD, stdout=subprocess.PIPE, text=True, check=True)
            result = json.loads(output.stdout)
            found[package] = min(result, found.get(package, result), key=lambda each: each["seconds"])
        return found


def cell(result):
    if result is None:
        return ""
    seconds = result["seconds"]
    return (f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s") + f", {result['megabytes']:,.0f} MB"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("works", nargs="*", help=f"any of {', '.join(WORKS)}; default: all")
    parser.add_argument("--budget", type=float, default=3.0, help="seconds of repetitions in each round")
    arguments = parser.parse_args()
    for peer in (name for name, found in INSTALLED.items() if not found):
        print(f"{peer} is not installed, and is left out.", file=sys.stderr)
    print("| Work | semsyntax | lavaan | semopy | Ratio | Floor | Statistics agree |\n" + "|---" * 7 + "|")
    passed = True
    for name in arguments.works or WORKS:
        work = WORKS[name]
        found = measure(work, arguments.budget)
        ours, peers = found["semsyntax"], [result for package, result in found.items() if package != "semsyntax"]
        ratio = min((peer["seconds"] for peer in peers), default=float("nan")) / ours["seconds"]
        agree = all(abs(peer["stat"] / ours["stat"] - 1) < 1e-3 for peer in peers)
        passed &= agree and ratio >= work.floor
        cells = [cell(found.get(package)) for package in ("semsyntax", "lavaan", "semopy")]
        row = [work.title, *cells, f"{ratio:,.1f}", str(work.floor), "yes" if agree else "NO"]
        print(f"| {' | '.join(row)} |", flush=True)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
