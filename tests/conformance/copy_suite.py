"""Copy suites of recorded cases, with the data that they use, to where the tests run them.

Usage, from the repository's root: python -m tests.conformance.copy_suite SOURCE SUITE...
SOURCE is a folder that holds cases/SUITE.json and data/.
"""

import json
import shutil
import sys
from pathlib import Path

from tests.conformance.runner import FOLDER, read_cases

# Its licence is unknown.
NOT_DISTRIBUTED = {"cloud_cover.csv"}


def write_cases(cases, path):
    """One case a line, so that a diff names the case that changed."""
    lines = [json.dumps(case, ensure_ascii=False) for case in cases]
    path.write_text("[\n" + ",\n".join(lines) + "\n]\n", encoding="utf-8")


def copy_suite(source, suite):
    original = source / "cases" / f"{suite}.json"
    cases = read_cases(original)
    kept = [case for case in cases if case["data"] not in NOT_DISTRIBUTED]
    copy = FOLDER / "cases" / original.name
    if kept == cases:
        shutil.copyfile(original, copy)
    else:
        write_cases(kept, copy)
    for name in {case["data"] for case in kept if case["data"]}:
        shutil.copyfile(source / "data" / name, FOLDER / "data" / name)


if __name__ == "__main__":
    for name in sys.argv[2:]:
        copy_suite(Path(sys.argv[1]), name)
