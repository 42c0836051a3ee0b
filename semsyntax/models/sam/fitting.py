"""From a model, data and options to a fit in two steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.common.wording import choose
from semsyntax.data.columns import as_frame
from semsyntax.estimation.corrections.registry import STANDARD_ERRORS, ErrorMethod, TestMethod
from semsyntax.estimation.estimators.likelihood import MaximumLikelihood
from semsyntax.estimation.fitted import FittedModel, solve
from semsyntax.estimation.options.kind import Kind, Request, not_built
from semsyntax.estimation.options.parameter_options import Bounds, StartValues
from semsyntax.estimation.options.registry import known_devices
from semsyntax.estimation.options.settings import Settings
from semsyntax.estimation.pipeline import prepare
from semsyntax.models.fiml.kind import FullInformation
from semsyntax.models.sam import results  # noqa: F401  They register their hooks.
from semsyntax.models.sam.estimator import Stepwise
from semsyntax.models.sam.fitted import StepwiseModel, yuan_chan
from semsyntax.models.sam.kind import in_steps
from semsyntax.models.sam.parts import ONE_STEP, Parts, parts_of
from semsyntax.spec.compiler.model import compile_model
from semsyntax.syntax.statements import Statement


def _twostep(fitted: StepwiseModel) -> Array:
    return fitted.two_steps.twostep()


def _twostep_robust(fitted: StepwiseModel) -> Array:
    return fitted.two_steps.twostep_robust()


def _local(fitted: StepwiseModel) -> Array:
    return fitted.two_steps.local()


_ANY = Needs(moments=False)
_ERRORS = {
    "twostep": ErrorMethod("twostep", _twostep, "Two-step", _ANY),
    "twostep_robust": ErrorMethod("twostep_robust", _twostep_robust, "Two-step sandwich", _ANY),
    "local": ErrorMethod("local", _local, "Two-step sandwich (local)", _ANY),
}
_YUAN_CHAN = TestMethod("yuan_chan", yuan_chan, "Yuan-Chan", _ANY, scales=True, resamples=False)
_REFUSED = {"test": "It has a test of its own.", "gamma": "Leave it out.", "aux": ONE_STEP}


def estimate_in_steps(
    statements: Sequence[Statement], data: Any, options: Mapping[str, Any], method: object, blocks: object
) -> FittedModel:
    """`options` have been through `read_options`."""
    is_local = choose("sam_method", method, ("local", "global")) == "local"
    wanted = _read_blocks(blocks)
    for name, remedy in _REFUSED.items():
        if name in options:
            raise not_built(f"{name}=", "sam", remedy)
    frame = None if data is None else as_frame(data)
    table, sample, usual = prepare(statements, frame, {name: own for name, own in options.items() if name != "se"})
    request = Request(statements, table.blocks, options, frame)
    _refuse_what_is_not_built(request, usual)
    parts = parts_of(table, wanted, is_local)
    has_missing = sample.has_rows and not all(group.has_plain_rows for group in sample.groups)

    settings = replace(
        usual,
        kind=in_steps(usual.kind, request),
        preset=replace(usual.preset, estimator=Stepwise(parts, is_local, usual, sample.source)),
        se=_standard_errors(options.get("se"), is_local, _doubt(parts, usual), has_missing),
        tests=() if is_local else (_YUAN_CHAN,),
    )
    settings.require(settings.se.needs, f"se='{settings.se.name}'")
    return solve(compile_model(parts.whole), sample, settings)


def _read_blocks(blocks: object) -> list[list[str]]:
    entries = list(blocks.values()) if isinstance(blocks, Mapping) else [] if blocks is None else blocks
    if isinstance(entries, list | tuple):
        found = [[entry] if isinstance(entry, str) else entry for entry in entries]
        if all(isinstance(own, list | tuple) and own and all(isinstance(name, str) for name in own) for own in found):
            return [list(own) for own in found]
    raise SpecificationError(
        f"mm_list is a list of lists of factors, such as [['f1'], ['f2', 'f3']], not {blocks!r:.60}."
    )


def _refuse_what_is_not_built(request: Request, usual: Settings) -> None:
    for device in known_devices(request):
        if device not in (Bounds, StartValues) and device.claims(request):
            raise not_built(device.title, "sam", ONE_STEP)
    if type(usual.kind) not in (Kind, FullInformation):
        raise not_built("sam", usual.kind.title, ONE_STEP)
    if type(usual.estimator) is not MaximumLikelihood or usual.information.kind == "first_order":
        raise not_built(f"The estimator '{usual.preset.name}'", "sam", "Use 'ML', or 'MLR' for non-normal data.")
    if usual.unbiased:
        raise not_built("likelihood='wishart'", "sam", "Leave it out.")


def _doubt(parts: Parts, usual: Settings) -> str | None:
    """Why the two-step formula does not hold, if it does not."""
    if usual.se.name != "standard":
        return "takes the data for a simple normal sample, and tends to be too small with MLR, weights or clusters"
    if parts.is_standardized:
        return "is far off where a variance sets a factor's unit, as with std_lv"
    return None


def _standard_errors(given: object, is_local: bool, doubt: str | None, has_missing: bool) -> ErrorMethod:
    sandwich = "local" if is_local else "twostep_robust"
    if given is None:
        # With missing values the blocks share their EM estimates, which the two-step formula ignores.
        return _ERRORS["twostep" if doubt is None and not has_missing else sandwich]
    name = choose("se", given, [*_ERRORS, "bootstrap", "none"], {"robust": sandwich, "boot": "bootstrap"})
    if name == "local" and not is_local:
        raise SpecificationError("se='local' is for sam_method='local'. Use se='twostep_robust'.")
    if name == "twostep" and doubt is not None:
        raise SpecificationError(f"se='twostep' {doubt}. Use se='{sandwich}', which is the default here.")
    return _ERRORS[name] if name in _ERRORS else STANDARD_ERRORS[name]
