"""From a model, data and options to a fit in two steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

from semsyntax.common.errors import SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.common.wording import choose
from semsyntax.data.columns import as_frame
from semsyntax.estimation.corrections.registry import STANDARD_ERRORS, ErrorMethod, TestMethod
from semsyntax.estimation.estimators.likelihood import MaximumLikelihood
from semsyntax.estimation.fitted import FittedModel, solve
from semsyntax.estimation.model_type import Request
from semsyntax.estimation.options.settings import Settings
from semsyntax.estimation.pipeline import prepare
from semsyntax.models.sam import results  # noqa: F401  They register their hooks.
from semsyntax.models.sam.fitted import yuan_chan
from semsyntax.models.sam.model_type import in_steps
from semsyntax.models.sam.parts import Parts, parts_of
from semsyntax.models.sam.steps import SamEstimator
from semsyntax.spec.compiler.model import compile_model
from semsyntax.syntax.statements import Statement

_ANY = Needs(moments=False)
_ERRORS = {
    "twostep": ErrorMethod("twostep", attrgetter("two_steps.twostep"), "Two-step", _ANY),
    "twostep_robust": ErrorMethod("twostep_robust", attrgetter("two_steps.twostep_robust"), "Two-step sandwich", _ANY),
    "local": ErrorMethod("local", attrgetter("two_steps.local"), "Two-step sandwich (local)", _ANY),
}
_YUAN_CHAN = TestMethod("yuan_chan", yuan_chan, "Yuan-Chan", _ANY, scales=True, resamples=False)


def estimate_in_steps(
    statements: Sequence[Statement],
    data: Any,
    options: Mapping[str, Any],
    sam_method: object = "local",
    mm_list: object = None,
) -> FittedModel:
    """`options` have been through `read_options`."""
    is_local = choose("sam_method", sam_method, ("local", "global")) == "local"
    wanted = _read_blocks(mm_list)
    if "test" in options:
        raise SpecificationError("test= is not implemented with sam. Its test already allows for the first step.")
    # The table of combinations knows SAM by this entry.
    options = {**options, "sam_method": sam_method}
    frame = None if data is None else as_frame(data)
    table, sample, usual = prepare(statements, frame, {name: value for name, value in options.items() if name != "se"})
    request = Request(statements, table.blocks, options, frame)
    if type(usual.estimator) is not MaximumLikelihood or usual.information.kind == "first_order":
        raise SpecificationError(
            f"The estimator '{usual.preset.name}' is not implemented with sam. Use 'ML', or 'MLR' for non-normal data."
        )
    parts = parts_of(table, wanted, is_local)
    has_missing = sample.has_rows and not all(group.has_complete_raw_data for group in sample.groups)

    settings = replace(
        usual,
        model_type=in_steps(usual.model_type, request),
        preset=replace(usual.preset, estimator=SamEstimator(parts, is_local, usual, sample.source)),
        se=_standard_errors(options.get("se"), is_local, _twostep_limitation(parts, usual), has_missing),
        tests=() if is_local else (_YUAN_CHAN,),
    )
    settings.require(settings.se.needs, f"se='{settings.se.name}'")
    return solve(compile_model(parts.whole), sample, settings)


def _read_blocks(blocks: object) -> list[list[str]]:
    entries = list(blocks.values()) if isinstance(blocks, Mapping) else [] if blocks is None else blocks
    if isinstance(entries, list | tuple):
        lists = [[entry] if isinstance(entry, str) else entry for entry in entries]
        if all(
            isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names)
            for names in lists
        ):
            return [list(names) for names in lists]
    raise SpecificationError(
        f"mm_list is a list of lists of factors, such as [['f1'], ['f2', 'f3']], not {blocks!r:.60}."
    )


def _twostep_limitation(parts: Parts, usual: Settings) -> str | None:
    """Why the two-step formula does not hold, if it does not."""
    if usual.se.name != "standard":
        return "takes the data for a simple normal sample, and tends to be too small with MLR, weights or clusters"
    if parts.is_standardized:
        return "is far off where a variance sets a factor's unit, as with std_lv"
    return None


def _standard_errors(given: object, is_local: bool, limitation: str | None, has_missing: bool) -> ErrorMethod:
    sandwich = "local" if is_local else "twostep_robust"
    if given is None:
        # With missing values the blocks share their EM estimates, which the two-step formula ignores.
        return _ERRORS["twostep" if limitation is None and not has_missing else sandwich]
    name = choose("se", given, [*_ERRORS, "bootstrap", "none"], {"robust": sandwich, "boot": "bootstrap"})
    if name == "local" and not is_local:
        raise SpecificationError("se='local' is for sam_method='local'. Use se='twostep_robust'.")
    if name == "twostep" and limitation is not None:
        raise SpecificationError(f"se='twostep' {limitation}. Use se='{sandwich}', which is the default here.")
    return _ERRORS[name] if name in _ERRORS else STANDARD_ERRORS[name]
