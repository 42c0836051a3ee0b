"""Every recorded figure: lavaan's, and the papers' tables."""

import pytest

from tests.conformance.runner import FOLDER, faults, read_cases
from tests.models import quietly

CASES = {f"{path.stem}/{case['id']}": case for path in sorted(FOLDER.glob("cases/*.json")) for case in read_cases(path)}

# lavaan records a robust CFI of 1 beside a robust RMSEA above 0, which no one statistic can give.
# docs/differences.md has the reason, and tests/results/test_measures.py the right values.
WRONG_IN_THE_RECORD = {
    "ordinal/invariance-theta": ["cfi_robust", "tli_robust", "rmsea_robust", "rmsea_ci_upper_robust"]
}


@pytest.mark.parametrize("name", CASES)
def test_case_agrees(name):
    with quietly():
        found = list(faults(CASES[name]))
    expected = [f"fit_measures[{measure}].value" for measure in WRONG_IN_THE_RECORD.get(name, [])]
    assert [fault.partition(": got")[0] for fault in found] == expected, found
