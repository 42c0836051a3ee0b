"""Warnings about a model that is valid, but probably not what its author meant."""

from collections.abc import Sequence

from semsyntax.common.wording import listing
from semsyntax.spec.blocks import Block, placed_blocks_note
from semsyntax.spec.equality import idle_partial_note
from semsyntax.spec.labels import shared_label_note
from semsyntax.spec.parameter import Parameter
from semsyntax.spec.switches import Switches


def specification_notes(
    parameters: list[Parameter], blocks: Sequence[Block], switches: Switches, ordinal: bool
) -> list[str]:
    notes = placed_blocks_note(blocks) + shared_label_note(blocks) + idle_partial_note(parameters, switches)
    if ordinal and switches.parameterization == "delta" and "residuals" in switches.group_equal:
        notes.append(
            "group_equal='residuals' leaves the ordinal items out: in the delta parameterization their residual "
            "variances are not parameters. Use parameterization='theta'."
        )
    covariates = blocks[0].roles.covariates
    if covariates and switches.meanstructure and not (switches.fixed_x or switches.int_ov_free):
        notes.append(
            f"The means of the random covariates ({listing(covariates)}) are fixed at 0, like all observed "
            f"intercepts of this model. Unless they are centred, free each as in '{covariates[0]} ~ 1', and write "
            "out their covariances."
        )
    return notes + list(dict.fromkeys(note for block in blocks for note in _lone_product_notes(block)))


def _lone_product_notes(block: Block) -> list[str]:
    """A product that is no covariate gets no covariances by default, though it nearly always has some."""
    roles, notes = block.roles, []
    for name in roles.observed:
        if ":" not in name or name in roles.covariates or name in roles.dependent:
            continue
        related = {
            r.lhs if r.rhs == name else r.rhs for r in block.relations if r.op == "~~" and name in (r.lhs, r.rhs)
        }
        predicts = any(r.op == "~" and r.rhs == name for r in block.relations)
        apart = [part for part in dict.fromkeys(name.split(":")) if part in roles.observed and part not in related]
        if predicts and apart:
            notes.append(
                f"The product {name} is modelled as uncorrelated with {listing(apart)}, which it seldom is. That "
                f"adds misfit and can distort the standard errors. Add '{name} ~~ {' + '.join(apart)}'."
            )
    return notes
