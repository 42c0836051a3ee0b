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

from tests.conformance.runner import FOLDER, differences, read_cases, run
from tests.crossings import evaluation, generator, rare
from tests.crossings.deliberate import excuse
from tests.examples import quietly

PLUGIN_MODEL_TYPES = {"fits": generator.case, "rare": rare.case, "evaluation": evaluation.case}
BATCH = 10
SECONDS_FOR_A_CASE = 60
# Below this ratio of its singular values, lavaan's own Jacobian has lost rank too.
SINGULAR = 1e-6


def recorded(kind, first, end, folder):
    for start in range(first, end, BATCH):
        asked, answers = folder / f"{kind}-{start}-asked.json", folder / f"{kind}-{start}.json"
        if not answers.exists():
            asked.write_text(
                json.dumps([PLUGIN_MODEL_TYPES[kind](seed) for seed in range(start, min(start + BATCH, end))])
            )
            command = ["Rscript", FOLDER / "record.R", asked, FOLDER / "data", answers, str(SECONDS_FOR_A_CASE)]
            subprocess.run(command, check=True)
        yield from read_cases(answers)


def verdict(kind, record, excuses):
    """`excuses` counts the cases that each listed difference has explained."""
    if "error" in record:
        return "lavaan ran out of time" if record["error"] == "out of time" else "lavaan gave no fit"
    record = record | {"options": record["options"] or {}}
    with quietly():
        fit = run(record)
        if not fit.identified and record.get("jacobian_condition", 1) < SINGULAR:
            return "not identified"
        found = [(excuse(kind, record, fit, one), one) for one in differences(fit, record)]
    excuses.update({row for row, _ in found if row})
    faults = [str(difference) for row, difference in found if not row]
    if not fit.identified:
        faults.insert(0, "We call the model not identified, but lavaan's Jacobian has full rank.")
    if not faults:
        return "agree, but for listed figures"
    shown = {name: "..." if name.startswith("sample_") else value for name, value in record["options"].items()}
    print(record["id"], shown, record["model"].replace("\n", "; "), *faults[:5], sep="\n    ")
    return "differ"


def main(kind, first, end, folder=None):
    excuses = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        records = recorded(kind, int(first), int(end), Path(folder or scratch))
        counts = Counter(verdict(kind, record, excuses) for record in records)
    print(dict(counts), dict(excuses), sep="\n")
    return counts["differ"] > 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
