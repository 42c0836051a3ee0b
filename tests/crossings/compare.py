"""Put random combinations of features to lavaan and semsyntax, and list the figures that differ.

Usage, from the repository's root: python -m tests.crossings.compare {fits,rare,evaluation} FIRST_SEED END_SEED [FOLDER]
lavaan's answers are kept in FOLDER, if one is given, and reused.
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.conformance.runner import FOLDER, faults, read_cases, run
from tests.crossings import evaluation, generator, rare
from tests.crossings.deliberate import EXPLAINED, without_deliberate
from tests.models import quietly

KINDS = {"fits": generator.case, "rare": rare.case, "evaluation": evaluation.case}
BATCH = 10


def recorded(kind, first, end, folder):
    for start in range(first, end, BATCH):
        asked, answers = folder / f"{kind}-{start}-asked.json", folder / f"{kind}-{start}.json"
        if not answers.exists():
            asked.write_text(json.dumps([KINDS[kind](seed) for seed in range(start, min(start + BATCH, end))]))
            subprocess.run(["Rscript", FOLDER / "record.R", asked, FOLDER / "data", answers], check=True)
        yield from read_cases(answers)


def verdict(kind, record):
    if "error" in record:
        return "lavaan gave no fit"
    record = without_deliberate(record)
    with quietly():
        if not run(record).identified:
            return "not identified"
        found = list(faults(record))
    if not found:
        return "agree"
    if record["id"] in EXPLAINED[kind]:
        return "differ, explained"
    shown = {name: "..." if name.startswith("sample_") else value for name, value in record["options"].items()}
    print(record["id"], shown, record["model"].replace("\n", "; "), *found[:5], sep="\n    ")
    return "differ"


def main(kind, first, end, folder=None):
    with tempfile.TemporaryDirectory() as scratch:
        records = recorded(kind, int(first), int(end), Path(folder or scratch))
        counts = Counter(verdict(kind, record) for record in records)
    print(dict(counts))
    return counts["differ"] > 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
