"""Which way leads from the rows to the moments."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from semsyntax.common.errors import SpecificationError
from semsyntax.engine.situation import Situation
from semsyntax.kinds.downweighted.sample import downweighted_sample
from semsyntax.kinds.incomplete.sample import (
    FullInformationSample,
    IncompleteSample,
    TwoStageSample,
    incomplete_sample,
)
from semsyntax.kinds.ordinal.sample import ordinal_sample
from semsyntax.sample.sample import MomentBuilder

_CONTINUOUS = {
    "listwise": MomentBuilder(),
    "ml": MomentBuilder(partial(incomplete_sample, FullInformationSample), True),
    "ml_x": MomentBuilder(partial(incomplete_sample, FullInformationSample), True, True),
    "two_stage": MomentBuilder(partial(incomplete_sample, TwoStageSample), True),
    "robust_two_stage": MomentBuilder(partial(incomplete_sample, IncompleteSample), True),
}


def source_for(options: Mapping[str, Any], situation: Situation) -> MomentBuilder:
    _refuse_combinations(options, situation)
    if situation.ordinal:
        return MomentBuilder(ordinal_sample, situation.missing == "pairwise")
    if situation.downweighted:
        return MomentBuilder(partial(downweighted_sample, options["downweight"]), rescales=True)
    return _CONTINUOUS[situation.missing]


def _refuse_combinations(options: Mapping[str, Any], s: Situation) -> None:
    missing = f"missing='{s.missing}'"
    design = "sampling_weights" if s.weighted else "cluster"
    gamma = options.get("gamma", "n")
    special = "ordinal variables" if s.ordinal else missing if s.incomplete else design
    for found, first, second, remedy in (
        (s.ordinal and s.incomplete, missing, "ordinal variables", "Use missing='pairwise'."),
        (
            s.missing == "pairwise" and not s.ordinal,
            missing,
            "continuous data alone",
            "Use missing='ml' (FIML).",
        ),
        (s.downweighted and s.ordinal, "downweight", "ordinal variables", "Leave one of them out."),
        (s.downweighted and s.incomplete, "downweight", missing, "It needs complete rows."),
        (
            s.downweighted and s.complex_design,
            "downweight",
            design,
            "Use estimator='MLR' without downweight.",
        ),
        (
            s.missing == "two_stage" and s.complex_design,
            missing,
            design,
            "Use missing='robust_two_stage' or 'ml'.",
        ),
        (
            gamma != "n" and (s.ordinal or s.incomplete or s.complex_design),
            f"gamma='{gamma}'",
            special,
            "Leave it out.",
        ),
        (
            options.get("likelihood") == "wishart" and s.incomplete,
            "likelihood='wishart'",
            missing,
            "Leave it out.",
        ),
    ):
        if found:
            raise SpecificationError(f"{first} is not implemented with {second}. {remedy}")
