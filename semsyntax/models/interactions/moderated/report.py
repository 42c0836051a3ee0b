"""What the warnings, the summary and comparisons make of moderated parameters."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel
from semsyntax.estimation.problems import control_problems, own_problems
from semsyntax.inference.comparison.likelihood_ratio import carried_values
from semsyntax.models.interactions.centring import origin_problems
from semsyntax.models.interactions.moderated.kind import ModeratedParameters
from semsyntax.models.interactions.moderated.start import matched, moderated_blocks, with_coefficients
from semsyntax.reports.document import Block, Note
from semsyntax.reports.outline import closing_sections
from semsyntax.reports.reported_fit import Failures


@own_problems.register(ModeratedParameters)
def _problems(fitted: FittedModel) -> list[str]:
    kind = fitted.settings.kind
    assert isinstance(kind, ModeratedParameters)
    coefficients = {p.label for p in fitted.table.parameters if p.is_coefficient}
    suspects = [name for name in kind.named_like_columns if name in coefficients]
    if fitted.identified or not suspects:
        return control_problems(fitted) + origin_problems(fitted)
    return [
        f"After :~, {listing(suspects)} is taken for a new parameter. If the column is meant, "
        f"write data({suspects[0]})."
    ]


@closing_sections.register(ModeratedParameters)
def _closing(fitted: FittedModel, failures: Failures) -> list[Block]:
    labels = dict.fromkeys(label for block in moderated_blocks(fitted.model) for label in block.link.labels)
    return [Note(f"For a parameter that varies by row ({listing(labels)}), the tables show its mean over the rows.")]


@carried_values.register(ModeratedParameters)
def _carried_values(wider: FittedModel, narrower: FittedModel) -> Array:
    """The coefficients that give each row the parameters that it has in the narrower model."""
    values = carried_values.usual(wider, narrower)
    by_label = {block.sample.label: block for block in moderated_blocks(narrower.model)}
    targets = []
    for block in moderated_blocks(wider.model):
        target = np.tile(values[block.derived_rows], (len(block.shares), 1))
        other = by_label.get(block.sample.label)
        if other is not None and set(other.link.columns) <= set(block.link.columns):
            varying = other.link.varying(narrower.values, block.data, len(target))
            by_key = dict(
                zip((narrower.table.parameters[row].key for row in other.derived_rows), varying.T, strict=True)
            )
            for place, row in enumerate(block.derived_rows):
                target[:, place] = by_key.get(wider.table.parameters[row].key, target[:, place])
        targets.append(target)
    return matched(wider.model, with_coefficients(wider.model, values), targets)
