"""Every refusal of an estimator, standard error or test names one that works for the same data."""

import re

import pandas as pd
import pytest

import semsyntax as ss
import semsyntax.inference.resampling.builtin
from semsyntax.estimation.corrections.registry import STANDARD_ERRORS, TESTS
from semsyntax.estimation.estimators.base import ESTIMATORS
from semsyntax.estimation.model_type import Request
from semsyntax.estimation.options.reading import read_options
from semsyntax.estimation.options.registry import model_type_for, recognized
from semsyntax.estimation.options.settings import settings_for
from semsyntax.spec.blocks import blocks_of
from semsyntax.syntax.parser import parse
from tests.advice.following import ANSWERS, ITEMS, said, sem

BLOCKS = blocks_of(parse(ITEMS), [None])
ROWS = ANSWERS.assign(unit=ANSWERS.index // 4)
SITUATIONS = {
    "complete": {},
    "clustered": {"cluster": "unit"},
    "fiml": {"missing": "ml"},
    "fiml clustered": {"missing": "ml", "cluster": "unit"},
    "two stage": {"missing": "two_stage"},
    "two stage clustered": {"missing": "robust_two_stage", "cluster": "unit"},
    "downweighted": {"downweight": "huber"},
    "ordinal": {"ordered": True},
    "ordinal clustered": {"ordered": True, "cluster": "unit"},
}
CHOICES = [
    *({"estimator": method.name} for method in ESTIMATORS),
    *({"se": method.name} for method in STANDARD_ERRORS),
    *({"test": method.name} for method in TESTS),
    *({"estimator": "GLS", "test": method.name} for method in TESTS),
    {"information": "first_order"},
]


def refusal(options):
    try:
        request = Request((), BLOCKS, read_options(options), pd.DataFrame(columns=BLOCKS[0].roles.observed))
        settings_for(request.options, model_type_for(recognized(request)))
    except ss.SemError as error:
        return str(error)
    return ""


@pytest.mark.parametrize("name", SITUATIONS)
def test_the_proposed_method_works(name):
    situation = SITUATIONS[name]
    proposals = set()
    for choice in CHOICES:
        options = situation | choice
        # A call with two faults hears of one at a time.
        for _ in choice:
            if message := refusal(options):
                proposed = re.search(r"(?:Use|such as) (\w+)='(\w+)'", message)
                assert proposed, message
                proposals.add(proposed.groups())
                options = options | {proposed[1]: proposed[2]}
        assert not refusal(options), choice
    assert proposals
    for option, value in proposals:
        assert not said(sem(ITEMS, ROWS, **situation, **{option: value}))
