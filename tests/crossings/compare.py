"""Fit random combinations of features with lavaan and semsyntax, and list the figures that differ.

Usage, from the repository's root: python -m tests.crossings.compare FIRST_SEED END_SEED [FOLDER]
lavaan's answers are kept in FOLDER, if one is given, and reused.
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.conformance.runner import FOLDER, faults, read_cases, run
from tests.crossings.deliberate import without_deliberate
from tests.crossings.generator import case
from tests.models import quietly

BATCH = 20


def recorded(first, end, folder):
    for start in range(first, end, BATCH):
        asked, answers = folder / f"in{start}.json", folder / f"out{start}.json"
        if not answers.exists():
            asked.write_text(json.dumps([case(seed) for seed in range(start, min(start + BATCH, end))]))
            subprocess.run(["Rscript", FOLDER / "record.R", asked, FOLDER / "data", answers], check=True)
        yield from read_cases(answers)


def verdict(record):
    if "error" in record:
        return "lavaan gave no fit"
    record = without_deliberate(record)
    with quietly():
        if not run(record).identified:
            return "not identified"
        found = list(faults(record))
    if found:
        print(record["id"], record["options"], record["model"], *found[:5], sep="\n    ")
    return "differ" if found else "agree"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        kept = Path(sys.argv[3] if len(sys.argv) > 3 else scratch)
        counts = Counter(map(verdict, recorded(int(sys.argv[1]), int(sys.argv[2]), kept)))
    print(dict(counts))
    sys.exit(counts["differ"] > 0)
