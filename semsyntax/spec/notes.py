"""Warnings about a model that is valid, but probably not what its author meant."""

from collections.abc import Sequence

from semsyntax.common.wording import listing
from semsyntax.spec.blocks import Block, group_count, placed_blocks_note
from semsyntax.spec.equality import partial_keys
from semsyntax.spec.labels import shared_label_note
from semsyntax.spec.parameter import Parameter
from semsyntax.spec.products import lone_product_notes
from semsyntax.spec.switches import Switches
from semsyntax.syntax.operators import LOADING
from semsyntax.syntax.writing import covariance_lines, written_name


def specification_notes(parameters: list[Parameter], blocks: Sequence[Block], switches: Switches) -> list[str]:
    notes = placed_blocks_note(blocks) + shared_label_note(blocks)
    notes += _idle_partial_notes(parameters, group_count(blocks), switches)
    if not blocks[0].roles.auxiliary and not blocks[0].roles.has_random_covariates:
        notes += _zero_means_note(blocks[0].roles.covariates, switches)
    notes += _no_means_note(parameters, switches)
    products = [note for block in blocks for note in lone_product_notes(block, switches)]
    return notes + list(dict.fromkeys(products))


def _idle_partial_notes(parameters: Sequence[Parameter], groups: int, switches: Switches) -> list[str]:
    """A loading that is fixed in every group stays equal, whatever `group_partial` says."""
    if "loadings" not in switches.group_equal:
        return []
    notes = []
    for key in sorted(partial_keys(switches.group_partial, parameters)):
        same = [p for p in parameters if p.key == key]
        if key[1] != LOADING or any(p.free for p in same) or len({p.value for p in same}) > 1:
            continue
        entries = ", ".join([f"{same[0].value:g}", *["NA"] * (groups - 1)])
        notes.append(
            f"group_partial cannot free '{same[0].name}', because it is fixed in every group. To let it differ, "
            f"write that term as c({entries})*{written_name(same[0].rhs)}."
        )
    return notes


def _zero_means_note(covariates: Sequence[str], switches: Switches) -> list[str]:
    if not covariates or not switches.meanstructure or switches.fixed_x or switches.int_ov_free:
        return []
    # A variable whose mean is written is no longer a covariate, and so loses its default covariances.
    means = " + ".join(map(written_name, covariates))
    lines = [f"{means} ~ 1", *covariance_lines(covariates)]
    return [
        f"The means of the random covariates ({listing(covariates)}) are fixed at 0, like all observed "
        f"intercepts of this model. Unless they are centred, add '{'; '.join(lines)}'."
    ]


def _no_means_note(parameters: Sequence[Parameter], switches: Switches) -> list[str]:
    """Groups or FIML bring a mean structure, in which `lavaan()` frees nothing."""
    if switches.int_ov_free or not switches.meanstructure:
        return []
    if any((p.is_intercept and (p.free or p.written)) or p.is_threshold for p in parameters):
        return []
    return [
        "The model has a mean structure in which every intercept is fixed at 0. Unless the variables are centred, "
        "pass int_ov_free=True."
    ]
