"""Every recorded figure: lavaan's, and the papers' tables."""

import pytest

from tests.conformance.runner import FOLDER, faults, read_cases
from tests.examples import quietly

CASES = {f"{path.stem}/{case['id']}": case for path in sorted(FOLDER.glob("cases/*.json")) for case in read_cases(path)}


@pytest.mark.parametrize("name", CASES)
def test_case_agrees(name):
    with quietly():
        assert faults(CASES[name]) == []
